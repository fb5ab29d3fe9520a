"""Fit and sparsity over a grid."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, Ints
from xsparse.docstrings import documented
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.resampling import run_all
from xsparse.labels.inputs.blocks import Input
from xsparse.labels.results.tree import Result
from xsparse.methods.shared.sparse_method import AnySolver
from xsparse.selection.descriptions import RESAMPLING
from xsparse.selection.grid import Candidates, Grid, GridSpec
from xsparse.selection.study import Problem, Study
from xsparse.validation.failures import Failure, attempt, warn_of_failures, warn_of_unconverged


@documented(RESAMPLING)
def path(
    ds: Input, /, method: str, grid: GridSpec | None = None, **arguments: object
) -> xr.DataTree:
    """Fit a method at every point of a grid, to see what each zero costs in fit.

    Each point minimises the method's own objective on all the samples, from its usual starts.

    Returns
    -------
    DataTree
        With one dim per grid key: `fit`, the share of the sum of squares that is explained
        (of x, in `pls`); `zero_share`; `explained_variance_ratio` by component; `n_selected`
        and `block_zero_share` by `data_block` and component; `converged` and `failure`.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_multiblock()
    >>> table = ds.sparse.path("sca", {"lasso": [0.1, 0.3, 0.5]}, n_components=3)
    >>> table.sparse.summary()[["fit", "zero_share"]].round(2)
            fit  zero_share
    lasso
    0.1    0.23        0.55
    0.3    0.19        0.89
    0.5    0.15        0.92
    """
    study = Study(ds, method, arguments, path)
    points = Grid(study, grid)
    candidates = points.candidates()

    fitted = {}
    failures = dict(candidates.invalid)
    for batch in candidates.batches():
        problems = [candidates.problems[k] for k in batch]
        for k, outcome in zip(batch, _fit_all(study, problems), strict=True):
            if isinstance(outcome, Failure):
                failures[k] = outcome
            else:
                fitted[k] = outcome
    if not fitted:
        raise ValueError(failures[0].reason)
    warn_of_failures(failures.values(), len(points.points), "grid points")
    warn_of_unconverged(sum(not point.converged for point in fitted.values()))

    settings = {"method": method, "grid": grid}
    result = Result(candidates.first.inputs.data, None, "path", settings | arguments)
    _describe(result, candidates, fitted)
    result.add("failure", points.dims, points.reasons(failures))
    return result.tree()


class _Task(NamedTuple):
    solver: AnySolver
    block_starts: list[int]


class _Point(NamedTuple):
    """What is kept of one fit. `n_selected` is by block and component."""

    explained: Floats
    n_selected: Ints
    converged: bool


def _fit_all(study: Study, problems: list[Problem]) -> list[_Point | Failure]:
    """Fit problems that share their preprocessed matrix."""
    prepared = study.prepare(problems[0])
    starts = [block.columns.start for block in problems[0].inputs.data.blocks]
    first, *others = (_Task(problem.solver_for(prepared.rows), starts) for problem in problems)
    # The first fit leaves the decompositions that the others start from.
    return [_fit(prepared.matrix, first), *run_all(_fit, prepared.matrix, others, "Fitting")]


def _fit(matrix: Matrix, task: _Task) -> _Point | Failure:
    fit = attempt(task.solver.fit, matrix)
    if isinstance(fit, Failure):
        return fit
    n_selected = np.add.reduceat(fit.sparse != 0, task.block_starts, axis=1, dtype=int).T
    return _Point(task.solver.explained(matrix, fit), n_selected, bool(np.all(fit.converged)))


def _describe(result: Result, candidates: Candidates, fitted: dict[int, _Point]) -> None:
    grid = candidates.grid
    n_points = len(grid.points)
    rank = candidates.most_components
    named = (name for problem in candidates.problems.values() for name in problem.inputs.data.names)
    names = list(dict.fromkeys(map(str, named)))

    # All is NaN for a point that failed, and for a block or component that a point lacks.
    explained = np.full((n_points, rank), np.nan)
    n_selected = np.full((n_points, len(names), rank), np.nan)
    n_features = np.full_like(n_selected, np.nan)
    total_explained = np.full(n_points, np.nan)
    zero_share = np.full(n_points, np.nan)
    converged = np.zeros(n_points, bool)
    for k, point in fitted.items():
        problem = candidates.problems[k]
        blocks = problem.inputs.data.blocks
        rows = [names.index(str(block.name)) for block in blocks]
        found = slice(point.explained.size)
        explained[k, found] = point.explained
        n_selected[k, rows, found] = point.n_selected
        n_features[k, rows, found] = [[block.size] for block in blocks]
        total_explained[k] = point.explained.sum()
        zero_share[k] = _zero_share(problem, point)
        converged[k] = point.converged

    def add(name: str, dims: tuple[str, ...], values: np.ndarray) -> None:
        result.add(name, grid.dims + dims, values.reshape(grid.shape + values.shape[1:]))

    grid.label(result)
    result.label("component", np.arange(1, rank + 1))
    result.label("data_block", names)
    add("fit", (), total_explained)
    add("zero_share", (), zero_share)
    add("explained_variance_ratio", ("component",), explained)
    add("n_selected", ("data_block", "component"), n_selected)
    add("block_zero_share", ("data_block", "component"), 1 - n_selected / n_features)
    add("converged", (), converged)


def _zero_share(problem: Problem, point: _Point) -> float:
    """The share of zeros among the loadings of features, which the classes of y are not."""
    inputs = problem.inputs
    counted = slice(None if inputs.classes is None else inputs.n_x)
    n_loadings = point.explained.size * sum(block.size for block in inputs.data.blocks[counted])
    return float(1 - point.n_selected[counted].sum() / n_loadings)
