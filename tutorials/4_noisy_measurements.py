# %% [markdown]
# # Noisy and missing measurements
#
# On a log scale, weak signals are far noisier than strong ones. Which genes hold up when we allow
# for that? The data is simulated after Van Deun et al. (2019), so we can check the answer.

# %%
import matplotlib.pyplot as plt
import numpy as np

import xsparse as xs

ds = xs.datasets.make_intensities(n_features=300)
lost = np.random.default_rng(0).random(ds["expression"].shape) < 0.05
ds["expression"] = ds["expression"].where(~lost)

# %% [markdown]
# `quality` holds one over each cell's standard deviation. For your own intensities,
# `xs.rocke_durbin_weights` estimates it from replicates. Missing cells get weight 0.

# %%
common = {"weights": "quality", "center": False}
ds.sparse.wspca(n_components=4, **common).sparse.plot.scree()

# %% [markdown]
# Two components stand out. Fit them with and without the weights, and compare each with the truth;
# a congruence of 1 is perfect.

# %%
weighted = ds.sparse.wspca(cardinality=300, **common)
unweighted = ds.sparse.spca(keep=150, orthogonal=True, center=False)
for name, fit in ("wspca", weighted), ("spca", unweighted):
    print(name, xs.metrics.tucker_congruence(ds["true_expression"], fit.loadings["expression"]))

# %% [markdown]
# That used the true number of genes, which real data does not give. Stability selection refits on
# random halves of the samples, and keeps the genes that nine in ten of those fits select.

# %%
result = ds.sparse.stability("wspca", n_resamples=30, keep=100, **common)
result.sparse.plot.stability()

# %% [markdown]
# Genes above the dashed line are stable. The list guards against false genes, not against missed
# ones. (Without `keep`, the sparsity is set so that at most one false gene is expected; that suits
# data in which few genes matter.) Refit on the list without shrinkage, and count the false ones.

# %%
final = ds.sparse.wspca(support=result.stable, **common)
chosen, true = final.loadings["expression"].any("component"), ds["true_expression"].any(axis=1)
print(int(chosen.sum()), "genes, of which false:", int((chosen & ~true).sum()))
plt.show()
