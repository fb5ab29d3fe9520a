"""Simulated data with a known answer."""

from xsparse.datasets.simulated import make_factorial, make_multiblock

__all__ = ["make_factorial", "make_multiblock"]
