"""The Procrustes alternation for sparse weights."""

from dataclasses import dataclass, field, replace

import numpy as np

from xsparse.arrays import Floats, Ints, ratio, squares
from xsparse.engine.matrix import Matrix
from xsparse.solvers.alternation import Alternation
from xsparse.solvers.fixed_point import State
from xsparse.solvers.penalties import Penalty
from xsparse.solvers.regression import Regression, meet_quota, regress
from xsparse.solvers.rotations import polar

# How far a regression may stray from its anchor, in gradient steps. Further is closer to
# the exact minimiser, but makes the Newton system stiffer.
REACH = 1e3


@dataclass
class SparseWeights(Alternation):
    """Minimises |X - XWP'|^2 + penalty(W) with P'P = I, for complete data.

    P enters only through the targets XP. For any F with FF' = XX' those equal FQ with Q
    orthonormal, so Q is the frame, and the P step needs none of the columns of X.
    """

    root: Matrix
    """F."""
    unit_step: float
    """One over the largest squared length of a column."""
    safe_step: float
    """One over the largest eigenvalue of X'X: a gradient step that cannot raise the loss."""
    _last: dict[int, Regression] = field(default_factory=dict)
    _cuts: dict[tuple[int, int], float] = field(default_factory=dict)
    _chosen: dict[int, Penalty] = field(default_factory=dict)

    def use(self, matrix: Matrix) -> None:
        """Go on with other data, and P itself as the frame."""
        self.matrix = self.root = matrix
        for slot, fit in self._last.items():
            self._last[slot] = replace(fit, pull=matrix.to_features(fit.residual))

    def start(self, frames: Floats) -> State:
        return [frames, np.zeros((*frames.shape[:2], self.matrix.shape[1]))]

    def step(self, state: State, starts: Ints) -> State:
        found = self._regress_starts(self.root.to_samples(state[0]), state[1], starts)
        weights, scores = _stacked(found)
        return [polar(self.root.to_features(scores)), weights]

    def settle(self, state: State, starts: Ints) -> tuple[Floats, Floats, Floats]:
        targets = self.root.to_samples(state[0])
        found = self._regress_starts(targets, state[1], starts)
        weights, scores = _stacked(found)
        costs = [sum(p.value(fit.weights[None])[0] for fit, p in fits) for fits in found]
        return weights, np.einsum("sri,sri->s", 2 * targets - scores, scores), np.array(costs)

    def _regress_starts(
        self, targets: Floats, anchors: Floats, starts: Ints
    ) -> list[list[tuple[Regression, Penalty]]]:
        unshrunk = any(quota.of == "entries" for quota in self.penalty.quotas)
        solve = self._swap if unshrunk else self._regress_components
        return [solve(self.penalty, *start) for start in zip(targets, anchors, starts, strict=True)]

    def _regress_components(
        self, penalty: Penalty, targets: Floats, anchors: Floats, start: int
    ) -> list[tuple[Regression, Penalty]]:
        rank = len(targets)
        return [
            self._regress(penalty[r : r + 1], targets[r], anchors[r], start * rank + r)
            for r in range(rank)
        ]

    def _regress(
        self, penalty: Penalty, target: Floats, anchor: Floats, slot: int
    ) -> tuple[Regression, Penalty]:
        """One component's weights, and the penalty that its quotas came to."""

        def solve(fixed: Penalty) -> Regression:
            step = REACH * self.unit_step
            if slot not in self._last:  # far from the answer, easier problems lead the way
                self._last[slot] = Regression.empty(self.matrix)
                for easier in (step / 1000, step / 100, step / 10):
                    self._last[slot] = regress(
                        self.matrix, target, fixed, anchor, easier, self._last[slot]
                    )
            fit = regress(self.matrix, target, fixed, anchor, step, self._last[slot])
            self._last[slot] = fit
            if self.trail is not None:
                gates = fixed.gates(fit.weights[None])
                self.trail.record(np.array([slot]), fit.residual, gates, fit.weights)
            return fit

        if not penalty.quotas:
            return solve(penalty), penalty
        penalty = replace(penalty, strengths=penalty.strengths.copy())
        if (slot, 0) not in self._cuts:
            pull = penalty.masked(self.matrix.to_features(target)[None])
            for k, quota in enumerate(penalty.quotas):
                cut = quota.choose(pull, penalty.groups, np.ones(pull.shape, bool))
                self._cuts[slot, k] = float(cut[0])
        for k, quota in enumerate(penalty.quotas):
            quota.set(penalty.strengths, self._cuts[slot, k])
        for k, quota in enumerate(penalty.quotas):
            cut = meet_quota(solve, penalty, k, self.unit_step, self._cuts[slot, k])
            self._cuts[slot, k] = cut
            quota.set(penalty.strengths, cut)
        fit = solve(replace(penalty, quotas=()))
        # What is just about to enter may be off zero by rounding.
        met = penalty.at((fit.weights + self.unit_step * fit.pull)[None], self.unit_step)
        return replace(fit, weights=met.masked(fit.weights[None])[0]), penalty

    def _swap(
        self, penalty: Penalty, targets: Floats, anchors: Floats, start: int
    ) -> list[tuple[Regression, Penalty]]:
        """Least squares on a support of fixed size, which is changed only for a better one.

        Candidates are the largest entries after a gradient step, tried from bold to safe.
        """

        def fit_on(support: Penalty) -> list[tuple[Regression, Penalty]]:
            return self._regress_components(support, targets, anchors, start)

        def loss(fits: list[tuple[Regression, Penalty]]) -> float:
            return sum(squares(f.residual) + p.value(f.weights[None])[0] for f, p in fits)

        def largest(weights: Floats, vectors: Floats, pull: Floats, step: float) -> Penalty:
            support = penalty.at(weights + step * pull, step)
            if self.trail is not None:
                slots = -1 - start * len(weights) - np.arange(len(weights))
                self.trail.record(slots, vectors, support.gates(weights), weights)
            return support

        if start not in self._chosen:  # at the SVD, X'y / |y|^2 is the dense solution
            scaled = ratio(targets, squares(targets)[:, None])
            self._chosen[start] = largest(anchors, scaled, self.matrix.to_features(scaled), 1.0)
        fits = fit_on(self._chosen[start])
        weights, residuals, pull = (
            np.array([getattr(fit, name) for fit, _ in fits])
            for name in ("weights", "residual", "pull")
        )
        for step in np.geomspace(self.unit_step, self.safe_step, 3):
            support = largest(weights, residuals, pull, step)
            if np.array_equal(support.masked(weights), weights):
                break
            if loss(better := fit_on(support)) < loss(fits) * (1 - 1e-9):
                self._chosen[start] = support
                return better
        return fits


def _stacked(found: list[list[tuple[Regression, Penalty]]]) -> tuple[Floats, Floats]:
    """The weights and scores of every start and component."""
    weights = np.array([[fit.weights for fit, _ in fits] for fits in found])
    return weights, np.array([[fit.fitted for fit, _ in fits] for fits in found])
