"""The first read of the data, which decides how all later ones go."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, ratio
from xsparse.caching import cached_property
from xsparse.engine.matrix.base import InMemory, Matrix
from xsparse.engine.matrix.spectrum import leading_svd
from xsparse.engine.matrix.streamed import Reader, Streamed
from xsparse.engine.reading.moments import Moments, Recipe, Scaling
from xsparse.engine.reading.passes import Terms
from xsparse.engine.reading.source import Cells, Source, is_lazy
from xsparse.engine.reading.tiling import Layout, Place, Tiling
from xsparse.engine.running.options import budget, memory_limit
from xsparse.engine.running.tasks import cluster

# Kept data needs room for the raw copy, the preprocessed one and the mask of missing cells.
BYTES_PER_KEPT_CELL = 24
# Summing a Gram matrix holds one per level of the tree and per thread.
BYTES_PER_GRAM_CELL = 96
# On a cluster, data of more cells than this stays on the workers whatever the limit.
LARGEST_FOR_A_CLIENT = 10_000_000


def opened(source: Source) -> Source | Tiling:
    """The data in memory if it can be kept, or else in the tiles that suit its shape."""
    n, p = source.shape
    remote = n * p > LARGEST_FOR_A_CLIENT and any(map(is_lazy, source.blocks)) and cluster()
    size = (BYTES_PER_KEPT_CELL + 8 * (source.weights is not None)) * n * p
    if size <= memory_limit() and not remote:
        return source.loaded()
    layout: Layout = "columns" if n <= p else "rows"
    return Tiling.of(source, "free" if BYTES_PER_GRAM_CELL * min(n, p) ** 2 > budget() else layout)


@dataclass(frozen=True)
class Prepared:
    """The matrix, how it was made, and how many cells of each feature took part.

    `total` is the sum of squares about the centre that was asked for, and `mean` each feature's
    own. `presence` tells, by block and sample, whether any cell is observed. If samples were left
    out, the matrix has only the `rows`.
    """

    matrix: Matrix
    scaling: Scaling
    count: Floats
    recipe: Recipe
    total: float
    mean: Floats
    _find_presence: Callable[[], Bools]
    rows: Ints | None

    @property
    def presence(self) -> Bools:
        return self._find_presence()

    @property
    def offset(self) -> Floats:
        """The means of the matrix's columns, over their observed cells."""
        return (self.mean - self.scaling.center) * self.scaling.factor


class Scan:
    """One read for the moments and, in the same pass, the Gram matrix of the short side.

    The caller can vet `moments` before it asks for the `prepared` matrix. Features that are
    not `used` count as absent, and each is multiplied by its `emphasis` at the end.
    """

    def __init__(
        self, data: Source | Tiling, recipe: Recipe, used: Bools, emphasis: Floats | None = None
    ):
        self._data, self._recipe, self._used = data, recipe, used
        self._emphasis = np.ones(used.size) if emphasis is None else emphasis
        source = data if isinstance(data, Source) else data.source
        self._source, self._spans, self._n = source, source.spans, source.shape[0]
        self._block = np.repeat(np.arange(len(self._spans)), [b.shape[1] for b in source.blocks])
        self.shape = source.shape
        self.rows = source.rows
        self._grams: dict[int, Floats] = {}
        if isinstance(data, Source):
            self._cells = data.cells()
            self.moments = Moments.of(self._cells)
        else:
            self._read(data, wide_gram=emphasis is None)

    def _read(self, tiling: Tiling, *, wide_gram: bool) -> None:
        # A block's global mean is not known while its panels are read.
        wide_gram &= self._recipe.gram and self._recipe.center != "global"

        def kernel_at(place: Place) -> Callable[[Cells], Terms]:
            start = place.columns.start
            if tiling.layout == "columns" and wide_gram:
                home = self._spans[self._block[start]].start
                return partial(_scan_columns, self._recipe, self._used[place.columns], start, home)
            with_cross = tiling.layout == "rows" and self._source.weights is None
            return partial(_scan_rows if with_cross else _scan_tile, start)

        terms = tiling.total(kernel_at)
        self._grams = {key[1]: terms.pop(key) for key in list(terms) if isinstance(key, tuple)}
        self.moments = Moments.side_by_side([terms.pop(start) for start in sorted(terms)])

    def scaling(self) -> tuple[Scaling, Floats]:
        """The whole scaling, and the block weights that are part of it."""
        scaling = self._recipe.scaling(self.moments, self._used, self._block)
        weights = self._block_weights(scaling)
        return scaling.times(weights[self._block] * self._emphasis), weights

    def prepared(self) -> Prepared:
        """The preprocessed matrix. It may take over the raw copy, so ask for it once."""
        moments, (scaling, weights) = self.moments, self.scaling()
        total = float(self._column_squares(scaling).sum())
        if self._recipe.intercept and self._recipe.center is not True:
            scaling = replace(scaling, center=moments.mean)
            self._grams = {}
        uneven = moments.peak > moments.mean_weight * (1 + 1e-12)
        holes = ((moments.count < self._n) | uneven) & (scaling.factor != 0)
        mean_weight = None if self._source.weights is None else moments.mean_weight
        reader = Reader(scaling, bool(holes.any()) and not self._recipe.fill, mean_weight)
        matrix: Matrix
        if isinstance(self._data, Source):
            is_copy = len(self._spans) > 1 or self._source.rows is not None
            tile = reader(self._cells, in_place=is_copy)
            matrix = InMemory(tile.values, tile.observed)
        else:
            grams = {j: weights[self._block[j]] ** 2 * g for j, g in sorted(self._grams.items())}
            matrix = Streamed(self._data, reader, grams)
            matrix.complete = ~holes
            if (cross := self._cross(scaling)) is not None:
                matrix.cross = cross
            has_float32 = any(block.dtype == np.float32 for block in self._source.blocks)
            matrix.single_precision = has_float32 and (bool(grams) or cross is not None)
        matrix.column_squares = self._column_squares(scaling)
        matrix.lengths = np.sqrt(matrix.column_squares * ratio(moments.peak, moments.mean_weight))
        matrix.mean_weight = mean_weight
        count = moments.count * self._used
        return Prepared(
            matrix,
            scaling,
            count,
            self._recipe,
            total,
            moments.mean,
            self.presence,
            self.rows,
        )

    @cached_property
    def presence(self) -> Callable[[], Bools]:
        """A call that tells which samples have a cell of each block; it reads only if in doubt."""
        counted = self._used & ~self._recipe.left_out(self.moments)
        complete = counted & (self.moments.count == self._n)
        if all(complete[span].any() or not counted[span].any() for span in self._spans):
            any_counted = np.array([[counted[span].any()] for span in self._spans])
            return partial(np.broadcast_to, any_counted, (len(self._spans), self._n))
        return cache(lambda: observed_shares(self._data, counted) > 0)

    def _column_squares(self, scaling: Scaling) -> Floats:
        moments, offset = self.moments, self.moments.mean - scaling.center
        seen = (moments.scatter + moments.mass * offset**2) * scaling.factor**2
        return np.asarray(seen + (self._n - moments.count) * scaling.fill**2)

    def _cross(self, scaling: Scaling) -> Floats | None:
        """X'X from the first read, which holds it only if no cell was missing."""
        if self.moments.cross is None or (self.moments.count < self._n)[scaling.factor != 0].any():
            return None
        offset = self.moments.mean - scaling.center
        about_center = self.moments.cross + self._n * np.outer(offset, offset)
        return np.asarray(about_center * np.outer(scaling.factor, scaling.factor))

    def _block_weights(self, scaling: Scaling) -> Floats:
        how = self._recipe.block_scale
        if how is None:
            return np.ones(len(self._spans))
        if how == "mfa":
            size = np.array([self._top_eigenvalue(span, scaling) for span in self._spans])
        else:
            terms = self._used if how == "size" else self._column_squares(scaling)
            size = np.bincount(self._block, terms)
        return ratio(1, np.sqrt(size))

    def _top_eigenvalue(self, span: slice, scaling: Scaling) -> float:
        if self._grams:
            return float(np.linalg.eigvalsh(self._grams[span.start])[-1])
        if (cross := self._cross(scaling)) is not None:
            return float(np.linalg.eigvalsh(cross[span, span])[-1])
        block: Matrix
        if isinstance(self._data, Source):
            block = InMemory(scaling[span].apply(np.ascontiguousarray(self._cells.values[:, span])))
        else:
            block = Streamed(self._data.part(span), Reader(scaling[span]))
        return float(np.sum(leading_svd(block, 1).values ** 2))


def observed_shares(data: Source | Tiling, counted: Bools) -> Floats:
    """By block and sample, the share of the `counted` features that is observed."""
    source = data if isinstance(data, Source) else data.source
    block = np.repeat(np.arange(len(source.blocks)), [b.shape[1] for b in source.blocks])
    members = (block == np.arange(len(source.blocks))[:, None]) & counted
    if isinstance(data, Source):
        terms = _observed(members, slice(0, source.shape[0]), data.cells())
    else:
        terms = data.total(lambda place: partial(_observed, members[:, place.columns], place.rows))
    counts = np.zeros((len(members), source.shape[0]))
    for (start, stop), term in terms.items():
        counts[:, start:stop] += term
    return ratio(counts, members.sum(axis=1, keepdims=True))


def _observed(members: Bools, rows: slice, cells: Cells) -> Terms:
    seen = cells.seen
    return {(rows.start, rows.stop): np.array([seen[:, own].sum(axis=1) for own in members])}


def _scan_tile(start: int, cells: Cells) -> Terms:
    return {start: Moments.of(cells)}


def _scan_columns(recipe: Recipe, used: Bools, start: int, home: int, cells: Cells) -> Terms:
    moments = Moments.of(cells)
    scaling = recipe.scaling(moments, used, np.zeros(used.size, int))
    # Values near 1 cannot overflow or underflow when squared in float32.
    extent = _extent(moments, scaling.center) * np.sqrt(moments.mean_weight)
    size = float(np.max(scaling.factor * extent)) or 1.0
    reader = Reader(scaling.times(np.array(1 / size)), False, moments.mean_weight)
    values = reader(cells, cells.values.dtype.type).values
    return {start: moments, ("gram", home): (values @ values.T).astype(float) * size**2}


def _scan_rows(start: int, cells: Cells) -> Terms:
    moments = Moments.of(cells)
    size = _extent(moments, moments.mean)
    scaling = Scaling(moments.mean, ratio(1, size), np.zeros(size.size))
    values = scaling.apply(cells.values, cells.values.dtype.type)
    return {start: replace(moments, cross=(values.T @ values) * np.outer(size, size))}


def _extent(moments: Moments, center: Floats) -> Floats:
    """Each column's root mean square about `center`."""
    return np.sqrt(ratio(moments.scatter, moments.mass) + (moments.mean - center) ** 2)
