"""The Procrustes alternation, which keeps an orthonormal frame and a sparse matrix B.

1. Find the B that is best for the frame, by a penalised regression.
2. Find the frame that is best for B, by a Procrustes rotation.

Arrays have a first axis for the starts, many of which run side by side.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from xsparse.arrays import Floats, Ints
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.matrix.iterates import Iterates
from xsparse.solvers.penalties.penalty import Penalty
from xsparse.solvers.simultaneous.fixed_point import State


class Evaluation(NamedTuple):
    """Each start's B, with its gain in fit (|X|^2 less the squared error) and its penalty."""

    sparse: Floats
    gains: Floats
    penalties: Floats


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
    def evaluate(self, state: State, starts: Ints) -> Evaluation:
        """The best B for each start's frame."""

    def merits(self, state: State, starts: Ints) -> Floats:
        """What the starts are ranked by: the higher, the better."""
        evaluation = self.evaluate(state, starts)
        return evaluation.gains - evaluation.penalties
