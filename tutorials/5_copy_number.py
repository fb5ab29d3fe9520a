# %% [markdown]
# # Expression against copy number
#
# Which stretch of the genome, when gained, changes which genes? We simulate 80 tumours with four
# chromosomes. In some, spots 130 to 169 are gained, and that raises the first 20 of 500 genes.

# %%
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xsparse as xs  # noqa: F401  (adds .sparse)

rng = np.random.default_rng(0)
copy_number, expression = rng.normal(size=(80, 400)), rng.normal(size=(80, 500))
gained = rng.random(80) < 0.4
copy_number[gained, 130:170] += 1
expression[gained, :20] += 2
ds = xr.Dataset(
    {"rna": (("sample", "gene"), expression), "cgh": (("sample", "spot"), copy_number)},
    coords={
        "gene": [f"g{k:03}" for k in range(1, 501)],
        "chromosome": ("spot", np.arange(400) // 100 + 1),
        "gained": ("sample", gained),
    },
)

# %% [markdown]
# Genes have no order, so they get a count. Spots do: the fused lasso pulls neighbours to one value,
# and `segments` keeps it from doing so across the end of a chromosome.

# %%
penalties = {
    "keep": {"rna": 20},
    "lasso": {"cgh": 0.2},
    "fused_lasso": {"cgh": 1.0},
    "segments": "chromosome",
    "n_components": 1,
}
fit = ds.sparse.cca(**penalties)
fit.sparse.plot.loadings()
fit.sparse.plot.scores(hue="gained")

# %% [markdown]
# The copy-number loadings form one plateau on chromosome 2, and the bars name the genes that go
# with it. Both blocks' scores set the tumours with the gain apart.
#
# With so many features, even unrelated blocks correlate well on the training samples. Two checks
# guard against that: held-out samples, and refits with the samples of one block shuffled.

# %%
held_out = ds.sparse.cross_validate("cca", **penalties)
print(f"Training {fit.correlation.item():.2f}, held out {held_out.test_correlation.mean():.2f}")
ds.sparse.permutation_test("cca", 99, **penalties).sparse.plot.permutation_test()
plt.show()

# %% [markdown]
# The histogram is what chance gives; a shuffle in which no spot survives the penalty counts as 0.
# The observed correlation lies beyond all of it, so p is the least that 99 permutations allow.
