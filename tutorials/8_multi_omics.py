# %% [markdown]
# # Multi-omics with `block_plsda` (DIABLO)
#
# The Cancer Genome Atlas measured mRNA, microRNA and proteins in 150 breast tumours of three
# subtypes. Which few features of each kind tell the subtypes apart, and how do they relate to each
# other? Another 70 tumours, which lack the proteins, are our test.

# %%
import matplotlib.pyplot as plt

import xsparse as xs

train, test = xs.datasets.load("tcga_train"), xs.datasets.load("tcga_test")
blocks = ["mrna", "mirna", "protein"]
model = {"x": blocks, "y": "subtype", "n_components": 2, "distance": "centroid"}

# %% [markdown]
# Three classes need two components. The "centroid" rule gives a tumour the class whose mean score
# is nearest, so it can find the middle class on the first component alone.
#
# `tune` tries all 27 combinations of these counts for the first
# component, keeps the best, and then does the same for the second. It warns if a best count is at
# an end of the grid; here we want short lists, so we do not look further.

# %%
grid = {"keep": {block: [5, 10, 20] for block in blocks}}
search = train.sparse.tune("block_plsda", grid, repeats=3, **model)
print(search.sparse.best_params["keep"])
fit = train.sparse.block_plsda(**search.sparse.best_params)

# %% [markdown]
# ## Does it work on new tumours?
#
# Each block classifies a tumour alone, and the blocks then vote. So the test set needs no proteins.
# Its tumours are the hollow points.

# %%
result = fit.sparse.evaluate(test)
print(result.sparse.summary().round(2))
fit.sparse.plot.scores(new=test, ellipses=True)
result.sparse.plot.confusion()

# %% [markdown]
# ## What did it find?
#
# The blocks agree about the tumours if their scores correlate. `links`, 0.1 by default, sets how
# much the fit cares for that agreement beside the prediction.

# %%
fit.sparse.plot.block_scores()
fit.sparse.plot.loadings(component=1, data=train)

# %% [markdown]
# The first component sets the luminal tumours, high in the oestrogen receptor, against the basal
# ones. The heatmap shows the features of both components together; the second picks out HER2.

# %%
fit.sparse.plot.heatmap(train, top=45)

# %% [markdown]
# The circle joins the features of different blocks that correlate strongly. `network` gives the
# same links as a table, which Cytoscape reads once it is saved with `to_csv`.

# %%
print(fit.sparse.network(train, 0.65)[["source", "target", "correlation"]].head().round(2))
fit.sparse.plot.network(train, 0.65)
plt.show()
