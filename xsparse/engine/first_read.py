"""What the first read does with one tile.

Products are taken in the data's own precision. So the values are first brought near 1, where their
squares cannot overflow or underflow in float32.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from xsparse.arrays import Bools
from xsparse.engine.correcting.correction import Correction
from xsparse.engine.matrix.streamed import Preprocessor
from xsparse.engine.reading.depths import count_cells
from xsparse.engine.reading.moments import Moments
from xsparse.engine.reading.passes import TileFunction, Totals, add_totals
from xsparse.engine.reading.scaling import Recipe
from xsparse.engine.reading.source import Cells, Source
from xsparse.engine.reading.tiling import Layout, Place

Summary: TypeAlias = Callable[..., Totals]
"""What the first pass makes of a tile's `Cells`, which are joined or else given block by block."""


@dataclass(frozen=True)
class GramOf:
    """In the totals of the first pass, the key for the XX' of the block that starts here."""

    first_column: int


def read_joined(
    count: TileFunction, correction: Correction, layout: Layout, summary: Summary, tile: Source
) -> Totals:
    """For any tile. Its cells are corrected before the `summary` sees them."""
    raw = tile.cells()
    cells, findings = correction.advance(raw, layout)
    return count(raw) | findings | summary(cells)


def read_by_block(counted: list[slice], summary: Summary, rows: slice, tile: Source) -> Totals:
    """For whole rows that count as they are, and so need not be joined."""
    blocks = tile.cells_by_block()
    places = [Place(rows, span) for span in tile.spans]
    return add_totals(*map(partial(count_cells, counted), places, blocks), summary(*blocks))


def moments_alone(first_column: int, *blocks: Cells) -> Totals:
    """For a tile that is to give no product."""
    return {first_column: Moments.of_blocks(blocks)}


def moments_and_gram(
    recipe: Recipe, used: Bools, first_column: int, key: GramOf, cells: Cells
) -> Totals:
    """For a tile of whole columns, whose moments are therefore final."""
    moments = Moments.of(cells)
    scaling = recipe.scaling(moments, used, np.zeros(used.size, int))
    raw_sizes = moments.root_mean_square(scaling.center) * np.sqrt(moments.mean_weight)
    size = float(np.max(scaling.factor * raw_sizes)) or 1.0

    preprocess = Preprocessor(scaling.times(1 / size), mean_weight=moments.mean_weight)
    values = preprocess(cells, cells.values.dtype.type).values
    gram = (values @ values.T).astype(float) * size**2
    return {first_column: moments, key: gram}


def moments_and_cross(*blocks: Cells) -> Totals:
    """For a tile of whole rows."""
    dtype = np.result_type(*(cells.values for cells in blocks))
    return {0: Moments.with_cross(blocks, dtype.type)}
