# %% [markdown]
# # Beyond memory
#
# What changes when the data does not fit? Only how it is opened. We write a store of 48 MB and
# allow 20 MB, so that this runs in seconds; 4 GB under a limit of 1 GB works the same way.

# %%
import tempfile
from pathlib import Path

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from distributed import Client

import xsparse as xs

folder = tempfile.TemporaryDirectory()
store = Path(folder.name) / "cohort.zarr"
noise = da.random.default_rng(0).standard_normal((200, 60_000), chunks=(200, 5_000), dtype="f4")
factor = np.random.default_rng(0).normal(size=(200, 1))
planted = np.arange(60_000) % 600 == 0
values = (noise + 2 * factor * planted).astype("f4")
xr.Dataset({"x": (("sample", "probe"), values)}).to_zarr(store, consolidated=False)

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
plt.show()

# %% [markdown]
# The scores agree up to rounding. docs/large-data.md says what a larger cohort needs.
