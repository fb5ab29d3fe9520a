"""The step of the loadings model, which minimises |X - TP'|^2 + penalty(P) with T'T = I.

The frame is T. For complete data both halves of a step are exact:

1. P is the proximal step of the covariances X'T.
2. T is the orthonormal matrix nearest to XP.

With missing or weighted cells neither has a closed form, so each only lowers the loss:

1. P takes one sweep of coordinate steps, a component at a time.
2. T takes one majorised step.
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from xsparse.arrays import (
    Bools,
    Floats,
    Ints,
    normalized,
    ratio,
    squares,
)
from xsparse.engine.matrix.base import Matrix
from xsparse.solvers.penalties.penalty import HARD_THRESHOLD, RIDGE, Penalty
from xsparse.solvers.scores.least_squares import normal_equations, unshrunk
from xsparse.solvers.scores.variance import adjusted_variance
from xsparse.solvers.simultaneous.alternation import Alternation, Evaluation
from xsparse.solvers.simultaneous.fixed_point import State
from xsparse.solvers.simultaneous.rotations import polar

# With uneven weights a support of fixed size is not sure to settle, so it is frozen then.
FREE_STEPS = 60


class _LoadingsStep(NamedTuple):
    """The next P, and the normal equations that it came from."""

    loadings: Floats
    products: Floats
    overlaps: Floats | None
    penalty: Penalty
    """The penalty with its constraints turned into strengths."""


@dataclass
class SparseLoadings(Alternation):
    """With missing or weighted cells, the state includes P."""

    _n_steps: Counter[int] = field(default_factory=Counter)
    _supports: dict[int, Bools] = field(default_factory=dict)

    @property
    def descends(self) -> bool:
        return all(constraint.of == "entries" for constraint in self.penalty.constraints)

    def start(self, frames: Floats) -> State:
        if not self.matrix.has_missing:
            return {"frame": frames}
        loadings = np.zeros((*frames.shape[:2], self.matrix.shape[1]))
        return {"frame": frames, "sparse": loadings}

    def step(self, state: State, starts: Ints) -> State:
        self._n_steps.update(starts.tolist())
        if not self.matrix.has_missing:
            loadings = self._next_loadings(state, starts).loadings
            return {"frame": next_scores(self.matrix, state["frame"], loadings)}

        scores = polar(state["frame"])  # the momentum has left it not quite orthonormal
        loadings = self._next_loadings(state | {"frame": scores}, starts).loadings
        return {"frame": next_scores(self.matrix, scores, loadings), "sparse": loadings}

    def evaluate(self, state: State, starts: Ints) -> Evaluation:
        step = self._next_loadings(state, starts)
        fitted = step.loadings if step.overlaps is None else _times(step.overlaps, step.loadings)
        gains = np.einsum("srj,srj->s", 2 * step.products - fitted, step.loadings)
        penalties = step.penalty.value(step.loadings).sum(axis=1)
        return Evaluation(step.loadings, gains, penalties)

    def merits(self, state: State, starts: Ints) -> Floats:
        """Under a count per component, starts compare by what their features explain unshrunk.

        Their losses do not compare, as each has its own threshold. And two components on the
        features of one factor would each be credited with it, and could so beat a weaker
        factor, so what their features share is counted once.
        """
        if not any(constraint.count.ndim for constraint in self.penalty.constraints):
            return super().merits(state, starts)

        step = self._next_loadings(state, starts)
        is_counted = self.penalty.counted[self.penalty.groups.feature_block]
        refitted = unshrunk(step.products, step.overlaps, step.loadings != 0)
        loadings = np.where(is_counted, refitted, step.loadings)
        directions = normalized(loadings)

        explained = [adjusted_variance(scores) for scores in self.matrix.to_samples(directions)]
        other_penalties = self.penalty.value(step.loadings * ~is_counted).sum(axis=1)
        return np.asarray(explained - other_penalties)

    def _next_loadings(self, state: State, starts: Ints) -> _LoadingsStep:
        scores = state["frame"]
        products, overlaps = normal_equations(self.matrix, scores)
        if overlaps is None:
            penalty = self.penalty.at(products)
            loadings = penalty.prox(products)
        else:
            loadings, penalty = self._weighted_step(products, overlaps, state["sparse"], starts)

        if self.iterates is not None:
            rank = scores.shape[1]
            slots = starts[:, None] * rank + np.arange(rank)
            self.iterates.record(slots, scores, penalty.thresholds(loadings), loadings)
        return _LoadingsStep(loadings, products, overlaps, penalty)

    def _weighted_step(
        self, products: Floats, overlaps: Floats, previous: Floats, starts: Ints
    ) -> tuple[Floats, Penalty]:
        gradient = products - _times(overlaps, previous)
        if not self.penalty.is_separable:  # no weight exceeds 1 here, so a unit step is safe
            moved = previous + gradient
            penalty = self.penalty.at(moved)
            return penalty.prox(moved), penalty

        curvatures = np.einsum("srrj->srj", overlaps)
        penalty = self.penalty.at(gradient + curvatures * previous)
        if self.descends and self.penalty.constraints:
            self._freeze_late_supports(penalty, starts)

        loadings = previous.copy()
        for r in range(previous.shape[1]):
            row = slice(r, r + 1)
            by_all = np.einsum("sqj,sqj->sj", overlaps[:, r], loadings)
            by_others = by_all - curvatures[:, r] * loadings[:, r]
            covariances = products[:, row] - by_others[:, None]

            # The proximal step divides by 1 + ridge, but here the curvature is not 1.
            ridge = penalty.strengths[..., row, penalty.groups.feature_block, RIDGE]
            thresholded = penalty[row].prox(covariances) * (1 + ridge)
            loadings[:, row] = ratio(thresholded, curvatures[:, row] + ridge)
        return loadings, penalty

    def _freeze_late_supports(self, penalty: Penalty, starts: Ints) -> None:
        """In the penalty of this step, give each start past `FREE_STEPS` its last support."""
        assert penalty.allowed is not None
        for k, start in enumerate(starts.tolist()):
            if self._n_steps[start] > FREE_STEPS:
                penalty.allowed[k] = self._supports[start]
                penalty.strengths[k][:, self.penalty.counted, HARD_THRESHOLD] = np.inf
            self._supports[start] = penalty.allowed[k]


def next_scores(matrix: Matrix, scores: Floats, loadings: Floats) -> Floats:
    """The best T for P, or with weights a better one.

    Each sample's normal matrix is majorised by one multiple of diag(P'P), found by
    Gershgorin's bound. That is far tighter than the largest weight of any cell.
    """
    if not matrix.has_missing:
        return polar(matrix.to_samples(loadings), scores)

    products, overlaps = matrix.regress_samples(loadings)
    gradient = products - _times(overlaps, scores)

    norms = np.sqrt(squares(loadings))[..., None]
    inverse_norms = ratio(np.ones(scores.shape), norms)
    row_sums = ratio(_times(np.abs(overlaps), inverse_norms), norms)
    bound = row_sums.max(axis=(-2, -1), keepdims=True) * norms**2
    return polar(gradient + bound * scores, scores)


def score_multipliers(matrix: Matrix, scores: Floats, loadings: Floats) -> Floats:
    """The symmetric S for which, at the optimum, XP = TS with X filled in from TP'."""
    if not matrix.has_missing:
        return scores @ matrix.to_samples(loadings).T
    products, overlaps = matrix.regress_samples(loadings)
    gradient = products - _times(overlaps, scores)
    return np.asarray(scores @ gradient.T + loadings @ loadings.T)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    """One R x R matrix times one R-vector, at each place along the last axis."""
    return np.asarray(np.einsum("...rsj,...sj->...rj", matrices, vectors))
