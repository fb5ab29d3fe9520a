"""What the upper layers may ask of any solver, and of its answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self, TypeVar, runtime_checkable

from xsparse.arrays import Bools, Floats, Ints
from xsparse.engine.matrix.base import Matrix


@dataclass(frozen=True)
class Limits:
    """When an iteration stops."""

    max_iter: int = 5000
    tol: float = 1e-7


class SparseFit(Protocol):
    """A solver's answer. A fit that finds its components in turn reports on each of them."""

    @property
    def sparse(self) -> Floats:
        """The penalised (components, features) matrix, whose non-zeros are the selection."""

    @property
    def n_iter(self) -> int | Ints:
        """The iterations that it took."""

    @property
    def converged(self) -> bool | Bools:
        """Whether they met `tol`."""


class LowRankFit(SparseFit, Protocol):
    """An answer that models the data itself, and so can predict cells that it did not see."""

    @property
    def model(self) -> tuple[Floats, Floats]:
        """The scores and the patterns, whose product scores' patterns approximates X."""


FitT = TypeVar("FitT", bound=SparseFit)


class Solver(Protocol[FitT]):
    """An algorithm with its penalties. It holds arrays only, so that it can go to a worker."""

    def fit(self, matrix: Matrix) -> FitT:
        """The components of a preprocessed matrix; a ValueError if there are none."""

    def explained(self, matrix: Matrix, fit: FitT) -> Floats:
        """The share of the sum of squares that each component adds."""


@runtime_checkable
class RunsSideBySide(Protocol):
    """A solver that can share work with its rivals, such as the other points of a grid."""

    def fitters(self, rivals: Sequence[Any], matrix: Matrix) -> list[Callable[[], Any]]:
        """For each rival of this class, a call that gives its `fit`. Shared work is done now."""


@runtime_checkable
class WeighsLoadings(Protocol):
    """A solver whose lasso can differ from loading to loading."""

    @property
    def takes_costs(self) -> bool:
        """Whether its other penalties allow that."""

    def with_costs(self, costs: Floats) -> Self:
        """The solver with each loading's lasso multiplied by its cost."""
