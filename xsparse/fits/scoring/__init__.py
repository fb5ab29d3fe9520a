"""The steps from new samples to their scores.

1. `new_data.py` lines them up with the fit, and `corrections.py` normalises and adjusts them.
2. `products.py` multiplies them with the fit's vectors.
3. `gaps.py` allows for their missing cells.

Fits with a design go through `effects.py` and `subjects.py`. `design_cells.py` places samples in
that design, or in that of `adjust`.
"""
