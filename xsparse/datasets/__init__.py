"""Public data sets, and simulated ones with a known answer."""

from xsparse.datasets.papers import (
    make_copy_number,
    make_intensities,
    make_modules,
    make_paired,
    make_platforms,
)
from xsparse.datasets.public import load
from xsparse.datasets.simulated import make_factorial, make_multiblock

__all__ = [
    "load",
    "make_copy_number",
    "make_factorial",
    "make_intensities",
    "make_modules",
    "make_multiblock",
    "make_paired",
    "make_platforms",
]
