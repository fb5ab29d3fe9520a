"""Tiles follow the stored chunks where they can, as any other cut costs a copy."""

import dask.array as da

from xsparse.engine.reading.source import Source
from xsparse.engine.reading.tiling import Tiling


def test_tiles_of_rows_follow_the_wide_block_and_not_a_response_in_longer_chunks():
    x = da.zeros((64_000, 500), chunks=(16_000, -1), dtype="f4")
    y = da.zeros((64_000, 1), chunks=(25_000, -1))
    tiles = Tiling.of(Source([x, y]), "rows").tiles
    assert [place.rows.stop for place, _ in tiles] == [16_000, 32_000, 48_000, 64_000]
