"""The preprocessed, joined blocks as one matrix, in memory or read in passes.

Vectors are rows throughout: an array of shape (..., n) holds vectors over the samples,
and one of shape (..., p) vectors over the features. Each operation is written once, as a
kernel on a tile, and costs one pass. A matrix in memory is a single tile.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from xsparse.arrays import Floats, Ints, squares

Kernel: TypeAlias = Callable[..., Floats]
Axis: TypeAlias = Literal["samples", "features", "total"]


@dataclass(frozen=True)
class Tile:
    """Preprocessed values, zero where missing, and ones and zeros that tell which those are."""

    values: Floats
    observed: Floats | None = None

    def plus(self, left: Floats, right: Floats, *, holes_only: bool) -> "Tile":
        term = left.T @ right
        if holes_only:
            term *= 0 if self.observed is None else 1 - self.observed
        term += self.values
        return Tile(term)


class Matrix(ABC):
    """An n x p matrix X, which may have missing cells."""

    shape: tuple[int, int]
    has_holes: bool
    in_memory: bool
    whole_columns: bool
    """Whether every tile spans all the samples."""
    whole_rows: bool
    """Whether every tile spans all the features."""
    single_precision = False
    """Whether the first read left a `gram` or `cross` that was multiplied in float32."""

    @abstractmethod
    def sweep(
        self,
        kernel: Kernel,
        into: Axis,
        *,
        samples: Sequence[NDArray[Any]] = (),
        features: Sequence[NDArray[Any]] = (),
        dtype: type = np.float64,
    ) -> Floats:
        """Sum `kernel(tile, *samples, *features)` over the tiles.

        The arguments are cut to the tile along their last axis. The kernel's last axis
        runs along the tile's samples or features, as `into` says.
        """

    @abstractmethod
    def take(self, columns: Ints) -> "InMemory":
        """The given columns, which must be in rising order."""

    @abstractmethod
    def plus(self, left: Floats, right: Floats, *, holes_only: bool = False) -> "Matrix":
        """X + left' right, with no missing cell; the sum is not formed for large data."""

    @abstractmethod
    def ranked(self) -> "Matrix":
        """The centred ranks within each column."""

    def to_features(self, vectors: Floats) -> Floats:
        """X't for each vector t over the samples."""
        flat = vectors.reshape(-1, self.shape[0])
        return self.sweep(_to_features, "features", samples=[flat]).reshape(*vectors.shape[:-1], -1)

    def to_samples(self, vectors: Floats) -> Floats:
        """Xb for each vector b over the features."""
        flat = vectors.reshape(-1, self.shape[1])
        return self.sweep(_to_samples, "samples", features=[flat]).reshape(*vectors.shape[:-1], -1)

    def regress_features(self, vectors: Floats) -> tuple[Floats, Floats]:
        """Each feature's normal equations on R vectors (..., R, n), over its observed cells.

        Returns the right-hand sides (..., R, p) and the matrices (..., R, R, p).
        """
        return _unpack(self.sweep(_regress_features, "features", samples=[vectors]))

    def regress_samples(self, vectors: Floats) -> tuple[Floats, Floats]:
        """The same for each sample, on R vectors (..., R, p)."""
        return _unpack(self.sweep(_regress_samples, "samples", features=[vectors]))

    def weighted_gram(self, weights: Floats) -> Floats:
        """X diag(weights) X', for weights that are not negative. Needs whole columns."""
        return self.sweep(_weighted_gram, "total", features=[weights])

    @cached_property
    def column_squares(self) -> Floats:
        return self.sweep(_column_squares, "features")

    @cached_property
    def gram(self) -> Floats:
        """XX'. Needs whole columns."""
        return self.sweep(_gram, "total")

    @cached_property
    def cross(self) -> Floats:
        """X'X. Needs whole rows."""
        return self.sweep(_cross, "total")

    def sharpen(self) -> None:
        """Forget `gram` and `cross`, so that their next use reads them in double precision."""
        self.single_precision = False
        for name in ("gram", "cross"):
            self.__dict__.pop(name, None)


class InMemory(Matrix):
    """A matrix that is kept whole."""

    in_memory = whole_columns = whole_rows = True

    def __init__(self, values: Floats, observed: Floats | None = None):
        self.values, self.tile = values, Tile(values, observed)
        self.shape, self.has_holes = (values.shape[0], values.shape[1]), observed is not None

    def sweep(
        self,
        kernel: Kernel,
        into: Axis,
        *,
        samples: Sequence[NDArray[Any]] = (),
        features: Sequence[NDArray[Any]] = (),
        dtype: type = np.float64,
    ) -> Floats:
        return kernel(self.tile, *samples, *features)

    def take(self, columns: Ints) -> "InMemory":
        observed = self.tile.observed
        return InMemory(
            self.values.take(columns, 1), None if observed is None else observed.take(columns, 1)
        )

    def plus(self, left: Floats, right: Floats, *, holes_only: bool = False) -> "InMemory":
        return InMemory(self.tile.plus(left, right, holes_only=holes_only).values)

    def ranked(self) -> "InMemory":
        return InMemory(centered_ranks(self.values))


def centered_ranks(values: Floats, counts: Ints | None = None) -> Floats:
    """Mean ranks within each column, less their mean, where row i stands `counts[i]` times.

    Values that differ by rounding alone are tied.
    """
    order = np.argsort(values, axis=0)
    rising = np.take_along_axis(values, order, 0)
    weight = np.ones(len(values)) if counts is None else counts
    above = np.cumsum(weight[order], axis=0)
    below = above - weight[order]
    tied = np.diff(rising, axis=0) <= 1e-10 * np.abs(rising).max(axis=0)
    below[1:][tied], above[:-1][tied] = 0, weight.sum()
    below = np.maximum.accumulate(below, axis=0)
    above = np.minimum.accumulate(above[::-1], axis=0)[::-1]
    ranks = np.empty(values.shape)
    np.put_along_axis(ranks, order, (below + above - weight.sum()) / 2, 0)
    return ranks


def _to_features(tile: Tile, vectors: Floats) -> Floats:
    return vectors @ tile.values


def _to_samples(tile: Tile, vectors: Floats) -> Floats:
    return vectors @ tile.values.T


def _regress_features(tile: Tile, vectors: Floats) -> Floats:
    return _normal_equations(tile.values, tile.observed, vectors)


def _regress_samples(tile: Tile, vectors: Floats) -> Floats:
    observed = None if tile.observed is None else tile.observed.T
    return _normal_equations(tile.values.T, observed, vectors)


def _normal_equations(values: Floats, observed: Floats | None, vectors: Floats) -> Floats:
    """Right-hand sides stacked on the matrices, as (..., 1 + R, R, columns)."""
    *batch, rank, length = vectors.shape
    out = np.empty((*batch, 1 + rank, rank, values.shape[1]))
    out[..., 0, :, :] = (vectors.reshape(-1, length) @ values).reshape(*batch, rank, -1)
    if observed is None:
        out[..., 1:, :, :] = (vectors @ vectors.mT)[..., None]
    else:
        r, s = np.triu_indices(rank)
        pairs = (vectors[..., r, :] * vectors[..., s, :]).reshape(-1, length) @ observed
        out[..., 1 + r, s, :] = out[..., 1 + s, r, :] = pairs.reshape(*batch, len(r), -1)
    return out


def _unpack(stacked: Floats) -> tuple[Floats, Floats]:
    return stacked[..., 0, :, :], stacked[..., 1:, :, :]


def _column_squares(tile: Tile) -> Floats:
    return squares(tile.values.T)


def _gram(tile: Tile) -> Floats:
    return tile.values @ tile.values.T


def _cross(tile: Tile) -> Floats:
    return tile.values.T @ tile.values


def _weighted_gram(tile: Tile, weights: Floats) -> Floats:
    used = np.flatnonzero(weights)
    return _gram(Tile(tile.values.take(used, 1) * np.sqrt(weights[used])))
