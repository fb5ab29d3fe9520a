"""Placing new samples in the cells of the design that a fit has stored."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Floats, Ints
from xsparse.engine.correcting.regression import ModelMatrix
from xsparse.fits.view import Fit
from xsparse.labels.inputs.design.cells import distinct_rows
from xsparse.labels.inputs.design.factors import read_covariate, read_factor
from xsparse.labels.results.layout import TermLayout


class Levels(NamedTuple):
    """A factor's levels, and their codes in the fitted cells and in the new samples."""

    fitted: pd.Index
    unseen: pd.Index
    """Those that only the new samples have. Their codes follow those of the fitted ones."""
    of_cells: Ints
    of_samples: Ints


class Placement:
    """Where new samples lie in each term. Cells that the fit lacks are numbered after its own.

    Attributes
    ----------
    levels
        Those of each factor.
    cells
        Each sample's cell, as (samples, terms).
    n_fitted
        How many cells the fit has.
    model
        The model matrix of the samples, over all those cells.
    """

    def __init__(self, view: Fit, ds: xr.Dataset, dim: Hashable):
        self._view = view
        self._ds = ds
        self._dim = dim
        self.levels = {name: self._levels(name) for name in view.layout["factors"]}

        self._term_of_cell = view.array("model/cell_term", "design_cell")
        self.n_fitted = self._term_of_cell.size
        terms = view.layout["terms"]
        self.cells = np.column_stack([self._place(k, term) for k, term in enumerate(terms)])
        slopes = np.column_stack([self._slopes(term) for term in terms])
        self.model = ModelMatrix.of(self.cells, slopes, self._term_of_cell)

    def _levels(self, factor: str) -> Levels:
        k = self._view.layout["factors"].index(factor)
        model = self._view.node("model")
        codes, levels = read_factor(self._ds, self._dim, factor, "factor")

        fitted = pd.Index(model[f"levels_{k}"].values)
        fitted_codes = fitted.get_indexer(pd.Index(np.asarray(levels)))
        is_unseen = fitted_codes < 0
        fitted_codes[is_unseen] = len(fitted) + np.arange(is_unseen.sum())
        of_cells = model[f"cell_level_{k}"].values
        return Levels(fitted, levels[is_unseen], of_cells, fitted_codes[codes])

    def _place(self, k: int, term: TermLayout) -> Ints:
        """Each sample's cell of term k, which gains any cells that are new."""
        fitted = np.flatnonzero(self._term_of_cell == k)
        n_samples = self._ds.sizes[self._dim]
        codes = np.empty((fitted.size + n_samples, len(term.factors)), int)
        for column, name in enumerate(term.factors):
            levels = self.levels[name]
            codes[:, column] = np.append(levels.of_cells[fitted], levels.of_samples)
        combinations, keys = distinct_rows(codes)

        cell_of_key = np.full(len(combinations), -1)
        cell_of_key[keys[: fitted.size]] = fitted
        is_new = cell_of_key < 0
        cell_of_key[is_new] = self._term_of_cell.size + np.arange(is_new.sum())
        self._term_of_cell = np.append(self._term_of_cell, np.full(is_new.sum(), k))
        return np.asarray(cell_of_key[keys[fitted.size :]])

    def _slopes(self, term: TermLayout) -> Floats:
        """For each sample, the product of a term's covariates, standardised as in the fit."""
        slopes = np.ones(self._ds.sizes[self._dim])
        for name in term.covariates:
            fitted = self._view.layout["covariates"][name]
            slopes *= (read_covariate(self._ds, self._dim, name) - fitted.mean) / fitted.std
        return slopes
