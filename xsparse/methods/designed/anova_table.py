"""The ANOVA table of `asca` and `gasca`: each effect's sums of squares and its test."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from xsparse.arrays import Floats
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.matrix.working_set import warn_of_passes
from xsparse.exceptions import DesignWarning, listing, warn
from xsparse.labels.arguments.checks import choice, counted, seed
from xsparse.labels.inputs.blocks import Data
from xsparse.labels.inputs.design import Design
from xsparse.labels.results.tree import Result
from xsparse.solvers.designed.panels import Units
from xsparse.solvers.designed.permutation import Outcome, Plan, complete_test, featurewise_test
from xsparse.solvers.designed.strata import stratum_of

Permutation: TypeAlias = Literal["rotated", "raw"]


def plan(data: Data, n_permutations: int, permutation: Permutation, random_state: object) -> Plan:
    """The checked arguments of the permutation test."""
    count = counted("n_permutations", n_permutations, "permutations of a design", 0)
    method = choice("permutation", permutation, ["rotated", "raw"])
    return Plan(count, method, data.sample_order, seed(random_state))


@dataclass(frozen=True)
class AnovaTable:
    """The tests of a design on `matrix`.

    If no cell is missing, `rows` has the same XX', and `products` multiplies vectors in the
    span of the model with it. Otherwise it is the matrix itself.
    """

    design: Design
    matrix: Matrix
    rows: Matrix
    products: Callable[[Floats], Floats]
    scale_power: float

    def _outcome(self, k: int | None, units: list[Units], test: Plan) -> Outcome:
        """The line of term k, or for None that of the residuals."""
        pooled = self.matrix if self.scale_power else self.rows
        stratum = stratum_of(self.design.model, k, units, pooled, self.scale_power)
        if self.matrix.has_missing or stratum.rescales:
            return featurewise_test(stratum, self.matrix, test)
        outcome = complete_test(stratum, self.rows, self.products, test)

        # Beside a huge effect, XX' has too few digits left for the rest.
        least = 1e-3 if self.matrix.single_precision else 1e-8
        is_lost = outcome.error < least * self.matrix.column_squares.sum()
        if is_lost and outcome.error_df and test.method == "rotated":
            return featurewise_test(stratum, self.matrix, test)
        return outcome

    def add_to(self, result: Result, test: Plan) -> None:
        n, p = self.matrix.shape
        if test.n_permutations and not (
            self.rows.in_memory or (n <= p and self.rows.whole_columns)
        ):
            warn_of_passes(self.matrix, "The permutation test")
        design, untested = self.design, replace(test, n_permutations=0)
        terms = range(1, len(design.effects))
        outcomes = [self._outcome(k, design.units, test) for k in terms]
        residuals = self._outcome(None, design.units, untested)
        # A nested term is fixed in the model, and only the tests take it for random.
        random = [] if design.subjects is None else [design.subjects]
        modelled = outcomes
        if len(design.units) > len(random):
            modelled = [self._outcome(k, random, untested) for k in terms]
        if test.n_permutations:
            self._warn_of_limits(outcomes)

        result.add("sum_of_squares", ("effect",), [own.sum_of_squares for own in modelled])
        result.add(
            "df", ("effect",), [own.df or df for own, df in zip(outcomes, design.df, strict=True)]
        )
        result.add("tested_sum_of_squares", ("effect",), [own.sum_of_squares for own in outcomes])
        result.add("error_sum_of_squares", ("effect",), [own.error for own in outcomes])
        result.add("error_df", ("effect",), [float(own.error_df) for own in outcomes])
        result.add("f_ratio", ("effect",), [own.f_ratio for own in outcomes])
        result.add("p_value", ("effect",), [own.p_value for own in outcomes])
        result.add("residual_sum_of_squares", (), residuals.error)

    def _warn_of_limits(self, outcomes: list[Outcome]) -> None:
        lines = list(zip(self.design.names, self.design.df, outcomes, strict=True))
        if untested := [name for name, _, own in lines if np.isnan(own.p_value)]:
            warn(
                f"No degrees of freedom are left to test {listing(untested)} against, so the "
                "p-value is NaN. Add replicates, or drop the highest interaction.",
                DesignWarning,
            )
        if partial := [name for name, df, own in lines if 0 < own.df < df]:
            warn(
                f"Part of {listing(partial)} cannot be told from the subjects or their missed "
                "visits, so the test sees only the rest; df counts that. Test the other "
                "contrasts on the samples that they concern.",
                DesignWarning,
            )
