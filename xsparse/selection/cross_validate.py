"""Honest predictions for every sample."""

from collections.abc import Hashable
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
import xarray as xr

from xsparse.arrays import batches
from xsparse.docstrings import documented
from xsparse.engine.reading.opening import OpenData
from xsparse.engine.resampling import run_all
from xsparse.labels.arguments.checks import choice, counted
from xsparse.labels.inputs.blocks import Input
from xsparse.labels.results.layout import to_json
from xsparse.labels.results.tree import SAMPLE, Result
from xsparse.limits import limited
from xsparse.selection.descriptions import RESAMPLING
from xsparse.selection.grid import Candidates, Grid, GridSpec
from xsparse.selection.search import search_grid
from xsparse.selection.study import Problem, Study
from xsparse.solvers.scores.discriminant import Distance
from xsparse.validation.base import Folding, Setup, Trial
from xsparse.validation.choice import ChoiceRule
from xsparse.validation.draws import FoldRequest, Folds, Samples
from xsparse.validation.failures import Failure, warn_of_failures, warn_of_unconverged
from xsparse.validation.fold_sums import folds_per_task, with_sums
from xsparse.validation.samples import AnyHeldOutSamples
from xsparse.validation.splits import Split, deal_samples, warn_of_bias


@documented(RESAMPLING)
def cross_validate(
    ds: Input,
    /,
    method: str,
    grid: GridSpec | None = None,
    folds: Folds = 5,
    fold_by: Hashable | None = None,
    *,
    repeats: int = 1,
    inner_folds: int | str = 5,
    rule: ChoiceRule = "best",
    distance: Distance = "max",
    **arguments: object,
) -> xr.DataTree:
    """Predict each sample from a fit that did not see it, by `pls`, one of its kin, or `cca`.

    With a grid, `tune` is run inside each training part, so that the error is not flattered
    by the choice. MSEP is the mean of (y - prediction)^2, and Q2 is one minus its ratio to
    that of predicting the training mean.

    Parameters
    ----------
    grid : dict, optional
        Each argument's values, such as ``{"keep": [5, 10]}``, to tune within each training part.
        With no grid, nothing is tuned.
    repeats : int
        How often the folds are drawn anew. Above 1, all results get a dim `repeat`, and
        ``.sparse.summary()`` gives their spread.
    inner_folds : int or "loo"
        The folds of the tuning within each training part.

    Returns
    -------
    DataTree
        Along `component`, which counts the components used: `predictions`, and `error` as `tune`
        defines it. For responses also the nodes `msep` and `q2`. For classes, `error_rate`,
        `class_error_rate`, `confusion`, `class_scores`, `auc` (of each class against the rest,
        over all held-out samples) and the indicators' `q2`. For `cca`, whose predictions are
        held-out scores, `train_correlation` and `test_correlation` by fold. With a grid,
        `fold_params` has each fold's choice; a fold that chose fewer components repeats its last
        prediction. A sample with no observed cell has the `test_fold` 0, and counts in no error.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_modules()
    >>> result = ds.sparse.cross_validate("pls", x="genes", y="markers", keep=60)
    >>> result.sparse.summary().round(2)
               error
    component
    1           0.66
    2           0.66
    """
    study = Study(ds, method, arguments, cross_validate, needs_samples=True)
    choice("rule", rule, ["best", "one_se"])
    study.pass_on_distance(distance)
    repeats = counted("repeats", repeats, "repeats")
    outer = FoldRequest(
        method=method, folds=folds, repeats=repeats, fold_by=fold_by, seed=study.seed
    )
    inner = replace(outer, folds=inner_folds, repeats=1)
    candidates = None if grid is None else _candidates(study, grid, outer, inner)
    first = study.problem() if candidates is None else candidates.first

    setup = study.setup(first)
    samples = Samples.of(first.inputs, setup.has_data, fold_by, "fold_by coord")
    dealt, splits = deal_samples(first.inputs.data, samples, outer)
    warn_of_bias(samples, splits)

    choices: list[dict[str, object]] = [{}] * len(splits)
    problems = [first] * len(splits)
    n_components = first.n_components
    if candidates is not None:
        training = [samples.among(split.train) for split in splits]
        choices = _tune_within(study, candidates, training, inner, rule)
        problems = [study.problem(best) for best in choices]
        n_components = candidates.most_components
    first.on_samples.require_room(first.inputs, n_components * repeats)
    outcomes = _predict_all(study, first, problems, splits, n_components)

    settings = {"method": method, "grid": grid, "folds": folds, "fold_by": fold_by}
    settings |= {"repeats": repeats, "inner_folds": inner_folds, "rule": rule, "distance": distance}
    result = Result(first.inputs.data, None, "cross_validate", settings | arguments)
    n_folds = len(splits) // repeats
    result.label("fold", np.arange(1, n_folds + 1))
    result.label("component", np.arange(1, n_components + 1))

    parts = []
    for test_fold, own in zip(dealt, batches(len(splits), n_folds), strict=True):
        part = result.for_a_repeat()
        part.add("test_fold", (SAMPLE,), test_fold + 1)
        if candidates is not None:
            part.add("fold_params", ("fold",), [to_json(best) for best in choices[own]])
        tested = np.concatenate([split.test for split in splits[own]])
        first.on_samples.describe(part, first.inputs, setup, outcomes[own], tested)
        parts.append(part)
    result.add_repeats(parts)
    return result.tree()


def _candidates(study: Study, spec: GridSpec, outer: FoldRequest, inner: FoldRequest) -> Candidates:
    grid = Grid(study, spec)
    grid.refuse(*study.kind.target_arguments, "blocks")  # all folds must predict the same blocks
    n_fits = len(grid.points) * outer.repeats * outer.count * inner.count
    limited(n_fits, "fits in one search", "The grid with both folds")
    return grid.candidates()


def _tune_within(
    study: Study,
    candidates: Candidates,
    training: list[Samples],
    inner: FoldRequest,
    rule: ChoiceRule,
) -> list[dict[str, object]]:
    """The arguments that each training part chooses on its own."""
    if not inner.is_drawn:
        raise ValueError(f"inner_folds must be a number or 'loo', not {inner.folds!r}.")
    foldings = []
    for samples in training:
        try:
            _, splits = deal_samples(candidates.first.inputs.data, samples, inner)
        except ValueError as error:
            raise ValueError(f"Within a training part, for inner_folds: {error}") from None
        foldings.append(Folding(splits, len(splits)))

    searches = [search_grid(study, candidates, folding, rule) for folding in foldings]
    failures = {k: failure for search in searches for k, failure in search.failures.items()}
    warn_of_failures(failures.values(), len(candidates.grid.points), "grid points")
    return [search.best for search in searches]


class _Task(NamedTuple):
    validation: AnyHeldOutSamples
    setup: Setup
    splits: list[Split]
    n_components: int


def _predict(data: OpenData, task: _Task) -> list[Trial[object] | Failure]:
    return task.validation.predict(data, task.setup, task.splits, task.n_components)


def _predict_all(
    study: Study, first: Problem, problems: list[Problem], splits: list[Split], n_components: int
) -> list[object]:
    """Each fold's outcome under its own problem. Folds with the same blocks run together."""
    trials: dict[int, Trial[object] | Failure] = {}
    for inputs in dict.fromkeys(problem.inputs for problem in problems):
        folds = {k: problem for k, problem in enumerate(problems) if problem.inputs is inputs}
        leader = next(iter(folds.values()))
        data = study.data(leader)
        own = [splits[k] for k in folds]
        if all(problem.on_samples.can_reduce for problem in folds.values()):
            own = with_sums(data, study.setup(leader, first), own, n_components)

        by_fold = list(folds.values())
        are_alike = all(problem is leader for problem in by_fold)
        tasks = []
        for batch in batches(len(own), folds_per_task(data, own) if are_alike else 1):
            problem = by_fold[batch.start]
            setup = study.setup(problem, first)
            tasks.append(_Task(problem.on_samples, setup, own[batch], n_components))
        n_rows = max(split.n_rows_read for split in own)
        by_task = run_all(_predict, data, tasks, "Cross-validating", n_rows=n_rows)
        trials |= zip(folds, chain.from_iterable(by_task), strict=True)

    done = []
    for k in range(len(splits)):
        trial = trials[k]
        if isinstance(trial, Failure):
            raise ValueError(f"Fold {k + 1} cannot be fitted. {trial.reason}")
        done.append(trial)
    warn_of_unconverged(sum(not trial.converged for trial in done))
    return [trial.outcome for trial in done]
