"""From a formula and the factors that it names to a linear model."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Bools, Floats, Ints, spans
from xsparse.exceptions import listing, unknown
from xsparse.labels.inputs import design_cells
from xsparse.labels.inputs.blocks import Data
from xsparse.labels.inputs.formula import Effect, parse
from xsparse.labels.inputs.groups import factorize
from xsparse.labels.results.layout import Standardization, TermLayout
from xsparse.labels.results.tree import Result
from xsparse.solvers.designed.anova import LinearModel, Term
from xsparse.solvers.designed.panels import Units

_Argument: TypeAlias = Any
"""A value of any type, or a dict of such. A type checker cannot tell the two apart."""


def along_samples(ds: xr.Dataset, sample_dim: Hashable, name: Hashable, role: str) -> pd.Index:
    """The values of a coord or variable with one per sample. Errors call it by its `role`."""
    if name not in ds.variables:
        known = [key for key, other in ds.variables.items() if other.dims == (sample_dim,)]
        raise unknown(role, name, known)

    variable = ds.variables[name]
    if variable.dims != (sample_dim,):
        raise ValueError(
            f"The {role} {name!r} has dims {variable.dims}, but needs one value per sample, "
            f"along {sample_dim!r}."
        )
    return pd.Index(variable.values, tupleize_cols=False)


def read_factor(ds: xr.Dataset, dim: Hashable, name: Hashable, role: str) -> tuple[Ints, pd.Index]:
    """Each sample's level as a code, and the sorted levels. No value may be missing."""
    codes, levels = factorize(along_samples(ds, dim, name, role))
    _require_complete(ds, dim, f"{role} {name!r}", codes < 0)
    return codes, levels


def read_covariate(ds: xr.Dataset, dim: Hashable, name: str) -> Floats:
    """The values of a covariate, which must be finite numbers."""
    values = along_samples(ds, dim, name, "covariate")
    if values.dtype.kind not in "biuf":
        raise ValueError(
            f"numeric({name}) needs numbers. Write {name} alone to use it as a factor."
        )
    numbers = np.asarray(values, float)
    _require_complete(ds, dim, f"covariate {name!r}", ~np.isfinite(numbers))
    return numbers


def _require_complete(ds: xr.Dataset, dim: Hashable, what: str, is_missing: Bools) -> None:
    if is_missing.any():
        raise ValueError(
            f"The {what} has missing values, for samples {listing(ds.get_index(dim)[is_missing])}. "
            "Fill them in, or drop those samples."
        )


class Design:
    """A formula applied to all the samples, or to those in `rows`.

    Attributes
    ----------
    effects, model
        The terms of the formula, and the linear model of them. Term 0 of both is the mean.
    names, df
        The name and the degrees of freedom of each effect after the mean.
    order
        The positions that sort the samples by label.
    unit
        The name of the coord that holds the subjects, if one was given.
    units
        Every grouping of the samples into repeated measures.
    subjects
        The grouping that is a random intercept. It is that by `unit`, unless the formula has
        fixed terms for the subjects.
    """

    def __init__(
        self, data: Data, formula: str, unit: Hashable | None = None, rows: Ints | None = None
    ):
        self.effects, self.unit = parse(formula, unit)
        self.names = [effect.name for effect in self.effects[1:]]
        self.order = data.order_of(rows)

        self._data = data
        self._formula = formula
        self._dim = data.sample_dim
        self._ds = data.ds if rows is None else data.ds.isel({self._dim: rows})

        self._codes: dict[str, Ints] = {}
        self._levels: dict[str, pd.Index] = {}
        self._covariates: dict[str, Floats] = {}
        self._standardizations: dict[str, Standardization] = {}
        for effect in self.effects:
            self._add_factors(effect.factors)
            self._add_covariates(effect.covariates)

        self._cells: list[Ints] = []
        terms = [self._add_term(effect) for effect in self.effects]
        design_cells.require_no_confounding(self.effects, terms)
        self.model = LinearModel(terms)
        self.df = [len(term.coding) for term in terms[1:]]

        self.units = self._nested_units()
        self.subjects: Units | None = None
        if self.unit is not None:
            self._add_subjects(self.unit)

    def among(self, rows: Ints | None) -> "Design":
        """The same design on the samples in `rows`. None stands for all samples."""
        if rows is None:
            return self
        return Design(self._data, self._formula, self.unit, rows)

    def index(self, name: str) -> int:
        """The number of an effect's term, whatever the order of the factors in its name."""
        parts = sorted(part.strip() for part in str(name).split(":"))
        for k, known in enumerate(self.names, start=1):
            if sorted(known.split(":")) == parts:
                return k
        raise unknown("effect", name, self.names)

    @property
    def n_cells(self) -> int:
        """The number of design cells in all terms together."""
        return sum(len(cells) for cells in self._cells)

    def is_within_subjects(self, k: int) -> bool:
        """Whether term k varies within the subjects of the random intercept."""
        if self.subjects is None:
            return False
        return not self.subjects.is_constant(self.model.terms[k].basis)

    def by_effect(self, value: _Argument, default: _Argument) -> list[_Argument]:
        """One value for all effects, or a dict by effect, as a list with an entry for each."""
        if not isinstance(value, Mapping):
            return [value] * len(self.names)
        by_term = {self.index(name): entry for name, entry in value.items()}
        return [by_term.get(k, default) for k in range(1, len(self.effects))]

    def store(self, result: Result, offsets: Floats) -> None:
        """Keep what each design cell adds to the scores, so that new samples need no refit."""
        n_cells = [len(cells) for cells in self._cells]
        term_of_cell = np.repeat(np.arange(len(n_cells)), n_cells)
        result.add("model/cell_term", ("design_cell",), term_of_cell)
        result.add("model/cell_offset", ("effect", "component", "design_cell"), offsets)

        factors = sorted(self._levels)
        for k, name in enumerate(factors):
            result.add(f"model/cell_level_{k}", ("design_cell",), self._level_of_cells(name))
            result.add(f"model/levels_{k}", (f"level_{k}",), np.asarray(self._levels[name]))

        result.layout["factors"] = factors
        result.layout["covariates"] = self._standardizations
        result.layout["terms"] = [
            TermLayout(effect.name, effect.factors, effect.covariates) for effect in self.effects
        ]

    def store_subjects(self, result: Result, offsets: Floats) -> None:
        """Keep what each subject adds to the scores of the effects that are net of subject."""
        result.add("model/unit_offset", ("effect", "component", "unit_level"), offsets)
        result.add("model/unit_levels", ("unit_level",), np.asarray(self._subject_levels))
        result.layout["unit"] = self.unit
        result.layout["within"] = [
            name for k, name in enumerate(self.names, start=1) if self.is_within_subjects(k)
        ]

    def _level_of_cells(self, factor: str) -> Ints:
        """A factor's level in each design cell, or -1 in the cells of terms that lack it."""
        codes = np.full(self.n_cells, -1)
        term_spans = spans(len(cells) for cells in self._cells)
        for effect, cells, span in zip(self.effects, self._cells, term_spans, strict=True):
            if factor in effect.factors:
                codes[span] = cells[:, effect.factors.index(factor)]
        return codes

    def _add_factors(self, names: Iterable[str]) -> None:
        for name in names:
            if name in self._codes:
                continue
            codes, levels = read_factor(self._ds, self._dim, name, "factor")
            if len(levels) == 1:
                raise ValueError(
                    f"The factor {name!r} has only one level, {listing(levels)}. "
                    "Drop it from the formula, or include samples of another level."
                )
            self._codes[name] = codes
            self._levels[name] = levels

    def _add_covariates(self, names: Iterable[str]) -> None:
        for name in names:
            if name in self._covariates:
                continue
            values = read_covariate(self._ds, self._dim, name)
            if np.ptp(values) == 0:
                raise ValueError(f"The covariate {name!r} is constant. Drop it from the formula.")
            mean = float(values.mean())
            std = float(values.std())
            self._covariates[name] = (values - mean) / std
            self._standardizations[name] = Standardization(mean, std)

    def _add_term(self, effect: Effect) -> Term:
        """Record an effect's cells, and return its term of the linear model."""
        n_samples = self._ds.sizes[self._dim]
        codes = np.empty((n_samples, len(effect.factors)), int)
        for k, name in enumerate(effect.factors):
            codes[:, k] = self._codes[name]

        cells, cell_of_sample = design_cells.distinct_rows(codes)
        design_cells.require_all_cells(effect, self.effects, cells, self._levels)
        self._cells.append(cells)

        slope = np.ones(n_samples)
        for name in effect.covariates:
            slope *= self._covariates[name]

        coding = design_cells.cell_coding(effect, self.effects, cells)
        return Term(cell_of_sample, coding, slope, effect.degree)

    def _terms_with(self, factors: Iterable[Hashable]) -> frozenset[int]:
        """The numbers of the terms that have all these factors."""
        wanted = set(factors)
        return frozenset(
            k for k, effect in enumerate(self.effects) if wanted.issubset(effect.factors)
        )

    def _nested_units(self) -> list[Units]:
        """The subjects that nested terms imply, as the cells of a:b do in a / b."""
        units = []
        for effect, term in zip(self.effects, self.model.terms, strict=True):
            if len(effect.factors) < 2 or effect.covariates:
                continue
            if len(design_cells.crossed_factors(effect, self.effects)) == 1:
                units.append(Units(term.cell, self._terms_with(effect.factors)))
        return units

    def _add_subjects(self, unit: Hashable) -> None:
        codes, self._subject_levels = read_factor(self._ds, self._dim, unit, "unit")
        for nested in self.units:
            nested_effect = self.effects[min(nested.terms)]
            if unit in design_cells.crossed_factors(nested_effect, self.effects):
                return  # A nested term stands for these subjects already.

        subjects = Units(codes, self._terms_with([unit]))
        self.units.append(subjects)

        is_fixed = any(
            effect.factors == (unit,) and not effect.covariates for effect in self.effects
        )
        if not is_fixed:
            self.subjects = subjects
