"""Plots of results. Each takes `ax=`, and returns its Axes, or an array with one per panel.

matplotlib is slow to load, so the modules import it only inside functions or for type checking.
"""
