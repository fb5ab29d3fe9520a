# %% [markdown]
# # Designed experiments and repeated measures
#
# Caldana et al. (2011) measured 67 metabolites in Arabidopsis, under four kinds of light and at
# seven times. Which metabolites answer to light? We follow Saccenti et al. (2018).
#
# The first run downloads the data, and needs the `data` extra: `pip install -e ".[data]"`.

# %%
import matplotlib.pyplot as plt

import xsparse as xs

ds = xs.datasets.load("caldana")
tested = ds.sparse.asca("light * time", permutation="raw", n_permutations=9999)
print(tested.sparse.summary()[["df", "share", "f_ratio", "p_value"]].round(4))

# %% [markdown]
# Light and time both have an effect, and so has their interaction: its p-value is about 0.03, as in
# the paper. `permutation="raw"` is the paper's test, which counts the other effects as noise. The
# default takes them out first, so it has more power: here it gives about 0.003.
#
# A profile shows what an effect looks like. In the interaction, high light and darkness start on
# opposite sides of the average course, and trade places after 40 minutes.

# %%
tested.sparse.plot.profile("time")

# %% [markdown]
# ## Groups of metabolites
#
# ASCA's loadings involve every metabolite. GASCA gives each component one group of metabolites that
# are all correlated above a threshold, gamma. Scan it first.

# %%
scan = ds.sparse.gamma_scan(formula="light * time", effect="light")
scan.sparse.plot.gamma_scan()

# %% [markdown]
# The dashed lines are what shuffled data gives. With only four kinds of light, chance has about as
# many groups as the data, but smaller ones. A higher gamma gives tighter groups, and `gamma="auto"`
# would choose one against that baseline. We take 0.85 for light, as the paper does. Each effect has
# its own map and gamma; change `effect` above to see why the interaction needs a lower one.

# %%
fit = ds.sparse.gasca("light * time", gamma={"light": 0.85, "time": 0.7, "light:time": 0.45})
light = fit.sel(effect="light")
ds.sparse.association(formula="light * time", effect="light").sparse.plot.association(light)

# %% [markdown]
# Each dark square on the diagonal is a set of metabolites that answer alike. The strips beside it
# mark the groups by their number, with "C1" and "C2" under those that the components use.

# %%
light.sparse.plot.scores()
for component, table in light.sparse.selected().groupby("component"):
    light.sparse.plot.loadings(component)
    print(f"Component {component}, {len(table)} metabolites:", ", ".join(table["feature"]))

# %% [markdown]
# The large points are the four kinds of light, and the small ones their replicates; levels differ
# if they lie far apart for that scatter. These are the paper's two groups of 14, in the other
# order. One holds fructose, glucose and glutamine; the other glycolic acid, phenylalanine and
# shikimate.
#
# ## Repeated measures
#
# Salmon-Ceron et al. (2010) took blood cells from 12 vaccinated people, and stimulated each
# person's cells in four ways. Six of the 48 samples are missing. People differ far more than most
# stimulations do, so a plain PCA mixes the two. `(1|subject)` gives each person a baseline of their
# own.

# %%
ds = xs.datasets.load("vac18")
fit = ds.sparse.asca("stimulation + (1|subject)")
print(fit.sparse.summary()[["df", "share", "f_ratio", "p_value"]].round(3))
fit.sparse.plot.scores()

# %% [markdown]
# The vaccine's own antigen, LIPO5, stands apart from the other three. To classify the stimulations,
# take the people out with `adjust`, and hold out whole people with `fold_by`. Compare the errors.

# %%
model = {"x": "expression", "y": "stimulation", "keep": 100, "n_components": 3}
for adjust in None, "subject":
    result = ds.sparse.cross_validate("plsda", repeats=5, fold_by="subject", adjust=adjust, **model)
    print(f"adjust={adjust}: error {result.sparse.summary().loc[3, 'error']:.0%}")
result.sparse.plot.confusion()
plt.show()
