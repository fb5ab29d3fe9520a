"""Turning chunks that lie the wrong way into panels, through temporary files."""

import shutil
import tempfile
import weakref
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xsparse.arrays import Raw, spans
from xsparse.engine.tasks import compute


class _Panels:
    """A matrix on disk, one file per panel of whole columns."""

    ndim = 2

    def __init__(self, n_rows: int, widths: tuple[int, ...], dtype: Any):
        import dask

        self.shape, self.dtype, self._panels = (n_rows, sum(widths)), dtype, spans(widths)
        parent = dask.config.get("temporary-directory", None)
        self._folder = Path(tempfile.mkdtemp(prefix="xsparse-", dir=parent))
        weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        for panel in self._panels:
            shape = n_rows, panel.stop - panel.start
            np.lib.format.open_memmap(self._path(panel), "w+", dtype, shape)

    def _path(self, panel: slice) -> Path:
        return self._folder / f"{panel.start}.npy"

    def __setitem__(self, key: tuple[slice, slice], values: NDArray[Any]) -> None:
        rows, columns = key
        for panel in self._panels:
            low, high = max(panel.start, columns.start), min(panel.stop, columns.stop)
            if low < high:  # mapped afresh, so that written pages do not stay resident
                stored = np.load(self._path(panel), mmap_mode="r+")
                part = values[:, low - columns.start : high - columns.start]
                stored[rows, low - panel.start : high - panel.start] = part

    def __getitem__(self, key: tuple[slice, slice]) -> Any:
        return np.load(self._path(key[1]))


def as_column_panels(array: Raw, widths: tuple[int, ...]) -> Raw:
    """The same matrix in chunks of whole columns, at the price of one read.

    dask's own rechunking would hold all of it in memory on the way.
    """
    import dask.array as da
    from dask.delayed import delayed

    panels: Any = _Panels(array.shape[0], widths, array.dtype)
    writes = da.store(array, panels, lock=False, compute=False)
    chunk_bytes = array.dtype.itemsize * int(np.prod(array.chunksize))
    graph = delayed(lambda _: None)(writes)
    compute(lambda _: [graph], "Rearranging", n_tasks=array.npartitions, task_bytes=3 * chunk_bytes)
    meta = np.empty((0, 0), array.dtype)
    return da.from_array(panels, chunks=(-1, widths), name=False, meta=meta)
