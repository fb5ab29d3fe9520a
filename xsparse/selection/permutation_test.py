"""Whether blocks are related by more than chance."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from xsparse.arrays import Ints
from xsparse.docstrings import documented
from xsparse.engine.running.budget import require_free
from xsparse.exceptions import DesignWarning, warn
from xsparse.labels.arguments.checks import counted
from xsparse.labels.inputs.blocks import Input
from xsparse.labels.inputs.design.cells import distinct_rows
from xsparse.labels.results.tree import SAMPLE, Result
from xsparse.selection.descriptions import RESAMPLING
from xsparse.selection.study import Problem, Study
from xsparse.validation.draws import (
    BYTES_PER_STREAM,
    FoldRequest,
    Folds,
    Purpose,
    Samples,
    levels_of,
    streams,
)
from xsparse.validation.exchanges import Exchanges, split_by_gaps
from xsparse.validation.samples import PermutationTest

# The permutations are kept in the result up to this many entries.
MOST_DONORS = 5_000_000


@documented(RESAMPLING)
def permutation_test(
    ds: Input,
    /,
    method: str,
    n_permutations: int = 999,
    strata: Hashable | None = None,
    unit: Hashable | None = None,
    *,
    folds: Folds = 5,
    **arguments: object,
) -> xr.DataTree:
    """Test whether `cca`, `pls` or one of its kin finds more than it would in unrelated blocks.

    The whole fit is redone for each permutation, so overfitting raises the null as much as
    the statistic. For `cca` that is the first component's correlation, with every block but
    the widest permuted. For the others it is the cross-validated Q2 of y, or of the
    class indicators, with y permuted. The p-value is (hits + 1) / (permutations + 1).
    Samples trade places only with those that lack about as many of the permuted cells, and
    that are in the same levels of the factors of `adjust`.

    Parameters
    ----------
    n_permutations : int
        The number of refits.
    strata : str, optional
        A coord, such as the batch, within whose levels samples are permuted.
    unit : str, optional
        The subject, for repeated measures. Subjects are held out whole and exchanged whole,
        among those of one size unless y is constant within them, and are shuffled inside.
    folds : int, "loo", str or array
        The folds of Q2: a number; leave-one-out; or your own, as a coord's name, a label per sample
        or (train, test) positions. They are never stratified, so that they do not depend on y.
    **arguments
        The method's arguments, which must not have been tuned on these samples: the p-value would
        be too small. Fix them beforehand, or leave the sparsity out. Its `random_state` also seeds
        the permutations.

    Returns
    -------
    DataTree
        `statistic`, `null` along `permutation`, and `p_value`.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_multiblock()
    >>> ds.sparse.permutation_test("cca", 99, keep=10).sparse.summary().round(2)
       statistic  p_value
    0       0.99     0.01
    """
    study = Study(ds, method, arguments, permutation_test, needs_samples=True)
    problem = study.problem()
    count = counted("n_permutations", n_permutations, "permutations that refit")
    exchanges = _exchanges(study, problem, count, strata, unit)
    request = FoldRequest(method=method, folds=folds, seed=study.seed)
    test = PermutationTest(
        problem.inputs, study.data(problem), study.setup(problem), exchanges, request
    )

    settings = {
        "method": method,
        "n_permutations": count,
        "strata": strata,
        "unit": unit,
        "folds": folds,
    }
    result = Result(problem.inputs.data, None, "permutation_test", settings | arguments)
    statistics, donors = problem.on_samples.permute(test, result)
    if unit is not None and not _is_adjusted_for(problem, unit):
        _warn_if_subjects_are_stuck(exchanges.samples, donors)

    observed = statistics[0]
    null = statistics[1:]
    hits = np.count_nonzero(null >= observed - 1e-9 * abs(observed))
    result.label("permutation", np.arange(1, count + 1))
    result.add("statistic", (), observed)
    result.add("null", ("permutation",), null)
    result.add("p_value", (), (hits + 1) / (count + 1))
    if donors.shape[1] == 1 and donors.size <= MOST_DONORS:
        result.add("donor", ("permutation", SAMPLE), donors[:, 0].astype(np.int32))
    tree = result.tree()
    tree["statistic"].attrs["long_name"] = problem.on_samples.statistic_name
    return tree


def _exchanges(
    study: Study, problem: Problem, count: int, strata: Hashable | None, unit: Hashable | None
) -> Exchanges:
    """Which samples may trade places, and a random stream for each permutation."""
    data = problem.inputs.data
    n = data.n_samples
    moved = problem.on_samples.permuted_blocks(problem.inputs)
    size = count * (BYTES_PER_STREAM + 24 * n * len(moved))
    require_free(size, f"Drawing {count:,} permutations of {n:,} samples", "Lower n_permutations")

    setup = study.setup(problem)
    samples = Samples.of(problem.inputs, setup.has_data, unit, "unit")
    levels = levels_of(data, strata, "strata coord")
    if levels is None:
        levels = np.zeros(n, int)
    adjustment = problem.inputs.correction.adjustment
    if adjustment is not None:  # residuals are exchangeable only within the levels of the design
        _, levels = distinct_rows(np.column_stack([levels, *adjustment.terms.codes]))
    if not all(setup.complete[data.blocks[k].columns].all() for k in moved):
        levels = split_by_gaps(levels, study.data(problem), setup, moved)

    rngs = streams(study.seed, count, Purpose.PERMUTATIONS)
    return Exchanges(replace(samples, classes=None), levels, rngs)  # folds must not follow y


def _is_adjusted_for(problem: Problem, factor: Hashable) -> bool:
    adjustment = problem.inputs.correction.adjustment
    return adjustment is not None and factor in adjustment.terms.levels


def _warn_if_subjects_are_stuck(samples: Samples, donors: Ints) -> None:
    if len(donors) <= 8:  # so few can leave a subject in place by chance
        return
    giving_units = samples.units[donors[:50, 0]]
    never_moves = (giving_units == samples.units).all(axis=0)
    if never_moves.mean() > 0.5:
        warn(
            "Most subjects have no other of their size and strata to trade places with, so "
            "the test sees only relations within subjects. Fit the subjects' means as well.",
            DesignWarning,
        )
