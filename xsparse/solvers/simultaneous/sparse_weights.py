"""The step of the weights model, which minimises |X - XWP'|^2 + penalty(W) with P'P = I.

1. Each column of W is the penalised regression of its target Xp on X.
2. P is the orthonormal matrix nearest to X'XW.

P enters only through the targets XP. For any F with FF' = XX' those equal FQ with Q orthonormal.
So Q is the frame, and step 2 needs none of the columns of X. No cell may be missing.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, batches, ratio, squares
from xsparse.engine.matrix.base import Matrix
from xsparse.solvers.penalties.penalty import Penalty
from xsparse.solvers.simultaneous.alternation import Alternation, Evaluation
from xsparse.solvers.simultaneous.fixed_point import State
from xsparse.solvers.simultaneous.regression import Regression, regress
from xsparse.solvers.simultaneous.rotations import polar

# How far a regression may stray from its anchor, in gradient steps. Further is closer to
# the exact minimiser, but makes the Newton system stiffer.
PROXIMAL_STEPS = 1e3

N_GRADIENT_PROPOSALS = 3


class StepSizes(NamedTuple):
    """Two lengths for a gradient step on W."""

    bold: float
    """One over the largest squared length of a column."""
    safe: float
    """One over the largest eigenvalue of X'X. Such a step cannot raise the loss."""


class _Problem(NamedTuple):
    """The regressions of some components of one start. Each has its own number in `slots`."""

    targets: Floats
    anchors: Floats
    slots: Ints


@dataclass
class SparseWeights(Alternation):
    """`root` is F. Each regression starts from the last one in its slot."""

    root: Matrix
    step_sizes: StepSizes
    _latest: dict[int, Regression] = field(default_factory=dict)
    _supports: dict[int, Penalty] = field(default_factory=dict)

    def use(self, matrix: Matrix) -> None:
        """Go on with other data, and P itself as the frame."""
        self.matrix = matrix
        self.root = matrix
        for slot, fit in self._latest.items():
            self._latest[slot] = fit._replace(gradient=matrix.to_features(fit.residual))

    def start(self, frames: Floats) -> State:
        weights = np.zeros((*frames.shape[:2], self.matrix.shape[1]))
        return {"frame": frames, "sparse": weights}

    def step(self, state: State, starts: Ints) -> State:
        targets = self.root.to_samples(state["frame"])
        fit = self._regress_all(targets, state["sparse"], starts)
        frame = polar(self.root.to_features(fit.fitted))
        return {"frame": frame, "sparse": fit.weights}

    def evaluate(self, state: State, starts: Ints) -> Evaluation:
        targets = self.root.to_samples(state["frame"])
        fit = self._regress_all(targets, state["sparse"], starts)
        gains = np.einsum("sri,sri->s", 2 * targets - fit.fitted, fit.fitted)
        penalties = self.penalty.value(fit.weights).sum(axis=1)
        return Evaluation(fit.weights, gains, penalties)

    def _regress_all(self, targets: Floats, anchors: Floats, starts: Ints) -> Regression:
        """The regressions of all starts and components, each near its previous weights."""
        rank = targets.shape[1]
        constraints = self.penalty.constraints
        solve = self._regress_on_best_support if constraints else self._regress

        # Under a count per component, each component looks for its support on its own.
        one_by_one = constraints and all(constraint.count.ndim for constraint in constraints)
        parts = batches(rank, 1 if one_by_one else rank)

        by_start = []
        for k, start in enumerate(starts):
            slots = start * rank + np.arange(rank)
            by_part = []
            for part in parts:
                problem = _Problem(targets[k, part], anchors[k, part], slots[part])
                by_part.append(solve(self.penalty[part], problem))
            by_start.append(Regression.joined(by_part))
        return Regression.stacked(by_start)

    def _regress(self, penalty: Penalty, problem: _Problem) -> Regression:
        """The weights under a penalty with no constraints."""
        full_step = PROXIMAL_STEPS * self.step_sizes.bold
        for r, (target, anchor, slot) in enumerate(zip(*problem, strict=True)):
            if slot in self._latest:
                fit = self._latest[slot]
                steps = [full_step]
            else:  # far from the answer, easier problems lead the way
                fit = Regression.empty(self.matrix)
                steps = list(full_step * np.logspace(-3, 0, 4))
            for step in steps:
                fit = regress(self.matrix, target, penalty[r : r + 1], anchor, step, fit)
            self._latest[slot] = fit

        fits = Regression.stacked([self._latest[slot] for slot in problem.slots])
        if self.iterates is not None:
            thresholds = penalty.thresholds(fits.weights)
            self.iterates.record(problem.slots, fits.residual, thresholds, fits.weights)
        return fits

    def _regress_on_best_support(self, penalty: Penalty, problem: _Problem) -> Regression:
        """Regress on a support that meets the constraints, and leave it only for a better one.

        Shrinking to meet a count, as the loadings model does, has no loss that it lowers here,
        and often cycles. Supports are proposed by the constraints' choice among the covariances
        with the target, and among gradient steps from bold to safe.
        """

        def loss(fit: Regression) -> float:
            errors = squares(problem.targets - fit.fitted)
            return float((errors + penalty.value(fit.weights)).sum())

        by_covariance = self._support_by_covariance(penalty, problem)
        key = problem.slots[0]
        fit = self._regress(self._supports.setdefault(key, by_covariance), problem)

        least_gain = 1e-6 * squares(problem.targets).sum()
        for support in [by_covariance, *self._supports_by_gradient(penalty, problem, fit)]:
            drops_nothing = np.array_equal(support.masked(fit.weights), fit.weights)
            if drops_nothing:
                continue
            candidate = self._regress(support, problem)
            if loss(candidate) < loss(fit) - least_gain:
                self._supports[key] = support
                return candidate
            for r, slot in enumerate(problem.slots):
                self._latest[slot] = fit.row(r)
        return fit

    def _support_by_covariance(self, penalty: Penalty, problem: _Problem) -> Penalty:
        # At the SVD start, X' times these vectors is the dense W.
        vectors = ratio(problem.targets, squares(problem.targets)[:, None])
        no_weights = np.zeros_like(problem.anchors)
        slots = _proposal_slots(problem.slots, 0)
        return self._propose(penalty, slots, no_weights, vectors, self.matrix.to_features(vectors))

    def _supports_by_gradient(
        self, penalty: Penalty, problem: _Problem, fit: Regression
    ) -> Iterator[Penalty]:
        # After a small step a sparse group constraint would let nearly all of each group in.
        for constraint in penalty.constraints:
            if constraint.of == "groups" and constraint.l1_ratio.any():
                return

        steps = np.geomspace(self.step_sizes.bold, self.step_sizes.safe, N_GRADIENT_PROPOSALS)
        for number, step in enumerate(steps, start=1):
            slots = _proposal_slots(problem.slots, number)
            yield self._propose(
                penalty, slots, fit.weights, step * fit.residual, step * fit.gradient
            )

    def _propose(
        self, penalty: Penalty, slots: Ints, weights: Floats, vectors: Floats, products: Floats
    ) -> Penalty:
        """The penalty on the support that is chosen among `weights` plus X' times the `vectors`."""
        moved = weights + products
        at_moved = penalty.at(moved)
        if self.iterates is not None:
            thresholds = at_moved.thresholds(weights)
            thresholds[:, ~penalty.counted] = np.inf
            self.iterates.record(slots, vectors, thresholds, weights)
        return penalty.confined(at_moved.prox(moved) != 0)


def _proposal_slots(slots: Ints, number: int) -> Ints:
    """Each kind of proposal is recorded in slots of its own, which no regression uses."""
    return -1 - (1 + N_GRADIENT_PROPOSALS) * slots - number
