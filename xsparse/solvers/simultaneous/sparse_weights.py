"""The Procrustes alternation for sparse weights."""

from dataclasses import dataclass, field

import numpy as np

from xsparse.arrays import Floats, Ints, batches, ratio, squares
from xsparse.engine.matrix.base import Matrix
from xsparse.solvers.penalties.penalty import Penalty
from xsparse.solvers.simultaneous.alternation import Alternation
from xsparse.solvers.simultaneous.fixed_point import State
from xsparse.solvers.simultaneous.regression import Regression, regress
from xsparse.solvers.simultaneous.rotations import polar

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
    _supports: dict[int, Penalty] = field(default_factory=dict)

    def use(self, matrix: Matrix) -> None:
        """Go on with other data, and P itself as the frame."""
        self.matrix = self.root = matrix
        for slot, fit in self._last.items():
            self._last[slot] = fit._replace(pull=matrix.to_features(fit.residual))

    def start(self, frames: Floats) -> State:
        return [frames, np.zeros((*frames.shape[:2], self.matrix.shape[1]))]

    def step(self, state: State, starts: Ints) -> State:
        fit = self._regress_all(self.root.to_samples(state[0]), state[1], starts)
        return [polar(self.root.to_features(fit.fitted)), fit.weights]

    def settle(self, state: State, starts: Ints) -> tuple[Floats, Floats, Floats]:
        targets = self.root.to_samples(state[0])
        fit = self._regress_all(targets, state[1], starts)
        gain = np.einsum("sri,sri->s", 2 * targets - fit.fitted, fit.fitted)
        return fit.weights, gain, self.penalty.value(fit.weights).sum(axis=1)

    def _regress_all(self, targets: Floats, anchors: Floats, starts: Ints) -> Regression:
        rank, constraints = targets.shape[1], self.penalty.constraints
        solve = self._swap if constraints else self._regress
        together = not constraints or any(not constraint.count.ndim for constraint in constraints)
        fits = []
        for target, anchor, start in zip(targets, anchors, starts, strict=True):
            slots = start * rank + np.arange(rank)
            parts = batches(rank, rank if together else 1)
            found = [solve(self.penalty[r], target[r], anchor[r], slots[r]) for r in parts]
            fits.append(Regression(*map(np.concatenate, zip(*found, strict=True))))
        return _stacked(fits)

    def _regress(
        self, penalty: Penalty, targets: Floats, anchors: Floats, slots: Ints
    ) -> Regression:
        """The weights of some components, under a penalty with no constraints."""
        step = REACH * self.unit_step
        for r, slot in enumerate(slots):
            # Far from the answer, easier problems lead the way.
            steps = [step] if slot in self._last else step * np.logspace(-3, 0, 4)
            fit = self._last.get(slot) or Regression.empty(self.matrix)
            for size in steps:
                fit = regress(self.matrix, targets[r], penalty[r : r + 1], anchors[r], size, fit)
            self._last[slot] = fit
        fits = _stacked([self._last[slot] for slot in slots])
        if self.iterates is not None:
            self.iterates.record(
                slots, fits.residual, penalty.thresholds(fits.weights), fits.weights
            )
        return fits

    def _swap(self, penalty: Penalty, targets: Floats, anchors: Floats, slots: Ints) -> Regression:
        """Regress on a support that meets the constraints, and leave it only for a better one.

        Shrinking to meet a count, as the loadings model does, has no loss that it lowers here,
        and often cycles. Supports are proposed by the constraints' choice among the covariances
        with the target, and among gradient steps from bold to safe.
        """

        def propose(kind: int, weights: Floats, vectors: Floats, pull: Floats) -> Penalty:
            settled = penalty.at(weights + pull)
            if self.iterates is not None:
                thresholds = settled.thresholds(weights)
                thresholds[:, ~penalty.counted] = np.inf
                self.iterates.record(-1 - 4 * slots - kind, vectors, thresholds, weights)
            return penalty.confined(settled.prox(weights + pull) != 0)

        def loss(fit: Regression) -> float:
            return float((squares(targets - fit.fitted) + penalty.value(fit.weights)).sum())

        scaled = ratio(targets, squares(targets)[:, None])  # at the SVD, X' of this is the dense W
        by_covariance = propose(0, 0 * anchors, scaled, self.matrix.to_features(scaled))
        held = self._supports.setdefault(slots[0], by_covariance)
        fit = self._regress(held, targets, anchors, slots)
        proposals = [by_covariance]
        # After a small step a sparse group constraint would let nearly all of each group in.
        if not any(
            constraint.of == "groups" and constraint.l1_ratio.any()
            for constraint in penalty.constraints
        ):
            for kind, step in enumerate(np.geomspace(self.unit_step, self.safe_step, 3), 1):
                proposals.append(propose(kind, fit.weights, step * fit.residual, step * fit.pull))
        for support in proposals:
            if not np.array_equal(support.masked(fit.weights), fit.weights):
                rival = self._regress(support, targets, anchors, slots)
                if loss(rival) < loss(fit) - 1e-6 * squares(targets).sum():
                    self._supports[slots[0]] = support
                    return rival
                for r, slot in enumerate(slots):
                    self._last[slot] = Regression(*(part[r] for part in fit))
        return fit


def _stacked(fits: list[Regression]) -> Regression:
    return Regression(*map(np.array, zip(*fits, strict=True)))
