"""Sparse component analysis of labelled, multi-block data.

Importing the package adds the `.sparse` accessor to xarray's Dataset, DataArray and DataTree.
"""

from xsparse import accessor as _accessor  # noqa: F401
from xsparse import datasets, metrics
from xsparse.engine.running.options import set_options
from xsparse.exceptions import (
    ConstantFeatureWarning,
    ConvergenceWarning,
    DesignWarning,
    EmptyComponentWarning,
    FailedFitWarning,
    GridWarning,
    GuessWarning,
    MissingDataWarning,
    NormalizationWarning,
    PerformanceWarning,
    RankWarning,
    RenamedWarning,
    UnmatchedWarning,
    XsparseWarning,
)
from xsparse.io.anndata import from_anndata
from xsparse.io.covariance import from_covariance
from xsparse.io.gene_sets import assign_groups, read_gmt
from xsparse.io.saving.files import load_fit
from xsparse.io.tables.read_blocks import read_blocks
from xsparse.methods.aids.association import association
from xsparse.methods.aids.gamma_scan import gamma_scan
from xsparse.methods.aids.noise import rocke_durbin_weights
from xsparse.methods.asca import asca
from xsparse.methods.cca import cca
from xsparse.methods.gasca import gasca
from xsparse.methods.gpca import gpca
from xsparse.methods.pmd import pmd
from xsparse.methods.sca import sca
from xsparse.methods.spca import spca
from xsparse.methods.supervised.block_pls import block_pls
from xsparse.methods.supervised.block_plsda import block_plsda
from xsparse.methods.supervised.opls import opls
from xsparse.methods.supervised.oplsda import oplsda
from xsparse.methods.supervised.pls import pls
from xsparse.methods.supervised.plsda import plsda
from xsparse.methods.wspca import wspca
from xsparse.selection.cross_validate import cross_validate
from xsparse.selection.path import path
from xsparse.selection.permutation_test import permutation_test
from xsparse.selection.stability import stability
from xsparse.selection.tune import tune
from xsparse.version import __version__

__all__ = [
    "ConstantFeatureWarning",
    "ConvergenceWarning",
    "DesignWarning",
    "EmptyComponentWarning",
    "FailedFitWarning",
    "GridWarning",
    "GuessWarning",
    "MissingDataWarning",
    "NormalizationWarning",
    "PerformanceWarning",
    "RankWarning",
    "RenamedWarning",
    "UnmatchedWarning",
    "XsparseWarning",
    "__version__",
    "asca",
    "assign_groups",
    "association",
    "block_pls",
    "block_plsda",
    "cca",
    "cross_validate",
    "datasets",
    "from_anndata",
    "from_covariance",
    "gamma_scan",
    "gasca",
    "gpca",
    "load_fit",
    "metrics",
    "opls",
    "oplsda",
    "path",
    "permutation_test",
    "pls",
    "plsda",
    "pmd",
    "read_blocks",
    "read_gmt",
    "rocke_durbin_weights",
    "sca",
    "set_options",
    "spca",
    "stability",
    "tune",
    "wspca",
]
