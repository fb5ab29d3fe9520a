"""From a formula and the factors that it names to a linear model."""

from collections.abc import Hashable, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Floats, Ints
from xsparse.exceptions import listing, unknown
from xsparse.labels.inputs.blocks import Data
from xsparse.labels.inputs.formula import Effect, parse
from xsparse.labels.inputs.groups import factorize
from xsparse.labels.results.tree import Result
from xsparse.solvers.designed.anova import LinearModel, Term, beyond, orthonormal, sum_to_zero
from xsparse.solvers.designed.panels import Units


def along_samples(ds: xr.Dataset, sample_dim: Hashable, name: Hashable, role: str) -> pd.Index:
    """The values of a coord or variable with one entry per sample."""
    if name not in ds.variables:
        raise unknown(role, name, (n for n, v in ds.variables.items() if v.dims == (sample_dim,)))
    variable = ds.variables[name]
    if variable.dims != (sample_dim,):
        raise ValueError(
            f"The {role} {name!r} has dims {variable.dims}, but needs one value per sample, "
            f"along {sample_dim!r}."
        )
    return pd.Index(variable.values, tupleize_cols=False)


def _require_complete(ds: xr.Dataset, dim: Hashable, what: str, missing: np.ndarray) -> None:
    if missing.any():
        raise ValueError(
            f"The {what} has missing values, for samples {listing(ds.get_index(dim)[missing])}. "
            "Fill them in, or drop those samples."
        )


def read_factor(ds: xr.Dataset, dim: Hashable, name: Hashable, role: str) -> tuple[Ints, pd.Index]:
    """Each sample's level as a code, and the sorted levels."""
    codes, levels = factorize(along_samples(ds, dim, name, role))
    _require_complete(ds, dim, f"{role} {name!r}", codes < 0)
    return codes, levels


def read_covariate(ds: xr.Dataset, dim: Hashable, name: str) -> Floats:
    """The finite values of a covariate."""
    values = along_samples(ds, dim, name, "covariate")
    if values.dtype.kind not in "biuf":
        raise ValueError(
            f"numeric({name}) needs numbers. Write {name} alone to use it as a factor."
        )
    numbers = np.asarray(values, float)
    _require_complete(ds, dim, f"covariate {name!r}", ~np.isfinite(numbers))
    return numbers


def _distinct(codes: Ints) -> tuple[Ints, Ints]:
    """The distinct rows of (samples, factors) codes, sorted, and which one each row is."""
    key = np.zeros(len(codes), int)
    for column in codes.T:
        key = np.unique(key * (column.max() + 1) + column, return_inverse=True)[1]
    return codes[np.unique(key, return_index=True)[1]], key


class Design:
    """A formula applied to the samples. Effect k is term k of the model; 0 is the mean.

    `units` are all the groupings of repeated measures. `subjects` is the one that `unit` names,
    unless the formula has fixed terms for it: that one is a random intercept.
    """

    def __init__(
        self, data: Data, formula: str, unit: Hashable | None = None, rows: Ints | None = None
    ):
        self.effects, self.unit = parse(formula, unit)
        self.names = [effect.name for effect in self.effects[1:]]
        self._given = data, formula, unit
        self._dim = data.sample_dim
        self._ds = data.ds if rows is None else data.ds.isel({self._dim: rows})
        self._n = self._ds.sizes[self._dim]
        self.order = data.order_of(rows)
        """What sorts the samples by label."""
        self._codes: dict[str, Ints] = {}
        self._levels: dict[str, pd.Index] = {}
        self._values: dict[str, Floats] = {}
        self._standards: dict[str, tuple[float, float]] = {}
        for effect in self.effects:
            self._read(effect)
        self._cells: list[Ints] = []
        terms = [self._term(effect) for effect in self.effects]
        self._check_confounding(terms)
        self.model = LinearModel(terms)
        self.df = [len(term.coding) for term in terms[1:]]
        self.units = self._nested_units()
        self.subjects: Units | None = None
        if self.unit is not None:
            self._add_subjects(self.unit)

    def among(self, rows: Ints | None) -> "Design":
        """The same on some of the samples, or on all."""
        return self if rows is None else Design(*self._given, rows)

    def index(self, name: str) -> int:
        """The term of an effect, whatever the order of the factors in its name."""
        for k, known in enumerate(self.names, 1):
            if sorted(known.split(":")) == sorted(part.strip() for part in str(name).split(":")):
                return k
        raise unknown("effect", name, self.names)

    @property
    def n_cells(self) -> int:
        return sum(map(len, self._cells))

    def is_within_subjects(self, k: int) -> bool:
        """Whether term k varies within the subjects of the random intercept."""
        subjects = self.subjects
        return subjects is not None and not subjects.is_constant(self.model.terms[k].basis)

    def by_effect(self, value: Any, default: Any) -> list[Any]:
        """A bare value or a dict by effect, as a list with one entry per effect."""
        if not isinstance(value, Mapping):
            return [value] * len(self.names)
        given = {self.index(name): entry for name, entry in value.items()}
        return [given.get(k, default) for k in range(1, len(self.effects))]

    def store(self, result: Result, offsets: Floats) -> None:
        """Keep what each term's cells add to the scores, so that new samples need no refit."""
        factors = sorted(self._levels)
        codes = []
        for effect, cells in zip(self.effects, self._cells, strict=True):
            codes.append(np.full((len(cells), len(factors)), -1))
            codes[-1][:, [factors.index(name) for name in effect.factors]] = cells
        terms = np.repeat(np.arange(len(codes)), [len(part) for part in codes])
        result.add("model/cell_term", ("design_cell",), terms)
        result.add("model/cell_offset", ("effect", "component", "design_cell"), offsets)
        for k, name in enumerate(factors):
            result.add(f"model/cell_level_{k}", ("design_cell",), np.vstack(codes)[:, k])
            result.add(f"model/levels_{k}", (f"level_{k}",), np.asarray(self._levels[name]))
        result.layout["factors"], result.layout["covariates"] = factors, self._standards
        result.layout["terms"] = [[e.name, e.factors, e.covariates] for e in self.effects]

    def store_subjects(self, result: Result, offsets: Floats) -> None:
        """Keep what each subject adds to the scores of the effects that are net of subject."""
        result.add("model/unit_offset", ("effect", "component", "unit_level"), offsets)
        result.add("model/unit_levels", ("unit_level",), np.asarray(self._subject_levels))
        result.layout["unit"] = self.unit
        result.layout["within"] = [
            name for k, name in enumerate(self.names, 1) if self.is_within_subjects(k)
        ]

    def _read(self, effect: Effect) -> None:
        for name in set(effect.factors) - set(self._codes):
            self._codes[name], self._levels[name] = read_factor(self._ds, self._dim, name, "factor")
            if len(self._levels[name]) == 1:
                raise ValueError(
                    f"The factor {name!r} has only one level, {listing(self._levels[name])}. "
                    "Drop it from the formula, or include samples of another level."
                )
        for name in set(effect.covariates) - set(self._values):
            values = read_covariate(self._ds, self._dim, name)
            if np.ptp(values) == 0:
                raise ValueError(f"The covariate {name!r} is constant. Drop it from the formula.")
            mean, spread = self._standards[name] = float(values.mean()), float(values.std())
            self._values[name] = (values - mean) / spread

    def _crossed(self, effect: Effect) -> list[str]:
        """The factors whose margin is in the model; the effect is nested in the others."""
        margins = [set(other.factors) for other in self.effects if effect.contains(other)]
        return [name for name in effect.factors if set(effect.factors) - {name} in margins]

    def _term(self, effect: Effect) -> Term:
        codes = np.array([self._codes[name] for name in effect.factors], int).reshape(-1, self._n)
        cells, cell = _distinct(codes.T)
        self._cells.append(cells)
        self._check_cells(effect, cells)
        margins = [
            _distinct(cells[:, [effect.factors.index(name) for name in other.factors]])[1]
            for other in self.effects
            if effect.contains(other)
        ]
        slope = np.prod([np.ones(self._n), *(self._values[c] for c in effect.covariates)], axis=0)
        return Term(cell, sum_to_zero(len(cells), margins), slope, effect.degree)

    def _check_cells(self, effect: Effect, cells: Ints) -> None:
        """Crossed factors need every combination of their levels, within each nest."""
        crossed = np.isin(effect.factors, self._crossed(effect))
        if crossed.sum() < 2:
            return
        nest = _distinct(cells[:, ~crossed])[1]
        for present in (cells[nest == k] for k in range(nest.max() + 1)):
            seen = set(map(tuple, present))
            for cell in (c for c in product(*map(np.unique, present.T)) if c not in seen):
                where = ", ".join(
                    f"{name}={listing([self._levels[name][code]])}"
                    for name, code in zip(effect.factors, cell, strict=True)
                )
                raise ValueError(
                    f"The design has an empty cell: no sample has {where}, so {effect.name!r} "
                    "cannot be estimated and is confounded with its factors. Drop the interaction "
                    "or a level, or write a / b if b is nested in a."
                )

    def _check_confounding(self, terms: list[Term]) -> None:
        known = terms[0].basis
        for k, term in enumerate(terms[1:], 1):
            added = beyond(term.basis, known)
            if len(added) < max(1, len(term.coding)):
                rivals = [
                    self.effects[j].name
                    for j in range(1, k)
                    if len(orthonormal(np.vstack([terms[0].basis, terms[j].basis, term.basis])))
                    < 1 + len(terms[j].basis) + max(1, len(term.coding))
                ]
                raise ValueError(
                    f"The effect {self.effects[k].name!r} is confounded with "
                    f"{listing(rivals or self.names[: k - 1] or ['the mean'])}: the design cannot "
                    "tell them apart. Drop one, write a / b if b is nested in a, or name "
                    "subjects with (1|subject) instead."
                )
            known = np.vstack([known, added])

    def _terms_with(self, factors: set[Any]) -> frozenset[int]:
        return frozenset(k for k, e in enumerate(self.effects) if factors <= set(e.factors))

    def _nested_units(self) -> list[Units]:
        """The subjects that nested terms imply."""
        return [
            Units(term.cell, self._terms_with(set(effect.factors)))
            for effect, term in zip(self.effects, self.model.terms, strict=True)
            if len(effect.factors) > 1 and len(self._crossed(effect)) == 1 and not effect.covariates
        ]

    def _add_subjects(self, unit: Hashable) -> None:
        codes, self._subject_levels = read_factor(self._ds, self._dim, unit, "unit")
        if any(unit in self._crossed(self.effects[min(own.terms)]) for own in self.units):
            return
        self.units.append(Units(codes, self._terms_with({unit})))
        if not any(e.factors == (unit,) and not e.covariates for e in self.effects):
            self.subjects = self.units[-1]
