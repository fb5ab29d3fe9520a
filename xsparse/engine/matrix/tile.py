"""A tile of preprocessed data, and the kernels that give each operation of a matrix on one tile."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, squares, times
from xsparse.caching import cached_property
from xsparse.engine.matrix.ranks import centered_ranks

Kernel: TypeAlias = Callable[..., Floats]
"""A function of a `Tile`, and of arrays that were cut to its samples or its features."""


class LowRankTerm(NamedTuple):
    """The term left' right, to add to all cells, or only to the observed or the missing ones."""

    left: Floats
    right: Floats
    where: Literal["all", "observed", "missing"] = "all"

    def cut(self, rows: slice | Ints, columns: slice | Ints) -> "LowRankTerm":
        return LowRankTerm(self.left[:, rows], self.right[:, columns], self.where)


@dataclass(frozen=True)
class Tile:
    """Each cell's preprocessed value times its weight in the squared error, and that weight.

    A missing cell has weight zero. With no `weights`, all have weight one.
    """

    values: Floats
    weights: Floats | Bools | None = None

    @cached_property
    def observed(self) -> Floats | None:
        """The weights as numbers. A mask is far smaller, and many fits use few of its columns."""
        return None if self.weights is None else np.asarray(self.weights, float)

    def plus(self, term: LowRankTerm) -> "Tile":
        """The sum. Unless the term goes to the observed cells only, it has no missing ones."""
        values = term.left.T @ term.right
        if term.where == "missing":
            values *= 0 if self.observed is None else 1 - self.observed
        elif term.where == "observed" and self.weights is not None:
            values *= self.weights
        values += self.values
        return Tile(values, self.weights if term.where == "observed" else None)

    def rows(self, order: Ints) -> "Tile":
        return Tile(self.values[order], None if self.weights is None else self.weights[order])


def to_features(tile: Tile, vectors: Floats) -> Floats:
    """X't for each vector t over the samples."""
    return vectors @ tile.values


def to_samples(tile: Tile, vectors: Floats) -> Floats:
    """Xb for each vector b over the features."""
    return vectors @ tile.values.T


def column_squares(tile: Tile) -> Floats:
    """Each column's sum of squares."""
    return squares(tile.values.T)


def gram(tile: Tile) -> Floats:
    """XX'."""
    return tile.values @ tile.values.T


def cross(tile: Tile) -> Floats:
    """X'X."""
    return tile.values.T @ tile.values


def gram_times(tile: Tile, vectors: Floats) -> Floats:
    """XX't for each vector t over the samples."""
    return to_samples(tile, to_features(tile, vectors))


def cross_times(tile: Tile, vectors: Floats) -> Floats:
    """X'Xb for each vector b over the features."""
    return to_features(tile, to_samples(tile, vectors))


def weighted_gram(tile: Tile, weights: Floats) -> Floats:
    """X diag(weights) X'."""
    used = np.flatnonzero(weights)
    weighted = tile.values.take(used, 1) * np.sqrt(weights[used])
    return gram(Tile(weighted))


def ranks(tile: Tile) -> Floats:
    """The centred ranks within each column."""
    return centered_ranks(tile.values)


def regress_features(tile: Tile, vectors: Floats) -> Floats:
    """The `normal_equations` of each column."""
    return normal_equations(tile.values, tile.observed, vectors)


def regress_samples(tile: Tile, vectors: Floats) -> Floats:
    """The `normal_equations` of each row."""
    observed = None if tile.observed is None else tile.observed.T
    return normal_equations(tile.values.T, observed, vectors)


def normal_equations(values: Floats, observed: Floats | None, vectors: Floats) -> Floats:
    """Each column's equations on R vectors, over its observed cells.

    The right-hand sides are stacked on the matrices, as (..., 1 + R, R, columns), so that the
    results of several tiles can be added.
    """
    *batch, rank, length = vectors.shape
    n_columns = values.shape[1]
    stacked = np.empty((*batch, 1 + rank, rank, n_columns))

    products = times(vectors.reshape(-1, length), values)
    stacked[..., 0, :, :] = products.reshape(*batch, rank, n_columns)

    matrices = stacked[..., 1:, :, :]
    if observed is None:
        matrices[...] = (vectors @ vectors.mT)[..., None]
        return stacked

    r, s = _upper_triangle(rank)
    pairs = vectors[..., r, :] * vectors[..., s, :]
    upper = times(pairs.reshape(-1, length), observed)
    upper = upper.reshape(*batch, len(r), n_columns)
    matrices[..., r, s, :] = upper
    matrices[..., s, r, :] = upper
    return stacked


_upper_triangle = cache(np.triu_indices)
