"""The argument `links`, as a matrix."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from xsparse.arrays import Floats
from xsparse.exceptions import unknown
from xsparse.labels.arguments.checks import number

# A Mapping is invariant in its keys, so no narrower type would take a user's dict by pair.
Links: TypeAlias = float | Mapping[Any, float]

DEFAULT_LINK = 0.1


def link_matrix(links: Links, blocks: Sequence[Hashable]) -> Floats:
    """The weight between each two sides: the blocks of x, and then y, which has 1 with each."""
    size = len(blocks) + 1
    matrix = np.ones((size, size))
    if isinstance(links, Mapping):
        matrix[:-1, :-1] = DEFAULT_LINK
        for (first, second), weight in _by_positions(links, blocks).items():
            matrix[first, second] = weight
            matrix[second, first] = weight
    elif np.ndim(links):
        raise ValueError("links must be a number, or a dict such as {('rna', 'protein'): 0.5}.")
    else:
        matrix[:-1, :-1] = number("links", links)
    np.fill_diagonal(matrix, 0)
    return matrix


def _by_positions(
    links: Mapping[object, float], blocks: Sequence[Hashable]
) -> dict[tuple[int, int], float]:
    weights: dict[tuple[int, int], float] = {}
    for pair, given in links.items():
        if not isinstance(pair, tuple | frozenset) or len(pair) != 2 or len(set(pair)) != 2:
            raise ValueError(
                f"Each key of links must be two different blocks of x, such as "
                f"{tuple(blocks[:2])}, and not {pair!r}."
            )
        for name in pair:
            if name not in blocks:
                raise unknown("block of x in links:", name, blocks)

        weight = number(f"links[{pair!r}]", given)
        first, second = sorted(map(blocks.index, pair))
        if weights.setdefault((first, second), weight) != weight:
            raise ValueError(
                f"links gives {blocks[first]!r} and {blocks[second]!r} both "
                f"{weights[first, second]:g} and {weight:g}. A link has no direction, so give one."
            )
    return weights
