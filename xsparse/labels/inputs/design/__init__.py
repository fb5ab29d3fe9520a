"""From a formula and the coords that it names to a model of the samples.

- `formula.py` parses the formula, within the limits of `formula_size.py`.
- `factors.py` reads a factor or a covariate.
- `terms.py` places each sample in a cell of each term, which is all that `adjust` needs.
- `linear_model.py` codes those cells for ASCA, after the checks in `cells.py`.
"""
