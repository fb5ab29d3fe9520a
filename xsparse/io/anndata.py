"""Viewing an AnnData or a MuData as a Dataset."""

import os
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from math import prod
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Raw
from xsparse.engine.reading.source import densified, is_lazy
from xsparse.engine.reading.tiling import panel_shape
from xsparse.engine.sparse.finding import DENSE_PREFIX, SparseOrigin, pieces_in_memory, strips
from xsparse.engine.sparse.stored import Piece
from xsparse.exceptions import listing, optional, unknown
from xsparse.io.coords import CoordsBuilder

AnnData: TypeAlias = Any
"""An AnnData or a MuData. Their packages are optional, so their types cannot be imported."""

AnnMatrix: TypeAlias = Any
"""A matrix of an AnnData: a NumPy, dask or SciPy sparse array, or one that is backed by a file."""


def from_anndata(data: AnnData, *, layer: str | None = None, name: str = "X") -> xr.Dataset:
    """View an AnnData as a Dataset of one block, or a MuData as one with a block per modality.

    A sparse or backed matrix stays where it is. A large sparse one is fitted as it is stored, so
    select samples and features on the AnnData: a block that was changed is read in dense chunks.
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
        hint = " Call its .to_adata() first." if hasattr(data, "to_adata") else ""
        kind = type(data).__name__
        raise TypeError(f"from_anndata takes an AnnData or a MuData, not {kind}.{hint}")
    is_mudata = hasattr(data, "mod")
    modalities = dict(data.mod) if is_mudata else {name: data}
    samples = data.obs_names
    if not samples.is_unique:
        repeated = listing(samples[samples.duplicated()].unique())
        raise ValueError(f"Duplicate obs_names: {repeated}. Call .obs_names_make_unique() first.")

    # A MuData repeats the columns of each modality's obs as "<modality>:<column>".
    prefixes = tuple(f"{block}:" for block in modalities) if is_mudata else ()
    obs = _in_memory(data.obs)
    shared_obs = obs[[title for title in obs if not str(title).startswith(prefixes)]]
    coords = CoordsBuilder(samples, list(modalities))
    coords.add_samples("obs", shared_obs)

    variables = {}
    for block, modality in modalities.items():
        values = _block_values(modality, block, layer, samples)
        variables[block] = ("sample", f"{block}_feature"), values
        coords.add_features(block, _in_memory(modality.var))
        if is_mudata:
            coords.add_samples(block, _modality_obs(block, modalities, shared_obs))
    return xr.Dataset(variables, coords.build())


def _in_memory(annotations: Any) -> pd.DataFrame:
    """`anndata.experimental.read_lazy` leaves obs and var in the file, too."""
    return annotations if isinstance(annotations, pd.DataFrame) else annotations.to_memory()


def _block_values(modality: AnnData, block: str, layer: str | None, samples: pd.Index) -> Raw:
    """The modality's matrix, with a row for each of the samples."""
    if layer is not None and layer not in modality.layers:
        raise unknown(f"layer of {block!r}:", layer, modality.layers)
    matrix = modality.X if layer is None else modality.layers[layer]
    if matrix is None:
        raise ValueError(f"{block!r} has no X. Name one of its layers with layer=.")

    labels = {"sample": np.asarray(modality.obs_names)}
    values = xr.DataArray(_as_array(matrix), labels, ("sample", "feature"))
    if not modality.obs_names.equals(samples):
        values = values.reindex(sample=np.asarray(samples))
    return values.data


def _modality_obs(
    block: str, modalities: Mapping[str, AnnData], shared_obs: pd.DataFrame
) -> pd.DataFrame:
    """The columns of a modality's obs that say more than the shared ones.

    Modalities often measure the same thing, such as total counts, each in its own way. So a
    title that is also used elsewhere gets the block's name in front.
    """
    modality = modalities[block]

    def repeats_shared(title: Hashable) -> bool:
        if title not in shared_obs:
            return False
        shared_column = shared_obs[title].loc[modality.obs_names]
        return bool(modality.obs[title].astype(object).equals(shared_column.astype(object)))

    repeats = [title for title in modality.obs if repeats_shared(title)]
    obs = modality.obs.drop(columns=repeats)

    used_elsewhere = set(shared_obs.columns)
    for other in modalities.values():
        if other is not modality:
            used_elsewhere.update(other.obs.columns)
    return obs.rename(columns={title: f"{block}_{title}" for title in used_elsewhere})


def _as_array(matrix: AnnMatrix) -> Raw:
    """A NumPy array as it is, and any other matrix as a dask array of dense chunks."""
    if isinstance(matrix, np.ndarray):
        return densified(matrix)
    import dask.array as da

    meta = np.empty((0, 0), matrix.dtype)
    if is_lazy(matrix):
        if isinstance(matrix._meta, np.ma.MaskedArray):  # masked cells become NaN
            meta = meta.astype(float)
        name = DENSE_PREFIX + matrix.name if hasattr(matrix._meta, "tocsr") else None
        return matrix.map_blocks(densified, meta=meta, name=name)

    # Compressed rows are quick to slice only by rows, and compressed columns only by columns.
    n_samples, n_features = matrix.shape
    cells_per_chunk = int(prod(panel_shape([n_samples, n_features])))
    if getattr(matrix, "format", "csr") == "csc":
        chunks = (n_samples, max(1, cells_per_chunk // max(n_samples, 1)))
    else:
        chunks = (max(1, cells_per_chunk // max(n_features, 1)), n_features)
    return da.from_array(_DenseSlices(matrix), chunks, name=False, meta=meta, fancy=False)


class _FileLocation(NamedTuple):
    """Where a backed matrix lies: the path of an HDF5 file, and a name within it."""

    path: str
    name: str

    @classmethod
    def of(cls, matrix: AnnMatrix) -> Self | None:
        """The matrix's location, or None if it is in memory."""
        stored: AnnMatrix = getattr(matrix, "group", matrix)  # a sparse matrix is a group of arrays
        file = getattr(stored, "file", None)
        if file is None or not hasattr(file, "filename"):
            return None
        return cls(os.path.abspath(file.filename), stored.name)

    @contextmanager
    def opened(self) -> Iterator[AnnMatrix]:
        h5py = optional("h5py", "anndata", "A backed AnnData")
        try:
            file = h5py.File(self.path, "r")
        except OSError:  # the process that has it open for writing holds a lock
            file = h5py.File(self.path, "r", locking=False)

        with file:
            stored = file[self.name]
            if isinstance(stored, h5py.Group):
                anndata_io = optional("anndata.io", "anndata", "A backed AnnData")
                stored = anndata_io.sparse_dataset(stored)
            yield stored


class _DenseSlices(SparseOrigin):
    """Gives dask dense slices of a sparse or backed matrix."""

    ndim = 2

    def __init__(self, matrix: AnnMatrix) -> None:
        self.shape = matrix.shape
        self.dtype = matrix.dtype
        self._matrix = matrix
        self._location = _FileLocation.of(matrix)

    def __getitem__(self, key: tuple[slice, slice]) -> np.ndarray:
        return densified(self._stored(key))

    def _stored(self, key: tuple[slice, slice]) -> Raw:
        if isinstance(self._matrix, _FileLocation):
            with self._matrix.opened() as matrix:
                return matrix[key]
        self._require_open()
        return self._matrix[key]

    def _require_open(self) -> None:
        # An object of h5py is false once its file is closed.
        if self._location is not None and not getattr(self._matrix, "group", self._matrix):
            raise ValueError(
                f"The file {self._location.path} of this backed AnnData has been closed. Keep it "
                "open until all results are computed, or call .to_memory() on the AnnData first."
            )

    def pieces(self, *, deferred: bool) -> list[Piece] | None:
        from dask.delayed import delayed

        matrix = self._matrix
        if getattr(matrix, "format", None) not in ("csr", "csc"):
            return None
        if not hasattr(matrix, "group"):
            return pieces_in_memory(matrix, deferred=deferred)
        self._require_open()
        places = strips(matrix.group["indptr"][:], self.shape, by_rows=matrix.format == "csr")
        return [Piece(place, delayed(self._stored)((*place,))) for place in places]

    def __getstate__(self) -> dict[str, object]:
        """An open HDF5 file cannot go to another process, but its location can."""
        state = vars(self).copy()
        if self._location is not None:
            state["_matrix"] = self._location
        return state
