"""Partial least squares and its kin, on the rank-one iteration.

- `pls.py`: the solver `Pls`, which fills gaps and adds components. `fit.py` is its answer.
- `stage.py`: the next components of one x. `narrow.py` has the usual case, of few responses.
- `kernel.py`: the same components from cross-products alone, for the folds of tall data.
- `cross_products.py`: the step that those two share, from Y'X to a component's vectors.
- `linked.py`: those of several linked blocks of x (DIABLO).
- `orthogonal.py`: the turn from the scores of PLS to those of OPLS.
"""
