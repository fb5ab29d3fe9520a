"""From a formula and the factors that it names to a linear model."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from xsparse.arrays import Floats, Ints
from xsparse.exceptions import listing, unknown
from xsparse.labels.inputs.blocks import Data
from xsparse.labels.inputs.design import cells as design_cells
from xsparse.labels.inputs.design.factors import read_factor
from xsparse.labels.inputs.design.formula import parse
from xsparse.labels.inputs.design.terms import Terms
from xsparse.labels.results.tree import Result
from xsparse.solvers.designed.anova import LinearModel, Term
from xsparse.solvers.designed.panels import Units

_Argument: TypeAlias = Any
"""A value of any type, or a dict of such. A type checker cannot tell the two apart."""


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

        self._terms = Terms(self._ds, self._dim, self.effects)
        self._require_two_levels()
        terms = [self._coded_term(k) for k in range(len(self.effects))]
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
        return self._terms.term_of_cell.size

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
        self._terms.store(result)
        result.add("model/cell_offset", ("effect", "component", "design_cell"), offsets)

    def store_subjects(self, result: Result, offsets: Floats) -> None:
        """Keep what each subject adds to the scores of the effects that are net of subject."""
        result.add("model/unit_offset", ("effect", "component", "unit_level"), offsets)
        result.add("model/unit_levels", ("unit_level",), np.asarray(self._subject_levels))
        result.layout["unit"] = self.unit
        result.layout["within"] = [
            name for k, name in enumerate(self.names, start=1) if self.is_within_subjects(k)
        ]

    def _require_two_levels(self) -> None:
        for name, levels in self._terms.levels.items():
            if len(levels) == 1:
                raise ValueError(
                    f"The factor {name!r} has only one level, {listing(levels)}. "
                    "Drop it from the formula, or include samples of another level."
                )

    def _coded_term(self, k: int) -> Term:
        """Term k of the linear model, with contrasts that sum to zero."""
        effect = self.effects[k]
        cells, cell_of_sample, slope = self._terms.by_term[k]
        design_cells.require_all_cells(effect, self.effects, cells, self._terms.levels)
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
