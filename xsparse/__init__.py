"""Sparse component analysis of labelled, multi-block data.

Importing the package adds the `.sparse` accessor to xarray's Dataset, DataArray and DataTree.
"""

from xsparse import accessor as _accessor  # noqa: F401
from xsparse import datasets
from xsparse.engine.options import set_options
from xsparse.exceptions import (
    ConstantFeatureWarning,
    ConvergenceWarning,
    DesignWarning,
    EmptyComponentWarning,
    MissingDataWarning,
    PerformanceWarning,
    RankWarning,
    RenamedWarning,
    XsparseWarning,
)
from xsparse.io.saving import load_fit
from xsparse.methods.asca import asca
from xsparse.methods.association import association, gamma_scan
from xsparse.methods.gasca import gasca
from xsparse.methods.gpca import gpca
from xsparse.methods.sca import sca
from xsparse.version import __version__

__all__ = [
    "ConstantFeatureWarning",
    "ConvergenceWarning",
    "DesignWarning",
    "EmptyComponentWarning",
    "MissingDataWarning",
    "PerformanceWarning",
    "RankWarning",
    "RenamedWarning",
    "XsparseWarning",
    "__version__",
    "asca",
    "association",
    "datasets",
    "gamma_scan",
    "gasca",
    "gpca",
    "load_fit",
    "sca",
    "set_options",
]
