"""Sparse simultaneous components, by the Procrustes alternation.

- `models.py`: `Simultaneous` is the solver, and gives a `Solution` (`solution.py`). Start here.
- `loadings_model.py` and `weights_model.py`: the two models, from their start to their scores.
- `multistart.py`: races the starts of `rotations.py`, and finishes the best.
- `fixed_point.py`: iterates many starts side by side, with momentum.
- `alternation.py`: what a model's step must offer. `sparse_loadings.py` and `sparse_weights.py`
  have the two steps, and `regression.py` has the inner solver of the second.
"""
