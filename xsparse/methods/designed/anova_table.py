"""The ANOVA table of `asca` and `gasca`: each effect's sums of squares and its test."""

from dataclasses import replace

import numpy as np

from xsparse.engine.matrix.working_set import warn_of_passes
from xsparse.exceptions import DesignWarning, listing, warn
from xsparse.labels.inputs.design.linear_model import Design
from xsparse.labels.results.tree import Result
from xsparse.methods.designed.effects import Effects
from xsparse.solvers.designed.null import Plan
from xsparse.solvers.designed.panels import Units
from xsparse.solvers.designed.permutation import Outcome, complete_test, featurewise_test
from xsparse.solvers.designed.strata import stratum_of


def add_anova_table(result: Result, effects: Effects, test: Plan) -> None:
    """Test each effect in its own stratum."""
    design = effects.design
    n, p = effects.matrix.shape
    is_at_hand = effects.reduced.in_memory or (n <= p and effects.reduced.whole_columns)
    if test.n_permutations and not is_at_hand:
        warn_of_passes(effects.matrix, "The permutation test")

    terms = range(1, len(design.effects))
    no_test = replace(test, n_permutations=0)
    tested = [_line(effects, term, design.units, test) for term in terms]
    residuals = _line(effects, None, design.units, no_test)
    if test.n_permutations:
        _warn_of_limits(design, tested)

    # A nested term is fixed in the model, and only the tests take it for random.
    random_in_model = [] if design.subjects is None else [design.subjects]
    modelled = tested
    if len(design.units) > len(random_in_model):
        modelled = [_line(effects, term, random_in_model, no_test) for term in terms]

    dims = ("effect",)
    result.add("sum_of_squares", dims, [line.sum_of_squares for line in modelled])
    result.add("df", dims, [line.df or df for line, df in zip(tested, design.df, strict=True)])
    result.add("tested_sum_of_squares", dims, [line.sum_of_squares for line in tested])
    result.add("error_sum_of_squares", dims, [line.error for line in tested])
    result.add("error_df", dims, [float(line.error_df) for line in tested])
    result.add("f_ratio", dims, [line.f_ratio for line in tested])
    result.add("p_value", dims, [line.p_value for line in tested])
    result.add("residual_sum_of_squares", (), residuals.error)


def _line(effects: Effects, term: int | None, units: list[Units], test: Plan) -> Outcome:
    """The table's line for a term or, for None, the residuals."""
    matrix = effects.matrix
    scale_power = effects.prepared.recipe.scale_power
    pooled = matrix if scale_power else effects.reduced
    stratum = stratum_of(effects.model, term, units, pooled, scale_power)
    if matrix.has_missing or stratum.rescales:
        return featurewise_test(stratum, matrix, test)
    line = complete_test(stratum, effects.reduced, effects.reduced_products, test)

    # Beside a huge effect, XX' has too few digits left for the rest.
    least_share = 1e-3 if matrix.single_precision else 1e-8
    is_lost = line.error < least_share * matrix.column_squares.sum()
    if is_lost and line.error_df and test.method == "rotated":
        return featurewise_test(stratum, matrix, test)
    return line


def _warn_of_limits(design: Design, lines: list[Outcome]) -> None:
    untested = []
    partly_tested = []
    for name, df, line in zip(design.names, design.df, lines, strict=True):
        if np.isnan(line.p_value):
            untested.append(name)
        if 0 < line.df < df:
            partly_tested.append(name)

    if untested:
        warn(
            f"No degrees of freedom are left to test {listing(untested)} against, so the "
            "p-value is NaN. Add replicates, or drop the highest interaction.",
            DesignWarning,
        )
    if partly_tested:
        warn(
            f"Part of {listing(partly_tested)} cannot be told from the subjects or their missed "
            "visits, so the test sees only the rest; df counts that. Test the other "
            "contrasts on the samples that they concern.",
            DesignWarning,
        )
