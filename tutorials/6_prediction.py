# %% [markdown]
# # Prediction by genes and by pathways
#
# Khan et al. (2001) measured 2,308 genes in 63 childhood tumours of four kinds. How few genes tell
# them apart, and how well?

# %%
import matplotlib.pyplot as plt

import xsparse as xs

ds = xs.datasets.load("srbct")
model = {"x": "expression", "y": "tumour", "n_components": 3}
grid = {"keep": [5, 10, 30, 100]}
search = ds.sparse.tune("plsda", grid, repeats=3, **model)
search.sparse.plot.tune()

# %% [markdown]
# Each curve is one more component, with the earlier choices fixed. Four classes need three. A
# warning tells of a best count at an end of the grid; among equal errors the smallest count wins.

# %%
fit = ds.sparse.plsda(**search.sparse.best_params)
fit.sparse.plot.scores(ellipses=True)
fit.sparse.plot.heatmap(ds, hue="tumour", top=40)

# %% [markdown]
# Do not report either picture as evidence, nor the lowest point of the curves: the genes and their
# number were chosen on these samples. `cross_validate` with a grid repeats the whole choice without
# the samples that it then predicts.

# %%
honest = ds.sparse.cross_validate("plsda", grid, **model)
honest.sparse.plot.confusion()

# %% [markdown]
# Off the diagonal are the mistakes to expect on new tumours of this kind.
#
# ## By pathway
#
# Pathways are easier to interpret than genes. In this simulation after Liquet et al. (2016), four
# modules of 20 genes drive ten markers. Our sets overlap, as real ones do; `xs.read_gmt` would read
# them from a file.

# %%
ds = xs.datasets.make_modules()
sets = {f"genes {k} to {k + 19}": range(k, k + 20) for k in range(1, 382, 10)}
ds = ds.sparse.assign_groups(sets, name="pathway", on="gene")
model = {"x": "genes", "y": "markers", "n_components": 1, "groups": "pathway"}
grid = {"keep_groups": [2, 4, 8, 16]}
fit = ds.sparse.pls(**ds.sparse.tune("pls", grid, **model).sparse.best_params)
print(fit.sparse.selected(groups=True))
print(ds.sparse.cross_validate("pls", grid, **model).q2["markers"].to_pandas().round(2))

# %% [markdown]
# Q2 is the share of each marker's variance that is predicted in held-out samples; 0 is no better
# than its mean. The other way round is to select genes freely, and ask which sets they fall in.

# %%
ds.sparse.pls("genes", "markers", n_components=1, keep=60).sparse.plot.enrichment("pathway")
plt.show()

# %% [markdown]
# Bars past the dashed line are enriched at a false discovery rate of 5 %.
