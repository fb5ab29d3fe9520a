"""Fit and sparsity over a grid."""

from typing import Any

import numpy as np
import xarray as xr

from xsparse.engine.matrix.base import Matrix
from xsparse.engine.resampling import run_all
from xsparse.labels.arguments.preprocessing import scanned
from xsparse.labels.inputs.blocks import Input
from xsparse.labels.results.tree import Result
from xsparse.methods.jobs import Job, Solver
from xsparse.selection.grid import Grid, GridSpec, default_grid
from xsparse.selection.search import Search, alike
from xsparse.selection.study import Failure, Study, attempt, report


def path(ds: Input, /, method: str, grid: GridSpec | None = None, **arguments: Any) -> xr.DataTree:
    """Fit a method at every point of a grid, to see what each zero costs in fit.

    Each point minimises the method's own objective on all the samples, from its usual starts.

    Parameters
    ----------
    ds, method, grid, **arguments
        As in `tune`.

    Returns
    -------
    DataTree
        With one dim per grid key: `fit`, the share of the sum of squares that is explained
        (of x, in `pls`); `zero_share`; `explained_variance_ratio` by component; `n_selected`
        and `block_zero_share` by `data_block` and component; `converged` and `failure`.

    Examples
    --------
    >>> import xsparse as xs
    >>> table = xs.datasets.make_multiblock().sparse.path("sca", {"keep": [5, 25]})
    >>> table["zero_share"].values
    array([0.98, 0.9 ])
    """
    study = Study(ds, method, arguments, path)
    points = Grid(study, default_grid(study) if grid is None else grid)
    jobs: list[Any] = points.jobs()
    failures = Search.blank(jobs, ()).failures
    valid = [job for job in jobs if isinstance(job, Job)]
    names = list(dict.fromkeys(str(name) for job in valid for name in job.data.names))
    rank = max(job.rank for job in valid)
    explained, converged = np.full((len(jobs), rank), np.nan), np.zeros(len(jobs), bool)
    counts, sizes = np.full((2, len(jobs), len(names), rank), np.nan)

    for own in alike(jobs):
        job = jobs[own[0]]
        prepared = scanned(job.data, study.data(job), job.recipe, job.used, job.n_x).prepared()
        matrix, blocks = prepared.matrix, job.data.blocks
        starts = [block.columns.start for block in blocks]
        tasks = [(jobs[k].solver_for(prepared.rows), starts) for k in own]
        # The first fit leaves the decompositions that the others start from.
        outcomes = [_point(matrix, tasks[0]), *run_all(_point, matrix, tasks[1:], "Fitting")]
        rows = [names.index(str(block.name)) for block in blocks]
        for k, outcome in zip(own, outcomes, strict=True):
            if isinstance(outcome, Failure):
                failures[k] = outcome
                continue
            found = outcome[0].size
            explained[k, :found], counts[k, rows, :found], converged[k] = outcome
            sizes[k, rows, :found] = [[block.size] for block in blocks]
    if len(failures) == len(jobs):
        raise ValueError(failures[0].reason)
    report(failures.values(), len(jobs), "grid points", int((~converged).sum()) - len(failures))

    result = Result(valid[0].data, None, "path", {"method": method, "grid": grid, **arguments})
    points.label(result)
    result.label("component", np.arange(1, rank + 1))
    result.label("data_block", names)
    failed = np.where(np.isin(range(len(jobs)), list(failures)), np.nan, 1)
    inputs = slice(valid[0].n_x if method == "plsda" else None)
    totals = [np.nansum(table[:, inputs], axis=(1, 2)) * failed for table in (counts, sizes)]
    for name, dims, values in [
        ("fit", (), np.nansum(explained, axis=1) * failed),
        ("zero_share", (), 1 - totals[0] / totals[1]),
        ("explained_variance_ratio", ("component",), explained),
        ("n_selected", ("data_block", "component"), counts),
        ("block_zero_share", ("data_block", "component"), 1 - counts / sizes),
        ("converged", (), converged),
        (
            "failure",
            (),
            np.array([failures[k].reason if k in failures else "" for k in range(len(jobs))]),
        ),
    ]:
        result.add(name, points.dims + dims, values.reshape(points.shape + values.shape[1:]))
    return result.tree()


def _point(matrix: Matrix, task: tuple[Solver, list[int]]) -> Any:
    solver, starts = task
    fit = attempt(solver.fit, matrix)
    if isinstance(fit, Failure):
        return fit
    counts = np.add.reduceat(fit.sparse != 0, starts, axis=1, dtype=int).T
    return solver.explained(matrix, fit), counts, np.all(fit.converged)
