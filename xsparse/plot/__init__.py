"""Plots of results. Each takes `ax=`, and returns its Axes, or an array with one per panel.

The public plots are in `components.py`, `features.py`, `variance.py`, `with_data.py`, `maps.py` and
`selection.py`. They read a fit through `fit_parts.py`, and draw with `canvas.py` and `style.py`.

matplotlib is slow to load, so the modules import it only inside functions or for type checking.
"""
