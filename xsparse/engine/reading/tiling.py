"""Cutting raw blocks into tiles that fit in memory."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from math import prod
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from xsparse.arrays import Ints, Raw, batches, spans
from xsparse.engine.reading.passes import Pass, RawFunction, TileFunction, Totals, run_pass
from xsparse.engine.reading.source import Hidden, Source, densified, is_lazy
from xsparse.engine.reading.spill import as_column_panels
from xsparse.engine.running.budget import budget, memory_limit
from xsparse.engine.running.cluster import active_client, room_on_workers

Layout: TypeAlias = Literal["columns", "rows", "free"]
"""What each tile holds whole: its columns, its rows over all blocks, or neither."""

Sizes: TypeAlias = tuple[int, ...]
"""The lengths of the chunks along one axis."""

LARGEST_TILE = 2**22  # cells; larger tiles gain no speed, and a float32 chunk of 32 MiB stays whole
SMALLEST_TILE = 2_000


def cells_per_tile() -> int:
    """How many cells one task may work on, under the memory limit."""
    room = min(memory_limit(), room_on_workers())
    return int(np.clip(room // 128, SMALLEST_TILE, LARGEST_TILE))


def panel_shape(shape: list[int]) -> list[int]:
    """Chunks for a (samples, features...) array that has none: its short side stays whole."""
    long_axis = 1 if shape[0] <= prod(shape[1:]) else 0
    chunks = list(shape)
    chunks[long_axis] = max(1, cells_per_tile() * shape[long_axis] // max(prod(shape), 1))
    return chunks


class Place(NamedTuple):
    """Where a tile lies in the joined blocks."""

    rows: slice
    columns: slice

    @property
    def n_cells(self) -> int:
        return int((self.rows.stop - self.rows.start) * (self.columns.stop - self.columns.start))


@dataclass(frozen=True)
class Tiling:
    """The joined blocks as a list of tiles, whatever their own chunks."""

    source: Source
    layout: Layout
    tiles: list[tuple[Place, Source]]
    relaid: dict[Layout, "Tiling"] = field(default_factory=dict, repr=False, compare=False)
    """All the rows in other layouts. Resamples share these, as making one may copy the data."""

    @classmethod
    def of(cls, source: Source, layout: Layout) -> "Tiling":
        whole = Source(source.blocks, source.weights)
        tiles = _row_tiles(whole) if layout == "rows" else _block_tiles(whole, layout)
        return cls(whole, layout, tiles).resampled(source.rows, source.hidden)

    def in_layout(self, layout: Layout) -> "Tiling":
        """The same data in tiles that hold something else whole."""
        if layout == self.layout:
            return self
        if layout not in self.relaid:
            self.relaid[layout] = Tiling.of(Source(self.source.blocks, self.source.weights), layout)
        return self.relaid[layout].resampled(self.source.rows, self.source.hidden)

    def resampled(self, rows: Ints | None, hidden: Hidden | None) -> "Tiling":
        """The same chunks, with only some rows, or some cells hidden."""
        tiles = []
        for place, tile in self.tiles:
            tile = replace(tile, hidden=hidden and hidden.cut(place.rows, place.columns))
            if rows is not None:
                start, stop = np.searchsorted(rows, [place.rows.start, place.rows.stop]).tolist()
                tile = replace(tile, rows=rows[start:stop] - place.rows.start)
                place = Place(slice(start, stop), place.columns)
            if place.rows.stop > place.rows.start:
                tiles.append((place, tile))
        return replace(self, source=replace(self.source, rows=rows, hidden=hidden), tiles=tiles)

    def part(self, span: slice) -> "Tiling":
        """The blocks that fill the given columns."""
        wanted = [
            k for k, block in enumerate(self.source.spans) if span.start <= block.start < span.stop
        ]

        def restricted(source: Source) -> Source:
            blocks = [source.blocks[k] for k in wanted]
            hidden = source.hidden and source.hidden.cut(slice(None), span)
            return replace(source, blocks=blocks, hidden=hidden)

        tiles = []
        for place, tile in self.tiles:
            start = max(place.columns.start, span.start) - span.start
            stop = min(place.columns.stop, span.stop) - span.start
            if start < stop:
                has_all_blocks = self.layout == "rows"
                part = restricted(tile) if has_all_blocks else tile
                tiles.append((Place(place.rows, slice(start, stop)), part))
        return Tiling(restricted(self.source), self.layout, tiles)

    def total(self, function_at: Callable[[Place], TileFunction | None]) -> Totals:
        """One pass: the sum of each tile's function. A tile that has none is not read."""

        def raw_function_at(place: Place) -> RawFunction | None:
            function = function_at(place)
            return None if function is None else partial(_on_cells, function)

        return self.raw_total(raw_function_at)

    def raw_total(self, function_at: Callable[[Place], RawFunction | None]) -> Totals:
        """The same for functions of the chunks themselves."""
        work = []
        for place, tile in self.tiles:
            function = function_at(place)
            if function is not None:
                work.append((function, tile))

        # The raw tile, its standardised copy and a temporary; all that again for weights.
        bytes_per_cell = 24 if self.source.weights is None else 48
        largest_tile = max(place.n_cells for place, _ in self.tiles)
        return run_pass(Pass(work, bytes_per_cell * largest_tile))


def _on_cells(function: TileFunction, tile: Source) -> Totals:
    return function(tile.cells())


def _row_tiles(source: Source) -> list[tuple[Place, Source]]:
    """Tiles that each hold some rows of all the blocks."""
    width = source.shape[1]
    stored_heights, _ = _chunks(max(source.blocks, key=_coarseness))
    heights = _regrouped(stored_heights, cells_per_tile() // width)

    # Blocks may be slices of one array, whose chunks each fused graph would read for itself.
    fuse = sum(map(is_lazy, source.arrays)) == 1
    grids = []
    for array in source.arrays:
        in_whole_rows = _in_whole_columns(array.T, heights).T
        grids.append(_grid(in_whole_rows, heights, (array.shape[1],), fuse=fuse))

    tiles = []
    for i, rows in enumerate(spans(heights)):
        tile = source.holding([grid[i][0] for grid in grids])
        tiles.append((Place(rows, slice(0, width)), tile))
    return tiles


def _coarseness(block: Raw) -> tuple[bool, int]:
    """How much it costs to cut across its rows of chunks. One in one piece can be cut any way."""
    heights, _ = _chunks(block)
    return len(heights) > 1, max(heights) * block.shape[1]


def _block_tiles(source: Source, layout: Layout) -> list[tuple[Place, Source]]:
    """Tiles that each lie within one block."""
    tiles = []
    for block, span in zip(source.blocks, source.spans, strict=True):
        weights = None if source.weights is None else source.weights[:, span]
        alone = Source([block], weights)
        heights, widths = _tile_sizes(block, layout)

        grids = []
        for array in alone.arrays:
            stored = _in_whole_columns(array, widths) if layout == "columns" else array
            grids.append(_grid(stored, heights, widths))

        for j, within_block in enumerate(spans(widths)):
            columns = slice(span.start + within_block.start, span.start + within_block.stop)
            for i, rows in enumerate(spans(heights)):
                tile = alone.holding([grid[i][j] for grid in grids])
                tiles.append((Place(rows, columns), tile))
    return tiles


def _tile_sizes(block: Raw, layout: Layout) -> tuple[Sizes, Sizes]:
    """The heights and the widths of a block's tiles, which follow its chunks where they can."""
    n_cells = cells_per_tile()
    heights, widths = _chunks(block)
    if layout == "columns":
        heights = (block.shape[0],)
    else:
        heights = _regrouped(heights, n_cells // min(max(widths), n_cells))
    return heights, _regrouped(widths, n_cells // max(heights))


def _chunks(block: Raw) -> tuple[Sizes, ...]:
    return tuple(block.chunks) if is_lazy(block) else tuple((size,) for size in block.shape)


def _regrouped(stored: Sizes, target: int) -> Sizes:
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


def _in_whole_columns(block: Raw, widths: Sizes) -> Raw:
    """The block, stored so that whole columns can be read within the memory limit."""
    if _has_columns_at_hand(block):
        return block
    return as_column_panels(block.map_blocks(densified, dtype=block.dtype), widths)


def _has_columns_at_hand(block: Raw) -> bool:
    if not is_lazy(block) or block.numblocks[0] == 1:
        return True
    if active_client() is not None:  # a cluster spills by itself
        return True
    strip_bytes = block.shape[0] * block.chunksize[1] * block.dtype.itemsize
    return bool(strip_bytes <= budget() // 8)


def spilled_bytes(source: Source, layout: Layout) -> int:
    """How much has to go through temporary files to give tiles of whole columns or whole rows."""
    arrays = source.arrays if layout == "columns" else [array.T for array in source.arrays]
    return sum(array.nbytes for array in arrays if not _has_columns_at_hand(array))


def _grid(block: Raw, heights: Sizes, widths: Sizes, *, fuse: bool = True) -> list[list[Raw]]:
    """The block's pieces, by row and column: views of an array in memory, or delayed chunks."""
    if is_lazy(block):
        chunks = block.rechunk((heights, widths)).to_delayed(optimize_graph=fuse)
        return list(chunks.tolist())
    return [[block[rows, columns] for columns in spans(widths)] for rows in spans(heights)]
