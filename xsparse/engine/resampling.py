"""Data that is opened once and fitted many times."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, Raw, batches
from xsparse.engine.matrix.base import InMemory, Matrix
from xsparse.engine.matrix.streamed import Reader, Streamed
from xsparse.engine.reading.moments import Scaling
from xsparse.engine.reading.passes import side_by_side
from xsparse.engine.reading.source import Hidden, Source
from xsparse.engine.reading.tiling import Tiling
from xsparse.engine.running.options import budget
from xsparse.engine.running.progress import Progress
from xsparse.engine.running.tasks import map_tasks

OpenData: TypeAlias = Source | Tiling
Shared = TypeVar("Shared", bound=OpenData | Matrix)
Item = TypeVar("Item")
Result = TypeVar("Result")

# What a resample of large data holds for each feature: its moments, scaling and products.
BYTES_PER_FEATURE = 180


def resampled(data: OpenData, rows: Ints | None = None, hidden: Hidden | None = None) -> OpenData:
    """Some of the rows, or all but some cells."""
    if isinstance(data, Source):
        return replace(data, rows=rows, hidden=hidden)
    return data.resampled(rows, hidden)


def under(data: OpenData, scaling: Scaling, mean_weight: Floats | None = None) -> Matrix:
    """Held-out data under a scaling that was estimated elsewhere."""
    if isinstance(data, Tiling):
        return Streamed(data, Reader(scaling, True, mean_weight))
    cells = data.cells()
    holes = cells.weights is not None or bool(np.isnan(cells.values).any())
    tile = Reader(scaling, holes, mean_weight)(cells)
    return InMemory(tile.values, tile.observed)


def narrowed(matrix: Matrix, columns: Ints) -> tuple[Matrix, Ints | slice]:
    """Those columns in memory if they are few enough, or else all; and which it is."""
    n, p = matrix.shape
    if columns.size == p or (not matrix.in_memory and 48 * n * columns.size > budget()):
        return matrix, slice(None)
    return matrix.take(columns), columns


def run_all(
    function: Callable[[Shared, Item], Result], data: Shared, items: Sequence[Item], label: str
) -> list[Result]:
    """Call `function(data, item)` for each item.

    On data in memory the calls are dask tasks. On larger data the passes are, and as many
    calls as fit in memory share each one.
    """
    n, p = data.source.shape if isinstance(data, Tiling) else data.shape
    if isinstance(data, Source | InMemory):
        return map_tasks(function, data, items, label, n_cells=n * p, task_bytes=32 * n * p)
    each = BYTES_PER_FEATURE * (n + p) + (48 * min(n, p) ** 2 if min(n, p) < 4000 else 0) // 4
    results: list[Result] = []
    with Progress(label, len(items)) as bar:
        for some in batches(len(items), min(20, budget() // each)):
            results += side_by_side([partial(function, data, item) for item in items[some]])
            bar.advance(some.stop - some.start)
    return results


@dataclass(frozen=True)
class ScatteredFolds:
    """Deals the cells into folds by a hash of their row's and column's random keys."""

    row_keys: Any
    column_keys: Any
    n_folds: int

    def __getitem__(self, place: tuple[slice, slice]) -> "ScatteredFolds":
        return ScatteredFolds(self.row_keys[place[0]], self.column_keys[place[1]], self.n_folds)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Ints:
        mixed = self.row_keys[:, None] ^ self.column_keys
        mixed *= np.uint32(0x9E3779B1)
        mixed ^= mixed >> 15
        mixed *= np.uint32(0x85EBCA6B)
        return np.asarray((mixed >> 16) * np.uint32(self.n_folds) >> 16)


@dataclass(frozen=True)
class Fold:
    """Hides the cells of one fold or, if `alone`, all the others."""

    folds: Raw
    number: int
    alone: bool = False

    def cut(self, rows: slice, columns: slice) -> "Fold":
        return replace(self, folds=self.folds[rows, columns])

    def mask(self) -> Bools:
        compare = np.not_equal if self.alone else np.equal
        return np.asarray(compare(np.asarray(self.folds), self.number))
