"""The raw data of a fit: its blocks, their cell weights, and what a resample leaves out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from xsparse.arrays import Array, Bools, Floats, Ints, Raw, spans
from xsparse.engine.running.jit import jit
from xsparse.engine.running.tasks import compute


def is_lazy(array: Raw) -> bool:
    """Whether this is a dask array, or a chunk of one."""
    return hasattr(array, "dask")


def densified(piece: Raw) -> Array:
    """A chunk as a NumPy array, also if it was sparse or masked."""
    if isinstance(piece, np.ma.MaskedArray):
        return np.ma.filled(piece.astype(float), np.nan)
    return np.asarray(piece.todense() if hasattr(piece, "todense") else piece)


def joined(pieces: Sequence[Raw]) -> Floats:
    """Pieces side by side, as contiguous float32 if they all are, or else float64."""
    arrays = [densified(piece) for piece in pieces]
    dtype = np.float32 if all(array.dtype == np.float32 for array in arrays) else np.float64
    whole = arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis=1, dtype=dtype)
    return np.ascontiguousarray(whole, dtype)


class Hidden(Protocol):
    """Cells that are held out."""

    def cut(self, rows: slice, columns: slice) -> "Hidden":
        """The same for a part of the matrix."""

    def mask(self) -> Bools:
        """True at the hidden cells."""


@dataclass(frozen=True)
class Cells:
    """Raw values in memory, NaN where missing, and their weights if they have any."""

    values: Floats
    weights: Floats | None = None

    @property
    def observed(self) -> Bools:
        """The cells that are observed and have some weight."""
        has_value = ~np.isnan(self.values)
        return has_value if self.weights is None else has_value & (self.weights > 0)

    def take(self, columns: Ints) -> "Cells":
        weights = None if self.weights is None else self.weights.take(columns, 1)
        return Cells(self.values.take(columns, 1), weights)


@dataclass(frozen=True)
class Source:
    """Blocks of samples x features, of which only the `rows` count, and no `hidden` cell.

    `weights`, if there, has the shape of the joined blocks. `rows` is in rising order.
    """

    blocks: Sequence[Raw]
    weights: Raw = None
    rows: Ints | None = None
    hidden: Hidden | None = None

    @property
    def spans(self) -> list[slice]:
        return spans(block.shape[1] for block in self.blocks)

    @property
    def feature_block(self) -> Ints:
        """Each column's block."""
        widths = [block.shape[1] for block in self.blocks]
        return np.repeat(np.arange(len(widths)), widths)

    @property
    def shape(self) -> tuple[int, int]:
        n = self.blocks[0].shape[0] if self.rows is None else self.rows.size
        return n, self.spans[-1].stop

    @property
    def has_float32(self) -> bool:
        return any(block.dtype == np.float32 for block in self.blocks)

    @property
    def is_mostly_float32(self) -> bool:
        """Whether the other blocks are as narrow as responses are."""
        n_others = sum(block.shape[1] for block in self.blocks if block.dtype != np.float32)
        return bool(10 * n_others <= self.shape[1])

    @property
    def is_plain(self) -> bool:
        """Whether all cells count, and the largest block in memory can be read as it is."""
        is_whole = self.weights is None and self.rows is None and self.hidden is None
        largest = max(self.blocks, key=lambda block: block.size)
        is_array = type(largest) is np.ndarray and largest.flags.c_contiguous
        return is_whole and is_array and largest.dtype in ("f4", "f8")

    @property
    def copies_cells(self) -> bool:
        """Whether `cells` is sure to give values that may be overwritten."""
        return len(self.blocks) > 1 or self.rows is not None or self.hidden is not None

    @property
    def arrays(self) -> list[Raw]:
        return [*self.blocks] if self.weights is None else [*self.blocks, self.weights]

    def holding(self, arrays: Sequence[Raw]) -> Self:
        """The same with other `arrays`."""
        count = len(self.blocks)
        weights = None if self.weights is None else arrays[count]
        return replace(self, blocks=arrays[:count], weights=weights)

    def loaded(self) -> Self:
        """With every array in memory, read in one graph."""
        lazy = [array for array in self.arrays if is_lazy(array)]
        if not lazy:
            return self
        n_tasks = sum(array.npartitions for array in lazy)
        read = iter(compute(lambda _: lazy, "Reading", n_tasks=n_tasks, task_bytes=0))
        return self.holding([densified(next(read)) if is_lazy(a) else a for a in self.arrays])

    def cells_by_block(self) -> list[Cells]:
        """Each block's cells, with no joined copy. None may be weighted or hidden."""
        return [Source([block], rows=self.rows).cells() for block in self.blocks]

    def cells(self, columns: Ints | None = None) -> Cells:
        """The joined blocks, which must be in memory; or some of their columns."""

        def cut(array: Array) -> Array:
            array = array if columns is None else array.take(columns, 1)
            return array if self.rows is None else array[self.rows]

        # Of rows and columns, the fewer are taken first.
        if columns is None:
            values = joined([cut(densified(block)) for block in self.blocks])
        else:
            values = cut(joined(self.blocks))
        if self.hidden is not None:
            whole = values
            values = np.empty_like(whole)
            _blank(whole, cut(self.hidden.mask()), values)
        weights = None if self.weights is None else joined([cut(densified(self.weights))])
        return Cells(values, weights)


@jit
def _blank(values: Floats, mask: Bools, blanked: Floats) -> None:
    """Copy the values, with NaN under the mask. A random one makes `np.where` far slower."""
    for i in range(len(values)):
        for j in range(values.shape[1]):
            value = values[i, j]
            blanked[i, j] = np.nan if mask[i, j] else value
