"""Simulated data with a known answer."""

from xsparse.datasets.papers import (
    make_copy_number,
    make_intensities,
    make_modules,
    make_paired,
    make_platforms,
)
from xsparse.datasets.simulated import make_factorial, make_multiblock

__all__ = [
    "make_copy_number",
    "make_factorial",
    "make_intensities",
    "make_modules",
    "make_multiblock",
    "make_paired",
    "make_platforms",
]
