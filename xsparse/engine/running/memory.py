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
    """The folder and the file system of each memory cgroup that the process is in."""
    cgroup_paths = _cgroup_paths()
    for line in (PROCESS / "mountinfo").read_text().splitlines():
        about_mount, about_file_system = line.split(" - ", 1)
        root, mount_point = (field.replace("\\040", " ") for field in about_mount.split()[3:5])
        kind, *_, options = about_file_system.split()
        controls_memory = kind == "cgroup2" or "memory" in options.split(",")
        if kind not in cgroup_paths or not controls_memory:
            continue

        # A container may have only its own part of the tree mounted.
        path = cgroup_paths[kind]
        is_inside = path.is_relative_to(root) and ".." not in path.parts
        innermost = path.relative_to(root) if is_inside else PurePosixPath()
        for group in innermost, *innermost.parents:
            yield Path(mount_point, group), kind


def _cgroup_paths() -> dict[str, PurePosixPath]:
    """By file system, the process's place in the tree of cgroups."""
    paths = {}
    for line in (PROCESS / "cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers:
            paths["cgroup2"] = PurePosixPath(path)
        elif "memory" in controllers.split(","):
            paths["cgroup"] = PurePosixPath(path)
    return paths
