"""Turning chunks that lie the wrong way into panels, through temporary files."""

import errno
import shutil
import tempfile
import weakref
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from xsparse.arrays import Array, Raw
from xsparse.engine.running.tasks import compute


class _Panels:
    """A matrix on disk, as one file per strip of whole columns between the `edges`.

    No chunk or panel ends inside a strip, so each part is one plain write. A memory map would do
    without that, but on a full disk it kills the process.
    """

    ndim = 2

    def __init__(self, folder: Path, n_rows: int, edges: list[int], dtype: np.dtype[np.generic]):
        self.shape = n_rows, edges[-1]
        self.dtype = dtype
        self._folder = folder
        self._edges = edges
        for start in edges[:-1]:
            (folder / str(start)).touch()

    def _strips(self, columns: slice) -> list[tuple[int, int]]:
        first, last = np.searchsorted(self._edges, [columns.start, columns.stop])
        return list(pairwise(self._edges[first : last + 1]))

    def __setitem__(self, key: tuple[slice, slice], values: Array) -> None:
        rows, columns = key
        for start, stop in self._strips(columns):
            part = values[:, start - columns.start : stop - columns.start]
            with (self._folder / str(start)).open("r+b") as file:
                file.seek(rows.start * (stop - start) * self.dtype.itemsize)
                file.write(np.ascontiguousarray(part, self.dtype).data)

    def __getitem__(self, key: tuple[slice, slice]) -> Array:
        rows, columns = key
        low, high, _ = columns.indices(self.shape[1])
        first_strip = np.searchsorted(self._edges, low, side="right") - 1
        first_column = self._edges[first_strip]
        strips = self._strips(slice(first_column, high))
        parts = [
            np.fromfile(self._folder / str(start), self.dtype).reshape(-1, stop - start)
            for start, stop in strips
        ]
        whole = parts[0] if len(parts) == 1 else np.hstack(parts)
        return whole[rows, low - first_column : high - first_column]


def as_column_panels(array: Raw, widths: tuple[int, ...]) -> Raw:
    """The same matrix in chunks of whole columns, at the price of one read.

    dask's own rechunking would hold all of it in memory on the way.
    """
    import dask
    import dask.array as da

    parent = Path(dask.config.get("temporary-directory", None) or tempfile.gettempdir())
    folder = _folder_in(parent.expanduser(), array.nbytes)
    try:
        edges = sorted({0, *accumulate(widths), *accumulate(array.chunks[1])})
        panels = _Panels(folder, array.shape[0], edges, array.dtype)
        _write(array, panels)
    except BaseException as error:
        shutil.rmtree(folder, ignore_errors=True)
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise _no_room(parent, array.nbytes, "it filled up", error.errno) from error
        raise
    weakref.finalize(panels, shutil.rmtree, folder, ignore_errors=True)
    meta = np.empty((0, 0), array.dtype)
    return da.from_array(panels, chunks=(-1, widths), name=False, meta=meta, fancy=False)


def _folder_in(parent: Path, size: int) -> Path:
    try:
        parent.mkdir(parents=True, exist_ok=True)
        free = shutil.disk_usage(parent).free
        if free >= size:
            return Path(tempfile.mkdtemp(prefix="xsparse-", dir=parent)).absolute()
    except OSError as error:
        reason = f"it cannot be written ({error.strerror})"
        raise _no_room(parent, size, reason, error.errno) from error
    raise _no_room(parent, size, f"it has {free / 1e6:,.1f} MB free", errno.ENOSPC)


def _write(array: Raw, panels: _Panels) -> None:
    import dask.array as da
    from dask.delayed import delayed

    target: Any = panels  # dask's type for it allows only arrays
    graph = delayed(lambda _: None)(da.store(array, target, lock=False, compute=False))
    chunk_bytes = array.dtype.itemsize * int(np.prod(array.chunksize))
    compute(lambda _: [graph], "Rearranging", n_tasks=array.npartitions, task_bytes=3 * chunk_bytes)


def _no_room(parent: Path, size: int, reason: str, number: int | None) -> OSError:
    return OSError(
        number,
        f"Turning the data's chunks needs {size / 1e6:,.1f} MB in the temporary folder "
        f"{str(parent)!r}, but {reason}. Choose another with dask.config.set({{"
        "'temporary-directory': ...}), or store the data in chunks that keep its short side whole.",
    )
