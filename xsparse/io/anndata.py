"""AnnData and MuData."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xsparse.arrays import Raw
from xsparse.engine.reading.source import densified, is_lazy
from xsparse.engine.reading.tiling import panel_shape
from xsparse.exceptions import listing, optional, unknown
from xsparse.io.coords import Coords


def from_anndata(data: Any, *, layer: str | None = None, name: str = "X") -> xr.Dataset:
    """View an AnnData as a Dataset of one block, or a MuData as one with a block per modality.

    A sparse or backed matrix stays where it is, and is made dense one chunk at a time.
    A masked cell is missing, and so is a sample in a modality that lacks it.

    Parameters
    ----------
    data : AnnData or MuData
        The data; a backed file must stay open.
    layer : str, optional
        A layer to take in place of X.
    name : str
        The block's name, for an AnnData.

    Returns
    -------
    Dataset
        On the dims `sample` and `<block>_feature`, with `obs` and `var` as coords. A categorical
        becomes its plain values, with its levels in order in the attr `categories`.

    Examples
    --------
    >>> import anndata, numpy as np, xsparse as xs
    >>> xs.from_anndata(anndata.AnnData(np.eye(3)), name="rna")["rna"].dims
    ('sample', 'rna_feature')
    """
    if not all(hasattr(data, part) for part in ("obs", "var", "obs_names")):
        raise TypeError(f"from_anndata takes an AnnData or a MuData, not {type(data).__name__}.")
    modalities, samples = dict(getattr(data, "mod", {name: data})), data.obs_names
    if not samples.is_unique:
        twice = listing(samples[samples.duplicated()].unique())
        raise ValueError(f"Duplicate obs_names: {twice}. Call .obs_names_make_unique() first.")
    coords, blocks = Coords(samples, list(modalities)), {}
    prefixes = tuple(f"{block}:" for block in modalities if hasattr(data, "mod"))
    shared = [title for title in data.obs if not str(title).startswith(prefixes)]
    coords.add_samples("obs", data.obs[shared])
    for block, own in modalities.items():
        if layer is not None and layer not in own.layers:
            raise unknown(f"layer of {block!r}:", layer, own.layers)
        if (matrix := own.X if layer is None else own.layers[layer]) is None:
            raise ValueError(f"{block!r} has no X. Name one of its layers with layer=.")
        values = xr.DataArray(
            _array(matrix), {"sample": np.asarray(own.obs_names)}, ("sample", "feature")
        )
        if not own.obs_names.equals(samples):
            values = values.reindex(sample=np.asarray(samples))
        blocks[block] = ("sample", f"{block}_feature"), values.data
        coords.add_features(block, own.var)
        if (
            own is not data
        ):  # modalities often measure the same thing, such as counts, each its own way
            elsewhere = {
                t for other in modalities.values() if other is not own for t in other.obs
            } | {*shared}
            same = [
                t
                for t in own.obs
                if t in shared
                and own.obs[t].astype(object).equals(data.obs[t].loc[own.obs_names].astype(object))
            ]
            frame = own.obs.drop(columns=same)
            coords.add_samples(block, frame.rename(columns={t: f"{block}_{t}" for t in elsewhere}))
    return xr.Dataset(blocks, coords.all())


class _InFile(NamedTuple):
    """Where a backed matrix lies."""

    path: str
    name: str

    @classmethod
    def of(cls, matrix: Any) -> "_InFile | None":
        stored = getattr(matrix, "group", matrix)
        if not hasattr(getattr(stored, "file", None), "filename"):
            return None
        return cls(os.path.abspath(stored.file.filename), stored.name)

    @contextmanager
    def opened(self) -> Iterator[Any]:
        h5py = optional("h5py", "anndata", "A backed AnnData")
        try:
            file = h5py.File(self.path, "r")
        except OSError:  # the process that has it open for writing holds a lock
            file = h5py.File(self.path, "r", locking=False)
        with file:
            stored = file[self.name]
            if isinstance(stored, h5py.Group):
                stored = optional("anndata.io", "anndata", "A backed AnnData").sparse_dataset(
                    stored
                )
            yield stored


class _Densifying:
    """Gives dense slices of a sparse or backed matrix."""

    ndim = 2

    def __init__(self, matrix: Any):
        self._matrix, self.shape, self.dtype = matrix, matrix.shape, matrix.dtype
        self._in_file = _InFile.of(matrix)

    def __getitem__(self, key: tuple[slice, slice]) -> Any:
        if not isinstance(self._matrix, _InFile):
            return densified(self._matrix[key])
        with self._matrix.opened() as matrix:
            return densified(matrix[key])

    def __getstate__(self) -> dict[str, Any]:
        """An open HDF5 file cannot go to another process, but its path can."""
        return vars(self) | ({"_matrix": self._in_file} if self._in_file else {})


def _array(matrix: Any) -> Raw:
    if isinstance(matrix, np.ndarray):
        return densified(matrix)
    import dask.array as da

    meta = np.empty((0, 0), matrix.dtype)
    if is_lazy(matrix):
        if isinstance(matrix._meta, np.ma.MaskedArray):
            meta = meta.astype(float)
        return matrix.map_blocks(densified, meta=meta)
    (n, p), cells = matrix.shape, int(np.prod(panel_shape(list(matrix.shape))))
    # Compressed rows are quick to slice only by rows, and compressed columns by columns.
    by_rows = getattr(matrix, "format", "csr") != "csc"
    chunks = (max(1, cells // p), p) if by_rows else (n, max(1, cells // n))
    return da.from_array(_Densifying(matrix), chunks, name=False, meta=meta, fancy=False)
