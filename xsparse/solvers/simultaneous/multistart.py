"""Racing the starts of an alternation, on a working set where that pays.

1. Run all the starts to a loose tolerance, side by side.
2. Rank them by the model's merit.
3. Run the best one to the full tolerance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from xsparse.arrays import Floats, Ints, batches
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.matrix.iterates import Iterates
from xsparse.engine.matrix.working_set import WorkingSet, solve, warn_of_passes
from xsparse.engine.running.budget import budget
from xsparse.solvers.base import Limits
from xsparse.solvers.penalties.penalty import Penalty
from xsparse.solvers.simultaneous.alternation import Alternation
from xsparse.solvers.simultaneous.fixed_point import Runs, iterate
from xsparse.solvers.simultaneous.rotations import start_rotations

Model: TypeAlias = Callable[[Matrix, Penalty, Iterates | None], Alternation]

# Starts are compared at these limits.
RACE = Limits(max_iter=500, tol=1e-4)
# In memory, a working set on fewer cells than this cannot pay for its verification.
SMALL = 2_000_000


@dataclass(frozen=True)
class Settings:
    """How hard to look for the optimum."""

    n_starts: int
    limits: Limits
    seed: int | None

    def rotations(self, dense: Floats, penalty: Penalty) -> Floats:
        """What turns the dense solution into each start. One will do if all would end alike."""
        n_starts = 1 if penalty.isotropic else self.n_starts
        return start_rotations(dense, n_starts, self.seed)


@dataclass(frozen=True)
class Starts:
    """The first frames. The first step of start s thresholds `rotations[s] @ covariances`."""

    frames: Floats
    rotations: Floats
    covariances: Floats
    most_columns: int
    """The most that are worth loading on that evidence alone."""


class Best(NamedTuple):
    """The winning start."""

    frame: Floats
    sparse: Floats
    penalty: float
    n_iter: int
    converged: bool

    @classmethod
    def of(cls, model: Alternation, run: Runs, limits: Limits) -> "Best":
        """From the finished run of a single start."""
        evaluation = model.evaluate(run.state, run.starts)
        return cls(
            frame=run.state["frame"][0],
            sparse=evaluation.sparse[0],
            penalty=float(evaluation.penalties[0]),
            n_iter=int(run.n_iter[0]),
            converged=bool(run.change[0] <= limits.tol),
        )


class Found(NamedTuple):
    """The winner, and a `part` of the data with some `columns`, which include all that it uses."""

    best: Best
    part: Matrix
    columns: Ints


def search(
    model: Model, matrix: Matrix, penalty: Penalty, starts: Starts, settings: Settings
) -> Found:
    """The best of the starts."""
    n, p = matrix.shape
    is_large = n * p * (1 + matrix.has_missing) > SMALL and n < p
    if penalty.groups.sets is None and (is_large or not matrix.in_memory):
        found = _search_working_set(model, matrix, penalty, starts, settings)
        if found is not None:
            return found

    warn_of_passes(matrix, "A fit that uses this many features")
    best = _race(model(matrix, penalty, None), starts.frames, settings.limits)
    return Found(best, matrix, np.arange(p))


def _search_working_set(
    model: Model, matrix: Matrix, penalty: Penalty, starts: Starts, settings: Settings
) -> Found | None:
    """The same, or None if it needs too many columns."""
    working = WorkingSet(matrix, penalty.groups, penalty.inverse_penalty_factor)
    thresholds = [
        _first_thresholds(penalty, rotation @ starts.covariances) for rotation in starts.rotations
    ]
    working.guess(starts.covariances, starts.rotations, np.array(thresholds), starts.most_columns)

    def run() -> Best:
        on_part = model(working.part, penalty.subset(working.chosen), working.iterates)
        return _race(on_part, starts.frames, settings.limits)

    best = solve([working], run)
    if best is None:
        return None
    sparse = np.zeros(starts.covariances.shape)
    sparse[:, working.chosen] = best.sparse
    return Found(best._replace(sparse=sparse), working.part, working.chosen)


def _first_thresholds(penalty: Penalty, covariances: Floats) -> Floats:
    penalty = penalty.at(covariances)
    # Only the elitist lasso's thresholds depend on the result of the step.
    result = penalty.prox(covariances) if penalty.is_elitist else covariances
    return penalty.thresholds(result)


def _race(model: Alternation, frames: Floats, limits: Limits) -> Best:
    if len(frames) == 1:
        run = Runs.starting_at(model.start(frames.copy()), np.arange(1))
    else:
        run = _leader(model, frames, limits)

    iterate(model.step, run, limits, descends=model.descends)
    return Best.of(model, run, limits)


def _leader(model: Alternation, frames: Floats, limits: Limits) -> Runs:
    """The best start after a rough run of all, in batches that fit in memory."""
    rough = Limits(min(limits.max_iter, RACE.max_iter), max(limits.tol, RACE.tol))
    n_starts, rank, _ = frames.shape
    vectors_per_start = rank * rank if model.matrix.has_missing else rank
    bytes_per_start = 64 * vectors_per_start * sum(model.matrix.shape)

    leader = None
    highest = -np.inf
    for batch in batches(n_starts, budget() // bytes_per_start):
        starts = np.arange(batch.start, batch.stop)
        runs = Runs.starting_at(model.start(frames[batch].copy()), starts)
        iterate(model.step, runs, rough, descends=model.descends)

        is_cycling = (runs.change > rough.tol) & (not model.descends)
        merits = np.where(is_cycling, 0, model.merits(runs.state, starts))
        for k, merit in enumerate(merits):
            if leader is None or merit > highest + 1e-9 * abs(highest):  # rounding picks no winner
                leader = runs[k]
                highest = merit
    assert leader is not None
    return leader
