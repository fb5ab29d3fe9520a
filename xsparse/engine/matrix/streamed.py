"""The matrix that is too large to keep: each operation reads and preprocesses it anew."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xsparse.arrays import Bools, Floats, Ints, ratio
from xsparse.engine.matrix.base import Axis, InMemory, Kernel, LowRankTerm, Matrix, Prefetch, Tile
from xsparse.engine.reading.moments import Scaling, weigh
from xsparse.engine.reading.passes import Terms
from xsparse.engine.reading.source import Cells, Source
from xsparse.engine.reading.tiling import Place, Tiling


@dataclass(frozen=True)
class Reader:
    """What turns raw cells into a tile.

    With weights, each feature is multiplied by the root of its `mean_weight` and its
    weights are divided by that mean. The weighted error stays the same, and steps of one
    size suit all features.
    """

    scaling: Scaling
    keeps_missing: bool = False
    mean_weight: Floats | None = None
    low_rank_terms: tuple[LowRankTerm, ...] = ()

    def at(self, rows: slice, columns: slice | Ints) -> "Reader":
        low_rank_terms = tuple(
            LowRankTerm(a[:, rows], b[:, columns], where) for a, b, where in self.low_rank_terms
        )
        mean_weight = None if self.mean_weight is None else self.mean_weight[columns]
        return Reader(self.scaling[columns], self.keeps_missing, mean_weight, low_rank_terms)

    def __call__(self, cells: Cells, dtype: type = np.float64, *, in_place: bool = False) -> Tile:
        observed = None
        if cells.weights is not None and self.mean_weight is not None:
            values = self.scaling.times(np.sqrt(self.mean_weight)).apply(cells.values, dtype)
            observed = weigh(cells.values, cells.weights, ratio(1, self.mean_weight), values)
        else:
            if self.keeps_missing:  # a feature that is left out counts as all zeros
                observed = (~np.isnan(cells.values) | (self.scaling.factor == 0)).astype(float)
            values = self.scaling.apply(cells.values, dtype, in_place=in_place)
        tile = Tile(values, observed if self.keeps_missing else None)
        for low_rank in self.low_rank_terms:
            tile = tile.plus(low_rank)
        return tile


@dataclass(frozen=True)
class _Fetched:
    """The raw cells of the most wanted columns. Adding two keeps the best of both."""

    most: int
    columns: Ints
    merit: Floats
    cells: Cells

    def __add__(self, other: "_Fetched") -> "_Fetched":
        columns, merit = np.r_[self.columns, other.columns], np.r_[self.merit, other.merit]
        best = _best(merit, self.most)
        ours = best[best < self.columns.size]
        parts = self.cells.take(ours), other.cells.take(best[ours.size :] - self.columns.size)
        weights = [part.weights for part in parts if part.weights is not None]
        values = np.hstack([part.values for part in parts])
        cells = Cells(values, np.hstack(weights) if weights else None)
        return _Fetched(self.most, columns[best], merit[best], cells)


def _best(merit: Floats, most: int) -> Ints:
    best = np.argsort(-merit, kind="stable")[:most]
    return np.sort(best[merit[best] > 0])


class Streamed(Matrix):
    """A matrix that is read in passes. `grams` has that of each block, by its first column."""

    in_memory = False
    complete: Bools | None = None
    """If known, the columns that lack no cell."""

    def __init__(self, tiling: Tiling, reader: Reader, grams: dict[int, Floats] | None = None):
        self._tiling, self._reader, self._grams = tiling, reader, grams or {}
        self._fetched: _Fetched | None = None
        self.shape = tiling.source.shape
        self.has_missing = reader.keeps_missing and all(
            a.where == "observed" for a in reader.low_rank_terms
        )
        self.whole_columns, self.whole_rows = tiling.layout == "columns", tiling.layout == "rows"
        if grams:
            self.gram = np.sum(list(grams.values()), axis=0)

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
        def kernel_at(place: Place) -> Callable[[Cells], Terms]:
            rows, columns = place
            cut = [a[..., rows] for a in samples] + [a[..., columns] for a in features]
            span = {"samples": rows, "features": columns, "total": slice(0, 0)}[into]
            wish = prefetch if self.whole_columns else None
            return partial(_apply, kernel, self._reader.at(rows, columns), dtype, cut, span, wish)

        terms = self._tiling.total(kernel_at)
        self._fetched = terms.pop("fetched", self._fetched)
        first: Floats = next(iter(terms.values()))
        if into == "total":
            return first
        out = np.zeros((*first.shape[:-1], self.shape[into == "features"]))
        while terms:
            (start, stop), term = terms.popitem()
            out[..., start:stop] += term
        return out

    def take(self, columns: Ints) -> InMemory:
        parts: list[tuple[int, Ints, Cells]] = []
        unread, fetched = columns, self._fetched
        if fetched is not None:
            known, at, _ = np.intersect1d(fetched.columns, columns, return_indices=True)
            parts, unread = [(0, known, fetched.cells.take(at))], np.setdiff1d(columns, known)

        def kernel_at(place: Place) -> Callable[[Cells], Terms] | None:
            own = unread[slice(*np.searchsorted(unread, [place.columns.start, place.columns.stop]))]
            return partial(_pick, place, own) if own.size else None

        if unread.size:
            parts += self._tiling.total(kernel_at).values()
        shape = self.shape[0], columns.size
        weighted = self._tiling.source.weights is not None
        cells = Cells(np.empty(shape), np.empty(shape) if weighted else None)
        while parts:
            row, own, part = parts.pop()
            where = slice(row, row + len(part.values)), np.searchsorted(columns, own)
            cells.values[where] = part.values
            if cells.weights is not None:
                cells.weights[where] = part.weights
        tile = self._reader.at(slice(None), columns)(cells, in_place=True)
        return InMemory(tile.values, tile.observed)

    def columns(self, span: slice) -> "Streamed":
        own = {j - span.start: g for j, g in self._grams.items() if span.start <= j < span.stop}
        reader = self._reader.at(slice(None), span)
        if self.complete is not None and self.complete[span].all():
            reader = replace(reader, keeps_missing=False)
        part = Streamed(self._tiling.part(span), reader, own)
        part.single_precision = self.single_precision and bool(own)
        return part

    def plus(self, low_rank: LowRankTerm) -> "Streamed":
        low_rank_terms = (*self._reader.low_rank_terms, low_rank)
        return Streamed(self._tiling, replace(self._reader, low_rank_terms=low_rank_terms))

    def mapped(self, kernel: Kernel, n_rows: int, *features: NDArray[Any]) -> "Streamed":
        import dask.array as da
        from dask.delayed import delayed

        pieces = []
        for (rows, columns), tile in self._tiling.in_columns.tiles:
            cut = [array[..., columns] for array in features]
            task = partial(_map, kernel, self._reader.at(rows, columns), cut, tile.rows)
            shape = n_rows, columns.stop - columns.start
            pieces.append(da.from_delayed(delayed(task)(*tile.blocks), shape, float))
        tiling = Tiling.of(Source([da.concatenate(pieces, 1)]), self._tiling.layout)
        p = self.shape[1]
        return Streamed(tiling, Reader(Scaling(np.zeros(p), np.ones(p), np.zeros(p))))


def _apply(
    kernel: Kernel,
    reader: Reader,
    dtype: type,
    arguments: list[Any],
    span: slice,
    prefetch: Prefetch | None,
    cells: Cells,
) -> Terms:
    result = kernel(reader(cells, dtype), *arguments)
    terms: Terms = {(span.start, span.stop): result}
    if prefetch is not None:
        merit = prefetch.merit(result)
        best = _best(merit, prefetch.most)
        terms["fetched"] = _Fetched(prefetch.most, best + span.start, merit[best], cells.take(best))
    return terms


def _pick(place: Place, columns: Ints, cells: Cells) -> Terms:
    part = cells.take(columns - place.columns.start)
    return {(place.rows.start, place.columns.start): (place.rows.start, columns, part)}


def _map(
    kernel: Kernel, reader: Reader, features: list[Any], rows: Ints | None, *chunks: Any
) -> Floats:
    return kernel(reader(Source(chunks, rows=rows).cells()), *features)
