"""Running task graphs on the active scheduler, within the cores and the memory limit."""

import functools
import math
import os
import pickle
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any, Generic, TypeVar

from xsparse.arrays import batches
from xsparse.engine.running import blas
from xsparse.engine.running.memory import current_worker
from xsparse.engine.running.options import LOCAL, budget, current, using
from xsparse.engine.running.progress import Progress

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

# Below this many floating-point operations a graph costs more than it saves.
WORTH_A_GRAPH = 2e8
# On fewer cells than this a fit is mostly Python, which threads only slow down.
SMALL = 600_000
# Past this many bytes, values go to the workers directly and not inside the graph.
LARGE_FOR_A_GRAPH = 2_000_000


class Parcel(Generic[Shared]):
    """A value for tasks. The wrapping keeps dask from searching it and from hashing it.

    It also takes the caller's options to wherever the task runs.
    """

    def __init__(self, value: Shared):
        self._value = value
        self._options = current()

    @contextmanager
    def opened(self) -> Iterator[Shared]:
        with using(self._options):
            yield self._value


def cluster() -> Any:
    """The dask.distributed client, if that is the active scheduler."""
    if "distributed" not in sys.modules:
        return None
    from dask.base import get_scheduler

    owner = getattr(get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def room_on_workers() -> float:
    """The bytes that one task may hold on the active cluster's smallest worker."""
    client = cluster()
    return math.inf if client is None else _room_on(weakref.ref(client), int(time.monotonic()))


@functools.lru_cache(1)
def _room_on(client: Callable[[], Any], second: int) -> float:
    workers = client().scheduler_info().get("workers", {}).values()
    shares = [own["memory_limit"] / own["nthreads"] for own in workers if own["memory_limit"]]
    return float(min(shares, default=math.inf)) / 3


def compute(
    build: Callable[[list[Any]], list[Any]],
    label: str,
    *,
    values: Sequence[Any] = (),
    n_tasks: int,
    task_bytes: int,
) -> list[Any]:
    """Compute the collections that `build` makes from a Parcel of each of the `values`.

    The graph has `n_tasks` main tasks, each of which holds `task_bytes`.
    """
    from dask.delayed import delayed

    parcels = [Parcel(value) for value in values]
    client = cluster()
    if client is None:
        return _locally(build([delayed(p) for p in parcels]), label, n_tasks, task_bytes)
    if _size(parcels) < LARGE_FOR_A_GRAPH:
        return _remotely(client, build([delayed(p) for p in parcels]), label)

    def attempt() -> list[Any]:
        # Scattering needs a worker, and an adaptive cluster starts one only for a task.
        wake = client.submit(int, pure=False)
        _wait_for([wake], "Waiting for a worker")
        sent = client.scatter(parcels, hash=False, broadcast=len(parcels) == 1)
        return _remotely(client, build(sent), label)

    for _ in range(3):
        with suppress(CancelledError):  # scattered values die with their worker
            return attempt()
    return attempt()


def _size(value: Any) -> int:
    buffers: list[pickle.PickleBuffer] = []
    rest = pickle.dumps(value, 5, buffer_callback=buffers.append)
    return len(rest) + sum(memoryview(buffer).nbytes for buffer in buffers)


def _remotely(client: Any, graphs: list[Any], label: str) -> list[Any]:
    futures = client.compute(graphs)
    try:
        _wait_for(futures, label)
        return list(client.gather(futures))
    except BaseException:
        client.cancel(futures)
        raise


def _wait_for(futures: list[Any], label: str) -> None:
    """A task that waits gives up its worker's thread, as the futures may need that very one."""
    in_a_task = current_worker() is not None
    aside = sys.modules["distributed"].worker_client() if in_a_task else nullcontext()
    with aside, Progress(label, len(futures)) as bar:
        for future in futures:
            while not future.done():
                with suppress(TimeoutError):
                    future.exception(timeout=0.5)
                bar.advance(0)
            bar.advance()


def blas_for(n_cells: int) -> AbstractContextManager[Any]:
    """One BLAS thread for small data, where waking more costs more than they save."""
    alone = n_cells < SMALL and threading.current_thread() is threading.main_thread()
    return blas.at_most(1) if alone else nullcontext()


def _locally(graphs: list[Any], label: str, n_tasks: int, task_bytes: int) -> list[Any]:
    import dask
    import dask.threaded
    from dask.callbacks import Callback
    from dask.system import CPU_COUNT

    cores = CPU_COUNT or os.cpu_count() or 1
    threaded = dask.base.get_scheduler() in (None, dask.threaded.get)
    workers = dask.config.get("num_workers", None) or cores
    workers = max(1, min(workers, n_tasks, budget() // max(task_bytes, 1)))
    stop, shown = threading.Event(), 0

    def advance(key: Any, result: Any, tasks: Any, state: Any, worker: Any) -> None:
        nonlocal shown
        left = sum(len(state[stage]) for stage in ("ready", "waiting", "running"))
        percent = 100 * len(state["finished"]) // (len(state["finished"]) + left)
        bar.advance(percent - shown)
        shown = percent

    # A pool of its own lets an interrupt stop the running tasks, and wait for that.
    pool = ThreadPoolExecutor(workers, "xsparse", lambda: setattr(LOCAL, "stop", stop))
    options = {"pool": pool} if threaded else {"num_workers": workers}
    shared_cores = (
        blas.at_most(cores // workers or 1) if threaded and workers > 1 else nullcontext()
    )
    with Progress(label, total=100) as bar, shared_cores, pool:
        try:
            callbacks = [*Callback.active, (None, None, None, advance, None)]
            return list(dask.base.compute(*graphs, callbacks=callbacks, **options))
        finally:
            stop.set()


def map_tasks(
    function: Callable[[Shared, Item], Result],
    common: Shared,
    items: Sequence[Item],
    label: str,
    *,
    flops: float = WORTH_A_GRAPH,
    n_cells: int = SMALL,
    task_bytes: int,
) -> list[Result]:
    """Call `function(common, item)` for each item, in batches, with `common` sent once."""
    # In a task the data is at hand, and the user's own tasks keep the cluster busy.
    stays_here = current_worker() is not None or task_bytes > room_on_workers()
    if len(items) <= 1 or flops < WORTH_A_GRAPH or stays_here:
        return [function(common, item) for item in items]
    from dask.delayed import delayed

    parts = [items[part] for part in batches(len(items), -(-len(items) // 100))]

    def build(sent: list[Any]) -> list[Any]:
        return [delayed(_each)(function, sent[0], k) for k in range(len(parts))]

    n_tasks = len(parts) if n_cells >= SMALL else 1
    with blas_for(n_cells):
        done = compute(
            build, label, values=[(common, parts)], n_tasks=n_tasks, task_bytes=task_bytes
        )
    return [result for batch in done for result in batch]


def _each(function: Callable[[Any, Any], Result], sent: Parcel[Any], k: int) -> list[Result]:
    with sent.opened() as (common, parts):
        return [function(common, item) for item in parts[k]]
