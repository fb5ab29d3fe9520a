"""Running many starts of one iteration side by side, with momentum."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from xsparse.arrays import Floats, Ints, ratio, squares
from xsparse.engine.running.progress import Progress

State: TypeAlias = list[Floats]
"""Arrays of shape (starts, R, length). The first holds unit vectors and steers the momentum."""


@dataclass
class Runs:
    """Where each start stands."""

    state: State
    starts: Ints
    n_iter: Ints
    change: Floats

    @classmethod
    def starting_at(cls, state: State, starts: Ints) -> "Runs":
        return cls(state, starts, np.zeros(starts.size, int), np.full(starts.size, np.inf))

    def __getitem__(self, k: int) -> "Runs":
        state = [part[[k]] for part in self.state]
        return Runs(state, self.starts[[k]], self.n_iter[[k]], self.change[[k]])


def iterate(
    step: Callable[[State, Ints], State],
    runs: Runs,
    tol: float,
    max_iter: int,
    *,
    descends: bool = True,
) -> None:
    """Advance each start until a step moves no vector by more than `tol` of its length.

    `step(state, starts)` maps the states of some starts to their next ones. Nesterov's
    momentum, dropped whenever it points against the step, needs about the square root of
    the plain iteration's count, and has the same fixed points. It is left off unless the
    step `descends` on a fixed loss, as it would drive other steps into cycles.
    """
    which = np.flatnonzero((runs.change > tol) & (runs.n_iter < max_iter))
    ahead = last = [part[which] for part in runs.state]
    streak = np.zeros(which.size)
    with Progress("Iterating") as bar:
        while which.size:
            new = step(ahead, runs.starts[which])
            moves = [b - a for a, b in zip(ahead, new, strict=True)]
            strides = [b - a for a, b in zip(last, new, strict=True)]
            relative = [ratio(squares(m), squares(b)) for m, b in zip(moves, new, strict=True)]
            runs.change[which] = np.sqrt(np.max(relative, axis=(0, 2)))
            runs.n_iter[which] += 1
            streak = np.where(np.einsum("sri,sri->s", moves[0], strides[0]) > 0, streak + 1, 1)
            momentum = descends * ((streak - 1) / (streak + 2))[:, None, None]
            ahead, last = [b + momentum * s for b, s in zip(new, strides, strict=True)], new

            going = (runs.change[which] > tol) & (runs.n_iter[which] < max_iter)
            if not going.all():
                for stored, part in zip(runs.state, new, strict=True):
                    stored[which[~going]] = part[~going]
                ahead, last = [part[going] for part in ahead], [part[going] for part in last]
                which, streak = which[going], streak[going]
            bar.advance()
