"""Running task graphs on the active scheduler, within the cores and the memory limit."""

import functools
import math
import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence, Sized
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, Generic, TypeVar

from xsparse.arrays import batches
from xsparse.engine.running import blas
from xsparse.engine.running.budget import budget
from xsparse.engine.running.cluster import Graph, active_client, compute_on, room_on_workers
from xsparse.engine.running.memory import current_worker
from xsparse.engine.running.options import current, using
from xsparse.engine.running.progress import Progress
from xsparse.engine.running.threads import THREAD

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

# Below this many floating-point operations a graph costs more than it saves.
WORTH_A_GRAPH = 2e8
# Building and scheduling a task takes a millisecond, which this much work repays.
WORTH_A_TASK = 1e9
# On fewer cells than this a fit is mostly Python, which threads only slow down.
SMALL = 600_000
MOST_TASKS = 100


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


def compute(
    build: Callable[[list[Graph]], list[Graph]],
    label: str,
    *,
    values: Sequence[object] = (),
    n_tasks: int,
    task_bytes: int,
) -> list[Any]:
    """Compute the collections that `build` makes from a Parcel of each of the `values`.

    The graph has `n_tasks` main tasks, each of which holds `task_bytes`.
    """
    from dask.delayed import delayed

    parcels = [Parcel(value) for value in values]
    client = active_client()
    if client is not None:
        return compute_on(client, build, parcels, label)

    graphs = build([delayed(parcel) for parcel in parcels])
    most_workers = min(n_tasks, budget() // max(task_bytes, 1))
    return _compute_here(graphs, label, most_workers)


def _compute_here(graphs: list[Graph], label: str, most_workers: int) -> list[Any]:
    import dask
    import dask.threaded
    from dask.callbacks import Callback

    n_workers = _n_workers(most_workers)

    # A pool of its own lets an interrupt stop the running tasks, and wait for that.
    stop = threading.Event()
    pool = ThreadPoolExecutor(n_workers, "xsparse", lambda: setattr(THREAD, "stop", stop))
    is_threaded = dask.base.get_scheduler() in (None, dask.threaded.get)
    options = {"pool": pool} if is_threaded else {"num_workers": n_workers}

    sharing_cores: AbstractContextManager[None] = nullcontext()
    if is_threaded and n_workers > 1:
        sharing_cores = blas.at_most(_n_cores() // n_workers or 1)

    with Progress(label, total=100) as bar, sharing_cores, pool:
        after_each_task = (None, None, None, _percent_counter(bar), None)
        callbacks = [*Callback.active, after_each_task]
        try:
            return list(dask.base.compute(*graphs, callbacks=callbacks, **options))
        finally:
            stop.set()


def _n_cores() -> int:
    from dask.system import CPU_COUNT

    return CPU_COUNT or os.cpu_count() or 1


def _n_workers(most: int) -> int:
    import dask

    return max(1, min(dask.config.get("num_workers", None) or _n_cores(), most))


def in_threads(calls: Sequence[Callable[[], Result]]) -> Iterator[Result]:
    """The results, in order, of calls on data that is held here. They need no graph.

    All fits share these threads, so a call that used them in turn would wait for ever.
    """
    n_workers = _n_workers(_n_cores() if len(calls) > 1 and current_worker() is None else 1)
    if n_workers == 1:
        return (call() for call in calls)
    return _kept_pool(n_workers, os.getpid()).map(lambda call: call(), calls)


@functools.lru_cache(maxsize=1)
def _kept_pool(n_workers: int, process: int) -> ThreadPoolExecutor:
    """Starting threads takes as long as a small product. A forked `process` needs its own."""
    return ThreadPoolExecutor(n_workers, "xsparse")


def _percent_counter(bar: Progress) -> Callable[..., None]:
    """The dask callback that keeps the bar at the share of finished tasks."""

    def advance(
        key: object, result: object, graph: object, state: Mapping[str, Sized], worker: object
    ) -> None:
        n_finished = len(state["finished"])
        n_left = sum(len(state[stage]) for stage in ("ready", "waiting", "running"))
        percent = 100 * n_finished // (n_finished + n_left)
        bar.advance(percent - bar.n_done)

    return advance


def blas_for(n_cells: int) -> AbstractContextManager[None]:
    """One BLAS thread for few dense cells.

    Waking more would cost more than they save, and they would then spin on the cores that sparse
    products need.
    """
    if n_cells < SMALL and threading.current_thread() is threading.main_thread():
        return blas.at_most(1)
    return nullcontext()


def map_tasks(
    function: Callable[[Shared, Item], Result],
    common: Shared,
    items: Sequence[Item],
    label: str,
    *,
    flops: float = math.inf,
    n_cells: int = SMALL,
    task_bytes: int,
) -> list[Result]:
    """Call `function(common, item)` for each item, in batches, with `common` sent once."""
    # In a task the data is at hand, and the user's own tasks keep the cluster busy.
    stays_here = current_worker() is not None or task_bytes > room_on_workers()
    if len(items) <= 1 or flops < WORTH_A_GRAPH or stays_here:
        return [function(common, item) for item in items]
    if n_cells < SMALL and active_client() is None:
        return _one_by_one(function, common, items, label)
    from dask.delayed import delayed

    n_tasks = min(MOST_TASKS, max(flops / WORTH_A_TASK, _n_cores()))
    batch_size = math.ceil(len(items) / n_tasks)
    batched = [items[batch] for batch in batches(len(items), batch_size)]

    def build(parcels: list[Graph]) -> list[Graph]:
        return [delayed(_run_batch)(function, parcels[0], k) for k in range(len(batched))]

    results = compute(
        build, label, values=[(common, batched)], n_tasks=len(batched), task_bytes=task_bytes
    )
    return [result for batch in results for result in batch]


def _one_by_one(
    function: Callable[[Shared, Item], Result], common: Shared, items: Sequence[Item], label: str
) -> list[Result]:
    results = []
    with blas_for(0), Progress(label, len(items)) as bar:
        for item in items:
            results.append(function(common, item))
            bar.advance()
    return results


def _run_batch(
    function: Callable[[Shared, Item], Result],
    parcel: Parcel[tuple[Shared, list[Sequence[Item]]]],
    k: int,
) -> list[Result]:
    with parcel.opened() as (common, batched):
        return [function(common, item) for item in batched[k]]
