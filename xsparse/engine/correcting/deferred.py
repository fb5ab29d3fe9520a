"""Correcting new data, which stays lazy if it is."""

from typing import Any, TypeAlias

import numpy as np

from xsparse.arrays import Floats, Raw, spans
from xsparse.engine.correcting.correction import Correction
from xsparse.engine.correcting.estimating import findings_of, plan
from xsparse.engine.reading.passes import Totals, add_totals
from xsparse.engine.reading.source import Source, is_lazy
from xsparse.engine.reading.tiling import Layout, Place
from xsparse.engine.running.rereading import read_again

Delayed: TypeAlias = Any
"""A dask.delayed, which stands for a value of any type."""


def corrected(source: Source, correction: Correction) -> Source:
    """A source of one block, with its values corrected."""
    if not correction or not source.shape[0]:
        return source
    if not any(map(is_lazy, source.arrays)):
        return Source([correction(source.cells()).values], source.weights)

    import dask.array as da
    from dask.delayed import delayed

    originals, layout = _tiled(source, correction)
    arrays = originals
    heights, widths = arrays[0].chunks
    places = [Place(rows, columns) for rows in spans(heights) for columns in spans(widths)]

    known: Delayed = delayed(correction, traverse=False)
    for _ in plan(correction, layout):
        findings = [
            delayed(_findings)(known, layout, *place, *chunks)
            for place, chunks in zip(places, _chunks(arrays), strict=True)
        ]
        known = delayed(_learned)(known, *findings)
        # The chunks are read again afterwards. Otherwise dask would keep them all until then.
        arrays = [read_again(array, after=known) for array in originals]

    tiles = []
    for place, chunks in zip(places, _chunks(arrays), strict=True):
        values = delayed(_values)(known, *place, *chunks)
        shape = tuple(span.stop - span.start for span in place)
        tiles.append(da.from_delayed(values, shape, meta=np.empty((0, 0))))
    grid = [tiles[strip] for strip in spans([len(widths)] * len(heights))]
    return Source([da.block(grid)], source.weights)


def _tiled(source: Source, correction: Correction) -> tuple[list[Raw], Layout]:
    """The source's arrays in equal chunks, which hold whole rows if a median needs that."""
    import dask.array as da

    model = next(filter(is_lazy, source.arrays))
    needs = [need for chain in correction.chains.values() for need in chain.needs]
    if not all(need.is_additive for need in needs) and model.numblocks[1] > 1:
        model = model.rechunk({0: "auto", 1: -1})

    chunks = tuple(tuple(filter(None, sizes)) for sizes in model.chunks)
    arrays = [da.asarray(array).rechunk(chunks) for array in source.arrays]
    n_strips, n_panels = map(len, chunks)
    return arrays, "rows" if n_panels == 1 else "columns" if n_strips == 1 else "free"


def _chunks(arrays: list[Raw]) -> list[tuple[Delayed, ...]]:
    """For each place, row after row, its chunk of each array."""
    return list(zip(*(array.to_delayed().ravel() for array in arrays), strict=True))


def _findings(
    known: Correction, layout: Layout, rows: slice, columns: slice, piece: Raw, weights: Raw = None
) -> Totals:
    return findings_of(known.at(rows, columns), layout, Source([piece], weights).cells())


def _learned(known: Correction, *findings: Totals) -> Correction:
    return known.learned(add_totals(*findings))


def _values(
    known: Correction, rows: slice, columns: slice, piece: Raw, weights: Raw = None
) -> Floats:
    return known.at(rows, columns)(Source([piece], weights).cells()).values
