# %% [markdown]
# # Large data and single cells
#
# What changes when the data does not fit? Only how it is opened. We write a store of 48 MB and
# allow 20 MB, so that this runs in seconds; 4 GB under a limit of 1 GB works the same way.

# %%
import tempfile
from pathlib import Path

import anndata
import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse
import xarray as xr
from distributed import Client

import xsparse as xs

folder = tempfile.TemporaryDirectory()
store = Path(folder.name) / "cohort.zarr"
noise = da.random.default_rng(0).standard_normal((200, 60_000), chunks=(200, 5_000), dtype="f4")
factor = np.random.default_rng(0).normal(size=(200, 1))
planted = np.arange(60_000) % 600 == 0
values = (noise + 2 * factor * planted).astype("f4")
written = xr.Dataset({"x": (("sample", "probe"), values)}).to_zarr(store, consolidated=False)

# %% [markdown]
# Each chunk holds all the samples of some probes, which is the quickest layout for wide data.
# Opening reads nothing. The fit reads the store a few times, however many iterations it takes.

# %%
ds = xr.open_zarr(store, consolidated=False)
with xs.set_options(memory_limit="20MB"):
    fit = ds.sparse.spca(n_components=1, keep=100)
print(int((fit.loadings["x"][planted] != 0).sum()), "of 100 planted probes were found")
fit.sparse.plot.loadings()

# %% [markdown]
# The spikes are the selected probes, one in every 600. The fit itself is small, and in memory.
#
# For a cluster, create a client and make the same call. This one runs inside our own process; give
# `Client` your scheduler's address instead. The workers must be able to open the store.

# %%
with Client(processes=False, dashboard_address=None), xs.set_options(memory_limit="20MB"):
    again = ds.sparse.spca(n_components=1, keep=100)
    scores = again.sparse.transform(ds).compute()  # lazy until asked for
print("Largest difference in the scores:", float(abs(scores - fit.scores).max()))
folder.cleanup()

# %% [markdown]
# The scores agree up to rounding. The manual's page on large data says what a larger cohort needs.
#
# ## Sparse single-cell counts
#
# We simulate 3,000 cells of three types, each of which has 30 marker genes among 2,000. Most counts
# are zero, and the cells differ in depth. Your own would come from `anndata.read_h5ad`.

# %%
rng = np.random.default_rng(0)
kind = rng.integers(3, size=3000)
rates = np.full((3000, 2000), 0.05)
rates[:, :90] += 1.5 * (np.arange(90) // 30 == kind[:, None])
counts = scipy.sparse.csr_matrix(rng.poisson(rates * rng.lognormal(0, 0.4, (3000, 1))))

cells = anndata.AnnData(counts, obs={"cell_type": np.array(["B", "NK", "T"])[kind]})
cells.var_names = [f"gene{k}" for k in range(2000)]

# %% [markdown]
# Select cells and genes on the AnnData, and then convert it. Scaling each cell to one total and
# taking log(1 + x) happen inside the fit, where the matrix stays sparse.

# %%
ds = xs.from_anndata(cells, name="rna")
fit = ds.sparse.spca(keep=60, normalize=["total", "log"], pseudocount=1)
fit.sparse.plot.scores(hue="cell_type")
fit.sparse.plot.heatmap(ds, "cell_type", top=30)
plt.show()

# %% [markdown]
# Two components part the three types, and the genes that they select are the markers.
