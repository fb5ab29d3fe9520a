"""The moments of sparse data, and the corrections that keep it sparse.

Scaling each sample to a total, and log(1 + x), leave a zero a zero. `adjust` does not, but what it
takes out has a low rank, and can be taken out of each product instead.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from xsparse.arrays import Floats, Sparse
from xsparse.engine.correcting.adjusting import Adjust
from xsparse.engine.correcting.correction import Correction
from xsparse.engine.correcting.normalizing import Log, ToMedianTotal
from xsparse.engine.correcting.step import Step
from xsparse.engine.matrix.tile import LowRankTerm
from xsparse.engine.reading.moments import Moments
from xsparse.engine.reading.opening import OpenData
from xsparse.engine.reading.source import Cells
from xsparse.engine.running.budget import budget
from xsparse.engine.running.jit import jit
from xsparse.engine.sparse.finding import SparseTiling
from xsparse.engine.sparse.stored import Stored, keyed

# What adjusting leaves of a feature is rounding below this share of its sum of squares.
ROUNDING = 1e-11


@dataclass(frozen=True)
class Corrected:
    """The corrected data is `stored` plus `effects`. The `correction` has all its numbers."""

    stored: Stored
    effects: LowRankTerm
    correction: Correction
    moments: Moments

    @classmethod
    def of(cls, data: OpenData, correction: Correction) -> Self | None:
        """None if the data is not sparse, has gaps, or would be made dense by a step."""
        if not isinstance(data, SparseTiling) or data.source.hidden is not None:
            return None
        n, p = data.source.shape
        if not keeps_zeros(correction, n):
            return None
        stored = data.stored.held_if_small()
        moments = moments_of(stored, 1)
        if not np.isfinite(moments.mean).all():
            return None

        state = cls(stored, LowRankTerm(np.empty((0, n)), np.empty((0, p))), correction, moments)
        for k, chain in correction.chains.items():
            for position in range(len(chain.steps)):
                state = state._after(k, position)
        if state.stored is not stored:
            stored = state.stored.held_if_small()
            moments = moments_of(stored, 1)
        return replace(state, stored=stored, moments=_with_effects(moments, stored, state.effects))

    def _after(self, block: int, position: int) -> Self:
        """With one more step learnt and applied."""
        chain = self.correction.chains[block]
        step = chain.steps[position]
        if step.needs:
            step = step.learned(step.numbers(self._sums(step, chain.columns)))
        steps = [*chain.steps[:position], step, *chain.steps[position + 1 :]]
        correction = Correction({**self.correction.chains, block: chain._replace(steps=steps)})

        if isinstance(step, Adjust):
            effects = _plus_effects(self.effects, step, chain.columns)
            return replace(self, effects=effects, correction=correction)
        if isinstance(step, Log):
            stored = self.stored.changed(chain.columns, lambda _: partial(on_stored, step.apply))
        else:
            factors = _row_factors(step, self.stored.shape[0])
            stored = self.stored.changed(
                chain.columns, lambda place: partial(_times_rows, factors[place.rows])
            )
        return replace(self, stored=stored, correction=correction)

    def _sums(self, step: Step, span: slice) -> object:
        """What the step would gather from dense tiles of its block."""
        block = self.stored.taken(1, np.arange(span.start, span.stop))
        if not isinstance(step, Adjust):
            return moments_of(block, 0)
        design = step.model.entries.T.toarray()
        left, right, _ = self.effects
        products = block.to_features(design) + design @ left.T @ right[:, span]
        of_zeros = step.sums(Cells(np.zeros((block.shape[0], 1))))
        return replace(of_zeros, products=products)


def keeps_zeros(correction: Correction, n_samples: int) -> bool:
    """Whether sparse data can stay sparse under all its steps."""
    steps = (step for chain in correction.chains.values() for step in chain.steps)
    return all(_keeps_zeros(step, n_samples) for step in steps)


def _keeps_zeros(step: Step, n_samples: int) -> bool:
    if isinstance(step, Adjust):  # its design is held as a dense array
        is_small = 32 * n_samples * step.model.term_of_cell.size <= budget()
        has_all = step.effects is None or not np.isnan(step.effects.coefficients).any()
        return is_small and has_all
    return isinstance(step, ToMedianTotal) or (isinstance(step, Log) and step.pseudocount == 1)


def normalized_rows(correction: Correction, piece: Sparse) -> Sparse:
    """New samples with no gaps, after steps that keep zeros and do not adjust."""
    (chain,) = correction.chains.values()
    for step in chain.steps:
        if isinstance(step, Log):
            piece = on_stored(step.apply, piece)
        else:
            learned = step.learned(step.numbers(_moments(0, piece)))
            piece = _times_rows(_row_factors(learned, piece.shape[0]), piece)
    return piece


def _row_factors(step: Step, n_samples: int) -> Floats:
    """What a step multiplies each sample by."""
    factors = np.ones((n_samples, 1))
    step.apply(factors)
    return factors[:, 0]


def on_stored(apply: Callable[[Floats], object], piece: Sparse) -> Sparse:
    """A copy, whose stored values are changed in place by `apply`."""
    values = piece.data.astype(float)
    apply(values)
    return type(piece)((values, piece.indices, piece.indptr), piece.shape)


def _times_rows(factors: Floats, piece: Sparse) -> Sparse:
    by_rows = piece.format == "csr"
    by_cell = np.repeat(factors, np.diff(piece.indptr)) if by_rows else factors[piece.indices]
    return type(piece)((piece.data * by_cell, piece.indices, piece.indptr), piece.shape)


def _plus_effects(effects: LowRankTerm, step: Adjust, span: slice) -> LowRankTerm:
    coefficients = np.nan_to_num(step.known_effects.coefficients)  # NaN where no sample is
    right = np.zeros((len(coefficients), effects.right.shape[1]))
    right[:, span] = -coefficients
    design = step.model.entries.T.toarray()
    return LowRankTerm(np.vstack([effects.left, design]), np.vstack([effects.right, right]))


def _with_effects(moments: Moments, stored: Stored, effects: LowRankTerm) -> Moments:
    """From the moments of S to those of S + L'R."""
    left, right, _ = effects
    if not len(left):
        return moments
    means = left.mean(axis=1)
    left = left - means[:, None]
    added = (right * (2 * stored.to_features(left) + left @ left.T @ right)).sum(axis=0)

    squares = moments.sum_of_squares + added
    is_left = squares > ROUNDING * moments.sum_of_squares
    mean = moments.mean + means @ right
    is_explained = ~is_left & right.any(axis=0)
    return replace(moments, mean=np.where(is_explained, 0, mean), sum_of_squares=squares * is_left)


def moments_of(stored: Stored, axis: int) -> Moments:
    """Those of each row (0) or column (1), zeros included. A gap makes them NaN."""
    by_start = stored.total(
        lambda place: partial(keyed, place[axis].start, partial(_moments, axis))
    )
    return Moments.side_by_side([by_start[start] for start in sorted(by_start)])


def _moments(axis: int, piece: Sparse) -> Moments:
    size, length = piece.shape[axis], piece.shape[1 - axis]
    is_compressed = (piece.format == "csr") == (axis == 0)
    mean, squares = _mean_and_squares(
        piece.indptr, piece.indices, piece.data, is_compressed, size, length
    )
    count = np.full(size, float(length))
    none = np.zeros(size, np.float32)
    return Moments(count, count, np.ones(size), mean, squares, none, none)


@jit
def _mean_and_squares(
    pointers: np.ndarray,
    indices: np.ndarray,
    values: Floats,
    is_compressed: bool,
    size: int,
    length: int,
) -> tuple[Floats, Floats]:
    """Of `size` lines of this `length`. If a large mean cost digits, a second round is taken."""
    mean = np.zeros(size)
    squares = np.zeros(size)
    for _ in range(2):
        sums = np.zeros((size, 3))
        for i in range(pointers.size - 1):
            places = indices[pointers[i] : pointers[i + 1]]
            stored = values[pointers[i] : pointers[i + 1]]
            for k in range(stored.size):
                line = np.uint64(i) if is_compressed else np.uint64(places[k])
                deviation = stored[k] - mean[line]
                sums[line, 0] += 1
                sums[line, 1] += deviation
                sums[line, 2] += deviation * deviation
        n_zeros = length - sums[:, 0]
        shift = (sums[:, 1] - n_zeros * mean) / length
        squares = np.maximum(sums[:, 2] + n_zeros * mean**2 - length * shift**2, 0)
        mean = mean + shift
        if (length * shift**2 <= 100 * squares).all():
            break
    return mean, squares
