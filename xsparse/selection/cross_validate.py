"""Honest predictions for every sample."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, Ints, or_missing, ratio, squares
from xsparse.engine.reading.source import Source
from xsparse.engine.resampling import OpenData, run_all
from xsparse.engine.running.options import require
from xsparse.labels.arguments.checks import choice
from xsparse.labels.inputs.blocks import Input
from xsparse.labels.results.tree import SAMPLE, Result, spread_over, to_json
from xsparse.limits import limited
from xsparse.methods.jobs import Job
from xsparse.selection import draws, held_out, scores
from xsparse.selection.grid import Grid, GridSpec
from xsparse.selection.held_out import Setup, Split, Trial
from xsparse.selection.pls_folds import Classes, PlsFold
from xsparse.selection.search import first_valid, search_samples, setup_of
from xsparse.selection.splits import splits_of, warn_of_bias
from xsparse.selection.study import PAIRED, Failure, Study, report
from xsparse.solvers.rank_one.partial_least_squares import Pls
from xsparse.solvers.scores.discriminant import DISTANCES, Distance


def cross_validate(
    ds: Input,
    /,
    method: str,
    grid: GridSpec | None = None,
    folds: draws.Folds = 5,
    fold_by: Hashable | None = None,
    *,
    inner_folds: int | str = 5,
    rule: scores.Rule = "best",
    distance: Distance = "max",
    **arguments: Any,
) -> xr.DataTree:
    """Predict each sample from a fit of `pls`, `plsda` or `cca` that did not see it.

    With a grid, `tune` is run inside each training part, so that the error is not flattered
    by the choice. MSEP is the mean of (y - prediction)^2, and Q2 is one minus its ratio to
    that of predicting the training mean.

    Parameters
    ----------
    ds, method, grid, folds, fold_by, rule, distance, **arguments
        As in `tune`, but with no grid nothing is tuned.
    inner_folds : int or "loo"
        The folds of the tuning within each training part.

    Returns
    -------
    DataTree
        Along `component`, which counts the components used: `predictions`, and `error` as
        `tune` defines it. For `pls` also the nodes `msep` and `q2`; for `plsda`, `error_rate`,
        `class_error_rate` and `confusion`; for `cca`, whose predictions are held-out scores,
        `train_correlation` and `test_correlation` by fold. With a grid, `fold_params` has each
        fold's choice; a fold that chose fewer components repeats its last prediction. A
        sample with no observed cell has the `test_fold` 0, and counts in no error.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_modules()
    >>> result = ds.sparse.cross_validate("pls", x="genes", y="markers", keep=60, n_components=1)
    >>> bool(result.q2["markers"].mean() > 0.3)
    True
    """
    study = Study(ds, method, arguments, cross_validate, PAIRED)
    choice("rule", rule, ["best", "one_se"])
    study.give("distance", choice("distance", distance, DISTANCES), "max")
    points = None if grid is None else Grid(study, grid)
    if points:
        points.refuse("y", "blocks")
        n_splits = draws.fold_count(folds) * draws.fold_count(inner_folds)
        limited(len(points.points) * n_splits, "fits in one search", "The grid with both folds")
    candidates = points.jobs() if points else [study.job()]
    first = first_valid(candidates)
    samples = draws.Samples.of(first, fold_by, "fold_by coord", study.survey(first).has_data)
    dealt = draws.sample_folds(study, first, samples, folds, 1)
    splits = splits_of(samples, folds, dealt)
    warn_of_bias(samples, splits)
    jobs = [first] * len(splits)
    settings = {"method": method, "grid": grid, "folds": folds, "fold_by": fold_by}
    settings |= {"inner_folds": inner_folds, "rule": rule, "distance": distance}
    result = Result(first.data, None, "cross_validate", settings | arguments)
    result.label("fold", np.arange(1, len(splits) + 1))
    result.add("test_fold", (SAMPLE,), dealt[0] + 1)

    if points:
        if not draws.is_drawn(inner_folds):
            raise ValueError(f"inner_folds must be a number or 'loo', not {inner_folds!r}.")
        try:
            inner = [_inner(study, first, samples.among(s.train), inner_folds) for s in splits]
        except ValueError as error:
            raise ValueError(f"Within a training part, for inner_folds: {error}") from None
        searches = [search_samples(study, points, candidates, own, len(own), rule) for own in inner]
        failures = {k: failure for search in searches for k, failure in search.failures.items()}
        report(failures.values(), len(candidates), "grid points")
        jobs = [study.job(search.best) for search in searches]
        result.add("fold_params", ("fold",), [to_json(search.best) for search in searches])

    rank = max(job.rank for job in candidates if isinstance(job, Job))
    result.label("component", np.arange(1, rank + 1))
    trials = _trials(study, jobs, splits, first, rank)
    report([], len(trials), "folds", sum(not trial.converged for trial in trials))
    tested = np.concatenate([split.test for split in splits])
    describe = {"cca": _correlations, "pls": _responses, "plsda": _classes}[method]
    describe(result, first, trials, tested, setup_of(study, first, first).units)
    return result.tree()


def _inner(study: Study, job: Job, samples: draws.Samples, folds: int | str) -> list[Split]:
    return splits_of(samples, folds, draws.sample_folds(study, job, samples, folds, 1))


def _trials(
    study: Study, jobs: list[Any], splits: list[Split], first: Job, rank: int
) -> list[Trial]:
    trials: dict[int, Any] = {}
    for data in dict.fromkeys(id(job.data) for job in jobs):
        own = [k for k, job in enumerate(jobs) if id(job.data) == data]
        opened, tasks = study.data(jobs[own[0]]), []
        for job, split in ((jobs[k], splits[k]) for k in own):
            setup = setup_of(study, job, first)
            if study.method == "cca":
                tasks.append((setup, split, [job.solver]))
            else:
                size = 24 * rank * job.data.n_samples * (job.data.n_features - job.solver.split)
                require(size, "Holding the predictions", "Predict fewer responses")
                classes = None if job.classes is None else Classes(job.classes, job.distance)
                tasks.append((setup, split, job.solver, classes, rank))  # type: ignore[arg-type]
        function: Any = held_out.on_correlations if study.method == "cca" else _predict
        trials |= zip(own, run_all(function, opened, tasks, "Cross-validating"), strict=True)
    for k, (trial,) in sorted(trials.items()):
        if isinstance(trial, Failure):
            raise ValueError(f"Fold {k + 1} cannot be fitted. {trial.reason}")
    return [trials[k][0] for k in range(len(jobs))]


def _predict(
    data: OpenData, task: tuple[Setup, Split, Pls, Classes | None, int]
) -> list[Trial | Failure]:
    """The training mean, and then the predictions with 1, 2... components."""
    setup, split, model, classes, rank = task
    fold = PlsFold(data, setup, split, model, classes)
    step = fold.whole(model)
    if isinstance(step, Failure):
        return [step]
    paths = [step.path.first(count) for count in range(1, rank + 1)]
    if classes is None:
        outcomes = [np.tile(fold.y_mean, (split.test.size, 1)), *map(fold.predictions, paths)]
    else:
        outcomes = [np.zeros(split.test.size, int), *map(fold.outcome, paths)]
    return [Trial(np.array(outcomes), 0, step.converged)]


def _responses(
    result: Result, job: Any, trials: Sequence[Trial], tested: Ints, units: Floats
) -> None:
    predicted = np.concatenate([trial.error for trial in trials], axis=1)
    predicted = spread_over(predicted, tested, job.data.n_samples, 1)
    true = Source(job.data.arrays[job.n_x :]).loaded().cells().values
    errors, counts = (
        np.nansum((predicted - true) ** 2, axis=1),
        (~np.isnan(true[tested])).sum(axis=0),
    )
    weights = units[job.solver.split :] ** 2
    result.add("error", ("component",), errors[1:] @ weights / counts[weights > 0].sum())
    result.add_blocks("predictions", ("component", SAMPLE), predicted[1:], job.n_x)
    result.add_blocks(
        "msep", ("component",), errors[1:] / np.where(counts, counts, np.nan), job.n_x
    )
    result.add_blocks(
        "q2", ("component",), 1 - errors[1:] / np.where(errors[0], errors[0], np.nan), job.n_x
    )


def _classes(
    result: Result, job: Any, trials: Sequence[Trial], tested: Ints, units: Floats
) -> None:
    predicted = np.concatenate([trial.error for trial in trials], axis=1)[1:]
    true = job.classes[tested]
    names = np.asarray(job.data.ds[job.data.blocks[-1].dims[0]].values)
    confusion = np.zeros((len(predicted), names.size, names.size), int)
    for table, own in zip(confusion, predicted, strict=True):
        np.add.at(table, (true, own), 1)
    sizes = confusion.sum(axis=2)
    by_class = 1 - np.einsum("rkk->rk", confusion) / np.where(sizes, sizes, np.nan)
    codes = np.full((job.data.n_samples, len(predicted)), -1)
    codes[tested] = predicted.T
    result.label("true_class", names)
    result.label("predicted_class", names)
    result.add("error", ("component",), np.nanmean(by_class, axis=1))
    result.add("predictions", (SAMPLE, "component"), or_missing(names, codes))
    result.add("error_rate", ("component",), (predicted != true).mean(axis=1))
    result.add("class_error_rate", ("true_class", "component"), by_class.T)
    result.add("confusion", ("component", "true_class", "predicted_class"), confusion)


def _correlations(
    result: Result, job: Any, trials: Sequence[Trial], tested: Ints, units: Floats
) -> None:
    rank = result.size("component")
    trained: list[held_out.Trained] = [trial.extra for trial in trials]
    held = [np.pad(t.error, [(0, 0), (0, rank - t.error.shape[1]), (0, 0)]) for t in trials]
    own = [
        np.pad(fit.correlations, (0, rank - fit.correlations.size), constant_values=np.nan)
        for fit in trained
    ]
    by_fold = np.where(np.isnan(own), np.nan, scores.held_out_correlations(held))
    consensus = np.zeros((rank, job.data.n_features))
    for part, fit in zip(held, trained, strict=True):
        found = slice(len(fit.vectors))
        # Signs are free, so each fold's must be made to agree with the earlier ones'.
        agreement = (consensus[found, fit.columns] * fit.vectors).sum(axis=1)
        signs = np.where(agreement * squares(fit.vectors) < 0, -1, 1)[:, None]
        consensus[found, fit.columns] += signs * fit.vectors
        part[:, found] = signs * (part[:, found] + fit.means)
    present = ~np.isnan(by_fold)
    mean = ratio(np.nansum(by_fold, axis=0), present.sum(axis=0))
    predictions = spread_over(np.dstack(held), tested, job.data.n_samples, 2)
    result.label("data_block", [str(name) for name in job.data.names])
    result.add("error", ("component",), np.where(present.any(axis=0), 1 - mean, np.nan))
    result.add("predictions", ("data_block", SAMPLE, "component"), predictions.mT)
    result.add("train_correlation", ("fold", "component"), own)
    result.add("test_correlation", ("fold", "component"), by_fold)
