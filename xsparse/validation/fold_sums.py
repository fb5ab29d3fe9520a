"""The moments and X'X of every training part of tall data, from one pass.

1. Find those of each held-out part.
2. Add them up from the first fold on, and from the last fold back.
3. A training part is the sum of the folds before its own, and of those after it.

Taking a fold off the total would be shorter, but would lose the digits of a feature that varies
mostly in that fold.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from xsparse.arrays import Ints
from xsparse.engine.matrix.svd import LARGEST_GRAM
from xsparse.engine.reading.moments import Moments
from xsparse.engine.reading.opening import OpenData, resampled, source_of
from xsparse.engine.reading.source import Source
from xsparse.engine.resampling import run_all
from xsparse.engine.running.budget import budget
from xsparse.engine.scan import moments_with_cross
from xsparse.validation.base import Setup
from xsparse.validation.splits import Split


def with_sums(data: OpenData, setup: Setup, splits: Sequence[Split]) -> list[Split]:
    """The splits with their `moments`; or as they are, if those cannot stand for the rows."""
    p = source_of(data).shape[1]
    has_whole_rows = isinstance(data, Source) or data.layout == "rows"
    is_tall = p <= LARGEST_GRAM and all(split.train.size >= 2 * p for split in splits)
    has_room = 4 * 8 * p * p * len(splits) <= budget()
    is_plain = setup.complete.all() and not setup.correction
    repeats = list(_repeats(splits))
    if not (
        has_whole_rows and is_tall and has_room and is_plain and all(map(_shares_out, repeats))
    ):
        return list(splits)

    of_folds = iter(run_all(_moments_of_rows, data, [split.test for split in splits], "Summing"))
    summed = []
    for repeat in repeats:
        of_others = _sums_of_the_others([next(of_folds) for _ in repeat])
        summed += [replace(split, moments=m) for split, m in zip(repeat, of_others, strict=True)]
    return summed


def _repeats(splits: Sequence[Split]) -> Iterator[list[Split]]:
    """The runs of splits that together hold out as many samples as one has in both parts."""
    repeat: list[Split] = []
    n_tested = 0
    for split in splits:
        repeat.append(split)
        n_tested += split.test.size
        if n_tested >= split.train.size + split.test.size or split is splits[-1]:
            yield repeat
            repeat = []
            n_tested = 0


def _shares_out(repeat: list[Split]) -> bool:
    """Whether each training part is just what the other folds hold out."""
    tested = np.concatenate([split.test for split in repeat])
    folds = np.repeat(np.arange(len(repeat)), [split.test.size for split in repeat])
    order = np.argsort(tested)
    tested = tested[order]
    folds = folds[order]
    return all(np.array_equal(split.train, tested[folds != k]) for k, split in enumerate(repeat))


def _moments_of_rows(data: OpenData, rows: Ints) -> Moments:
    return moments_with_cross(resampled(data, rows))


def _sums_of_the_others(parts: list[Moments]) -> list[Moments]:
    before = list(accumulate(parts[:-1]))
    after = list(accumulate(parts[:0:-1]))[::-1]
    between = [first + last for first, last in zip(before[:-1], after[1:], strict=True)]
    return [after[0], *between, before[-1]]
