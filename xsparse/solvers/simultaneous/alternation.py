"""The Procrustes alternation, and its form for sparse loadings.

It keeps an orthonormal frame. A step finds the sparse matrix B that is best for the frame,
then the frame that is best for B, by Procrustes rotation. Many starts run side by side.
"""

from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, ratio, squares
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.matrix.iterates import Iterates
from xsparse.solvers.penalties.penalty import HARD_THRESHOLD, RIDGE, Penalty
from xsparse.solvers.scores.variance import adjusted_variance, unshrunk
from xsparse.solvers.simultaneous.fixed_point import State
from xsparse.solvers.simultaneous.rotations import polar


@dataclass
class Alternation(ABC):
    """One model on some columns of the data. Steps are noted in `iterates`, if there is one."""

    matrix: Matrix
    penalty: Penalty
    iterates: Iterates | None

    @property
    def descends(self) -> bool:
        """Whether each step lowers one and the same loss."""
        return True

    @abstractmethod
    def start(self, frames: Floats) -> State:
        """The state of each start."""

    @abstractmethod
    def step(self, state: State, starts: Ints) -> State:
        """The next state of the given starts."""

    @abstractmethod
    def settle(self, state: State, starts: Ints) -> tuple[Floats, Floats, Floats]:
        """B for each start, with its gain in fit (|X|^2 less the squared error) and penalty."""

    def merits(self, state: State, starts: Ints) -> Floats:
        """What the starts are ranked by: the higher, the better."""
        _, gains, costs = self.settle(state, starts)
        return gains - costs


# With uneven weights a support of fixed size is not sure to settle, so it is frozen then.
FREE_STEPS = 60


@dataclass
class SparseLoadings(Alternation):
    """Minimises the weighted |X - TP'|^2 + penalty(P) with T'T = I. The frame is T.

    With missing or weighted cells neither half has a closed form. P then takes one sweep of
    coordinate steps, T one majorised step, and the state includes P.
    """

    _steps: Counter[int] = field(default_factory=Counter)
    _supports: dict[int, Bools] = field(default_factory=dict)

    @property
    def descends(self) -> bool:
        return all(constraint.of == "entries" for constraint in self.penalty.constraints)

    def start(self, frames: Floats) -> State:
        loadings = np.zeros((*frames.shape[:2], self.matrix.shape[1]))
        return [frames, loadings] if self.matrix.has_missing else [frames]

    def step(self, state: State, starts: Ints) -> State:
        self._steps.update(starts.tolist())
        scores = polar(state[0]) if self.matrix.has_missing else state[0]
        loadings = self._loadings([scores, *state[1:]], starts)[0]
        return [next_scores(self.matrix, scores, loadings), loadings][: len(state)]

    def settle(self, state: State, starts: Ints) -> tuple[Floats, Floats, Floats]:
        loadings, penalty, products, overlaps = self._loadings(state, starts)
        modelled = loadings if overlaps is None else _times(overlaps, loadings)
        gain = np.einsum("srj,srj->s", 2 * products - modelled, loadings)
        return loadings, gain, penalty.value(loadings).sum(axis=1)

    def merits(self, state: State, starts: Ints) -> Floats:
        """Under a count per component, starts compare by what their features explain unshrunk.

        Their losses do not compare, as each has its own threshold. And two components on the
        features of one factor would each be credited with it, and could so beat a weaker
        factor, so what their features share is counted once.
        """
        if not any(constraint.count.ndim for constraint in self.penalty.constraints):
            return super().merits(state, starts)
        loadings, _, products, overlaps = self._loadings(state, starts)
        counted = self.penalty.counted[self.penalty.groups.feature_block]
        refitted = np.where(counted, unshrunk(products, overlaps, loadings != 0), loadings)
        costs = self.penalty.value(loadings * ~counted).sum(axis=1)
        directions = ratio(refitted, np.sqrt(squares(refitted))[..., None])
        explained = [adjusted_variance(own) for own in self.matrix.to_samples(directions)]
        return np.asarray(explained - costs)

    def _loadings(
        self, state: State, starts: Ints
    ) -> tuple[Floats, Penalty, Floats, Floats | None]:
        """The next P, the penalty that its constraints came to, and the normal equations."""
        scores, overlaps = state[0], None
        if not self.matrix.has_missing:
            products = self.matrix.to_features(scores)
            penalty = self.penalty.at(products)
            loadings = penalty.prox(products)
        else:
            products, overlaps = self.matrix.regress_features(scores)
            loadings, penalty = self._weighted_step(products, overlaps, state[1], starts)
        if self.iterates is not None:
            slots = starts[:, None] * scores.shape[1] + np.arange(scores.shape[1])
            self.iterates.record(slots, scores, penalty.thresholds(loadings), loadings)
        return loadings, penalty, products, overlaps

    def _weighted_step(
        self, products: Floats, overlaps: Floats, earlier: Floats, starts: Ints
    ) -> tuple[Floats, Penalty]:
        gradient = products - _times(overlaps, earlier)
        if not self.penalty.is_separable:  # no weight exceeds 1 here, so a unit step is safe
            penalty = self.penalty.at(earlier + gradient)
            return penalty.prox(earlier + gradient), penalty

        own = np.einsum("srrj->srj", overlaps)
        partial = gradient + own * earlier
        penalty = self.penalty.at(partial)
        if self.descends and penalty.allowed is not None and self.penalty.constraints:
            for k, start in enumerate(starts.tolist()):
                if self._steps[start] > FREE_STEPS:
                    penalty.allowed[k] = self._supports[start]
                    penalty.strengths[k][:, self.penalty.counted, HARD_THRESHOLD] = np.inf
                self._supports[start] = penalty.allowed[k]
        loadings = earlier.copy()
        for r in range(earlier.shape[1]):
            row = slice(r, r + 1)
            others = np.einsum("sqj,sqj->sj", overlaps[:, r], loadings) - own[:, r] * loadings[:, r]
            ridge = penalty.strengths[..., row, penalty.groups.feature_block, RIDGE]
            shrunk = penalty[row].prox(products[:, row] - others[:, None]) * (1 + ridge)
            loadings[:, row] = ratio(shrunk, own[:, row] + ridge)
        return loadings, penalty


def _times(matrices: Floats, vectors: Floats) -> Floats:
    """One R x R matrix times one R-vector, at each place along the last axis."""
    return np.asarray(np.einsum("...rsj,...sj->...rj", matrices, vectors))


def next_scores(matrix: Matrix, scores: Floats, loadings: Floats) -> Floats:
    """The best T for P, or with weights a better one.

    Each sample's normal matrix is majorised by one multiple of diag(P'P), found by
    Gershgorin's bound. That is far tighter than the largest weight of any cell.
    """
    if not matrix.has_missing:
        return polar(matrix.to_samples(loadings), scores)
    products, overlaps = matrix.regress_samples(loadings)
    size = np.sqrt(squares(loadings))[..., None]
    rows = ratio(_times(np.abs(overlaps), ratio(np.ones(scores.shape), size)), size)
    bound = rows.max(axis=(-2, -1), keepdims=True) * size**2
    return polar(products - _times(overlaps, scores) + bound * scores, scores)


def score_gains(matrix: Matrix, scores: Floats, loadings: Floats) -> Floats:
    """The symmetric S for which, at the optimum, XP = TS with X filled in from TP'."""
    if not matrix.has_missing:
        return scores @ matrix.to_samples(loadings).T
    products, overlaps = matrix.regress_samples(loadings)
    return np.asarray(scores @ (products - _times(overlaps, scores)).T + loadings @ loadings.T)
