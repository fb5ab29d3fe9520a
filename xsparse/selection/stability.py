"""How often each feature is selected when the samples change."""

from collections.abc import Hashable
from copy import deepcopy
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from xsparse.arrays import Bools, Floats, Ints
from xsparse.engine.reading.moments import Recipe
from xsparse.engine.resampling import OpenData, resampled, run_all
from xsparse.engine.running.options import require_free
from xsparse.engine.scan import Scan
from xsparse.labels.arguments.checks import by_key, choice, counted, number
from xsparse.labels.arguments.preprocessing import scanned
from xsparse.labels.inputs.blocks import Input
from xsparse.labels.inputs.groups import labelled_groups
from xsparse.labels.results.tree import SAMPLE, Result
from xsparse.methods.common import check_rank
from xsparse.methods.jobs import Job, Solver
from xsparse.methods.rank_one_jobs import LatentJob
from xsparse.selection import draws
from xsparse.selection.grid import selectable
from xsparse.selection.study import Failure, Study, attempt, report
from xsparse.solvers.penalties.overlap import Sets
from xsparse.solvers.scores.congruence import partners


def stability(
    ds: Input,
    /,
    method: str,
    n_resamples: int = 100,
    threshold: float = 0.9,
    expected_false: float = 1,
    *,
    resampling: Literal["half", "bootstrap"] = "half",
    weakness: float = 1.0,
    unit: Hashable | None = None,
    **arguments: Any,
) -> xr.DataTree:
    """Estimate each feature's probability of being selected, and keep the stable ones.

    Each resample's components are matched to those of the fit to all samples, by Tucker
    congruence. If half-samples select q of J features, then for each component (Meinshausen
    and Buehlmann, 2010)::

        expected falsely stable features <= q^2 / ((2 threshold - 1) J)

    Parameters
    ----------
    ds : Dataset or DataArray
        The data, in memory or on dask.
    method : str
        The method's name.
    n_resamples : int
        The number of refits.
    threshold : float
        The probability from which a feature is stable; above 0.5.
    expected_false : float
        With no sparsity argument, `keep` is the largest q that holds the bound to this, or
        `keep_groups` if there are `groups`.
    resampling : {"half", "bootstrap"}
        Half of each class without replacement, or all with it; the bound needs the former.
    weakness : float
        Below 1 gives the randomised lasso: in each resample a random half of the features
        is multiplied by it, which raises their penalty.
    unit : str, optional
        A coord, such as the subject, whose samples are drawn together.
    **arguments
        The method's arguments. Its `random_state` also draws the resamples.

    Returns
    -------
    DataTree
        The nodes `probability` and `stable`, which is a valid `support`, and with `groups`
        also `group_probability`. `n_selected` is the mean q, and `false_positive_bound` the
        bound, by `data_block` and component; under `keep_groups` both count groups.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_multiblock()
    >>> result = ds.sparse.stability("wspca", 20, block="genes", keep=22, n_starts=2)
    >>> refit = ds.sparse.wspca("genes", support=result.stable)
    >>> refit.sparse.summary()["n_selected"].tolist()
    [20, 20]
    """
    study = Study(ds, method, arguments, stability)
    count = counted("n_resamples", n_resamples, "resamples", 2)
    weakness = number("weakness", weakness, 0.01, 1)
    bootstrap = choice("resampling", resampling, ["half", "bootstrap"]) == "bootstrap"
    if number("threshold", threshold, 0, 1) <= 0.5:
        raise ValueError(f"threshold must be above 0.5 for the bound to hold, not {threshold}.")
    allowance = number("expected_false", expected_false, 1e-9) * (2 * threshold - 1)
    derived = {} if study.is_sparse else _sparsity(study, allowance)
    job = study.job(derived)
    size = count * (draws.BYTES_PER_STREAM + 24 * job.data.n_samples)
    require_free(size, f"Drawing {count:,} resamples", "Lower n_resamples")
    data = study.data(job)
    prepared = scanned(job.data, data, job.recipe, job.used, job.n_x).prepared()
    has_data = np.ones(job.data.n_samples, bool)
    if prepared.rows is not None:
        has_data = np.isin(np.arange(job.data.n_samples), prepared.rows)
    samples = draws.Samples.of(job, unit, "unit", has_data)
    reference = job.solver_for(prepared.rows).fit(prepared.matrix).sparse
    check_rank(len(reference), job.rank)
    del prepared

    rngs = study.generators(count, draws.RESAMPLES)
    drawn = np.array([samples.draw(rng, bootstrap=bootstrap) for rng in rngs])
    weak = (
        None
        if weakness == 1
        else (weakness, job.data.feature_rank, getattr(job.solver, "split", None))
    )
    named = _named_groups(job)
    common = _Common(job.recipe, job.used, reference, weak, [(b.columns, s) for b, _, s in named])
    rows = [np.repeat(np.arange(job.data.n_samples), own) for own in drawn]
    tasks = [(common, job.solver_for(own), own, rng) for own, rng in zip(rows, rngs, strict=True)]
    outcomes = run_all(_resample, data, tasks, "Resampling")
    done = [outcome for outcome in outcomes if isinstance(outcome, _Selection)]
    failures = [outcome for outcome in outcomes if isinstance(outcome, Failure)]
    if not done:
        raise ValueError(f"No resample could be fitted. {failures[0].reason}")
    report(failures, count, "resamples", sum(not outcome.converged for outcome in done))

    # A resample that failed selected nothing, so it can only lower a probability.
    hits = np.bincount(np.concatenate([own.entries for own in done]), minlength=reference.size)
    probability = hits.reshape(reference.shape) / count
    blocks: list[Any] = job.data.blocks
    if isinstance(job, LatentJob) and job.solver.rules[1].is_dense:
        blocks = blocks[: job.n_x]
    width = blocks[-1].columns.stop
    settings = {"method": method, "n_resamples": count, "threshold": threshold, "unit": unit}
    settings |= {"expected_false": expected_false, "resampling": resampling, "weakness": weakness}
    result = Result(job.data, None, "stability", settings | arguments | derived)
    result.label("component", np.arange(1, len(reference) + 1))
    result.add_blocks("probability", ("component",), probability[:, :width])
    result.add_blocks("stable", ("component",), probability[:, :width] >= threshold - 1e-12)
    selected = np.array([probability[:, block.columns].sum(axis=1) for block in blocks])
    sizes = np.array([[job.used[block.columns].sum()] for block in blocks])
    by_group = [np.sum([own.groups[k] for own in done], axis=0) / count for k in range(len(named))]
    for (block, labels, _), shares in zip(named, by_group, strict=True):
        if block in blocks:
            result.add_by_group("group_probability", block, labels, shares.T)
        if block in blocks and job.arguments.get("keep_groups") is not None:
            selected[blocks.index(block)], sizes[blocks.index(block)] = (
                shares.sum(axis=1),
                len(labels),
            )
    bound = selected**2 / ((2 * threshold - 1) * sizes) * (np.nan if bootstrap else 1)
    result.label("data_block", [str(block.name) for block in blocks])
    result.add("n_selected", ("data_block", "component"), selected)
    result.add("false_positive_bound", ("data_block", "component"), bound)
    result.add("times_drawn", ("resample", SAMPLE), drawn.astype(np.min_scalar_type(drawn.max())))
    return result.tree()


def _sparsity(study: Study, allowance: float) -> dict[str, Any]:
    """The largest q for which q^2 / J is within the allowance (Van Deun 2019, eq. 7)."""
    job, name = study.probe(), "keep" if study.given.get("groups") is None else "keep_groups"
    sizes = selectable(job, name)

    def constraint(size: int) -> int:
        if size * allowance < 1 - 1e-9:
            raise ValueError(
                f"With {size} to choose from, even {name}=1 exceeds the bound. Raise "
                f"expected_false or threshold, or give {name}."
            )
        return min(int(np.sqrt(size * allowance) + 1e-9), size)

    if study.method == "cca":
        return {name: dict(zip(job.data.names, map(constraint, sizes), strict=True))}
    return {name: constraint(sum(sizes[: job.n_x]))}


def _named_groups(job: Job) -> list[tuple[Any, Any, Sets]]:
    """Each block that has a groups coord, with its labels and sets."""
    data, named = job.data, []
    names = by_key("groups", job.arguments.get("groups"), data.names, "block")
    for block, name in zip(data.blocks, names, strict=True):
        if name is not None and set(data.ds.variables[name].dims) & set(block.dims):
            labels, members = labelled_groups(data.ds, block, name)
            named.append((block, labels, Sets.of(members)))
    return named


class _Common(NamedTuple):
    recipe: Recipe
    used: Bools
    reference: Floats
    weak: tuple[float, Ints, int | None] | None
    """The weakness, the order of the features' labels, and how many can be weakened."""
    groups: list[tuple[slice, Sets]]


class _Selection(NamedTuple):
    entries: Ints
    """Flat positions in the reference's (R, p)."""
    groups: list[Bools]
    converged: bool


def _resample(
    data: OpenData, task: tuple[_Common, Solver, Ints, np.random.Generator]
) -> _Selection | Failure:
    common, solver, rows, rng = task
    emphasis = None
    if common.weak is not None:
        weakness, rank, width = common.weak
        emphasis = np.where(deepcopy(rng).random(rank.size)[rank] < 0.5, weakness, 1)
        emphasis[rank.size if width is None else width :] = 1
    matrix = Scan(resampled(data, rows), common.recipe, common.used, emphasis).prepared().matrix
    fit = attempt(solver.fit, matrix)
    if isinstance(fit, Failure):
        return fit
    matched, _ = partners(common.reference, fit.sparse)
    groups = [np.array([sets.chosen(row[span]) for row in matched]) for span, sets in common.groups]
    return _Selection(np.flatnonzero(matched != 0), groups, bool(np.all(fit.converged)))
