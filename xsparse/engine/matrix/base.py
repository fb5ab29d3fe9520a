"""The preprocessed, joined blocks as one matrix, in memory or read in passes.

Vectors are rows throughout: an array of shape (..., n) holds vectors over the samples,
and one of shape (..., p) vectors over the features. Each operation is written once, as a
kernel on a tile, and costs one pass. A matrix in memory is a single tile.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from xsparse.arrays import Floats, Ints, squares
from xsparse.caching import cached_property
from xsparse.engine.matrix.ranks import centered_ranks
from xsparse.engine.running.options import budget

Kernel: TypeAlias = Callable[..., Floats]
Axis: TypeAlias = Literal["samples", "features", "total"]


class LowRankTerm(NamedTuple):
    """The term left' right, to add to all cells, or only to the observed or the missing ones."""

    left: Floats
    right: Floats
    where: Literal["all", "observed", "missing"] = "all"


class Prefetch(NamedTuple):
    """Asks a pass to keep the `most` columns whose results have the highest `merit`.

    A later `take` of those then needs no read.
    """

    merit: Callable[[Floats], Floats]
    most: int


@dataclass(frozen=True)
class Tile:
    """Each cell's weight in the squared error, and its preprocessed value times that weight.

    A missing cell has weight zero. With no `observed`, all have weight one.
    """

    values: Floats
    observed: Floats | None = None

    def plus(self, low_rank: LowRankTerm) -> "Tile":
        term = low_rank.left.T @ low_rank.right
        if low_rank.where == "missing":
            term *= 0 if self.observed is None else 1 - self.observed
        elif low_rank.where == "observed" and self.observed is not None:
            term *= self.observed
        term += self.values
        return Tile(term, self.observed if low_rank.where == "observed" else None)


class Matrix(ABC):
    """An n x p matrix X, which may have missing cells."""

    shape: tuple[int, int]
    has_missing: bool
    in_memory: bool
    whole_columns: bool
    """Whether every tile spans all the samples."""
    whole_rows: bool
    """Whether every tile spans all the features."""
    mean_weight: Floats | None = None
    """With cell weights, each feature's mean one, whose root the feature was multiplied by."""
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
        prefetch: Prefetch | None = None,
    ) -> Floats:
        """Sum `kernel(tile, *samples, *features)` over the tiles.

        The arguments are cut to the tile along their last axis. The kernel's last axis
        runs along the tile's samples or features, as `into` says.
        """

    @abstractmethod
    def take(self, columns: Ints) -> "InMemory":
        """The given columns, which must be in rising order."""

    @abstractmethod
    def plus(self, low_rank: LowRankTerm) -> "Matrix":
        """X plus a low-rank term; the sum is not formed for large data."""

    @abstractmethod
    def columns(self, span: slice) -> "Matrix":
        """Some adjacent blocks, given by their columns."""

    def part(self, span: slice) -> "Matrix":
        """The same, but with their sums of squares, and the same object each time."""
        if (key := ("part", span.start, span.stop)) not in self.memo:
            new = self.memo[key] = self.columns(span)
            new.column_squares, new.lengths = self.column_squares[span], self.lengths[span]
        part: Matrix = self.memo[key]
        return part

    @abstractmethod
    def mapped(self, kernel: Kernel, n_rows: int, *features: NDArray[Any]) -> "Matrix":
        """The matrix of `n_rows` rows that `kernel(tile, *features)` makes of whole columns.

        The kernel must treat each column on its own. Large data is mapped as it is read.
        """

    def ranked(self) -> "Matrix":
        """The centred ranks within each column."""
        return self.mapped(_ranks, self.shape[0])

    def to_features(self, vectors: Floats) -> Floats:
        """X't for each vector t over the samples."""
        flat = vectors.reshape(-1, self.shape[0])
        return self.sweep(_to_features, "features", samples=[flat]).reshape(
            *vectors.shape[:-1], self.shape[1]
        )

    def to_samples(self, vectors: Floats) -> Floats:
        """Xb for each vector b over the features."""
        flat = vectors.reshape(-1, self.shape[1])
        return self.sweep(_to_samples, "samples", features=[flat]).reshape(
            *vectors.shape[:-1], self.shape[0]
        )

    def to_features_keeping(self, vectors: Floats) -> Floats:
        """`to_features`, for a caller that will next want the columns with the largest products."""
        most = max(1, budget() // (240 * self.shape[0]))
        return self.sweep(
            _to_features, "features", samples=[vectors], prefetch=Prefetch(_sizes, most)
        )

    def sparse_to_samples(self, vector: Floats) -> Floats:
        """Xb for one vector, from only the columns that it uses if those are few."""
        n, p = self.shape
        if self.in_memory and n * p < 100_000:
            return self.to_samples(vector)
        active = np.flatnonzero(vector != 0)
        if active.size > (p // 10 if self.in_memory else budget() // (48 * n)):
            return self.to_samples(vector)
        return self.take(active).to_samples(vector[active])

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
    def lengths(self) -> Floats:
        """No column's product with a unit vector exceeds its length."""
        return np.sqrt(self.column_squares)

    @cached_property
    def column_squares(self) -> Floats:
        """Each column's sum of squares, weighted if the cells are."""
        return self.sweep(_column_squares, "features")

    @cached_property
    def gram(self) -> Floats:
        """XX'. Needs whole columns."""
        return self.sweep(_gram, "total")

    @cached_property
    def cross(self) -> Floats:
        """X'X. Needs whole rows."""
        return self.sweep(_cross, "total")

    @cached_property
    def memo(self) -> dict[object, Any]:
        """Decompositions that fits to the same matrix share."""
        return {}

    def sharpen(self) -> None:
        """Forget `gram` and `cross`, so that their next use reads them in double precision."""
        self.single_precision = False
        for name in ("gram", "cross", "memo"):
            self.__dict__.pop(name, None)


class InMemory(Matrix):
    """A matrix that is kept whole."""

    in_memory = whole_columns = whole_rows = True

    def __init__(self, values: Floats, observed: Floats | None = None):
        self.values, self.tile = values, Tile(values, observed)
        self.shape, self.has_missing = (values.shape[0], values.shape[1]), observed is not None

    def sweep(
        self,
        kernel: Kernel,
        into: Axis,
        *,
        samples: Sequence[NDArray[Any]] = (),
        features: Sequence[NDArray[Any]] = (),
        dtype: type = np.float64,
        prefetch: Prefetch | None = None,
    ) -> Floats:
        return kernel(self.tile, *samples, *features)

    def take(self, columns: Ints) -> "InMemory":
        observed = self.tile.observed
        return InMemory(
            _taken(self.values, columns), None if observed is None else _taken(observed, columns)
        )

    def plus(self, low_rank: LowRankTerm) -> "InMemory":
        tile = self.tile.plus(low_rank)
        return InMemory(tile.values, tile.observed)

    def columns(self, span: slice) -> "InMemory":
        observed = None if self.tile.observed is None else self.tile.observed[:, span]
        return InMemory(
            self.values[:, span], None if observed is None or observed.all() else observed
        )

    def to_features(self, vectors: Floats) -> Floats:
        return vectors @ self.values if vectors.ndim < 3 else super().to_features(vectors)

    def to_samples(self, vectors: Floats) -> Floats:
        return vectors @ self.values.T if vectors.ndim < 3 else super().to_samples(vectors)

    def mapped(self, kernel: Kernel, n_rows: int, *features: NDArray[Any]) -> "InMemory":
        return InMemory(kernel(self.tile, *features))


def _taken(array: Floats, columns: Ints) -> Floats:
    """`take` is quicker than indexing, but first copies all of an array that is a view."""
    return array.take(columns, 1) if array.flags.c_contiguous else array[:, columns]


def _ranks(tile: Tile) -> Floats:
    return centered_ranks(tile.values)


def _to_features(tile: Tile, vectors: Floats) -> Floats:
    return vectors @ tile.values


def _sizes(products: Floats) -> Floats:
    return squares(products.T)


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
    out[..., 0, :, :] = (vectors.reshape(-1, length) @ values).reshape(
        *batch, rank, values.shape[1]
    )
    if observed is None:
        out[..., 1:, :, :] = (vectors @ vectors.mT)[..., None]
    else:
        r, s = np.triu_indices(rank)
        pairs = (vectors[..., r, :] * vectors[..., s, :]).reshape(-1, length) @ observed
        out[..., 1 + r, s, :] = out[..., 1 + s, r, :] = pairs.reshape(
            *batch, len(r), values.shape[1]
        )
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
