"""The moments and X'X of every training part of tall data, from one pass.

1. Find those of each held-out part.
2. Take each off their total.

That would lose the digits of a feature that varies mostly in one fold. If there is one:

2. Add the parts up from the first fold on, and from the last fold back.
3. A training part is the sum of the folds before its own, and of those after it.

That is the slower way, and takes twice the memory.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import accumulate
from operator import add

import numpy as np

from xsparse.arrays import Ints, scaled_both_ways
from xsparse.engine.matrix.eigen import spectrum
from xsparse.engine.matrix.svd import LARGEST_GRAM, needs_double
from xsparse.engine.reading.moments import Moments
from xsparse.engine.reading.opening import OpenData, resampled, source_of
from xsparse.engine.reading.passes import Totals
from xsparse.engine.reading.source import Source
from xsparse.engine.resampling import run_all
from xsparse.engine.running.budget import budget
from xsparse.validation.base import Setup
from xsparse.validation.splits import Split

MOST_TOGETHER = 16
LEAST_SHARE_LEFT = 0.1
"""Taking a part off costs one digit at most, if it leaves this share of each sum of squares."""


def with_sums(data: OpenData, setup: Setup, splits: Sequence[Split], rank: int) -> list[Split]:
    """The splits with their `moments`, if those can stand for the rows in a fit of this rank."""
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

    # As in a single fit, large data keeps its own precision if that leaves enough digits.
    may_be_single = not isinstance(data, Source) and data.source.is_mostly_float32
    parts = _of_held_out_parts(data, splits, np.float32 if may_be_single else np.float64)
    if may_be_single:
        total = reduce(add, parts[: len(repeats[0])]).cross
        assert total is not None
        if needs_double(spectrum(scaled_both_ways(total, setup.units)).values, rank):
            parts = _of_held_out_parts(data, splits, np.float64)

    summed = []
    for repeat in repeats:
        of_others = _sums_of_the_others([parts.pop(0) for _ in repeat])
        summed += [replace(split, moments=m) for split, m in zip(repeat, of_others, strict=True)]
    return summed


def folds_per_task(data: OpenData, splits: Sequence[Split]) -> int:
    """Fits to sums are mostly Python, which several can share. Reads are shared between tasks."""
    have_sums = splits[0].moments is not None
    return min(MOST_TOGETHER, len(splits) // 4) if have_sums and isinstance(data, Source) else 1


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
    n_rows = 1 + max(max(split.train[-1], split.test.max(initial=0)) for split in repeat)
    folds = np.full(n_rows, -1, np.int32)
    for k, split in enumerate(repeat):
        folds[split.test] = k
    is_tested = folds >= 0
    if np.count_nonzero(is_tested) < sum(split.test.size for split in repeat):
        return False  # Some sample is held out twice.
    others = (np.flatnonzero(is_tested & (folds != k)) for k in range(len(repeat)))
    return all(map(np.array_equal, (split.train for split in repeat), others))


def _of_held_out_parts(data: OpenData, splits: Sequence[Split], dtype: type) -> list[Moments]:
    tested = [split.test for split in splits]
    function = partial(_moments_of_rows, dtype)
    return run_all(function, data, tested, "Summing", n_rows=max(map(len, tested)))


def _moments_of_rows(dtype: type, data: OpenData, rows: Ints) -> Moments:
    part = resampled(data, rows)
    of_tile = partial(_moments_of_tile, dtype)
    totals = of_tile(part) if isinstance(part, Source) else part.raw_total(lambda _: of_tile)
    moments: Moments = totals["moments"]
    return moments


def _moments_of_tile(dtype: type, tile: Source) -> Totals:
    return {"moments": Moments.with_cross(tile.cells_by_block(), dtype)}


def _sums_of_the_others(parts: list[Moments]) -> list[Moments]:
    """For each part, the sum of the others. It uses the parts up, to reuse their memory."""
    total = reduce(add, parts)
    if all(_leaves_digits(total, part) for part in parts):
        return [total.without(part) for part in parts]

    after = list(accumulate(parts[:0:-1]))
    sums = [after.pop()]
    before = parts.pop(0)
    while after:
        sums.append(before + after.pop())
        before += parts.pop(0)
    return [*sums, before]


def _leaves_digits(total: Moments, part: Moments) -> bool:
    left = total.without(replace(part, cross=None))
    return bool((left.sum_of_squares >= LEAST_SHARE_LEFT * total.sum_of_squares).all())
