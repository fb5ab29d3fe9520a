"""Choosing arguments by their held-out error."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xsparse.arrays import Ints
from xsparse.docstrings import documented
from xsparse.labels.arguments.checks import choice, counted
from xsparse.labels.inputs.blocks import Input
from xsparse.labels.results.tree import Result
from xsparse.limits import limited
from xsparse.selection.descriptions import RESAMPLING
from xsparse.selection.edges import warn_of_edges
from xsparse.selection.grid import Grid, GridSpec
from xsparse.selection.refit import store_arguments
from xsparse.selection.search import Search, search_grid
from xsparse.selection.study import Study
from xsparse.solvers.scores.discriminant import Distance
from xsparse.validation.choice import ChoiceRule, mean_and_standard_error
from xsparse.validation.draws import FoldRequest, Folds
from xsparse.validation.failures import warn_of_failures, warn_of_unconverged


@documented(RESAMPLING)
def tune(
    ds: Input,
    /,
    method: str,
    grid: GridSpec | None = None,
    folds: Folds = 5,
    repeats: int = 1,
    fold_by: Hashable | None = None,
    rule: ChoiceRule = "best",
    *,
    distance: Distance = "max",
    **arguments: object,
) -> xr.DataTree:
    """Choose a method's arguments by cross-validation.

    Minimises the mean over folds of a held-out error. Centring, scaling and all else are
    estimated in the training part.

    - `sca`, `wspca`, `spca`, `pmd`: the mean squared error of scattered held-out cells, in
      the units of the scaled data, and weighted in `wspca`.
    - `cca`: one minus the held-out correlation, averaged over components.
    - `pls`, `block_pls`, `opls`: the mean squared error of y; in its own units if y is one
      variable.
    - `plsda`, `block_plsda`, `oplsda`: the balanced error rate.

    `pls`, `plsda` and their `block_` forms choose a strength or count for one component after
    another. A best value at an end of the grid gives a warning, if the grid could go on.

    Parameters
    ----------
    repeats : int
        How often the folds are drawn.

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
    study.pass_on_distance(distance)
    request = FoldRequest(
        method=method, folds=folds, repeats=repeats, fold_by=fold_by, seed=study.seed
    )
    points = Grid(study, grid)
    points.refuse(*study.kind.target_arguments)
    n_fits = len(points.points) * counted("repeats", repeats, "repeats") * request.count
    limited(n_fits, "fits in one search", "The grid with folds and repeats")
    candidates = points.candidates()
    first = candidates.first
    first.validation.check(request)

    settings = {
        "method": method,
        "grid": grid,
        "folds": folds,
        "repeats": repeats,
        "fold_by": fold_by,
        "rule": rule,
        "distance": distance,
    }
    result = Result(first.inputs.data, None, "tune", settings | arguments)
    result.layout["error_name"] = first.validation.error_name
    folding = first.validation.deal(first.inputs, study.setup(first), request, result)
    search = search_grid(study, candidates, folding, rule)
    warn_of_failures(search.failures.values(), len(points.points), "grid points")
    warn_of_unconverged(search.n_unconverged)
    warn_of_edges(study, candidates, search.best)

    _describe(result, points, search, in_turn=first.validation.tunes_in_turn)
    tree = result.tree()
    store_arguments(tree, study.keywords(search.best))
    return tree


def _describe(result: Result, grid: Grid, search: Search, *, in_turn: bool) -> None:
    n_rounds, _, n_repeats, n_folds = search.errors.shape
    grid.label(result)
    result.add("failure", grid.dims, grid.reasons(search.failures))
    result.label("repeat", np.arange(1, n_repeats + 1))
    result.label("fold", np.arange(1, n_folds + 1))

    tables = _tables(grid, search)
    if not in_turn:
        tables = tables.isel(component=0)
    elif "n_components" in grid.dims:
        counts = grid.axes[grid.dims.index("n_components")].numbers
        tables = _along_n_components(tables, np.array(counts), len(search.chosen))
    else:
        result.label("component", np.arange(1, n_rounds + 1))
    for name, table in tables.items():
        result.add(str(name), table.dims, table.values)


def _tables(grid: Grid, search: Search) -> xr.Dataset:
    """The search's arrays, with the rounds along `component` and a dim for each axis."""
    mean, standard_error = mean_and_standard_error(search.errors)
    chosen = np.zeros(mean.shape, bool)
    chosen[range(len(search.chosen)), search.chosen] = True

    dims = ("component", *grid.dims)
    shape = (len(mean), *grid.shape)
    errors = search.errors.reshape(*shape, *search.errors.shape[-2:])
    return xr.Dataset(
        {
            "error": ((*dims, "repeat", "fold"), errors),
            "mean_error": (dims, mean.reshape(shape)),
            "standard_error": (dims, standard_error.reshape(shape)),
            "n_selected": (dims, search.n_selected.reshape(shape)),
            "chosen": (dims, chosen.reshape(shape)),
        }
    )


def _along_n_components(tables: xr.Dataset, counts: Ints, n_chosen: int) -> xr.Dataset:
    """Only the longest fit was run, and its round r is the fit with r components."""
    n_rounds = tables.sizes["component"]
    order = [dim for dim in tables["error"].dims if dim != "component"]
    longest = tables.isel(n_components=np.flatnonzero(counts == n_rounds)[0])
    rounds = xr.Variable("n_components", np.minimum(counts, n_rounds) - 1)
    by_count = longest.isel(component=rounds).transpose(*order)
    by_count["chosen"] = by_count["chosen"] & xr.Variable("n_components", counts == n_chosen)
    return by_count
