"""What methods have in common.

- `method`: what every method states. `sparse_method` adds what tuning and resampling need.
- `simultaneous`, `decomposition`, `latent`: the families that share a solver and a result.
- `diagnostics`: the warnings about a fit.
"""
