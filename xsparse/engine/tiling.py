"""Cutting raw blocks into tiles that fit in memory, and summing a kernel over them."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from xsparse.arrays import Floats, Raw, batches, spans
from xsparse.engine.options import budget, memory_limit
from xsparse.engine.spill import as_column_panels
from xsparse.engine.tasks import compute, on_cluster

Layout: TypeAlias = Literal["columns", "rows", "free"]
"""What each tile holds whole: its columns, its rows over all blocks, or neither."""

Terms: TypeAlias = dict[Hashable, Any]
"""What a kernel returns. Terms under the same key are added."""

LARGEST_TILE = 4_000_000  # cells; larger tiles gain no speed
SMALLEST_TILE = 2_000


def is_lazy(array: Raw) -> bool:
    """Whether this is a dask array."""
    return hasattr(array, "dask")


def _tile_cells() -> int:
    return int(np.clip(memory_limit() // 128, SMALLEST_TILE, LARGEST_TILE))


def panel_shape(shape: list[int]) -> list[int]:
    """Chunks for a (samples, features...) array that has none: its short side stays whole."""
    axis = 1 if shape[0] <= prod(shape[1:]) else 0
    length = max(1, _tile_cells() * shape[axis] // max(prod(shape), 1))
    return [length if k == axis else size for k, size in enumerate(shape)]


def densified(piece: Any) -> NDArray[Any]:
    """A chunk as a NumPy array, also if it was sparse or masked."""
    if isinstance(piece, np.ma.MaskedArray):
        return np.ma.filled(piece.astype(float), np.nan)
    return np.asarray(piece.todense() if hasattr(piece, "todense") else piece)


def joined(pieces: Sequence[Any]) -> Floats:
    """Pieces side by side, as contiguous float32 if they all are, or else float64."""
    arrays = [densified(piece) for piece in pieces]
    dtype = np.float32 if all(array.dtype == np.float32 for array in arrays) else np.float64
    whole = arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis=1, dtype=dtype)
    return np.ascontiguousarray(whole, dtype)


def load(blocks: Sequence[Raw]) -> list[Floats]:
    """Read every block, in one graph."""
    lazy = [block for block in blocks if is_lazy(block)]
    if lazy:
        from dask.delayed import delayed

        n_tasks = sum(block.npartitions for block in lazy)
        read = iter(compute(delayed(list)(lazy), "Reading", n_tasks=n_tasks, task_bytes=0))
        blocks = [next(read) if is_lazy(block) else block for block in blocks]
    return [joined([block]) for block in blocks]


@dataclass(frozen=True)
class Place:
    """Where a tile lies in the joined blocks."""

    rows: slice
    columns: slice
    block: int


class Tiling:
    """The joined blocks as a list of tiles, whatever their own chunks."""

    def __init__(self, blocks: Sequence[Raw], layout: Layout):
        self.blocks, self.layout = blocks, layout
        n, widths = blocks[0].shape[0], [block.shape[1] for block in blocks]
        cells = _tile_cells()
        self.tiles: list[tuple[Place, list[Any]]] = []
        if layout == "rows":
            stored = max((_chunks(block)[0] for block in blocks), key=max)
            heights = _regrouped(stored, cells // sum(widths))
            cut = [_cut(_paneled(b.T, heights).T, heights, (b.shape[1],)) for b in blocks]
            for i, rows in enumerate(spans(heights)):
                place = Place(rows, slice(0, sum(widths)), 0)
                self.tiles.append((place, [pieces[i][0] for pieces in cut]))
        else:
            for k, (block, span) in enumerate(zip(blocks, spans(widths), strict=True)):
                self._add_block(k, block, span.start, cells, n if layout == "columns" else None)
        largest = max(_cells(place) for place, _ in self.tiles)
        self.tile_bytes = 24 * largest  # the raw tile, its standardised copy and a temporary

    def _add_block(self, k: int, block: Raw, offset: int, cells: int, height: int | None) -> None:
        stored_heights, stored_widths = _chunks(block)
        heights = (height,) if height else _regrouped(stored_heights, cells // max(stored_widths))
        widths = _regrouped(stored_widths, cells // max(heights))
        pieces = _cut(_paneled(block, widths) if height else block, heights, widths)
        for j, span in enumerate(spans(widths)):
            columns = slice(offset + span.start, offset + span.stop)
            for i, rows in enumerate(spans(heights)):
                self.tiles.append((Place(rows, columns, k), [pieces[i][j]]))

    def tasks(self, kernel_at: Callable[[Place], Callable[[Floats], Any] | None]) -> list[Any]:
        """One dask task per tile. A tile whose kernel is None is not read."""
        from dask.delayed import delayed

        kernels = ((kernel_at(place), pieces) for place, pieces in self.tiles)
        return [delayed(partial(_run, kernel))(*pieces) for kernel, pieces in kernels if kernel]

    def total(self, kernel_at: Callable[[Place], Callable[[Floats], Terms] | None]) -> Terms:
        """One pass: run each tile's kernel on its raw values, and add up the terms."""
        from dask.delayed import delayed

        level = self.tasks(kernel_at)
        n_tasks = len(level)
        while len(level) > 1:  # a fixed tree rounds alike on every scheduler
            level = [delayed(_add)(*level[pair]) for pair in batches(len(level), 2)]
        if not level:
            return {}
        return dict(compute(level[0], "Reading", n_tasks=n_tasks, task_bytes=self.tile_bytes))


def _run(kernel: Callable[[Floats], Any], *pieces: Any) -> Any:
    return kernel(joined(pieces))


def _add(*parts: Terms) -> Terms:
    total: Terms = {}
    for terms in parts:
        for key, term in terms.items():
            total[key] = total[key] + term if key in total else term
    return total


def _cells(place: Place) -> int:
    return int((place.rows.stop - place.rows.start) * (place.columns.stop - place.columns.start))


def _chunks(block: Raw) -> tuple[tuple[int, ...], ...]:
    return tuple(block.chunks) if is_lazy(block) else tuple((size,) for size in block.shape)


def _regrouped(stored: tuple[int, ...], target: int) -> tuple[int, ...]:
    """Sizes near `target` that merge small stored chunks and split large ones."""
    target = max(target, 1)
    sizes: list[int] = []
    for size in filter(None, stored):
        if size > 2 * target:
            sizes += [part.stop - part.start for part in batches(size, target)]
        elif sizes and sizes[-1] + size <= target:
            sizes[-1] += size
        else:
            sizes.append(size)
    return tuple(sizes)


def _paneled(block: Raw, widths: tuple[int, ...]) -> Raw:
    """The block, stored so that whole columns can be read within the memory limit."""
    if not is_lazy(block) or block.numblocks[0] == 1 or on_cluster():  # a cluster spills by itself
        return block
    strip_bytes = block.shape[0] * block.chunksize[1] * block.dtype.itemsize
    if strip_bytes <= budget() // 8:
        return block
    return as_column_panels(block.map_blocks(densified, dtype=block.dtype), widths)


def _cut(block: Raw, heights: tuple[int, ...], widths: tuple[int, ...]) -> Any:
    if is_lazy(block):
        return block.rechunk((heights, widths)).to_delayed()
    return [[block[rows, columns] for columns in spans(widths)] for rows in spans(heights)]
