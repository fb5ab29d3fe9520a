"""Where each sample lies in each term of a formula."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Bools, Floats, Ints, spans
from xsparse.engine.correcting.regression import ModelMatrix
from xsparse.labels.inputs.design.cells import distinct_rows
from xsparse.labels.inputs.design.factors import read_covariate, read_factor
from xsparse.labels.inputs.design.formula import Effect
from xsparse.labels.results.layout import Standardization, TermLayout
from xsparse.labels.results.tree import Result


class TermCells(NamedTuple):
    """One term. A cell is a combination of the levels of its factors that some sample has."""

    cells: Ints
    """The (cells, factors) level codes."""
    cell_of_sample: Ints
    slope: Floats
    """Each sample's product of the term's standardised covariates, or 1 if it has none."""


class Terms:
    """The effects of a formula, applied to some samples.

    Attributes
    ----------
    by_term
        The cells of each effect, with the mean first.
    levels
        The sorted levels of each factor.
    term_of_cell
        For the cells of all terms, one after another, the term that each belongs to.
    """

    def __init__(self, ds: xr.Dataset, dim: Hashable, effects: list[Effect]):
        self._effects = effects
        self._n_samples = ds.sizes[dim]

        self.levels: dict[str, pd.Index] = {}
        self._codes: dict[str, Ints] = {}
        for name in dict.fromkeys(name for effect in effects for name in effect.factors):
            self._codes[name], self.levels[name] = read_factor(ds, dim, name, "factor")

        self._covariates: dict[str, Floats] = {}
        self._standardizations: dict[str, Standardization] = {}
        for name in dict.fromkeys(name for effect in effects for name in effect.covariates):
            self._add_covariate(name, read_covariate(ds, dim, name))

        self.by_term = [self._cells_of(effect) for effect in effects]
        n_cells = [len(term.cells) for term in self.by_term]
        self.term_of_cell = np.repeat(np.arange(len(effects)), n_cells)
        self._spans = spans(n_cells)

    def model_matrix(self) -> ModelMatrix:
        """A column for each cell of each term."""
        numbered = zip(self.by_term, self._spans, strict=True)
        cells = np.column_stack([span.start + term.cell_of_sample for term, span in numbered])
        slopes = np.column_stack([term.slope for term in self.by_term])
        return ModelMatrix.of(cells, slopes, self.term_of_cell)

    @property
    def has_slope(self) -> Bools:
        """Whether each cell is of a term with covariates."""
        return np.array([bool(effect.covariates) for effect in self._effects])[self.term_of_cell]

    @property
    def codes(self) -> list[Ints]:
        """For each factor, the level of each sample."""
        return list(self._codes.values())

    def store(self, result: Result) -> None:
        """Keep the cells, so that those of new samples can be found."""
        result.add("model/cell_term", ("design_cell",), self.term_of_cell)

        factors = sorted(self.levels)
        for k, name in enumerate(factors):
            result.add(f"model/cell_level_{k}", ("design_cell",), self._level_of_cells(name))
            result.add(f"model/levels_{k}", (f"level_{k}",), np.asarray(self.levels[name]))

        result.layout["factors"] = factors
        result.layout["covariates"] = self._standardizations
        result.layout["terms"] = [
            TermLayout(effect.name, effect.factors, effect.covariates) for effect in self._effects
        ]

    def _add_covariate(self, name: str, values: Floats) -> None:
        if np.ptp(values) == 0:
            raise ValueError(f"The covariate {name!r} is constant. Drop it from the formula.")
        mean = float(values.mean())
        std = float(values.std())
        self._covariates[name] = (values - mean) / std
        self._standardizations[name] = Standardization(mean, std)

    def _cells_of(self, effect: Effect) -> TermCells:
        codes = np.empty((self._n_samples, len(effect.factors)), int)
        for k, name in enumerate(effect.factors):
            codes[:, k] = self._codes[name]
        cells, cell_of_sample = distinct_rows(codes)

        slope = np.ones(self._n_samples)
        for name in effect.covariates:
            slope *= self._covariates[name]
        return TermCells(cells, cell_of_sample, slope)

    def _level_of_cells(self, factor: str) -> Ints:
        """A factor's level in each cell, or -1 in the cells of terms that lack it."""
        codes = np.full(self.term_of_cell.size, -1)
        for effect, term, span in zip(self._effects, self.by_term, self._spans, strict=True):
            if factor in effect.factors:
                codes[span] = term.cells[:, effect.factors.index(factor)]
        return codes
