"""Whether blocks are related by more than chance."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, Ints, batches, ratio
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.matrix.permuted import permuted
from xsparse.engine.matrix.spectrum import blocks_of, reduce_columns
from xsparse.engine.matrix.working_set import warn_of_passes
from xsparse.engine.reading.source import Source
from xsparse.engine.resampling import OpenData, run_all
from xsparse.engine.running.options import require, require_free
from xsparse.engine.scan import Scan, observed_shares
from xsparse.exceptions import DesignWarning, PerformanceWarning, warn
from xsparse.labels.arguments.checks import counted
from xsparse.labels.inputs.blocks import Input
from xsparse.labels.results.tree import SAMPLE, Result
from xsparse.methods.jobs import Job
from xsparse.selection import draws
from xsparse.selection.held_out import Setup, Split
from xsparse.selection.pls_folds import PlsFold
from xsparse.selection.splits import splits_of
from xsparse.selection.study import PAIRED, Failure, Study, report
from xsparse.solvers.rank_one.canonical import Cca, centered, mean_correlation
from xsparse.solvers.rank_one.partial_least_squares import Pls

# The permutations are kept in the result up to this many entries.
MOST_DONORS = 5_000_000
# Samples are exchanged whose shares of observed cells are this close, or else so many.
CLOSE_SHARES, FEWEST_ALIKE = 0.1, 5


def permutation_test(
    ds: Input,
    /,
    method: str,
    n_permutations: int = 999,
    strata: Hashable | None = None,
    unit: Hashable | None = None,
    *,
    folds: draws.Folds = 5,
    **arguments: Any,
) -> xr.DataTree:
    """Test whether `cca`, `pls` or `plsda` finds more than it would in unrelated blocks.

    The whole fit is redone for each permutation, so overfitting raises the null as much as
    the statistic. For `cca` that is the first component's correlation, with every block but
    the widest permuted. For `pls` and `plsda` it is the cross-validated Q2 of y, or of the
    class indicators, with y permuted. The p-value is (hits + 1) / (permutations + 1).
    Samples trade places only with those that lack about as many of the permuted cells.

    Parameters
    ----------
    ds : Dataset
        The data, in memory or on dask.
    method : {"cca", "pls", "plsda"}
        The method's name.
    n_permutations : int
        The number of refits.
    strata : str, optional
        A coord, such as the batch, within whose levels samples are permuted.
    unit : str, optional
        The subject, for repeated measures. Subjects are held out whole and exchanged whole,
        among those of one size unless y is constant within them, and are shuffled inside.
    folds : int, "loo", str or array
        For Q2, as in `tune`, but never stratified, so that they do not depend on y.
    **arguments
        The method's arguments, which must not have been tuned on these samples.

    Returns
    -------
    DataTree
        `statistic`, `null` along `permutation`, and `p_value`.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_multiblock()
    >>> float(ds.sparse.permutation_test("cca", 99, keep=10).p_value)
    0.01
    """
    study = Study(ds, method, arguments, permutation_test, PAIRED)
    job: Any = study.job()
    count = counted("n_permutations", n_permutations, "permutations that refit")
    n = job.data.n_samples
    size = count * (draws.BYTES_PER_STREAM + 24 * n * len(_moved_blocks(job)))
    require_free(size, f"Drawing {count:,} permutations of {n:,} samples", "Lower n_permutations")
    samples = replace(draws.Samples.of(job, unit, "unit", study.survey(job).has_data), classes=None)
    levels = draws.codes_of(job, strata, "strata coord")
    levels = np.zeros(n, int) if levels is None else levels
    levels = _with_gaps_apart(study, job, levels, _moved_blocks(job))
    rngs = study.generators(count, draws.PERMUTATIONS)
    settings = {"method": method, "n_permutations": count, "strata": strata, "unit": unit}
    result = Result(job.data, None, "permutation_test", settings | {"folds": folds} | arguments)

    if method == "cca":
        moved = range(len(job.data.blocks) - 1)
        donors = np.array(
            [[samples.donors(rng, levels, constant=False) for _ in moved] for rng in rngs]
        )
        values, name = _correlations(study, job, _with_identity(donors)), "correlation"
    else:
        require(
            24 * n * (job.data.n_features - job.solver.split), "Permuting y", "Use fewer responses"
        )
        y = Source(job.data.arrays[job.n_x :]).loaded()
        cells = y.cells().values
        first = np.unique(samples.units, return_index=True)[1][samples.units]
        constant = np.array_equal(cells, cells[first], equal_nan=True)
        donors = np.array([[samples.donors(rng, levels, constant=constant)] for rng in rngs])
        if not (np.abs(cells[donors[:50, 0]] - cells) > 0).any():
            raise ValueError(
                "y is constant within the strata, so permuting changes nothing. Drop strata=."
            )
        dealt = draws.sample_folds(study, job, samples, folds, 1)
        result.add("test_fold", (SAMPLE,), dealt[0] + 1)
        values, name = (
            _q2(study, job, y, splits_of(samples, folds, dealt), _with_identity(donors)[:, 0]),
            "Q2",
        )

    stuck = (samples.units[donors[:50, 0]] == samples.units).all(axis=0).mean()
    if unit is not None and count > 8 and stuck > 0.5:
        warn(
            "Most subjects have no other of their size and strata to trade places with, so "
            "the test sees only relations within subjects. Fit the subjects' means as well.",
            DesignWarning,
        )
    statistic, null = values[0], values[1:]
    hits = np.count_nonzero(null >= statistic - 1e-9 * abs(statistic))
    result.label("permutation", np.arange(1, count + 1))
    result.add("statistic", (), statistic)
    result.add("null", ("permutation",), null)
    result.add("p_value", (), (hits + 1) / (count + 1))
    if donors.shape[1] == 1 and donors.size <= MOST_DONORS:
        result.add("donor", ("permutation", SAMPLE), donors[:, 0].astype(np.int32))
    tree = result.tree()
    tree["statistic"].attrs["long_name"] = name
    return tree


def _moved_blocks(job: Job) -> list[int]:
    """Those of y; or else all but the widest."""
    blocks = job.data.blocks
    if job.n_x is not None:
        return list(range(job.n_x, len(blocks)))
    return sorted(range(len(blocks)), key=lambda k: (-blocks[k].size, str(blocks[k].name)))[1:]


def _with_gaps_apart(study: Study, job: Job, strata: Ints, moved: list[int]) -> Ints:
    """The strata, split so that samples trade places only with those that have as many gaps.

    Gaps change the size of a score, and blocks often have theirs in the same samples. That is no
    relation between their values, so the permutations must keep it.
    """
    survey, blocks = study.survey(job), job.data.blocks
    if all(survey.complete[blocks[k].columns].all() for k in moved):
        return strata
    shares = observed_shares(study.data(job), survey.units != 0)
    kinds = [strata, *(_alike(shares[k]) for k in moved), *(shares > 0)]
    return np.unique(kinds, axis=1, return_inverse=True)[1].ravel()


def _alike(shares: Floats) -> Ints:
    """Bins of shares that are close, each wide enough to hold some samples."""
    rising = np.sort(shares)
    edges, first = [], 0
    for k in range(FEWEST_ALIKE, rising.size - FEWEST_ALIKE + 1):
        is_apart = rising[k] > max(rising[k - 1], rising[first] + CLOSE_SHARES)
        if is_apart and k - first >= FEWEST_ALIKE:
            edges.append(rising[k])
            first = k
    return np.searchsorted(edges, shares, side="right")


def _with_identity(donors: Ints) -> Ints:
    if (donors == np.arange(donors.shape[-1])).all():
        raise ValueError("strata and unit leave no two samples to exchange. Use coarser ones.")
    return np.concatenate([np.broadcast_to(np.arange(donors.shape[-1]), donors[:1].shape), donors])


def _correlations(study: Study, job: Any, donors: Ints) -> Floats:
    scan = Scan(study.data(job), job.recipe, job.used)  # a sample with no data is all zeros
    prepared = scan.prepared()
    matrix = prepared.matrix
    warn_of_passes(matrix, "The permutation test")
    solver = job.solver
    for block in blocks_of(matrix, solver.spans):
        reduce_columns(block)  # shared by all permutations
    offset = prepared.offset * matrix.has_missing  # without gaps it changes no correlation
    blanks = np.where(study.survey(job).presence, 1, np.nan)[:, None]
    tasks = [
        (solver, dict(zip(_moved_blocks(job), own, strict=True)), blanks, offset) for own in donors
    ]
    outcomes = np.array(run_all(_correlation, matrix, tasks, "Permuting"))
    if not outcomes[0, 0]:
        solver.fit(matrix)  # names the penalty that leaves nothing
    report([], len(tasks), "permutations", int(outcomes[:, 1].sum()))
    return outcomes[:, 0]


def _correlation(
    matrix: Matrix, task: tuple[Cca, dict[int, Ints], Floats, Floats]
) -> tuple[float, bool]:
    """The correlation, zero if the penalty leaves nothing, and whether it was cut short."""
    solver, orders, blanks, offset = task
    blocks = blocks_of(matrix, solver.spans)
    moved = [permuted(block, orders[k]) if k in orders else block for k, block in enumerate(blocks)]
    fit = solver.components(moved, 1)
    scores = fit.scores
    if offset.any():
        spans = zip(moved, solver.spans, strict=True)
        scores = np.array([centered(b, offset[s]).to_samples(fit.sparse[:, s]) for b, s in spans])
    return float(mean_correlation(scores * blanks)[0]), not fit.converged.all()


def _q2(study: Study, job: Any, y: Source, splits: list[Split], donors: Ints) -> Floats:
    survey = study.survey(job)
    setup = Setup(job.recipe, job.used, survey.units, survey.complete, survey.presence)
    data = study.data(job)
    if not isinstance(data, Source):
        warn("The permutation test reads the data for every permutation.", PerformanceWarning)
    parts = batches(len(donors), 50)
    tasks = [(setup, split, job.solver, y, donors[part]) for split in splits for part in parts]
    outcomes = np.concatenate(run_all(_errors, data, tasks, "Permuting")).reshape(
        len(splits), -1, 4
    )
    error, total, unconverged, failed = outcomes.sum(axis=0).T
    if failed[0]:
        raise ValueError("The penalty sets everything to zero in a fold. Lower it.")
    report([], len(donors), "permutations", int(unconverged.sum()))
    return 1 - ratio(error, total)


def _errors(data: OpenData, task: tuple[Setup, Split, Pls, Source, Ints]) -> Floats:
    """Per permutation: the held-out error of the fit and of the mean, and two flags."""
    setup, split, model, y, donors = task
    fold, rows = PlsFold(data, setup, split, model, None, reduce=False), []
    for order in donors:
        fold.respond_with(y.holding([block[order] for block in y.blocks]))
        step, baseline = fold.whole(model), fold.error_of_the_mean()
        if isinstance(step, Failure):
            rows.append((baseline, baseline, False, True))
        else:
            rows.append((fold.outcome(step.path)[0], baseline, not step.converged, False))
    return np.array(rows)
