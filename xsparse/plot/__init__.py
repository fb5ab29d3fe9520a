"""Plots of results. Each takes `ax=`, and returns its Axes, or an array of them for facets."""
