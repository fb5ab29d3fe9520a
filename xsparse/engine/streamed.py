"""The matrix that is too large to keep: each operation reads and preprocesses it anew."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xsparse.arrays import Floats, Ints
from xsparse.engine.matrix import Axis, InMemory, Kernel, Matrix, Tile, centered_ranks
from xsparse.engine.moments import Scaling
from xsparse.engine.tiling import Place, Terms, Tiling


@dataclass(frozen=True)
class Reader:
    """What turns raw values into a tile."""

    scaling: Scaling
    keeps_holes: bool = False
    addends: tuple[tuple[Floats, Floats, bool], ...] = ()

    def at(self, rows: slice, columns: slice | Ints) -> "Reader":
        addends = tuple((a[:, rows], b[:, columns], only) for a, b, only in self.addends)
        return Reader(self.scaling[columns], self.keeps_holes, addends)

    def __call__(self, raw: Floats, dtype: type = np.float64) -> Tile:
        observed = None
        if self.keeps_holes:  # a feature that is left out counts as all zeros
            observed = (~np.isnan(raw) | (self.scaling.factor == 0)).astype(float)
        tile = Tile(self.scaling.apply(raw, dtype), observed)
        for left, right, holes_only in self.addends:
            tile = tile.plus(left, right, holes_only=holes_only)
        return tile


class Streamed(Matrix):
    """A matrix that is read in passes."""

    in_memory = False

    def __init__(self, tiling: Tiling, reader: Reader):
        self._tiling, self._reader = tiling, reader
        self.shape = tiling.blocks[0].shape[0], reader.scaling.center.size
        self.has_holes = reader.keeps_holes and not reader.addends
        self.whole_columns, self.whole_rows = tiling.layout == "columns", tiling.layout == "rows"

    def sweep(
        self,
        kernel: Kernel,
        into: Axis,
        *,
        samples: Sequence[NDArray[Any]] = (),
        features: Sequence[NDArray[Any]] = (),
        dtype: type = np.float64,
    ) -> Floats:
        def kernel_at(place: Place) -> Callable[[Floats], Terms]:
            rows, columns = place.rows, place.columns
            cut = [a[..., rows] for a in samples] + [a[..., columns] for a in features]
            span = {"samples": rows, "features": columns, "total": slice(0, 0)}[into]
            reader = self._reader.at(rows, columns)
            return partial(_apply, kernel, reader, dtype, cut, (span.start, span.stop))

        terms: dict[Any, Floats] = self._tiling.total(kernel_at)
        first = next(iter(terms.values()))
        if into == "total":
            return first
        out = np.zeros((*first.shape[:-1], self.shape[into == "features"]))
        while terms:
            (start, stop), term = terms.popitem()
            out[..., start:stop] += term
        return out

    def take(self, columns: Ints) -> InMemory:
        def kernel_at(place: Place) -> Callable[[Floats], Terms] | None:
            low, high = np.searchsorted(columns, [place.columns.start, place.columns.stop])
            key = place.rows.start, int(low)
            wanted = columns[low:high] - place.columns.start
            return partial(_pick, wanted, key) if wanted.size else None

        raw = np.empty((self.shape[0], columns.size))
        terms: dict[Any, Floats] = self._tiling.total(kernel_at)
        while terms:
            (row, column), part = terms.popitem()
            raw[row : row + part.shape[0], column : column + part.shape[1]] = part
        tile = self._reader.at(slice(None), columns)(raw)
        return InMemory(tile.values, tile.observed)

    def plus(self, left: Floats, right: Floats, *, holes_only: bool = False) -> "Streamed":
        addends = (*self._reader.addends, (left, right, holes_only))
        return Streamed(self._tiling, replace(self._reader, addends=addends))

    def ranked(self) -> "Streamed":
        import dask.array as da

        n, p = self.shape
        panels = self._tiling if self.whole_columns else Tiling(self._tiling.blocks, "columns")
        tasks = panels.tasks(lambda at: partial(_ranks, self._reader.at(at.rows, at.columns)))
        widths = [place.columns.stop - place.columns.start for place, _ in panels.tiles]
        pieces = [da.from_delayed(t, (n, w), float) for t, w in zip(tasks, widths, strict=True)]
        unchanged = Scaling(np.zeros(p), np.ones(p), np.zeros(p))
        return Streamed(Tiling([da.concatenate(pieces, 1)], self._tiling.layout), Reader(unchanged))


def _apply(
    kernel: Kernel,
    reader: Reader,
    dtype: type,
    arguments: list[Any],
    key: tuple[int, int],
    raw: Floats,
) -> Terms:
    return {key: kernel(reader(raw, dtype), *arguments)}


def _pick(columns: Ints, key: tuple[int, int], raw: Floats) -> Terms:
    return {key: raw.take(columns, 1)}


def _ranks(reader: Reader, raw: Floats) -> Floats:
    return centered_ranks(reader(raw).values)
