"""The preprocessed, joined blocks as one matrix, in memory or read in passes.

Vectors are rows throughout: an array of shape (..., n) holds vectors over the samples,
and one of shape (..., p) vectors over the features. Each operation is written once, as a
kernel on a tile, and costs one pass. A matrix in memory is a single tile.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from xsparse.arrays import Array, Bools, Floats, Ints, squares, times
from xsparse.caching import cached_property
from xsparse.engine.matrix import tile as kernels
from xsparse.engine.matrix.prefetching import Prefetch
from xsparse.engine.matrix.tile import Kernel, LowRankTerm, Tile
from xsparse.engine.running.budget import budget

Axis: TypeAlias = Literal["samples", "features", "total"]


class Svd(NamedTuple):
    """Leading singular triplets, with the vectors as rows; fewer if the rank is lower."""

    left: Floats
    values: Floats
    right: Floats


class NormalEquations(NamedTuple):
    """For each feature or each sample, its regression on R vectors over its observed cells."""

    products: Floats
    """The right-hand sides, as (..., R, length)."""
    overlaps: Floats
    """The matrices, as (..., R, R, length)."""

    @classmethod
    def unstacked(cls, stacked: Floats) -> "NormalEquations":
        return cls(stacked[..., 0, :, :], stacked[..., 1:, :, :])


@dataclass
class Derived:
    """What has been worked out from a matrix, and is shared by all the fits to it."""

    parts: dict[tuple[int, int], "Matrix"] = field(default_factory=dict)
    svds: dict[tuple[int, float], Svd] = field(default_factory=dict)
    """By their rank and their accuracy."""
    fewer_rows_by_rank: dict[int, "Matrix"] = field(default_factory=dict)
    fewer_columns: "Matrix | None" = None
    loaded: "InMemory | None" = None


def fits_in_memory(n_rows: int, n_columns: int) -> bool:
    """Whether so many cells can be loaded, with room left to work on them."""
    return 48 * n_rows * n_columns <= budget()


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

    # What each kind of matrix does in its own way.

    @abstractmethod
    def sweep(
        self,
        kernel: Kernel,
        into: Axis,
        *,
        samples: Sequence[Array] = (),
        features: Sequence[Array] = (),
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
    def plus(self, term: LowRankTerm) -> "Matrix":
        """X plus a low-rank term; the sum is not formed for large data."""

    @abstractmethod
    def columns(self, span: slice) -> "Matrix":
        """Some adjacent blocks, given by their columns."""

    @abstractmethod
    def mapped(self, kernel: Kernel, n_rows: int, *features: Array) -> "Matrix":
        """The matrix of `n_rows` rows that `kernel(tile, *features)` makes of whole columns.

        The kernel must treat each column on its own. Large data is mapped as it is read.
        """

    @abstractmethod
    def rows(self, rows: Ints) -> "Matrix":
        """The given rows, which must be in rising order."""

    # What passes and columns cost.

    @property
    def reads_data(self) -> bool:
        """Whether a pass reads the data anew, and so costs little more for many vectors."""
        return not self.in_memory

    @property
    def prefetches(self) -> bool:
        """Whether a pass can keep columns, so that a later `take` need not read them."""
        return self.whole_columns and not self.in_memory

    def tiles_span(self, axis: int) -> bool:
        """Whether a pass reads tiles that each have all the samples (0), or all the features (1).

        Tiles may do so by the luck of their chunks, also where no Gram matrix would fit.
        """
        return False

    @property
    def n_dense_cells(self) -> int:
        """How many cells its products hand to BLAS."""
        return self.shape[0] * self.shape[1]

    @property
    def is_worth_loading(self) -> bool:
        return fits_in_memory(*self.shape)

    def n_columns_within(self, n_bytes: int) -> int:
        """How far a `subset` can grow. It is made from raw cells, and perhaps from the last one."""
        bytes_per_cell = 24 if self.prefetches else 16
        return n_bytes // (bytes_per_cell * self.shape[0] * (1 + self.has_missing))

    # Other matrices that are made from this one.

    def subset(self, columns: Ints) -> "Matrix":
        """What `take` gives, in the form that is quickest to multiply by."""
        return self.take(columns)

    def part(self, span: slice) -> "Matrix":
        """The `columns`, with their sums of squares, and as the same object each time."""
        key = (span.start, span.stop)
        if key not in self.derived.parts:
            part = self.columns(span)
            part.column_squares = self.column_squares[span]
            part.column_norms = self.column_norms[span]
            self.derived.parts[key] = part
        return self.derived.parts[key]

    def take_all(self) -> "InMemory":
        return self.take(np.arange(self.shape[1]))

    def ranked(self) -> "Matrix":
        """The centred ranks within each column."""
        return self.mapped(kernels.ranks, self.shape[0])

    # Products.

    def to_features(self, vectors: Floats) -> Floats:
        """X't for each vector t over the samples."""
        n, p = self.shape
        products = self.sweep(kernels.to_features, "features", samples=[vectors.reshape(-1, n)])
        return products.reshape(*vectors.shape[:-1], p)

    def to_samples(self, vectors: Floats) -> Floats:
        """Xb for each vector b over the features."""
        n, p = self.shape
        products = self.sweep(kernels.to_samples, "samples", features=[vectors.reshape(-1, p)])
        return products.reshape(*vectors.shape[:-1], n)

    def to_features_prefetching(self, vectors: Floats) -> Floats:
        """`to_features`, for a caller that will next want the columns with the largest products.

        The vectors are (fits, count, n), and each fit wants its own columns.
        """
        n, p = self.shape
        prefetch = Prefetch(partial(_highest_squares, len(vectors)), max(1, budget() // (240 * n)))
        rows = vectors.reshape(-1, n)
        products = self.sweep(kernels.to_features, "features", samples=[rows], prefetch=prefetch)
        return products.reshape(len(vectors), -1, p)

    def sparse_to_samples(self, vectors: Floats) -> Floats:
        """`to_samples`, from only the columns that the vectors use if those are few."""
        n, p = self.shape
        if self.in_memory and n * p < 100_000:
            return self.to_samples(vectors)
        active = np.flatnonzero((vectors != 0).reshape(-1, p).any(axis=0))
        most_in_memory = p // 10 if vectors.size == p else p // 3  # several vectors share the copy
        are_few = (
            active.size <= most_in_memory if self.in_memory else fits_in_memory(n, active.size)
        )
        if are_few:
            return self.take(active).to_samples(vectors[..., active])
        return self.to_samples(vectors)

    def gram_times(self, vectors: Floats) -> Floats:
        """XX't for each row t, in one pass if the tiles allow."""
        if self.tiles_span(0):
            return self.sweep(kernels.gram_times, "samples", samples=[vectors])
        return self.to_samples(self.to_features(vectors))

    def cross_times(self, vectors: Floats) -> Floats:
        """X'Xb for each row b, in one pass if the tiles allow."""
        if self.tiles_span(1):
            return self.sweep(kernels.cross_times, "features", features=[vectors])
        return self.to_features(self.to_samples(vectors))

    def regress_features(self, vectors: Floats) -> NormalEquations:
        """Each feature's normal equations on R vectors (..., R, n), over its observed cells."""
        stacked = self.sweep(kernels.regress_features, "features", samples=[vectors])
        return NormalEquations.unstacked(stacked)

    def regress_samples(self, vectors: Floats) -> NormalEquations:
        """Each sample's normal equations on R vectors (..., R, p), over its observed cells."""
        stacked = self.sweep(kernels.regress_samples, "samples", features=[vectors])
        return NormalEquations.unstacked(stacked)

    def weighted_gram(self, weights: Floats) -> Floats:
        """X diag(weights) X', for weights that are not negative. Needs whole columns."""
        return self.sweep(kernels.weighted_gram, "total", features=[weights])

    # Summaries. The first read sets those that it has, so that they cost no pass.

    @cached_property
    def column_squares(self) -> Floats:
        """Each column's sum of squares, weighted if the cells are."""
        return self.sweep(kernels.column_squares, "features")

    @cached_property
    def column_norms(self) -> Floats:
        """No column's product with a unit vector exceeds this."""
        return np.sqrt(self.column_squares)

    @cached_property
    def gram(self) -> Floats:
        """XX'. Needs whole columns."""
        return self.sweep(kernels.gram, "total")

    @cached_property
    def cross(self) -> Floats:
        """X'X. Needs whole rows."""
        return self.sweep(kernels.cross, "total")

    @cached_property
    def derived(self) -> Derived:
        return Derived()

    def use_double_precision(self) -> None:
        """Forget `gram`, `cross` and all that came from them, so that they are read anew."""
        self.single_precision = False
        for name in ("gram", "cross", "derived"):
            self.__dict__.pop(name, None)


class InMemory(Matrix):
    """A matrix that is kept whole."""

    in_memory = True
    whole_columns = True
    whole_rows = True

    def __init__(self, values: Floats, weights: Floats | Bools | None = None):
        self.values = values
        self.tile = Tile(values, weights)
        self.shape = (values.shape[0], values.shape[1])
        self.has_missing = weights is not None

    @classmethod
    def of(cls, tile: Tile) -> "InMemory":
        return cls(tile.values, tile.weights)

    def sweep(
        self,
        kernel: Kernel,
        into: Axis,
        *,
        samples: Sequence[Array] = (),
        features: Sequence[Array] = (),
        dtype: type = np.float64,
        prefetch: Prefetch | None = None,
    ) -> Floats:
        return kernel(self.tile, *samples, *features)

    def take(self, columns: Ints) -> "InMemory":
        values = _take(self.values, columns)
        if self.tile.weights is None:
            return InMemory(values)
        return InMemory(values, _take(self.tile.weights, columns))

    def rows(self, rows: Ints) -> "InMemory":
        return InMemory.of(self.tile.rows(rows))

    def plus(self, term: LowRankTerm) -> "InMemory":
        return InMemory.of(self.tile.plus(term))

    def columns(self, span: slice) -> "InMemory":
        weights = self.tile.weights
        if weights is None or weights[:, span].all():
            return InMemory(self.values[:, span])
        return InMemory(self.values[:, span], weights[:, span])

    def mapped(self, kernel: Kernel, n_rows: int, *features: Array) -> "InMemory":
        return InMemory(kernel(self.tile, *features))

    # An iteration calls these two thousands of times, so they skip what they can.

    def to_features(self, vectors: Floats) -> Floats:
        return times(vectors, self.values) if vectors.ndim < 3 else super().to_features(vectors)

    def to_samples(self, vectors: Floats) -> Floats:
        return vectors @ self.values.T if vectors.ndim < 3 else super().to_samples(vectors)


def _take(array: Array, columns: Ints) -> Array:
    """`take` is quicker than indexing, but first copies all of an array that is a view."""
    return array.take(columns, 1) if array.flags.c_contiguous else array[:, columns]


def _highest_squares(n_fits: int, products: Floats) -> Floats:
    by_fit = products.reshape(n_fits, -1, products.shape[1])
    return np.asarray(squares(by_fit.mT).max(axis=0))
