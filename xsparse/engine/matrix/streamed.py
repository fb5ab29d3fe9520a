"""The matrix that is too large to keep: each operation reads and preprocesses it anew."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Array, Bools, Floats, Ints, Raw, ratio
from xsparse.engine.correcting.correction import Correction
from xsparse.engine.matrix import direct
from xsparse.engine.matrix import tile as kernels
from xsparse.engine.matrix.base import Axis, InMemory, Matrix
from xsparse.engine.matrix.prefetching import Prefetch, Prefetched
from xsparse.engine.matrix.tile import Kernel, LowRankTerm, Tile
from xsparse.engine.reading.passes import RawFunction, Totals, placed
from xsparse.engine.reading.scaling import Scaling, weigh
from xsparse.engine.reading.source import Cells, Source
from xsparse.engine.reading.tiling import Place, Tiling

ALL = slice(None)

DIRECT = {kernels.to_features: direct.to_features, kernels.to_samples: direct.to_samples}
"""The kernels that can do without a preprocessed copy of the tile."""


@dataclass(frozen=True)
class Preprocessor:
    """What turns raw cells into a tile.

    With weights, each feature is multiplied by the root of its `mean_weight` and its
    weights are divided by that mean. The weighted error stays the same, and steps of one
    size suit all features.
    """

    scaling: Scaling
    keeps_missing: bool = False
    mean_weight: Floats | None = None
    correction: Correction = field(default_factory=Correction)
    terms: tuple[LowRankTerm, ...] = ()

    @property
    def only_scales(self) -> bool:
        """Whether it centres, scales and fills, and does nothing else."""
        return not (self.correction or self.terms) and self.mean_weight is None

    def at(self, rows: slice | Ints, columns: slice | Ints) -> "Preprocessor":
        """The same for a part of the matrix."""
        mean_weight = None if self.mean_weight is None else self.mean_weight[columns]
        terms = tuple(term.cut(rows, columns) for term in self.terms)
        correction = self.correction.at(rows, columns)
        return Preprocessor(
            self.scaling[columns], self.keeps_missing, mean_weight, correction, terms
        )

    def __call__(self, cells: Cells, dtype: type = np.float64, *, in_place: bool = False) -> Tile:
        if self.correction:
            cells = self.correction(cells)
            in_place = True

        observed: Floats | Bools | None = None
        if cells.weights is not None and self.mean_weight is not None:
            scaling = self.scaling.times(np.sqrt(self.mean_weight))
            values = scaling.apply(cells.values, dtype)
            observed = weigh(cells.values, cells.weights, ratio(1, self.mean_weight), values)
        else:
            if self.keeps_missing:
                observed = self.scaling.observed(cells.values)
            values = self.scaling.apply(cells.values, dtype, in_place=in_place)

        tile = Tile(values, observed if self.keeps_missing else None)
        for term in self.terms:
            tile = tile.plus(term)
        return tile


class _Piece(NamedTuple):
    """The raw cells of some columns, from the `first_row` on."""

    first_row: int
    columns: Ints
    cells: Cells


class Streamed(Matrix):
    """A matrix that is read in passes. `grams` has that of each block, by its first column."""

    in_memory = False
    complete: Bools | None = None
    """If known, the columns that lack no cell."""

    def __init__(
        self, tiling: Tiling, preprocess: Preprocessor, grams: dict[int, Floats] | None = None
    ):
        self._tiling = tiling
        self._preprocess = preprocess
        self._grams = grams or {}
        self._prefetched: Prefetched | None = None

        self.shape = tiling.source.shape
        self.whole_columns = tiling.layout == "columns"
        self.whole_rows = tiling.layout == "rows"
        is_filled = any(term.where != "observed" for term in preprocess.terms)
        self.has_missing = preprocess.keeps_missing and not is_filled
        if grams:
            self.gram = np.sum(list(grams.values()), axis=0)

    def tiles_span(self, axis: int) -> bool:
        return all(place[axis] == slice(0, self.shape[axis]) for place, _ in self._tiling.tiles)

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
        def function_at(place: Place) -> RawFunction:
            rows, columns = place
            arguments = [array[..., rows] for array in samples]
            arguments += [array[..., columns] for array in features]
            return _KernelCall(
                kernel=kernel,
                preprocess=self._preprocess.at(rows, columns),
                dtype=dtype,
                arguments=arguments,
                span={"samples": rows, "features": columns, "total": slice(0, 0)}[into],
                prefetch=prefetch if self.prefetches else None,
            )

        by_span = self._tiling.raw_total(function_at)
        self._prefetched = by_span.pop("prefetched", self._prefetched)
        if into == "total":
            return np.asarray(by_span[0, 0])
        n, p = self.shape
        return placed(by_span, p if into == "features" else n)

    def take(self, columns: Ints) -> InMemory:
        pieces = self._pieces(columns)
        shape = self.shape[0], columns.size
        has_weights = self._tiling.source.weights is not None
        cells = Cells(np.empty(shape), np.empty(shape) if has_weights else None)
        while pieces:  # each is freed once it is placed
            piece = pieces.pop()
            rows = slice(piece.first_row, piece.first_row + len(piece.cells.values))
            positions = np.searchsorted(columns, piece.columns)
            cells.values[rows, positions] = piece.cells.values
            if cells.weights is not None:
                cells.weights[rows, positions] = piece.cells.weights

        preprocess = self._preprocess.at(ALL, columns)
        return InMemory.of(preprocess(cells, in_place=True))

    def _pieces(self, columns: Ints) -> list[_Piece]:
        """The raw cells of the columns. Only the tiles of those not prefetched are read."""
        pieces = []
        unread = columns
        if self._prefetched is not None:
            positions = np.flatnonzero(np.isin(self._prefetched.columns, columns))
            at_hand = self._prefetched.columns[positions]
            pieces.append(_Piece(0, at_hand, self._prefetched.cells.take(positions)))
            unread = np.setdiff1d(columns, at_hand)

        def function_at(place: Place) -> RawFunction | None:
            start, stop = np.searchsorted(unread, [place.columns.start, place.columns.stop])
            return partial(_pick, place, unread[start:stop]) if start < stop else None

        if unread.size:
            pieces += self._tiling.raw_total(function_at).values()
        return pieces

    def rows(self, rows: Ints) -> "Streamed":
        source = self._tiling.source
        kept = rows if source.rows is None else source.rows[rows]
        return Streamed(self._tiling.resampled(kept, source.hidden), self._preprocess.at(rows, ALL))

    def columns(self, span: slice) -> "Streamed":
        grams = {
            first_column - span.start: gram
            for first_column, gram in self._grams.items()
            if span.start <= first_column < span.stop
        }
        preprocess = self._preprocess.at(ALL, span)
        if self.complete is not None and self.complete[span].all():
            preprocess = replace(preprocess, keeps_missing=False)

        part = Streamed(self._tiling.part(span), preprocess, grams)
        part.single_precision = self.single_precision and bool(grams)
        return part

    def plus(self, term: LowRankTerm) -> "Streamed":
        terms = (*self._preprocess.terms, term)
        return Streamed(self._tiling, replace(self._preprocess, terms=terms))

    def mapped(self, kernel: Kernel, n_rows: int, *features: Array) -> "Streamed":
        import dask.array as da
        from dask.delayed import delayed

        panels = []
        for (rows, columns), tile in self._tiling.in_layout("columns").tiles:
            arguments = [array[..., columns] for array in features]
            preprocess = self._preprocess.at(rows, columns)
            task = partial(_map, kernel, preprocess, arguments, tile.rows)
            shape = n_rows, columns.stop - columns.start
            panels.append(da.from_delayed(delayed(task)(*tile.blocks), shape, float))

        source = Source([da.concatenate(panels, 1)])
        tiling = Tiling.of(source, self._tiling.layout)
        return Streamed(tiling, Preprocessor(Scaling.identity(self.shape[1])))


@dataclass(frozen=True)
class _KernelCall:
    """What a sweep does with one tile. The result belongs at `span` of its last axis."""

    kernel: Kernel
    preprocess: Preprocessor
    dtype: type
    arguments: list[Array]
    span: slice
    prefetch: Prefetch | None

    def __call__(self, tile: Source) -> Totals:
        is_plain = self.kernel in DIRECT and self.preprocess.only_scales and tile.hidden is None
        over_features = self.kernel is kernels.to_samples
        if is_plain and direct.are_few(tile, self.arguments[0], over_features=over_features):
            result = DIRECT[self.kernel](tile, self.preprocess.scaling, *self.arguments)
        else:
            result = self.kernel(self.preprocess(tile.cells(), self.dtype), *self.arguments)
        totals: Totals = {(self.span.start, self.span.stop): result}
        if self.prefetch is not None:
            totals["prefetched"] = self.prefetch.choose(result, tile, self.span.start)
        return totals


def _pick(place: Place, columns: Ints, tile: Source) -> Totals:
    piece = _Piece(place.rows.start, columns, tile.cells(columns - place.columns.start))
    return {(place.rows.start, place.columns.start): piece}


def _map(
    kernel: Kernel, preprocess: Preprocessor, features: list[Array], rows: Ints | None, *chunks: Raw
) -> Floats:
    cells = Source(chunks, rows=rows).cells()
    return kernel(preprocess(cells), *features)
