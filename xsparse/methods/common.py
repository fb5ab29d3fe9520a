"""Warnings and bookkeeping that the methods share."""

from typing import Any

import numpy as np

from xsparse.arrays import Floats
from xsparse.exceptions import (
    ConvergenceWarning,
    EmptyComponentWarning,
    RankWarning,
    listing,
    warn,
)


def arguments_of(scope: dict[str, Any]) -> dict[str, Any]:
    """A method's arguments, from `locals()` at its first line."""
    return {name: value for name, value in scope.items() if name != "ds"}


def check_rank(found: int, asked: int, what: str = "The data") -> None:
    """Warn if there are fewer components than were asked for."""
    if found < asked:
        warn(f"{what} has rank {found}, so there are not {asked} components.", RankWarning)


def check_empty(sparse: Floats, remedy: str, where: str = "") -> None:
    """Warn of components with no feature."""
    if (empty := np.flatnonzero(~sparse.any(axis=1)) + 1).size:
        message = f"Component {listing(empty)}{where} is empty, with all scores zero. {remedy}."
        warn(message, EmptyComponentWarning)


def check_converged(converged: bool, max_iter: int) -> None:
    """Warn of an iteration that was cut short."""
    if not converged:
        message = (
            f"The fit did not converge within {max_iter} iterations. Raise max_iter or tol; or "
            "change keep, as a count can make the steps cycle."
        )
        warn(message, ConvergenceWarning)
