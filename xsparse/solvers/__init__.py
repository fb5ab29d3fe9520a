"""The algorithms. They see arrays and a `Matrix`, and never labels or dask.

- `penalties/`: each penalty and constraint, written once for all solvers.
- `rank_one/`: the penalised rank-one iteration of `spca`, `pmd` and `cca`.
- `latent/`: `pls` and its kin, on that iteration.
- `simultaneous/`: the Procrustes alternation of `sca` and `wspca`.
- `designed/`: the linear model, tests, maps and group-wise PCA of `asca`, `gasca` and `gpca`.
- `scores/`: what they all need once they have vectors.

`base.py` says what the upper layers may ask of any solver.
"""
