"""Running a pass over the tiles, and letting resamples share theirs."""

import threading
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias, TypeVar

from xsparse.arrays import batches
from xsparse.engine.options import LOCAL
from xsparse.engine.source import Cells, Source, is_lazy
from xsparse.engine.tasks import Parcel, compute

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
    return _run([request])[0] if ask is None else dict(ask(request))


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
    for k, kernel, bare in work.value:
        read = iter(chunks)
        tile = bare.holding([next(read) if array is Ellipsis else array for array in bare.arrays])
        terms = _add(terms, {(k, key): term for key, term in kernel(tile.cells()).items()})
    return terms


def _add(*parts: Terms) -> Terms:
    added: Terms = {}
    for terms in parts:
        for key, term in terms.items():
            added[key] = added[key] + term if key in added else term
    return added


def side_by_side(functions: Sequence[Callable[[], Result]]) -> list[Result]:
    """Call the functions in step, so that one read of the data serves a pass of each.

    Each runs in a thread until it asks for a pass or returns; solvers need not know.
    They split the memory budget.
    """
    turn, stop = threading.Condition(), threading.Event()
    asked: dict[int, Pass] = {}
    answered: dict[int, Terms] = {}
    finished: set[int] = set()

    def ask(k: int, request: Pass) -> Terms:
        with turn:
            asked[k] = request
            turn.notify_all()
            turn.wait_for(lambda: k in answered or stop.is_set())
            if stop.is_set():
                raise CancelledError
            return answered.pop(k)

    def work(k: int) -> Result:
        LOCAL.ask, LOCAL.stop, LOCAL.sharers = partial(ask, k), stop, len(functions)
        try:
            return functions[k]()
        finally:
            with turn:
                finished.add(k)
                turn.notify_all()

    with ThreadPoolExecutor(len(functions), "xsparse") as pool:
        try:
            results = [pool.submit(work, k) for k in range(len(functions))]
            while True:
                with turn:
                    turn.wait_for(lambda: len(asked) + len(finished) == len(functions))
                    if not asked:
                        return [result.result() for result in results]
                    order = sorted(asked)
                    answered.update(zip(order, _run([asked.pop(k) for k in order]), strict=True))
                    turn.notify_all()
        finally:  # after an interrupt or a failed read, no thread may go on
            stop.set()
            with turn:
                turn.notify_all()
