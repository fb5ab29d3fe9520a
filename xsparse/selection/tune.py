"""Choosing arguments by their held-out error."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xsparse.labels.arguments.checks import choice, counted
from xsparse.labels.inputs.blocks import Input
from xsparse.labels.results.tree import SAMPLE, Result
from xsparse.limits import limited
from xsparse.selection import draws, scores
from xsparse.selection.edges import warn_of_edges
from xsparse.selection.grid import Grid, GridSpec, default_grid
from xsparse.selection.refit import store_arguments
from xsparse.selection.search import Search, first_valid, search_cells, search_samples
from xsparse.selection.splits import splits_of, warn_of_bias
from xsparse.selection.study import PAIRED, Study, report
from xsparse.solvers.scores.discriminant import DISTANCES, Distance

# The fold of every cell is kept in the result up to this many.
MOST_CELL_FOLDS = 10_000_000


def tune(
    ds: Input,
    /,
    method: str,
    grid: GridSpec | None = None,
    folds: draws.Folds = 5,
    repeats: int = 1,
    fold_by: Hashable | None = None,
    rule: scores.Rule = "best",
    *,
    distance: Distance = "max",
    **arguments: Any,
) -> xr.DataTree:
    """Choose a method's arguments by cross-validation.

    Minimises the mean over folds of a held-out error. Centring, scaling and all else are
    estimated in the training part.

    - `sca`, `wspca`, `spca`, `pmd`: the mean squared error of scattered held-out cells, in
      the units of the scaled data, and weighted in `wspca`.
    - `cca`: one minus the held-out correlation, averaged over components.
    - `pls`: the mean squared error of y; in its own units if y is one variable.
    - `plsda`: the balanced error rate.

    `pls` and `plsda` choose a strength or count for one component after another. A best
    value at an end of the grid gives a warning, if the grid could go on.

    Parameters
    ----------
    ds : Dataset or DataArray
        The data, in memory or on dask.
    method : str
        The method's name.
    grid : dict, optional
        Each argument's values, such as ``{"keep": [5, 10]}`` or by block
        ``{"keep": {"lipids": [5, 10]}}``. By default from very sparse to dense, or if the
        sparsity is given, over 1 to `n_components` components, or to 8 if that is not given.
    folds : int, "loo", str or array
        A number of folds, which are stratified by class; leave-one-out; or your own, as a
        coord's name, a label per sample (per cell, for held-out cells) or (train, test) positions.
        To stay balanced, leave-one-out `plsda` also trains without one of each other class.
    repeats : int
        How often the folds are drawn.
    fold_by : str, optional
        A coord, such as the subject, whose samples stay in one fold.
    rule : {"best", "one_se"}
        The sparsest model with the lowest error, or within one standard error of it.
    distance : {"max", "centroid", "mahalanobis"}
        For `plsda`, as in `predict`. The refit carries it.
    **arguments
        The method's other arguments. Its `random_state` also draws the folds.

    Returns
    -------
    DataTree
        `error` over the grid, `repeat` and `fold`; `mean_error`, `standard_error`,
        `n_selected`, `chosen` and `failure` over the grid; and the folds. A failed point has
        the error NaN. ``.sparse.best_params`` holds the arguments for the refit.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_multiblock()
    >>> search = ds.sparse.tune("spca", {"keep": [5, 20, 200]}, block="genes", rule="one_se")
    >>> fit = ds.sparse.spca(**search.sparse.best_params)
    >>> fit.sparse.summary()["n_selected"].tolist()
    [20, 20]
    """
    study = Study(ds, method, arguments, tune)
    choice("rule", rule, ["best", "one_se"])
    study.give("distance", choice("distance", distance, DISTANCES), "max")
    points = Grid(study, default_grid(study) if grid is None else grid)
    points.refuse("y", "weights", "block", *(["blocks"] if method != "cca" else []))
    n_splits = counted("repeats", repeats, "repeats") * draws.fold_count(folds)
    limited(len(points.points) * n_splits, "fits in one search", "The grid with folds and repeats")
    jobs = points.jobs()
    job = first_valid(jobs)
    settings: dict[str, Any] = {"method": method, "grid": grid, "folds": folds, "repeats": repeats}
    settings |= {"fold_by": fold_by, "rule": rule, "distance": distance}
    result = Result(job.data, None, "tune", settings | arguments)

    if method in PAIRED:
        samples = draws.Samples.of(job, fold_by, "fold_by coord", study.survey(job).has_data)
        dealt = draws.sample_folds(study, job, samples, folds, repeats)
        result.add("test_fold", ("repeat", SAMPLE), dealt + 1)
        splits = splits_of(samples, folds, dealt)
        warn_of_bias(samples, splits)
        search = search_samples(study, points, jobs, splits, len(splits) // len(dealt), rule)
    else:
        if fold_by is not None:
            raise ValueError(
                f"{method} is tuned on held-out cells, so fold_by has no meaning. Drop it."
            )
        cells, count = draws.cell_folds(study, job, folds, repeats)
        if len(cells) * job.data.n_samples * job.data.n_features <= MOST_CELL_FOLDS:
            numbers = np.array(
                [np.asarray(own).astype(np.min_scalar_type(count)) + 1 for own in cells]
            )
            result.add_blocks("test_fold", ("repeat", SAMPLE), numbers)
        search = search_cells(study, points, jobs, cells, count, rule)

    report(search.failures.values(), len(jobs), "grid points", search.unconverged)
    warn_of_edges(study, points, job, search.best)
    _describe(result, points, search)
    tree = result.tree()
    store_arguments(tree, study.with_changes(search.best))
    return tree


def _describe(result: Result, grid: Grid, search: Search) -> None:
    grid.label(result)
    in_turn = search.sizes.ndim == 2
    chosen = np.zeros(search.sizes.shape, bool)
    chosen[(range(len(search.chosen)), search.chosen) if in_turn else search.chosen] = True
    failure = np.array(
        [search.failures[k].reason if k in search.failures else "" for k in range(len(grid.points))]
    )
    result.add("failure", grid.dims, failure.reshape(grid.shape))
    result.label("repeat", np.arange(1, search.errors.shape[-2] + 1))
    result.label("fold", np.arange(1, search.errors.shape[-1] + 1))

    lead = ("component",) if in_turn else ()
    mean, spread = scores.mean_and_error(search.errors)
    tables = {"error": search.errors, "mean_error": mean, "standard_error": spread}
    for name, values in (tables | {"n_selected": search.sizes, "chosen": chosen}).items():
        shape = values.shape[: len(lead)] + grid.shape + values.shape[len(lead) + 1 :]
        dims = (*lead, *grid.dims, "repeat", "fold")[: len(shape)]
        table = xr.Variable(dims, values.reshape(shape))
        if in_turn and "n_components" in grid.dims:  # the longest fit holds all the shorter ones
            counts = np.array(grid.axes[grid.dims.index("n_components")].values)
            rows = xr.Variable("n_components", np.minimum(counts, len(values)) - 1)
            longest = np.flatnonzero(counts == len(values))[0]
            table = table.isel(n_components=longest).isel(component=rows).transpose(*dims[1:])
            if name == "chosen":
                table = table & xr.Variable("n_components", counts == len(search.chosen))
        elif in_turn:
            result.label("component", np.arange(1, len(values) + 1))
        result.add(name, table.dims, table.values)
