# %% [markdown]
# # From CSV files to a validated classifier
#
# Do the genes and lipids of a biopsy tell who will respond to a drug, and which of them do? We have
# what most labs have: a table from each instrument, and a sample sheet. This first cell writes
# three simulated files, so that there is nothing to download. With your own files, skip it.

# %%
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import xsparse as xs

folder = Path(tempfile.mkdtemp())
study = xs.datasets.make_multiblock()
signal = study["true_scores"].to_pandas().iloc[:, 0]
responds = signal + np.random.default_rng(2).normal(0, 0.4, signal.size) > 0
sheet = responds.map({True: "responder", False: "non-responder"}).rename("outcome")

study["genes"].to_pandas().T.round(3).to_csv(folder / "genes.csv")
study["lipids"].to_pandas().round(3).to_csv(folder / "lipids.csv", sep=";", decimal=",")
sheet[::-1].to_csv(folder / "samples.csv")

# %% [markdown]
# ## Read the files
#
# The genes have their samples in columns. The lipids have them in rows, with decimal commas. The
# sheet lists them in another order. One call sorts that out, and matches the samples by their
# labels.

# %%
files = {"genes": folder / "genes.csv", "lipids": folder / "lipids.csv"}
ds = xs.read_blocks(files, design=folder / "samples.csv")
print(ds)

# %% [markdown]
# Check the sizes: 60 samples, 200 genes and 50 lipids. Each column of the sheet has become a coord.
#
# ## Look first
#
# A PCA that knows nothing of the outcome shows batches and stray samples before they do harm.

# %%
overview = ds.sparse.spca(scale=True)
overview.sparse.plot.scores(hue="outcome")

# %% [markdown]
# ## Choose how many features to keep
#
# `block_plsda` classifies from several blocks, each with its own selection. For one block, use
# `plsda`. `tune` tries every combination in the grid, and measures its error on held-out samples.
#
# These values are ready to use. For raw counts, add `"normalize": ["total", "log"], "pseudocount":
# 1` to `model`, and for batches `"adjust": "batch"`. Both are then redone within each fold, as they
# should be.

# %%
model = {"x": ["genes", "lipids"], "y": "outcome", "n_components": 1}
grid = {"keep": {"genes": [1, 5, 20, 200], "lipids": [1, 10, 50]}}
search = ds.sparse.tune("block_plsda", grid, repeats=5, **model)
print(search.sparse.best_params)
search.sparse.plot.tune()

# %% [markdown]
# ## Validate
#
# The lowest error of that search is too good, because we picked it for being lowest.
# `cross_validate` with the same grid repeats the whole choice without the samples that it then
# predicts. Its error is the one to report. If a subject gave several samples, add
# `fold_by="subject"`.

# %%
honest = ds.sparse.cross_validate("block_plsda", grid, repeats=3, **model)
print(honest.sparse.summary().round(2).to_string())
honest.sparse.plot.confusion()
honest.sparse.plot.roc()

# %% [markdown]
# `error` is the share of misclassified samples, averaged over the classes, so guessing gives 0.5.
# `auc` is the area under the ROC curve, for which guessing gives 0.5 and a perfect classifier 1.
#
# ## Fit, and read the result
#
# Now fit all the samples with the chosen arguments. Each bar is a selected feature, in the colour
# of the class in which it is highest.

# %%
fit = ds.sparse.block_plsda(**search.sparse.best_params)
print(fit.sparse.selected().head())
fit.sparse.plot.loadings(data=ds)
fit.sparse.plot.heatmap(ds, top=30)

# %% [markdown]
# Save the figure, the table of features, and the fit itself, which can classify later samples.
# Those are read in the same way, and need no sample sheet.

# %%
fit.sparse.plot.scores()
plt.savefig(folder / "scores.pdf")
fit.sparse.selected().to_csv(folder / "selected.csv", index=False)
fit.sparse.save(folder / "fit.nc")

later = xs.read_blocks(files).isel(sample=[0, 1, 2])
print(xs.load_fit(folder / "fit.nc").sparse.predict(later).to_pandas())
plt.show()
