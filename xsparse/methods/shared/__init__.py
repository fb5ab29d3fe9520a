"""What methods have in common.

- `method`: what every method states. `sparse_method` adds what tuning and resampling need.
- `simultaneous`, `decomposition`, `latent`: the families that share a solver and a result.
- `values`, `classes`: the two kinds of y that a `latent` method can have.
- `linked`, `orthogonal`: what turns `pls` or `plsda` into DIABLO or into OPLS.
- `residuals`: what a fit keeps for `outliers`.
- `diagnostics`: the warnings about a fit.
"""
