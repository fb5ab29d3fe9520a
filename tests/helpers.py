"""Data and comparisons that several test files use."""

import functools
import threading

import numpy as np
import xarray as xr


def study(n=48, genes=150, lipids=30, seed=0, holes=0.0):
    """Two blocks with three sparse factors, which follow a 3 x 2 design."""
    rng = np.random.default_rng(seed)
    diet, sex = np.arange(n) % 3, np.arange(n) // 3 % 2
    factors = np.c_[diet - 1, 2 * sex - 1, diet == 1] * [2, 1.2, 2] + rng.normal(0, 0.6, (n, 3))
    ds = xr.Dataset(
        coords={
            "sample": [f"s{i:04}" for i in range(n)],
            "diet": ("sample", np.array(["fish", "lard", "sun"])[diet]),
            "sex": ("sample", sex),
        },
        attrs={"title": "A study"},
    )
    for name, dim, size, width in ("genes", "gene", genes, 8), ("lipids", "lipid", lipids, 3):
        loadings = np.zeros((3, size))
        for r in range(3):
            loadings[r, r * width : (r + 1) * width] = rng.uniform(0.7, 1.3, width)
        loadings *= rng.choice([-1, 1], size)
        values = factors @ loadings + rng.normal(0, 0.7, (n, size)) + rng.normal(0, 3, size)
        values[rng.random(values.shape) < holes] = np.nan
        ds[name] = ("sample", dim), values, {"units": "log2"}
        ds.coords[dim] = [f"{dim}{j:05}" for j in range(size)]
    return ds.assign_coords(module=("gene", np.arange(genes) // 8))


def annotated(**shape):
    """A fresh copy of a study with cell weights, sample weights and overlapping pathways."""
    return _annotated(**shape).copy(deep=True)


@functools.lru_cache(maxsize=8)
def _annotated(**shape):
    ds, rng = study(**shape), np.random.default_rng(9)
    n, genes = ds["genes"].shape
    offset = np.arange(genes)[:, None] - np.arange(-4, genes, 6)
    return ds.assign_coords(
        quality=(("sample", "gene"), rng.uniform(0.5, 1.5, (n, genes))),
        quality_of_sample=("sample", rng.uniform(0.7, 1.3, n)),
        cage=("sample", 2 * (np.arange(n) // 11) + ds["sex"].values),
        pathway=(("gene", "set"), (offset >= 0) & (offset < 10)),
    )


def joined(ds, scale="norm", center=True):
    """The blocks side by side, preprocessed by hand."""
    x = np.hstack([ds[name].values for name in ds.data_vars])
    x = x - np.nanmean(x, axis=0) if center else x
    if scale == "norm":
        return x / np.sqrt(np.nansum(x**2, axis=0))
    return x / np.nanstd(x, axis=0, ddof=1) if scale else x


def stacked(fit, node="loadings", blocks=None):
    """A node's blocks as one features x components matrix."""
    names = blocks or fit[node].data_vars
    return np.vstack([fit[node][name].transpose(..., "component").values for name in names])


def soft(values, cut):
    return np.sign(values) * np.maximum(np.abs(values) - cut, 0)


def assert_same_up_to_sign(ours, theirs, atol=1e-7):
    np.testing.assert_allclose(ours * np.sign((ours * theirs).sum(axis=0)), theirs, atol=atol)


def assert_same_fit(ours, theirs, tol=1e-6):
    """The same values by label and the same zeros, in all that a user reads."""
    for node in theirs.subtree:
        if node.path.startswith(("/model", "/feature_groups")):
            continue
        expected, got = node.to_dataset(), ours[node.path].to_dataset()
        for name in expected.data_vars.keys() - {"n_iter", "donor"}:
            want = expected[name]
            have = got[name].reindex_like(want).transpose(*want.dims)
            if want.dtype.kind in "UO":
                np.testing.assert_array_equal(have, want, err_msg=name)
                continue
            size = float(np.nanmax(np.abs(np.append(want.values, 0))))
            np.testing.assert_allclose(have, want, rtol=tol, atol=tol * size, err_msg=name)
            if node.path in ("/loadings", "/weights"):
                np.testing.assert_array_equal(have == 0, want == 0, err_msg=name)


class Reads:
    """Chunks a Dataset, and counts how often its cells are read."""

    def __init__(self, ds, chunks):
        self._cells, self._lock = 0, threading.Lock()
        self._size = sum(ds[name].size for name in ds.data_vars)
        self.ds = ds.copy()
        for name in ds.data_vars:
            block = ds[name].variable.chunk({d: c for d, c in chunks.items() if d in ds[name].dims})
            counted = block.data.map_blocks(
                self._count, meta=block.data._meta, name=f"{id(self)}{name}"
            )
            self.ds[name] = block.copy(data=counted)

    def _count(self, chunk):
        with self._lock:
            self._cells += chunk.size
        return chunk

    @property
    def count(self):
        return self._cells / self._size
