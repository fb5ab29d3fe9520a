"""Timings beside the Python peers and plain NumPy forms of the papers' algorithms."""
