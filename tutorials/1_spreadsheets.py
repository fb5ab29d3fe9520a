# %% [markdown]
# # From CSV files to a validated classifier
#
# Do the genes and lipids of a biopsy tell who will respond to a drug, and which of them do? We have
# what most labs have: a table from each instrument, and a sample sheet.

# %%
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import xsparse as xs

# %% [markdown]
# This cell writes three simulated files, so that there is nothing to download. With your own files,
# just set `folder` to where they are.

# %%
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
# `plsda` classifies from one block, or from several side by side. It needs a component for each
# class but one. With three or more classes, also add `"distance": "centroid"` to `model`, as the
# default rule cannot predict a class that lies between two others from one component.
#
# Our measurements need no preparing. For raw counts, add `"normalize": ["total", "log"],
# "pseudocount": 1`, and for batches `"adjust": "batch"`. Both are then redone within each fold.
#
# `tune` tries each count of features in the grid, and measures its error on held-out samples.
# `rule="one_se"` takes the fewest features whose error is within a standard error of the lowest.

# %%
model = {"x": ["genes", "lipids"], "y": "outcome", "n_components": 1}
grid = {"keep": [1, 3, 10, 30, 100, 250]}
search = ds.sparse.tune("plsda", grid, repeats=5, rule="one_se", **model)
print(search.sparse.best_params)
search.sparse.plot.tune()

# %% [markdown]
# ## Validate
#
# The error of that search is too good, because we picked it for being low.
# `cross_validate` with the same grid repeats the whole choice without the samples that it then
# predicts. Its error is the one to report. If a subject gave several samples, add
# `fold_by="subject"`.

# %%
honest = ds.sparse.cross_validate("plsda", grid, repeats=3, rule="one_se", **model)
print(honest.sparse.summary().round(2).to_string())
honest.sparse.plot.confusion()
honest.sparse.plot.roc()

# %% [markdown]
# Row k is the classifier with k components, and `_sd` is a figure's spread over the repeats.
#
# | Column | Is | Guessing gives |
# | --- | --- | --- |
# | `error` | the misclassified share of each class, averaged | 1/2 for two classes, 2/3 for three |
# | `error_rate` | the misclassified share of all samples | less, if one class is larger |
# | `auc` | the area under the ROC curve, at best 1 | 0.5 |
# | `q2` | the predicted share of the classes' variance, at best 1 | 0 or less |
#
# Could that be chance? `permutation_test` shuffles the classes, and validates again each time. It
# must not get the tuned count, which was chosen to fit the true classes, so we keep all features.
# With 199 shuffles, the smallest possible p-value is 1 / 200.

# %%
ds.sparse.permutation_test("plsda", 199, **model).sparse.plot.permutation_test()

# %% [markdown]
# ## Fit, and read the result
#
# Now fit all the samples with the chosen arguments. Each bar is a selected feature, in the colour
# of the class in which it is highest.

# %%
fit = ds.sparse.plsda(**search.sparse.best_params)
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
