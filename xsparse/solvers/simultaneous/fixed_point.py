"""Running many starts of one iteration side by side, with momentum.

Nesterov's momentum needs about the square root of the plain iteration's count, and has the same
fixed points. For each start:

1. Take a step from the point that the momentum has reached.
2. Stop if that moved no vector by more than `tol` of its length.
3. Let the momentum grow if the step went on in the same direction, or else drop it.
4. Extrapolate from the last two iterates, and repeat.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, ratio, squares
from xsparse.engine.running.progress import Progress
from xsparse.solvers.base import Limits

State: TypeAlias = dict[Literal["frame", "sparse", "scores"], Floats]
"""Arrays of shape (starts, R, length): the orthonormal frame, and whatever else a step needs."""


@dataclass
class Runs:
    """Where each of the numbered `starts` stands, and how far its last step moved it."""

    state: State
    starts: Ints
    n_iter: Ints
    change: Floats

    @classmethod
    def starting_at(cls, state: State, starts: Ints) -> "Runs":
        return cls(state, starts, np.zeros(starts.size, int), np.full(starts.size, np.inf))

    def __getitem__(self, k: int) -> "Runs":
        only = np.array([k])
        return Runs(
            _some(self.state, only), self.starts[only], self.n_iter[only], self.change[only]
        )

    def unfinished(self, limits: Limits) -> Bools:
        return (self.change > limits.tol) & (self.n_iter < limits.max_iter)


def iterate(
    step: Callable[[State, Ints], State], runs: Runs, limits: Limits, *, descends: bool = True
) -> None:
    """Advance the runs, in place. `step(state, starts)` gives the next state of some starts.

    Momentum is left off unless the step `descends` on a fixed loss, as it would drive other steps
    into cycles.
    """
    active = np.flatnonzero(runs.unfinished(limits))
    previous = _some(runs.state, active)
    ahead = previous
    streak = np.zeros(active.size)  # the steps since the momentum was last dropped
    with Progress("Iterating") as bar:
        while active.size:
            new = step(ahead, runs.starts[active])
            moves = _difference(new, ahead)
            strides = _difference(new, previous)

            squared_changes = [ratio(squares(moves[name]), squares(new[name])) for name in new]
            runs.change[active] = np.sqrt(np.max(squared_changes, axis=(0, 2)))
            runs.n_iter[active] += 1

            agreement = np.einsum("sri,sri->s", moves["frame"], strides["frame"])
            streak = np.where(agreement > 0, streak + 1, 1)
            momentum = descends * ((streak - 1) / (streak + 2))[:, None, None]
            ahead = {name: new[name] + momentum * strides[name] for name in new}
            previous = new

            goes_on = runs.unfinished(limits)[active]
            if not goes_on.all():
                for name in new:
                    runs.state[name][active[~goes_on]] = new[name][~goes_on]
                ahead = _some(ahead, goes_on)
                previous = _some(previous, goes_on)
                streak = streak[goes_on]
                active = active[goes_on]
            bar.advance()


def _some(state: State, which: Ints | Bools) -> State:
    return {name: array[which] for name, array in state.items()}


def _difference(new: State, old: State) -> State:
    return {name: new[name] - old[name] for name in new}
