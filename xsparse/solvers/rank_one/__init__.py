"""The penalised rank-one iteration, and the models that are built on it.

The iteration, from the inside out:

- `rules.py`: a `Rule` holds the penalty and the constraints of one side.
- `step.py`: `Steps` turn a side's covariances into its best unit vector under that rule.
- `sides.py`: a `Side` is a matrix with a rule for each run. It takes the steps.
- `varying_sides.py`: sides whose runs are different folds, or different permutations.
- `screening.py`: a side in memory skips the columns that provably stay at zero, with
  the compiled loops of `screen_loops.py`.
- `iteration.py`: `extract` updates the sides in turn until one component of each run has converged.
- `restarts.py`: random starts, beside the singular vectors.
- `reduction.py`: `on_sides` runs a model on the smallest matrices that give the same result.

The models, which differ in their sides and their deflation:

- `decomposition.py`: `Pmd`, for `spca` and `pmd`, with `imputation.py` for missing cells.
- `canonical.py`: `Cca`, for `cca`, with its starts and deflations in `canonical_deflation.py`.
- `../latent/`: `Pls`, for `pls` and its kin.
"""
