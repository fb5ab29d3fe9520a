"""Running a pass over the tiles, and letting resamples share theirs."""

import ctypes
import sys
import threading
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias, TypeVar

from xsparse.arrays import batches
from xsparse.engine.reading.source import Cells, Source, is_lazy
from xsparse.engine.running.options import LOCAL, current, using
from xsparse.engine.running.tasks import Parcel, compute

Result = TypeVar("Result")

Terms: TypeAlias = dict[Any, Any]
"""What a kernel returns. Terms under the same key are added."""


@dataclass(frozen=True)
class Pass:
    """A kernel for each tile that is needed; a tile's arrays are NumPy's or delayed chunks."""

    work: list[tuple[Callable[[Cells], Terms], Source]]
    tile_bytes: int


def total(request: Pass) -> Terms:
    """The sum of the kernels' terms."""
    ask = getattr(LOCAL, "ask", None)
    terms: Terms = _run([request])[0] if ask is None else ask(request)
    return terms


def _run(requests: Sequence[Pass]) -> list[Terms]:
    """One graph for all the requests, in which each chunk is read once."""
    from dask.delayed import delayed

    jobs: dict[Hashable, tuple[list[Any], list[Any]]] = {}
    for k, request in enumerate(requests):
        for t, (kernel, tile) in enumerate(request.work):
            chunks = [array for array in tile.arrays if is_lazy(array)]
            bare = tile.holding([Ellipsis if is_lazy(array) else array for array in tile.arrays])
            key = tuple(chunk.key for chunk in chunks) or (k, t)
            jobs.setdefault(key, (chunks, []))[1].append((k, kernel, bare))

    def build(sent: list[Any]) -> list[Any]:
        level = [
            delayed(_visit)(w, *chunks) for w, (chunks, _) in zip(sent, jobs.values(), strict=True)
        ]
        while len(level) > 1:  # a fixed tree rounds alike on every scheduler
            level = [delayed(_add)(*level[pair]) for pair in batches(len(level), 2)]
        return level

    values, size = [work for _, work in jobs.values()], max(r.tile_bytes for r in requests)
    terms = _add(*compute(build, "Reading", values=values, n_tasks=len(jobs), task_bytes=size))
    return [{key: t for (j, key), t in terms.items() if j == k} for k in range(len(requests))]


def _visit(work: Parcel[list[tuple[int, Callable[[Cells], Terms], Source]]], *chunks: Any) -> Terms:
    terms: Terms = {}
    with work.opened() as kernels:
        for k, kernel, bare in kernels:
            read = iter(chunks)
            tile = bare.holding([next(read) if a is Ellipsis else a for a in bare.arrays])
            terms = _add(terms, {(k, key): term for key, term in kernel(tile.cells()).items()})
    return terms


def _add(*parts: Terms) -> Terms:
    added: Terms = {}
    for terms in parts:
        for key, term in terms.items():
            added[key] = added[key] + term if key in added else term
    return added


def _return_freed_memory() -> None:
    """Each thread has its own heap in glibc, which keeps what that thread has freed."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def side_by_side(functions: Sequence[Callable[[], Result]]) -> list[Result]:
    """Call the functions in step, so that one read of the data serves a pass of each.

    Each runs in its own thread until it asks for a pass or returns, so solvers need not know.
    They split the memory budget, and take turns so that their temporaries do not add up.
    """
    stop = threading.Event()
    options = current()
    requests: SimpleQueue[Pass | None] = SimpleQueue()
    answers: list[SimpleQueue[Terms]] = [SimpleQueue() for _ in functions]

    def ask(k: int, request: Pass) -> Terms:
        requests.put(request)
        while not stop.is_set():  # polled: an interrupt can leave a lock held, but not a flag
            with suppress(Empty):
                return answers[k].get(timeout=0.1)
        raise CancelledError

    def work(k: int) -> Result:
        LOCAL.ask, LOCAL.stop, LOCAL.sharers = partial(ask, k), stop, len(functions)
        try:
            with using(options):
                return functions[k]()
        finally:
            requests.put(None)

    with ThreadPoolExecutor(len(functions), "xsparse") as pool:
        try:
            results, heard = [], {}
            for k in range(len(functions)):
                results.append(pool.submit(work, k))
                heard[k] = requests.get()
            while live := [k for k in heard if heard[k] is not None]:
                terms = _run([request for request in heard.values() if request is not None])
                _return_freed_memory()
                for k in live:
                    answers[k].put(terms.pop(0))
                    heard[k] = requests.get()
                    _return_freed_memory()
            return [result.result() for result in results]
        finally:  # after an interrupt or a failed read, no thread may go on
            stop.set()
