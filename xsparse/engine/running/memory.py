"""How much memory this process may still take: of the machine, its cgroups and its dask worker."""

import functools
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

PROCESS = Path("/proc/self")
# By file system: the files with a cgroup's limits.
_LIMIT_FILES = {"cgroup": ["memory.limit_in_bytes"], "cgroup2": ["memory.max", "memory.high"]}


def current_worker() -> Any:
    """The dask.distributed worker, if this thread runs one of its tasks."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError, AttributeError):
            return distributed.get_worker()
    return None


def worker_share() -> int | None:
    """In a worker's task, one thread's part of that worker's limit."""
    worker = current_worker()
    if worker is None or not worker.memory_manager.memory_limit:
        return None
    return int(worker.memory_manager.memory_limit // worker.state.nthreads)


def free_memory() -> int:
    """In bytes. It is looked up once a second at most."""
    return _free_memory(int(time.monotonic()))


@functools.lru_cache(1)
def _free_memory(second: int) -> int:
    import psutil

    free = int(psutil.virtual_memory().available)
    if (limit := cgroup_limit()) is not None:
        held = int(psutil.Process().memory_info().rss)
        free = min(free, max(limit - held, limit // 10))
    return free


def cgroup_limit() -> int | None:
    """The lowest limit of the process's own cgroup and its ancestors, of either version."""
    limits = []
    with suppress(OSError, ValueError, IndexError):  # there are none outside Linux
        for folder, kind in _cgroups():
            for name in _LIMIT_FILES[kind]:
                with suppress(OSError, ValueError):  # it may be absent, or say "max"
                    limits.append(int((folder / name).read_text()))
    return min(limits, default=None)


def _cgroups() -> Iterator[tuple[Path, str]]:
    own = {}
    for line in (PROCESS / "cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in (PROCESS / "mountinfo").read_text().splitlines():
        before, after = line.split(" - ", 1)
        root, mount = (field.replace("\\040", " ") for field in before.split()[3:5])
        kind, *_, options = after.split()
        if kind not in own or (kind == "cgroup" and "memory" not in options.split(",")):
            continue
        # A container may have only its own part of the tree mounted.
        is_inside = own[kind].is_relative_to(root) and ".." not in own[kind].parts
        inner = own[kind].relative_to(root) if is_inside else PurePosixPath()
        for group in inner, *inner.parents:
            yield Path(mount, group), kind
