# %% [markdown]
# # Joining platforms with `sca`
#
# Martin et al. (2007) measured 120 genes and 21 fatty acids in the livers of 40 mice, of two
# genotypes and on five diets. What do the two platforms share, and what does only one see?

# %%
import matplotlib.pyplot as plt

import xsparse as xs

ds = xs.datasets.load("nutrimouse")
ds.sparse.sca(n_components=8).sparse.plot.scree()

# %% [markdown]
# With no penalty this is a PCA of the joined blocks. The bars flatten after three components, but
# each of those involves all 141 features. `path` shows what it costs to drop some.

# %%
grid = {"lasso": [0.05, 0.15, 0.25, 0.35, 0.5], "group_lasso": [0, 0.05]}
ds.sparse.path("sca", grid, n_components=3).sparse.plot.path()

# %% [markdown]
# A stronger lasso buys zeros with fit. The group lasso can drop a whole block from a component,
# which makes that component distinctive. Take a point at which most loadings are zero.

# %%
fit = ds.sparse.sca(n_components=3, lasso=0.35, group_lasso=0.05)
print(fit.sparse.summary().round(2).to_string())
fit.sparse.plot.explained()

# %% [markdown]
# The first component uses genes alone and the third fatty acids alone: they are distinctive. The
# second draws on both blocks, so it is common to them. The scores show what they mean.

# %%
fit.sparse.plot.scores(hue="diet", marker="genotype")
fit.sparse.plot.loadings(component=2, top=15)
plt.show()

# %% [markdown]
# The genotypes, shown by the markers, come apart, although the fit never saw them. Genes and fatty
# acids with bars on the same side rise together along the second component.
