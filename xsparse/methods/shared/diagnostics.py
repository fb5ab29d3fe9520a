"""The warnings about a fit that several methods give."""

from collections.abc import Hashable, Sequence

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


def warn_of_rank(found: int, asked: int, what: str = "The data") -> None:
    """Warn if there are fewer components than were asked for."""
    if found < asked:
        warn(f"{what} has rank {found}, so there are not {asked} components.", RankWarning)


def warn_of_empty_components(sparse: Floats, remedy: str, where: str = "") -> None:
    """Warn of components with no feature."""
    empty = np.flatnonzero(~sparse.any(axis=1)) + 1
    if empty.size:
        message = f"Component {listing(empty)}{where} is empty, with all scores zero. {remedy}."
        warn(message, EmptyComponentWarning)


def warn_of_max_iter(max_iter: int) -> None:
    """Say that an iteration was cut short."""
    warn(
        f"The fit did not converge within {max_iter} iterations. Raise max_iter or tol; or "
        "change keep, as a count can make the steps cycle.",
        ConvergenceWarning,
    )


def warn_of_repeats(scores: Sequence[Floats], remedy: str, blocks: Sequence[Hashable] = ()) -> None:
    """Warn if one of any block's (components, samples) scores is much like an earlier one."""
    rank = max(map(len, scores))
    correlations = np.zeros((len(scores), rank, rank))
    for k, block_scores in enumerate(scores):  # one at a time, as tall scores are large
        size = len(block_scores)
        correlations[k, :size, :size] = _correlations_with_earlier(block_scores)

    repeats = []
    for r in range(rank):
        of_component = correlations[:, r]
        k, earlier = divmod(int(of_component.argmax()), rank)
        if of_component[k, earlier] > REPEAT:
            where = f" in block {blocks[k]!r}" if blocks else ""
            repeats.append(
                f"Component {r + 1} repeats component {earlier + 1}: their scores{where} "
                f"correlate at {of_component[k, earlier]:.2f}."
            )
    if repeats:
        warn(" ".join([*repeats[:3], remedy]), RankWarning)


def _correlations_with_earlier(scores: Floats) -> Floats:
    """Their sizes below the diagonal, over the samples that have scores."""
    deviations = scores[:, ~np.isnan(scores[0])]
    deviations -= deviations.mean(axis=1, keepdims=True)
    lengths = np.sqrt(squares(deviations))
    cosines = ratio(deviations @ deviations.T, np.outer(lengths, lengths))
    return np.abs(np.tril(cosines, -1))
