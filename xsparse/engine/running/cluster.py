"""Running task graphs on a dask.distributed cluster, which is never imported unless in use."""

import functools
import math
import pickle
import sys
import time
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import nullcontext, suppress
from typing import Any, TypeAlias

from xsparse.engine.running.memory import current_worker
from xsparse.engine.running.progress import Progress

# dask has no types for these.
Client: TypeAlias = Any
Future: TypeAlias = Any
Graph: TypeAlias = Any
"""A dask collection, or a future that stands for a value."""

# Past this many bytes, values go to the workers directly and not inside the graph.
LARGE_FOR_A_GRAPH = 2_000_000
RETRIES = 3


def active_client() -> Client | None:
    """The dask.distributed client, if that is the active scheduler."""
    if "distributed" not in sys.modules:
        return None
    from dask.base import get_scheduler

    owner = getattr(get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def room_on_workers() -> float:
    """The bytes that one task may hold on the active cluster's smallest worker."""
    client = active_client()
    if client is None:
        return math.inf
    return _room_on(weakref.ref(client), int(time.monotonic()))


@functools.lru_cache(1)
def _room_on(client: Callable[[], Client], second: int) -> float:
    """The `second` is there for the cache, so that the scheduler is asked once a second at most."""
    workers = client().scheduler_info().get("workers", {}).values()
    limited = [worker for worker in workers if worker["memory_limit"]]
    per_thread = [worker["memory_limit"] / worker["nthreads"] for worker in limited]
    return float(min(per_thread, default=math.inf)) / 3


def compute_on(
    client: Client,
    build: Callable[[list[Graph]], list[Graph]],
    values: Sequence[object],
    label: str,
) -> list[Any]:
    """Send the values, and compute the graphs that `build` makes from them."""
    from dask.delayed import delayed

    if _pickled_size(values) < LARGE_FOR_A_GRAPH:
        return _gather(client, build([delayed(value) for value in values]), label)

    def attempt() -> list[Any]:
        # Scattering needs a worker, and an adaptive cluster starts one only for a task.
        wake_up = client.submit(int, pure=False)
        _wait_for([wake_up], "Waiting for a worker")
        sent = client.scatter(values, hash=False, broadcast=len(values) == 1)
        return _gather(client, build(sent), label)

    for _ in range(RETRIES):
        with suppress(CancelledError):  # scattered values die with their worker
            return attempt()
    return attempt()


def _pickled_size(value: object) -> int:
    """It is found without copying the arrays."""
    buffers: list[pickle.PickleBuffer] = []
    rest = pickle.dumps(value, 5, buffer_callback=buffers.append)
    return len(rest) + sum(memoryview(buffer).nbytes for buffer in buffers)


def _gather(client: Client, graphs: list[Graph], label: str) -> list[Any]:
    futures = client.compute(graphs)
    try:
        _wait_for(futures, label)
        return list(client.gather(futures))
    except BaseException:
        client.cancel(futures)
        raise


def _wait_for(futures: list[Future], label: str) -> None:
    """A task that waits gives up its worker's thread, as the futures may need that very one."""
    in_a_task = current_worker() is not None
    stepping_aside = sys.modules["distributed"].worker_client() if in_a_task else nullcontext()
    with stepping_aside, Progress(label, len(futures)) as bar:
        for future in futures:
            while not future.done():
                with suppress(TimeoutError):
                    future.exception(timeout=0.5)
                bar.advance(0)
            bar.advance()
