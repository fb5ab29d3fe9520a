"""Plots of results. Each takes `ax=`, and returns its Axes, or an array with one per panel.

The public plots:

- `components.py`: the samples' scores. `profiles.py`: an effect's scores along a factor.
- `features.py`: loadings, VIP and enrichment. `variance.py`: what the components explain.
- `with_data.py`, `heatmap.py` and `network.py`: those that need the data as well as the fit.
- `selection.py` and `classifiers.py`: the results of resampling. `maps.py`: association maps.

What they are made of:

- `canvas.py` makes the panels, `margins.py` their legends, and `point_labels.py` names points.
- `names.py` turns labels into text, and `style.py` and `coding.py` levels into colours and shapes.
- `fit_parts.py` reads a fit.

matplotlib is slow to load, so the modules import it only inside functions or for type checking.
"""
