"""Fitting many parts of the same data: running the fits, and holding samples or cells out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from xsparse.arrays import Bools, Floats, Ints, Raw, batches
from xsparse.engine.correcting.correction import Correction
from xsparse.engine.matrix.base import InMemory, Matrix
from xsparse.engine.matrix.streamed import Preprocessor, Streamed
from xsparse.engine.reading.opening import OpenData
from xsparse.engine.reading.scaling import Scaling
from xsparse.engine.reading.sharing import side_by_side
from xsparse.engine.reading.source import Source
from xsparse.engine.reading.tiling import Tiling
from xsparse.engine.running.budget import budget
from xsparse.engine.running.cluster import active_client
from xsparse.engine.running.jit import jit
from xsparse.engine.running.progress import Progress
from xsparse.engine.running.tasks import map_tasks
from xsparse.engine.sparse.correcting import Corrected
from xsparse.engine.sparse.matrix import SparseMatrix

Shared = TypeVar("Shared", bound=OpenData | Matrix)
Item = TypeVar("Item")
Result = TypeVar("Result")

# What a resample in memory holds for each cell: a raw and a preprocessed copy, and temporaries.
BYTES_PER_CELL = 32
# What a resample of large data holds for each feature: its moments, scaling and products.
BYTES_PER_FEATURE = 180
MOST_SIDE_BY_SIDE = 20


def run_all(
    function: Callable[[Shared, Item], Result],
    data: Shared,
    items: Sequence[Item],
    label: str,
    *,
    n_rows: int | None = None,
    n_bytes: int | None = None,
) -> list[Result]:
    """Call `function(data, item)` for each item.

    A call holds `n_bytes`, or else a resample of all the rows or of at most `n_rows`.

    On data in memory the calls are dask tasks. On larger data the passes are, and as many
    calls as fit in memory share each one.
    """
    n_bytes = n_bytes or _bytes_of(data, n_rows)
    if isinstance(data, Source | InMemory):
        n_cells = max(math.prod(data.shape), n_bytes // BYTES_PER_CELL)
        return map_tasks(function, data, items, label, n_cells=n_cells, task_bytes=n_bytes)

    batch_size = min(MOST_SIDE_BY_SIDE, budget() // n_bytes)
    results: list[Result] = []
    with Progress(label, len(items)) as bar:
        for batch in batches(len(items), batch_size):
            calls = [partial(function, data, item) for item in items[batch]]
            results += side_by_side(calls)
            bar.advance(len(calls))
    return results


def can_keep(data: OpenData, count: int, n_rows: int) -> bool:
    """Whether so many preprocessed resamples may be kept from one `run_all` to the next."""
    would_travel = isinstance(data, Source) and active_client() is not None
    return not would_travel and count * _bytes_of(data, n_rows) <= budget()


def _bytes_of(data: OpenData | Matrix, n_rows: int | None) -> int:
    """What one resample holds."""
    n, p = data.source.shape if isinstance(data, Tiling) else data.shape
    gram_bytes = 12 * min(n, p) ** 2 if min(n, p) < 4000 else 0
    n = n_rows or n
    if isinstance(data, Source | InMemory):
        return BYTES_PER_CELL * n * p + gram_bytes
    return BYTES_PER_FEATURE * (n + p) + gram_bytes


def held_out_matrix(
    data: OpenData,
    correction: Correction,
    scaling: Scaling,
    mean_weight: Floats | None = None,
    *,
    is_complete: bool | np.bool_ = False,
) -> Matrix:
    """Held-out data, under a known correction and a scaling that come from the training part."""
    if sparse := Corrected.of(data, correction):
        return SparseMatrix.of(sparse, scaling)
    if isinstance(data, Tiling):
        return Streamed(data, Preprocessor(scaling, not is_complete, mean_weight, correction))
    cells = correction(data.cells())
    is_masked = cells.weights is not None or data.hidden is not None
    has_missing = is_masked or bool(np.isnan(cells.values).any())
    preprocess = Preprocessor(scaling, has_missing, mean_weight)
    return InMemory.of(preprocess(cells, in_place=data.copies_cells))


@dataclass(frozen=True)
class ScatteredFolds:
    """Deals the cells into folds by a hash of their row's and column's random keys.

    It can be sliced and converted like an array of fold numbers, but takes no memory per cell.
    """

    row_keys: NDArray[np.uint32]
    column_keys: NDArray[np.uint32]
    n_folds: int

    def __getitem__(self, place: tuple[slice, slice]) -> "ScatteredFolds":
        rows, columns = place
        return ScatteredFolds(self.row_keys[rows], self.column_keys[columns], self.n_folds)

    def __array__(self, dtype: object = None, copy: object = None) -> Ints:
        folds = np.empty((self.row_keys.size, self.column_keys.size), np.uint16)
        _deal(self.row_keys, self.column_keys, np.uint32(self.n_folds), folds)
        return folds


@jit
def _deal(row_keys: Ints, column_keys: Ints, n_folds: np.uint32, folds: Ints) -> None:
    for i in range(row_keys.size):
        for j in range(column_keys.size):
            # Multiplying by large odd numbers spreads each bit of the keys over the high bits.
            hashed = np.uint32((row_keys[i] ^ column_keys[j]) * np.uint32(0x9E3779B1))
            hashed = np.uint32((hashed ^ hashed >> np.uint32(15)) * np.uint32(0x85EBCA6B))
            folds[i, j] = np.uint32((hashed >> np.uint32(16)) * n_folds) >> np.uint32(16)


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
