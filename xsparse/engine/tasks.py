"""Running task graphs on the active scheduler, within the cores and the memory limit."""

import functools
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from xsparse.engine.options import budget
from xsparse.engine.progress import Progress

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

# Below this many floating-point operations a graph costs more than it saves.
WORTH_A_GRAPH = 2e8


def on_cluster() -> bool:
    """Whether dask.distributed is the active scheduler."""
    if "distributed" not in sys.modules:
        return False
    from dask.base import get_scheduler

    return isinstance(getattr(get_scheduler(), "__self__", None), sys.modules["distributed"].Client)


def shared(value: Any) -> Any:
    """A value that tasks take as it is, and that enters the graph once."""
    from dask.delayed import delayed

    return delayed(_Opaque(value), traverse=False).value


class _Opaque:
    """Keeps dask from searching a value for collections, and from hashing it."""

    def __init__(self, value: Any):
        self.value = value


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def compute(graph: Any, label: str, *, n_tasks: int, task_bytes: int) -> Any:
    """Compute a graph of `n_tasks` main tasks, each of which holds `task_bytes`."""
    import dask
    from dask.callbacks import Callback
    from dask.system import CPU_COUNT

    if on_cluster():
        return graph.compute()
    cores = CPU_COUNT or os.cpu_count() or 1
    workers = dask.config.get("num_workers", None) or cores
    workers = max(1, min(workers, n_tasks, budget() // max(task_bytes, 1)))
    with Progress(label, total=100) as bar:
        shown = 0

        def advance(key: Any, result: Any, tasks: Any, state: Any, worker: Any) -> None:
            nonlocal shown
            left = sum(len(state[stage]) for stage in ("ready", "waiting", "running"))
            percent = 100 * len(state["finished"]) // (len(state["finished"]) + left)
            bar.advance(percent - shown)
            shown = percent

        callbacks = [*Callback.active, (None, None, None, advance, None)]
        with _thread_pools().limit(limits=max(1, cores // workers), user_api="blas"):
            return graph.compute(num_workers=workers, callbacks=callbacks)


def map_tasks(
    function: Callable[[Shared, Item], Result],
    common: Shared,
    items: Sequence[Item],
    label: str,
    *,
    flops: float,
    task_bytes: int,
) -> list[Result]:
    """Call `function(common, item)` for each item, with `common` sent once."""
    if len(items) == 1 or flops < WORTH_A_GRAPH:
        return [function(common, item) for item in items]
    from dask.delayed import delayed

    sent = shared(common)
    graph = delayed(list)([delayed(function)(sent, item) for item in items])
    return list(compute(graph, label, n_tasks=len(items), task_bytes=task_bytes))
