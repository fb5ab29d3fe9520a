# %% [markdown]
# # Metabolomics with `oplsda`
#
# Thevenot et al. (2015) measured 109 metabolites in the urine of 183 adults. Which differ between
# women and men? The values are logarithms already. Begin with a PCA, to look for unusual samples.

# %%
import matplotlib.pyplot as plt

import xsparse as xs

ds = xs.datasets.load("sacurine")
ds.sparse.spca(n_components=3, scale=True).sparse.plot.outliers(ds, "gender", alpha=0.01)

# %% [markdown]
# A sample right of the dashed line is extreme along the components, and one above it does not fit
# them. About one in a hundred ordinary samples passes each line, so only those far beyond need a
# look.
#
# ## How many components?
#
# OPLS-DA puts all that predicts the class on the first component. The further, orthogonal ones take
# up variation that has nothing to do with it. Add them while the held-out Q2 still rises.

# %%
model = {"x": "metabolites", "y": "gender"}
result = ds.sparse.cross_validate("oplsda", n_components=5, repeats=5, **model)
print(result.sparse.summary()[["error", "auc", "q2", "q2_sd"]].round(2))

# %% [markdown]
# Q2 levels off at three components: one predictive and two orthogonal. With this many features, a
# scores plot would part even classes that were drawn by lot. The permutation test shows what Q2
# such classes would get. It gets the five components that we set out with, as a count that was
# chosen on the true classes would flatter them.

# %%
result.sparse.plot.roc(n_components=3)
test = ds.sparse.permutation_test("oplsda", 199, n_components=5, **model)
test.sparse.plot.permutation_test()

# %% [markdown]
# ## Which metabolites?

# %%
fit = ds.sparse.oplsda(n_components=3, **model)
fit.sparse.plot.scores(ellipses=True)

# %% [markdown]
# Men lie to the right. So the metabolites at the upper right of the S-plot are higher in men, and
# those at the lower left in women. Far out along the x axis means a large change, and along the y
# axis a reliable one. VIP ranks the same metabolites without a direction.

# %%
fit.sparse.plot.s_plot(ds, n_labels=8)
fit.sparse.plot.vip(top=15)
plt.show()
