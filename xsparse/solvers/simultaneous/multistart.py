"""Racing the starts of an alternation, on a working set where that pays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from xsparse.arrays import Floats, Ints, batches
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.matrix.iterates import Iterates
from xsparse.engine.matrix.working_set import WorkingSet, solve, warn_of_passes
from xsparse.engine.running.budget import budget
from xsparse.solvers.penalties.penalty import Penalty
from xsparse.solvers.simultaneous.alternation import Alternation
from xsparse.solvers.simultaneous.fixed_point import Runs, iterate

Model: TypeAlias = Callable[[Matrix, Penalty, Iterates | None], Alternation]

# Starts are compared at this tolerance or count, and only the best is finished.
RACE_TOL, RACE_STEPS = 1e-4, 500
# In memory, a working set on fewer cells than this cannot pay for its verification.
SMALL = 2_000_000


@dataclass(frozen=True)
class Settings:
    """How hard to look for the optimum."""

    n_starts: int
    max_iter: int
    tol: float
    seed: int | None


@dataclass(frozen=True)
class Starts:
    """The first frames. The first step of start s thresholds `turns[s] @ pull`."""

    frames: Floats
    turns: Floats
    pull: Floats
    first: int
    """The most columns worth loading on that evidence alone."""


class Best(NamedTuple):
    """The winning start."""

    frame: Floats
    sparse: Floats
    penalty: float
    n_iter: int
    converged: bool


def search(
    model: Model, matrix: Matrix, penalty: Penalty, starts: Starts, settings: Settings
) -> tuple[Best, Matrix, Ints]:
    """The best of the starts, with columns of the data that include all that it uses."""
    n, p = matrix.shape
    large = n * p * (1 + matrix.has_missing) > SMALL and n < p
    if penalty.groups.sets is None and (large or not matrix.in_memory):
        working = WorkingSet(matrix, penalty.groups, penalty.inverse_penalty_factor)
        thresholds = np.array(
            [_first_thresholds(penalty, turn @ starts.pull) for turn in starts.turns]
        )
        working.guess(starts.pull, starts.turns, thresholds, starts.first)

        def run() -> Best:
            part = model(working.part, penalty.subset(working.chosen), working.iterates)
            return _race(part, starts.frames, settings)

        if best := solve([working], run):
            sparse = np.zeros(starts.pull.shape)
            sparse[:, working.chosen] = best.sparse
            return best._replace(sparse=sparse), working.part, working.chosen
    warn_of_passes(matrix, "A fit that uses this many features")
    return _race(model(matrix, penalty, None), starts.frames, settings), matrix, np.arange(p)


def _first_thresholds(penalty: Penalty, pull: Floats) -> Floats:
    settled = penalty.at(pull)
    return settled.thresholds(settled.prox(pull) if settled.is_elitist else pull)


def _race(model: Alternation, frames: Floats, settings: Settings) -> Best:
    """Run all starts roughly, in batches that fit in memory, and finish the best."""
    n_starts, rank, _ = frames.shape
    per_start = 64 * rank * sum(model.matrix.shape) * (rank if model.matrix.has_missing else 1)
    leader, lead = None, -np.inf
    for batch in batches(n_starts, budget() // per_start):
        which = np.arange(batch.start, batch.stop)
        runs = Runs.starting_at(model.start(frames[batch].copy()), which)
        if n_starts == 1:
            leader = runs
            break
        tol, steps = max(settings.tol, RACE_TOL), min(settings.max_iter, RACE_STEPS)
        iterate(model.step, runs, tol, steps, descends=model.descends)
        cycling = (runs.change > tol) & (not model.descends)
        for k, merit in enumerate(np.where(cycling, 0, model.merits(runs.state, which))):
            if leader is None or merit > lead + 1e-9 * abs(lead):  # rounding picks no winner
                leader, lead = runs[k], merit
    assert leader is not None
    iterate(model.step, leader, settings.tol, settings.max_iter, descends=model.descends)
    sparse, _, cost = model.settle(leader.state, leader.starts)
    converged = bool(leader.change[0] <= settings.tol)
    return Best(leader.state[0][0], sparse[0], float(cost[0]), int(leader.n_iter[0]), converged)
