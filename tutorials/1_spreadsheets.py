# %% [markdown]
# # From spreadsheets to a first fit
#
# Which metabolites tell our diets apart? We have what most labs have: an instrument's export and
# a sample sheet. This cell writes a simulated pair, so that there is nothing to download.

# %%
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

import xsparse as xs

folder = Path(tempfile.mkdtemp())
study = xs.datasets.make_factorial()
export = study["metabolites"].to_pandas().T.round(3)
export.iloc[7, 3] = None
text = export.to_csv(sep=";", decimal=",", na_rep="n.d.")
(folder / "export.csv").write_text("Peak areas, batch 12\n\n" + text)
study[["diet", "time"]].to_pandas()[::-1].to_csv(folder / "samples.csv")
print(folder)

# %% [markdown]
# The export has a title, decimal commas, a missing value and its samples in columns. The sheet
# lists them in another order. One call reads both and matches them by label.

# %%
ds = xs.read_blocks({"metabolites": folder / "export.csv"}, design=folder / "samples.csv")
print(ds)

# %% [markdown]
# Check the sizes: 96 samples and 50 features. Now ask for two components of five metabolites each.

# %%
fit = ds.sparse.spca(n_components=2, keep=5)
print(fit.sparse.summary())
fit.sparse.plot.scores(hue="diet", marker="time")

# %% [markdown]
# Each point is a sample. The fit knew nothing of the design, yet one component sorts the colours,
# which are the diets, and the other the markers, which are the times. The loadings name the
# metabolites behind a component: a long bar counts much, and its sign says in which direction.

# %%
print(fit.sparse.selected())
fit.sparse.plot.loadings(component=1)

# %% [markdown]
# The simulation moved m01 to m05 by diet, and m06 to m10 by time. With real data, let `tune` choose
# `keep`: it hides some cells, and sees which value predicts them best.

# %%
search = ds.sparse.tune("spca", {"keep": [2, 5, 10, 20, 50]}, rule="one_se")
print(search.sparse.best_params)
search.sparse.plot.tune()

# %% [markdown]
# The error falls until the true metabolites are in, and then levels off. Refit with the choice,
# and save the table for a colleague and the fit for later samples.

# %%
fit = ds.sparse.spca(**search.sparse.best_params)
fit.sparse.selected().to_csv(folder / "selected.csv", index=False)
fit.sparse.save(folder / "fit.nc")
print(xs.load_fit(folder / "fit.nc").sparse.transform(ds.isel(sample=[0, 1])).to_pandas())
plt.show()
