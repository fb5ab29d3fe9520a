"""A pass: apply a function to each tile, and add up what they return."""

import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from xsparse.arrays import Floats, Raw, batches
from xsparse.engine.reading.source import Cells, Source, is_lazy
from xsparse.engine.running.cluster import Graph
from xsparse.engine.running.tasks import Parcel, compute

Totals: TypeAlias = dict[Any, Any]
"""What a tile contributes: anything that can be added, under any keys. Equal keys are added."""

TileFunction: TypeAlias = Callable[[Cells], Totals]
RawFunction: TypeAlias = Callable[[Source], Totals]
"""It gets a tile's chunks as they were read, and so can spare the copy that makes its cells."""


@dataclass(frozen=True)
class Pass:
    """A function for each tile that is needed; a tile's arrays are NumPy's or delayed chunks."""

    work: list[tuple[RawFunction, Source]]
    tile_bytes: int


class _Sharing(threading.local):
    submit: Callable[[Pass], Totals] | None = None
    """Where a thread that shares its passes with others sends them."""


SHARING = _Sharing()


def run_pass(request: Pass) -> Totals:
    """The sum of what the tiles contribute."""
    if SHARING.submit is not None:
        return SHARING.submit(request)
    (totals,) = run_together([request])
    return totals


class _Use(NamedTuple):
    """What the pass with this number wants of a tile, which has `...` in place of each chunk."""

    number: int
    function: RawFunction
    tile: Source


@dataclass
class _Visit:
    """The chunks of one tile, and all their uses."""

    chunks: list[Raw]
    uses: list[_Use] = field(default_factory=list)


def run_together(requests: Sequence[Pass]) -> list[Totals]:
    """One graph for all the requests, in which each chunk is read once."""
    from dask.delayed import delayed

    visits = _visits(requests)

    def build(parcels: list[Graph]) -> list[Graph]:
        level = [
            delayed(_visit)(parcel, *visit.chunks)
            for parcel, visit in zip(parcels, visits, strict=True)
        ]
        while len(level) > 1:  # a fixed tree rounds alike on every scheduler
            level = [delayed(add_totals)(*level[pair]) for pair in batches(len(level), 2)]
        return level

    uses = [visit.uses for visit in visits]
    tile_bytes = max(request.tile_bytes for request in requests)
    results = compute(build, "Reading", values=uses, n_tasks=len(visits), task_bytes=tile_bytes)

    by_request: list[Totals] = [{} for _ in requests]
    for (number, key), total in add_totals(*results).items():
        by_request[number][key] = total
    return by_request


def _visits(requests: Sequence[Pass]) -> list[_Visit]:
    """The requests' work, gathered by the chunks that it needs."""
    visits: dict[Hashable, _Visit] = {}
    for number, request in enumerate(requests):
        for position, (function, tile) in enumerate(request.work):
            chunks = [array for array in tile.arrays if is_lazy(array)]
            without_chunks = tile.holding([... if is_lazy(a) else a for a in tile.arrays])
            key = tuple(chunk.key for chunk in chunks) or (number, position)
            visit = visits.setdefault(key, _Visit(chunks))
            visit.uses.append(_Use(number, function, without_chunks))
    return list(visits.values())


def _visit(parcel: Parcel[list[_Use]], *chunks: Raw) -> Totals:
    """Apply each use's function to the chunks, which have now been read."""
    totals: Totals = {}
    with parcel.opened() as uses:
        for use in uses:
            unplaced = iter(chunks)
            arrays = [next(unplaced) if array is ... else array for array in use.tile.arrays]
            for key, total in use.function(use.tile.holding(arrays)).items():
                _add_to(totals, (use.number, key), total)
    return totals


def add_totals(*parts: Totals) -> Totals:
    """The sum of the parts, key by key."""
    totals: Totals = {}
    for part in parts:
        for key, total in part.items():
            _add_to(totals, key, total)
    return totals


def placed(by_span: Totals, length: int) -> Floats:
    """The sum of arrays that lie at some (start, stop) of the last axis. It empties the dict."""
    result = np.zeros((*next(iter(by_span.values())).shape[:-1], length))
    while by_span:  # each part is freed once it is placed
        (start, stop), part = by_span.popitem()
        result[..., start:stop] += part
    return result


def _add_to(totals: Totals, key: Hashable, more: object) -> None:
    totals[key] = totals[key] + more if key in totals else more
