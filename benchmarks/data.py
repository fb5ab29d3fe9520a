"""Seeded data at the sizes of the papers' studies: five sparse factors plus unit noise."""

from pathlib import Path

import anndata
import dask.array as da
import numpy as np
import pandas as pd
import scipy.sparse
import xarray as xr

SIGNAL = np.array([1.2, 1.0, 0.8, 0.7, 0.6])
FOLDER = Path(__file__).parent / "stores"


def planted(rng, width, module):
    """(factors, features) loadings: each factor has 3/4 of the features of two modules."""
    truth = np.zeros((SIGNAL.size, width // module, module))
    homes = rng.choice(width // module, (SIGNAL.size, 2), replace=False)
    for row, own, signal in zip(truth, homes, SIGNAL, strict=True):
        shape = 2, module * 3 // 4
        row[own, : shape[1]] = signal * rng.uniform(0.5, 1.5, shape) * rng.choice([1, -1], shape)
    return np.pad(truth.reshape(SIGNAL.size, -1), [(0, 0), (0, width % module)])


def cohort(n, **blocks):
    """Blocks, each given as (features, features per module), that share their factors."""
    rng = np.random.default_rng(1)
    latent, variables, coords = rng.normal(size=(n, SIGNAL.size)), {}, {"sample": range(n)}
    for name, (width, module) in blocks.items():
        dim = f"{name}_feature"
        values = rng.normal(latent @ planted(rng, width, module))
        variables[name] = ("sample", dim), values
        coords |= {dim: range(width), f"{name}_module": (dim, np.arange(width) // module)}
    return xr.Dataset(variables, coords)


def store(n, p, *, signal):
    """A float32 Zarr store in chunks of 32 MB, written once, and its planted loadings."""
    rng, path = np.random.default_rng(1), FOLDER / f"{n}x{p}{'' if signal else '-noise'}.zarr"
    module = min(200, p // 20)
    truth, latent = planted(rng, p, module).astype("f4"), rng.normal(size=(n, 5)).astype("f4")
    if not path.exists():
        short = min(n, p)
        chunks = (short, 8_000_000 // short) if n <= p else (8_000_000 // short, short)
        values = da.random.default_rng(1).standard_normal((n, p), chunks=chunks, dtype="f4")
        left, right = da.from_array(latent, (chunks[0], 5)), da.from_array(truth, (5, chunks[1]))
        values += signal * da.blockwise(np.matmul, "np", left, "nr", right, "rp", concatenate=True)
        ds = xr.Dataset({"x": (("sample", "feature"), values)})
        ds.coords["module"] = "feature", np.arange(p) // module
        ds.coords["response"] = "sample", latent @ [1, 0.5, 0, 0, 0]
        ds.coords["arm"] = "sample", np.where(latent[:, 2] > 0, 1, 0)
        draft, encoding = path.with_suffix(".part"), {"x": {"compressors": None}}
        ds.to_zarr(draft, mode="w", encoding=encoding, consolidated=False)
        draft.rename(path)
    ds = xr.open_zarr(path, consolidated=False)
    return ds.assign_coords(response=ds["response"].astype("f4")), truth


def cells(n, n_genes=20_000):
    """An h5ad file of log counts, about 5 % filled, written once; and the planted genes.

    Each of ten programmes drives 100 genes, and a cell's `kind` is its strongest programme.
    """
    rng, path = np.random.default_rng(1), FOLDER / f"cells{n}.h5ad"
    driven = rng.choice(n_genes, 1000, replace=False)
    if path.exists():
        return path, driven
    slopes = np.kron(np.diag(np.linspace(0.9, 0.5, 10)), np.ones(100)) * rng.uniform(0.7, 1.3, 1000)
    shares = rng.lognormal(0, 1.3, n_genes)
    shares[driven] = 0
    lookup = rng.choice(n_genes, 1_000_000, p=shares / shares.sum())

    programmes, parts = rng.normal(size=(n, 10)), []
    for latent in np.split(programmes, n // 1000):
        rows, columns = np.indices((1000, 1000)).reshape(2, -1)
        signal = rng.poisson(np.exp(latent @ slopes) / 4).ravel(), (rows, driven[columns])
        others = np.ones(rows.size), (rows, rng.permutation(lookup))
        counts = sum(scipy.sparse.csr_matrix(c, (1000, n_genes), "f4") for c in (signal, others))
        parts.append(counts.log1p())
    obs = pd.DataFrame({"kind": programmes.argmax(axis=1)}, np.arange(n).astype(str))
    FOLDER.mkdir(exist_ok=True)
    anndata.AnnData(scipy.sparse.vstack(parts), obs).write_h5ad(draft := path.with_suffix(".part"))
    draft.rename(path)
    return path, driven
