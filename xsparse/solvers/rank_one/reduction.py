"""Run a rank-one model on the smallest matrices that give the same result as the whole ones.

- A side with no penalty depends on XX' alone, so a reduced matrix of n columns at most will do.
- A sparse side that is not in memory runs on a working set. That grows, and the model is run
  again, until a pass over the data proves that no other column would have entered.
- Any other side runs on its whole matrix.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from xsparse.arrays import Floats, normalized, squares
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.matrix.reduced import reduce_columns
from xsparse.engine.matrix.working_set import WorkingSet, solve, warn_of_passes
from xsparse.solvers.rank_one.restarts import Restarts
from xsparse.solvers.rank_one.rules import Rule
from xsparse.solvers.rank_one.sides import Side
from xsparse.solvers.rank_one.step import Steps

Result = TypeVar("Result")


def on_sides(
    matrices: Sequence[Matrix],
    rivals: Sequence[Sequence[Rule]],
    start_covariances: Callable[[int], Floats],
    run: Callable[[list[Side]], Result],
    restarts: Restarts,
    *,
    reduce: bool = True,
) -> tuple[Result, list[Floats]]:
    """The result of `run` on one side per matrix, and each side's `found` on all its features.

    Each of the `rivals` is a run, with a rule for every side. `start_covariances(k)` gives side k's
    covariances at the start of each component, as rows. They suggest its first working set. Unless
    `reduce`, dense sides keep their whole matrices.
    """
    plans = [_Plan(matrix, rules) for matrix, *rules in zip(matrices, *rivals, strict=True)]
    for k, plan in enumerate(plans):
        if not plan.matrix.in_memory and all(rule.allows_working_set for rule in plan.rules):
            plan.use_working_set(start_covariances(k))
    for plan in plans:
        if reduce and all(rule.is_dense for rule in plan.rules):
            plan.use_reduced_matrix()
    random_scores = restarts.scores(matrices[-1], rivals[0][-1])

    def attempt() -> tuple[Result, list[Side]]:
        sides = [plan.side() for plan in plans]
        sides[-1].restarts = random_scores
        return run(sides), sides

    outcome = solve([plan.working for plan in plans if plan.working is not None], attempt)
    if outcome is None:  # A working set outgrew the memory limit.
        for plan in plans:
            plan.working = None
        outcome = attempt()

    result, sides = outcome
    vectors = [plan.on_all_features(side.found) for plan, side in zip(plans, sides, strict=True)]
    return result, vectors


class FirstStep(NamedTuple):
    """The unit vector and the (blocks, 2) thresholds of each run."""

    vectors: Floats
    thresholds: Floats


def first_step(rules: Sequence[Rule], component: int, covariances: Floats) -> FirstStep:
    """What each rule makes of the covariances at the start of a component."""
    steps = Steps.of(rules, component, [rule.units(component, covariances) for rule in rules])
    by_run = np.tile(covariances, (len(rules), 1))
    norms = None
    if any(rule.is_relative_to_norm for rule in rules):
        norms = np.sqrt(squares(by_run))
    thresholds = np.zeros((len(rules), rules[0].penalty.n_blocks, 2))
    return FirstStep(steps(by_run, thresholds, norms), thresholds)


@dataclass
class _Plan:
    """What one side runs on: a `working` set, a `reduced` matrix, or else the whole `matrix`."""

    matrix: Matrix
    rules: Sequence[Rule]
    working: WorkingSet | None = None
    reduced: Matrix | None = None

    def use_working_set(self, covariances: Floats) -> None:
        """Guess the columns from a step on each of the (..., components, features) covariances."""
        penalty = self.rules[0].penalty
        self.working = WorkingSet(self.matrix, penalty.groups, penalty.inverse_penalty_factor)
        rows = covariances.reshape(-1, covariances.shape[-1])
        n_components = covariances.shape[-2]
        steps = [first_step(self.rules, k % n_components, row) for k, row in enumerate(rows)]
        thresholds = np.array([step.thresholds for step in steps])
        coordinates = np.eye(len(rows)).repeat(len(self.rules), axis=0)
        self.working.guess(rows, coordinates, thresholds, self.matrix.shape[1])

    def use_reduced_matrix(self) -> None:
        reduced = reduce_columns(self.matrix)
        if reduced is not self.matrix:
            self.reduced = reduced

    def side(self) -> Side:
        """A new side, on which nothing has been found yet."""
        if self.working is not None:
            return self._side_on(self.working)
        if self.reduced is not None:
            dense = Rule.dense(self.reduced.shape[1], self.rules[0].rank)
            return Side(self.reduced, [dense] * len(self.rules))
        warn_of_passes(self.matrix, "This fit")
        return Side(self.matrix, self.rules)

    def _side_on(self, working: WorkingSet) -> Side:
        whole = None
        lacks_columns = working.chosen.size < self.matrix.shape[1]
        if lacks_columns and any(rule.is_relative_to_norm for rule in self.rules):
            whole = reduce_columns(self.matrix)
            warn_of_passes(whole, "The published scale")
        rules = [rule.subset(working.chosen) for rule in self.rules]
        return Side(working.part, rules, working.iterates, whole)

    def on_all_features(self, vectors: Floats) -> Floats:
        """The side's vectors, as vectors over the columns of the whole matrix."""
        if self.working is not None:
            padded = np.zeros((len(vectors), self.matrix.shape[1]))
            padded[:, self.working.chosen] = vectors
            return padded

        if self.reduced is not None and len(vectors):
            # The columns of a reduced matrix Z are orthogonal, so w = Z't is easily solved for t.
            targets = self.reduced.to_samples(vectors / self.reduced.column_squares)
            vectors = self.matrix.to_features(targets)
            return normalized(vectors)
        return vectors
