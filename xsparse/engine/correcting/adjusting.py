"""The step that takes batches, subjects and covariates out of a block."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from xsparse.arrays import EPS, Floats, Ints, Labels, batches, ratio
from xsparse.engine.correcting.regression import ModelMatrix, NormalEquations
from xsparse.engine.correcting.step import BATCH_CELLS, Need, Step
from xsparse.engine.reading.source import Cells
from xsparse.exceptions import listing


class CellEffects(NamedTuple):
    """What each cell of the design adds to each feature, and how many samples showed that."""

    coefficients: Floats
    counts: Ints


@dataclass(frozen=True, kw_only=True)
class Adjust(Step):
    """Replaces each feature by its least squares residuals.

    In a level where training had no observed cell of a feature, that feature cannot be adjusted,
    and is missing. A response gets the average level's effect there instead, as it does in a
    level that is new, because a prediction must not use the responses themselves.
    """

    model: ModelMatrix
    samples: Labels
    is_response: bool = False
    effects: CellEffects | None = None

    @property
    def needs(self) -> list[Need]:
        return [Need("columns")] if self.effects is None else []

    @property
    def known_effects(self) -> CellEffects:
        assert self.effects is not None
        return self.effects

    def sums(self, cells: Cells) -> NormalEquations:
        return self.model.normal_equations(cells)

    def numbers(self, sums: NormalEquations) -> Floats:
        return self.model.solve(sums)

    def estimate(self, cells: Cells) -> Floats:
        n, p = cells.values.shape
        has_gaps = cells.weights is not None or not np.isfinite(cells.values).all()
        sums_per_feature = self.model.n_overlaps if has_gaps else 0

        parts = []
        for columns in batches(p, BATCH_CELLS // (n + sums_per_feature)):
            weights = None if cells.weights is None else cells.weights[:, columns]
            parts.append(self.numbers(self.sums(Cells(cells.values[:, columns], weights))))
        return np.hstack(parts)

    def learned(self, numbers: Floats) -> Self:
        return replace(self, effects=CellEffects(numbers, self.model.counts))

    def apply(self, values: Floats) -> None:
        coefficients, counts = self.known_effects

        # Rounding is all that is left of a feature that the design explains. Scaling would blow
        # it up, so it becomes an exact zero.
        sizes = np.fmax.reduce(np.abs(coefficients), axis=0)
        rounding = (1000 + counts.max()) * EPS * sizes

        n, p = values.shape
        for rows in batches(n, BATCH_CELLS // p):
            residuals = values[rows]
            residuals -= self.model.entries[rows] @ coefficients
            residuals[np.abs(residuals) <= rounding] = 0

    def at(self, rows: slice | Ints, columns: slice | Ints) -> Self:
        part = replace(self, model=self.model.rows(rows), samples=self.samples[rows])
        return part if self.effects is None else part._with(self.effects.coefficients[:, columns])

    def after_training(self, trained: Self) -> list[Step]:
        """A cell that training did not have is then estimated from the new samples in it."""
        known = replace(self, effects=trained.known_effects)
        known = known._with(trained._with_averages())

        is_new = (trained.known_effects.counts == 0) & (self.model.counts > 0)
        if self.is_response or not is_new.any():
            return [known]

        new_cells = self.model.cells(is_new)
        is_alone = new_cells.fitted_exactly()
        if is_alone.any():
            raise ValueError(
                f"Samples {listing(self.samples[is_alone])} are in a level of adjust that the "
                "training samples do not have. Such a level is centred on its own samples, and "
                "these are too few. Keep all of a level's samples together, or drop these. "
                "For a covariate, write numeric(age)."
            )
        return [known, replace(self, model=new_cells)]

    def reversed(self) -> Self:
        """The step that adds the effects back."""
        return self._with(-self.known_effects.coefficients)

    def explained_squares(self) -> Floats:
        """The sum of squares that it takes out of each response, about that response's mean."""
        entries = self.model.entries
        coefficients = self._with_averages()
        coefficients[0] -= entries.mean(axis=0) @ coefficients  # cell 0 is the intercept
        return np.asarray(((entries.T @ entries) @ coefficients * coefficients).sum(axis=0))

    def _with(self, coefficients: Floats) -> Self:
        return replace(self, effects=self.known_effects._replace(coefficients=coefficients))

    def _with_averages(self) -> Floats:
        """The coefficients, with its term's mean over the samples for each that is lacking."""
        coefficients, counts = self.known_effects
        term_of_cell = self.model.term_of_cell
        weights = (term_of_cell == np.arange(term_of_cell.max() + 1)[:, None]) * counts
        is_known = ~np.isnan(coefficients)
        averages = ratio(weights @ np.where(is_known, coefficients, 0), weights @ is_known)

        is_lacking = ~is_known if self.is_response else (counts == 0)[:, None]
        return np.where(is_lacking, averages[term_of_cell], coefficients)
