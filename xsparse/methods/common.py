"""Warnings and bookkeeping that the methods share."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from xsparse.arrays import Floats, ratio, squares
from xsparse.exceptions import (
    ConvergenceWarning,
    EmptyComponentWarning,
    RankWarning,
    listing,
    warn,
)

# Scores that correlate above this are the same finding.
REPEAT = 0.9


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


def warn_of_repeats(scores: Sequence[Floats], remedy: str, blocks: Sequence[Hashable] = ()) -> None:
    """Warn if one of any block's (R, n) scores is much the same as an earlier one."""
    rank = max(map(len, scores))
    correlations = np.zeros((len(scores), rank, rank))
    for own, pairs in zip(scores, correlations, strict=True):  # singly, as tall scores are large
        deviations = own[:, ~np.isnan(own[0])]
        deviations -= deviations.mean(axis=1, keepdims=True)
        lengths = np.sqrt(squares(deviations))
        cosines = ratio(deviations @ deviations.T, np.outer(lengths, lengths))
        pairs[: len(own), : len(own)] = np.abs(np.tril(cosines, -1))
    repeats = []
    for r in np.flatnonzero(correlations.max(axis=(0, 2)) > REPEAT):
        k, earlier = np.unravel_index(correlations[:, r].argmax(), correlations[:, r].shape)
        where = f" in block {blocks[int(k)]!r}" if blocks else ""
        repeats.append(
            f"Component {r + 1} repeats component {earlier + 1}: their scores{where} correlate "
            f"at {correlations[k, r, earlier]:.2f}."
        )
    if repeats:
        warn(" ".join([*repeats[:3], remedy]), RankWarning)
