"""The solvers of `asca`, `gasca` and `gpca`.

The linear model and its tests:

- `anova.py`: the terms of a design, and the linear model that they form.
- `panels.py`: regressions of many features at once, each on its own observed cells.
- `mixed.py`: each feature's own fit, with a random intercept by REML.
- `strata.py`: whether an effect is tested among samples or among subjects, and with what weights.
- `permutation.py`: the test of an effect, with its null distribution from `null.py`.

Groups of associated features:

- `feature_maps.py`: the map of associations between all pairs of features.
- `cliques.py`: the groups in such a map, and `chance.py` the groups that chance would give.
- `groupwise.py`: PCA in which each component lives on one group.
"""
