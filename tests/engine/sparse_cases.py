"""One study, and the ways in which its genes can be stored as a sparse matrix."""

import anndata
import dask.array as da
import numpy as np
import scipy.sparse
import sparse

import xsparse as xs
from tests.helpers import annotated

STORAGES = ["csr", "csc", "backed csr", "backed csc", "dask", "pydata"]


def thinned():
    """A study whose genes are positive in four of ten cells, and else zero."""
    ds = annotated()
    ds["genes"] = ds["genes"].copy(data=(ds["genes"] - ds["genes"].quantile(0.6, "sample")).clip(0))
    rng = np.random.default_rng(2)
    return ds.assign_coords(
        batch=("sample", rng.permutation(48) % 3), age=("sample", rng.uniform(20, 70, 48))
    )


def stored(ds, storage="csr", folder=None):
    values = ds["genes"].values
    if storage == "pydata":
        return ds.assign(genes=ds["genes"].copy(data=sparse.COO(values)))
    if storage == "dask":
        data = anndata.AnnData(da.from_array(values, (20, 70)).map_blocks(scipy.sparse.csr_matrix))
    else:
        data = anndata.AnnData(scipy.sparse.csr_matrix(values).asformat(storage[-3:]))
    if storage.startswith("backed"):
        data.write_h5ad(folder / "cells.h5ad")
        data = anndata.read_h5ad(folder / "cells.h5ad", backed="r")
    return ds.assign(genes=ds["genes"].copy(data=xs.from_anndata(data)["X"].data))
