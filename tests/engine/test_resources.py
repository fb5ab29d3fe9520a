"""Full folders, and the memory that a container or a batch job allows."""

import errno
import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import dask
import pytest

import xsparse as xs
from tests.helpers import assert_same_fit, study
from xsparse.engine.reading import spill
from xsparse.engine.running import memory
from xsparse.engine.running.budget import memory_limit


def fit_through_temporary_files(folder, chunks=None):
    ds = study(30, genes=3000, lipids=9)[["genes"]]
    with (
        xs.set_options(memory_limit="500kB"),
        dask.config.set({"temporary-directory": str(folder)}),
    ):
        fit = ds.chunk(chunks or {"sample": 4}).sparse.spca(keep=8)
    assert_same_fit(fit, ds.sparse.spca(keep=8))


@pytest.mark.parametrize("chunks", [{"sample": 4}, {"sample": (1, 20, 9), "gene": (700, 2300)}])
def test_the_temporary_folder_is_made_and_left_empty(chunks, no_floor, tmp_path):
    fit_through_temporary_files(tmp_path / "new" / "deeper", chunks)
    gc.collect()
    assert os.listdir(tmp_path / "new" / "deeper") == []


def test_too_little_temporary_space_is_refused_before_writing(no_floor, tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=100_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(
        OSError, match=f"0.7 MB .*{tmp_path.name}.*0.1 MB free.*temporary-directory"
    ):
        fit_through_temporary_files(tmp_path)
    assert os.listdir(tmp_path) == []


def test_a_temporary_folder_that_fills_up_is_cleaned(no_floor, tmp_path, monkeypatch):
    write = spill._Panels.__setitem__

    def failing(self, key, values):
        write(self, key, values)
        if key[0].start > 8:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(spill._Panels, "__setitem__", failing)
    with pytest.raises(OSError, match="it filled up.*temporary-directory"):
        fit_through_temporary_files(tmp_path)
    assert os.listdir(tmp_path) == []


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on the size of files")
def test_a_cache_that_cannot_be_written_does_not_stop_compiling(tmp_path):
    code = """
import resource, signal, numpy as np
from xsparse.solvers.penalties.thresholds import keep_threshold
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
print(keep_threshold(np.array([4.0, 5.0, 0.5]), 1, 0.0))
"""
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "capture_output": True}
    run = subprocess.run([sys.executable, "-B", "-c", code], text=True, **options)
    assert run.stdout == "4.0\n", run.stderr
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


GB = 10**9
UNLIMITED = 9223372036854771712
CGROUPS = {
    "a job in version 2": (
        "0::/slurm/job/step",
        "/ {root} rw - cgroup2 cgroup2 rw",
        {
            "slurm/memory.max": 8 * GB,
            "slurm/job/memory.max": GB,
            "slurm/job/step/memory.max": "max",
        },
    ),
    "a job in version 1": (
        "5:cpu:/other\n4:memory,blkio:/slurm/job\n0::/",
        "/ {root} rw shared:9 - cgroup cgroup rw,memory,blkio",
        {"memory.limit_in_bytes": UNLIMITED, "slurm/job/memory.limit_in_bytes": GB},
    ),
    "a container that sees its own part": (
        "4:memory:/docker/abc",
        "/docker/abc {root} rw - cgroup cgroup rw,memory",
        {"memory.limit_in_bytes": GB},
    ),
    "a container with its own namespace": (
        "0::/",
        "/ {root} rw - cgroup2 cgroup2 rw",
        {"memory.max": 2 * GB, "memory.high": GB},
    ),
}


@pytest.mark.parametrize("case", CGROUPS)
def test_the_default_limit_follows_the_cgroups(case, tmp_path, monkeypatch):
    own, mount, files = CGROUPS[case]
    root = tmp_path / "cgroup tree"
    for name, value in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{value}\n")
    (tmp_path / "cgroup").write_text(own)
    mount = mount.format(root=str(root).replace(" ", "\\040"))
    (tmp_path / "mountinfo").write_text(f"1 0 8:1 / / rw - ext4 disk rw\n2 1 0:2 {mount}\n")
    monkeypatch.setattr(memory, "PROCESS", tmp_path)
    monkeypatch.setattr(memory, "_free_memory", memory._free_memory.__wrapped__)
    assert memory.cgroup_limit() == GB
    assert GB // 30 <= memory_limit() < GB // 3


def test_without_cgroups_there_is_no_such_limit(monkeypatch):
    monkeypatch.setattr(memory, "PROCESS", Path("absent"))
    assert memory.cgroup_limit() is None
