"""What `asca`, `gasca` and `gpca` share.

- `experiment`: the design and its checked arguments. `effects`: the data, split by it.
- `effect_result`, `anova_table`: what the result says of each effect.
- `association_maps`, `grouping`: the map of the features, and the groups that it holds.
"""
