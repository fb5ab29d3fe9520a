"""Cutting raw blocks into tiles that fit in memory."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import prod
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from xsparse.arrays import Ints, Raw, batches, spans
from xsparse.caching import cached_property
from xsparse.engine.reading import passes
from xsparse.engine.reading.passes import Terms
from xsparse.engine.reading.source import Cells, Hidden, Source, densified, is_lazy
from xsparse.engine.reading.spill import as_column_panels
from xsparse.engine.running.options import budget, memory_limit
from xsparse.engine.running.tasks import cluster, room_on_workers

Layout: TypeAlias = Literal["columns", "rows", "free"]
"""What each tile holds whole: its columns, its rows over all blocks, or neither."""

LARGEST_TILE = 4_000_000  # cells; larger tiles gain no speed
SMALLEST_TILE = 2_000


def _tile_cells() -> int:
    return int(np.clip(min(memory_limit(), room_on_workers()) // 128, SMALLEST_TILE, LARGEST_TILE))


def panel_shape(shape: list[int]) -> list[int]:
    """Chunks for a (samples, features...) array that has none: its short side stays whole."""
    axis = 1 if shape[0] <= prod(shape[1:]) else 0
    length = max(1, _tile_cells() * shape[axis] // max(prod(shape), 1))
    return [length if k == axis else size for k, size in enumerate(shape)]


class Place(NamedTuple):
    """Where a tile lies in the joined blocks."""

    rows: slice
    columns: slice


@dataclass(frozen=True)
class Tiling:
    """The joined blocks as a list of tiles, whatever their own chunks."""

    source: Source
    layout: Layout
    tiles: list[tuple[Place, Source]]

    @classmethod
    def of(cls, source: Source, layout: Layout) -> "Tiling":
        whole = Source(source.blocks, source.weights)
        tiles = _row_tiles(whole) if layout == "rows" else _block_tiles(whole, layout == "columns")
        return cls(whole, layout, tiles).resampled(source.rows, source.hidden)

    @cached_property
    def in_columns(self) -> "Tiling":
        """The same data in tiles of whole columns."""
        return self if self.layout == "columns" else Tiling.of(self.source, "columns")

    def resampled(self, rows: Ints | None, hidden: Hidden | None) -> "Tiling":
        """The same chunks, with only some rows, or some cells hidden."""
        tiles = []
        for place, tile in self.tiles:
            tile = replace(tile, hidden=hidden and hidden.cut(*place))
            if rows is not None:
                low, high = np.searchsorted(rows, [place.rows.start, place.rows.stop]).tolist()
                tile = replace(tile, rows=rows[low:high] - place.rows.start)
                place = place._replace(rows=slice(low, high))
            if place.rows.stop > place.rows.start:
                tiles.append((place, tile))
        return Tiling(replace(self.source, rows=rows, hidden=hidden), self.layout, tiles)

    def part(self, span: slice) -> "Tiling":
        """The blocks that fill the given columns."""
        own = [span.start <= block.start < span.stop for block in self.source.spans]

        def restricted(source: Source) -> Source:
            blocks = [block for block, keep in zip(source.blocks, own, strict=True) if keep]
            hidden = source.hidden and source.hidden.cut(slice(None), span)
            return replace(source, blocks=blocks, hidden=hidden)

        tiles = []
        for (rows, columns), tile in self.tiles:
            low, high = max(columns.start, span.start), min(columns.stop, span.stop)
            if low < high:
                place = Place(rows, slice(low - span.start, high - span.start))
                tiles.append((place, restricted(tile) if self.layout == "rows" else tile))
        return Tiling(restricted(self.source), self.layout, tiles)

    def total(self, kernel_at: Callable[[Place], Callable[[Cells], Terms] | None]) -> Terms:
        """One pass: the sum of each tile's kernel. A tile that has none is not read."""
        work = [(kernel, tile) for place, tile in self.tiles if (kernel := kernel_at(place))]
        cells = max((r.stop - r.start) * (c.stop - c.start) for (r, c), _ in self.tiles)
        # The raw tile, its standardised copy and a temporary; all that again for weights.
        return passes.total(passes.Pass(work, 24 * cells * (1 + (self.source.weights is not None))))


def _row_tiles(source: Source) -> list[tuple[Place, Source]]:
    width = source.shape[1]
    stored = max((_chunks(block)[0] for block in source.blocks), key=_coarseness)
    heights = _regrouped(stored, _tile_cells() // width)
    # Blocks may be slices of one array, whose chunks each fused graph would read for itself.
    fuse = sum(map(is_lazy, source.arrays)) == 1
    cut = [_cut(_paneled(a.T, heights).T, heights, (a.shape[1],), fuse) for a in source.arrays]
    return [
        (Place(rows, slice(0, width)), source.holding([pieces[i][0] for pieces in cut]))
        for i, rows in enumerate(spans(heights))
    ]


def _coarseness(sizes: tuple[int, ...]) -> tuple[bool, int]:
    """An array in one piece, as those in memory are, can be cut any way."""
    return len(sizes) > 1, max(sizes)


def _block_tiles(source: Source, whole_columns: bool) -> list[tuple[Place, Source]]:
    tiles, cells = [], _tile_cells()
    for block, span in zip(source.blocks, source.spans, strict=True):
        own = Source([block], None if source.weights is None else source.weights[:, span])
        heights, widths = _chunks(block)
        if whole_columns:
            heights = (block.shape[0],)
        else:
            heights = _regrouped(heights, cells // min(max(widths), cells))
        widths = _regrouped(widths, cells // max(heights))
        cut = [
            _cut(_paneled(a, widths) if whole_columns else a, heights, widths) for a in own.arrays
        ]
        for j, part in enumerate(spans(widths)):
            columns = slice(span.start + part.start, span.start + part.stop)
            for i, rows in enumerate(spans(heights)):
                tiles.append((Place(rows, columns), own.holding([pieces[i][j] for pieces in cut])))
    return tiles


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
    if not is_lazy(block) or block.numblocks[0] == 1 or cluster():  # a cluster spills by itself
        return block
    strip_bytes = block.shape[0] * block.chunksize[1] * block.dtype.itemsize
    if strip_bytes <= budget() // 8:
        return block
    return as_column_panels(block.map_blocks(densified, dtype=block.dtype), widths)


def _cut(block: Raw, heights: tuple[int, ...], widths: tuple[int, ...], fuse: bool = True) -> Any:
    if is_lazy(block):
        return block.rechunk((heights, widths)).to_delayed(optimize_graph=fuse)
    return [[block[rows, columns] for columns in spans(widths)] for rows in spans(heights)]
