"""Scoring a grid on given folds. `tune` does it once, and `cross_validate` once per outer fold."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xsparse.arrays import Floats, Ints, Raw
from xsparse.engine.resampling import Fold, run_all
from xsparse.labels.arguments.sparsity import BY_COMPONENT
from xsparse.methods.jobs import Job
from xsparse.methods.rank_one_jobs import LatentJob
from xsparse.selection import held_out, scores
from xsparse.selection.grid import Axis, Grid
from xsparse.selection.held_out import Setup, Split, Trial
from xsparse.selection.pls_folds import Classes, on_next_component
from xsparse.selection.study import Failure, Study


def first_valid(jobs: Sequence[Any]) -> Job:
    """The first grid point whose arguments hold; it is an error if there is none."""
    for job in jobs:
        if isinstance(job, Job):
            return job
    raise ValueError(jobs[0].reason)


@dataclass
class Search:
    """Errors (points, repeats, folds), led by the components where those were tuned in turn."""

    errors: Floats
    sizes: Floats
    failures: dict[int, Failure]
    unconverged: int = 0
    best: dict[str, Any] = field(default_factory=dict)
    chosen: list[int] = field(default_factory=list)

    @classmethod
    def blank(cls, jobs: Sequence[Job | Failure], shape: tuple[int, ...], *lead: int) -> "Search":
        failures = {k: job for k, job in enumerate(jobs) if isinstance(job, Failure)}
        first_valid(jobs)
        return cls(
            np.full((*lead, len(jobs), *shape), np.nan),
            np.full((*lead, len(jobs)), np.nan),
            failures,
        )

    def enter(
        self,
        at: tuple[int, ...],
        trials: Sequence[Trial | Failure],
        errors: Callable[[list[Any]], Any],
    ) -> None:
        """Score a point by `errors` of each repeat's outcomes, unless it failed in any fold."""
        done = [trial for trial in trials if isinstance(trial, Trial)]
        if len(done) < len(trials):
            self.failures[at[-1]] = next(trial for trial in trials if isinstance(trial, Failure))
            return
        self.errors[at] = np.reshape(
            errors([trial.error for trial in done]), self.errors.shape[-2:]
        )
        self.sizes[at] = np.mean([trial.n_selected for trial in done])
        self.unconverged += sum(not trial.converged for trial in done)

    def require_one(self, errors: Floats) -> None:
        if np.isnan(errors).all():
            raise ValueError(next(iter(self.failures.values())).reason)


def setup_of(study: Study, job: Job, like: Job) -> Setup:
    """A single response keeps its own units; other features take those of `like`'s scaling."""
    survey = study.survey(job, like)
    units = survey.units
    if isinstance(job, LatentJob) and job.solver.split == units.size - 1:
        units = np.append(units[:-1], 1)
    return Setup(job.recipe, job.used, units, survey.complete, survey.presence)


def alike(
    jobs: Sequence[Job | Failure | None], key: Callable[[int], Any] = lambda k: 0
) -> Iterator[list[int]]:
    """The grid points that can share a preprocessed training part."""
    batches: dict[Any, list[int]] = {}
    for k, job in enumerate(jobs):
        if isinstance(job, Job):
            batches.setdefault((id(job.data), job.recipe, key(k)), []).append(k)
    return iter(batches.values())


def search_cells(
    study: Study, grid: Grid, jobs: list[Any], folds: list[Raw], count: int, rule: scores.Rule
) -> Search:
    """For the methods that model the data itself."""
    parts = [Fold(own, k) for own in folds for k in range(count)]
    return _search(study, grid, jobs, parts, count, held_out.on_cells, list, rule)


def search_samples(
    study: Study, grid: Grid, jobs: list[Any], splits: list[Split], count: int, rule: scores.Rule
) -> Search:
    """For the methods that relate blocks; each repeat has `count` of the splits."""
    if study.method != "cca":
        return _search_in_turn(study, grid, jobs, splits, count, rule)

    def errors(outcomes: list[Floats]) -> Floats:
        repeats = (outcomes[k : k + count] for k in range(0, len(outcomes), count))
        return np.array([1 - scores.held_out_correlations(own).mean(axis=1) for own in repeats])

    return _search(study, grid, jobs, splits, count, held_out.on_correlations, errors, rule)


def _search(
    study: Study,
    grid: Grid,
    jobs: list[Any],
    parts: Sequence[Any],
    count: int,
    function: Callable[..., list[Trial | Failure]],
    errors: Callable[[list[Any]], Any],
    rule: scores.Rule,
) -> Search:
    search = Search.blank(jobs, (len(parts) // count, count))
    first = first_valid(jobs)
    for points in alike(jobs):
        job, solvers = jobs[points[0]], [jobs[k].solver for k in points]
        tasks = [(setup_of(study, job, first), part, solvers) for part in parts]
        by_fold = run_all(function, study.data(job), tasks, "Tuning")
        for k, trials in zip(points, zip(*by_fold, strict=True), strict=True):
            search.enter((k,), trials, errors)
    search.require_one(search.errors)
    search.chosen = [scores.choose(search.errors, search.sizes, rule)]
    search.best = grid.changes(grid.points[search.chosen[0]])
    return search


def is_by_component(axis: Axis) -> bool:
    """Whether each component gets its own value from this axis."""
    return axis.argument in BY_COMPONENT and axis.is_numeric


def _search_in_turn(
    study: Study,
    grid: Grid,
    jobs: list[Any],
    splits: list[Split],
    count: int,
    rule: scores.Rule,
) -> Search:
    """Tune one component after another, for each combination of the arguments that hold for all."""
    rank = (
        max(job.rank for job in jobs if isinstance(job, Job))
        if any(isinstance(j, Job) for j in jobs)
        else 0
    )
    search = Search.blank(jobs, (len(splits) // count, count), rank)
    first = first_valid(jobs)
    fixed = [
        k
        for k, a in enumerate(grid.axes)
        if not is_by_component(a) and a.argument != "n_components"
    ]
    ranks = sorted({job.rank for job in jobs if isinstance(job, Job)})
    places = np.array(np.unravel_index(np.arange(len(jobs)), grid.shape)).T
    # A shorter fit is the start of a longer one, so only the longest are run.
    longest = [job if isinstance(job, Failure) or job.rank == rank else None for job in jobs]

    routes = []
    for points in alike(longest, lambda k: tuple(places[k, fixed])):
        job = jobs[points[0]]
        classes = None if job.classes is None else Classes(job.classes, job.distance)
        setup, models = setup_of(study, job, first), [jobs[k].solver for k in points]

        def errors(outcomes: list[Any], codes: Ints | None = job.classes) -> Any:
            if codes is None:
                # If a fold has no observed y, each gets its part of the pooled error.
                totals, cells = np.transpose(outcomes)
                return totals / (cells if cells.all() else cells.mean())
            starts = range(0, len(splits), count)
            return [
                scores.balanced_errors(outcomes[k : k + count], splits[k : k + count], codes)
                for k in starts
            ]

        route: list[int] = []
        paths: list[Any] = [None] * len(splits)
        for r in range(rank):
            tasks = [
                (setup, split, models, classes, path)
                for split, path in zip(splits, paths, strict=True)
            ]
            by_fold = run_all(
                on_next_component, study.data(job), tasks, f"Tuning component {r + 1}"
            )
            for k, trials in zip(points, zip(*by_fold, strict=True), strict=True):
                search.enter((r, k), trials, errors)
            if np.isnan(search.sizes[r, points]).all():
                break
            own = scores.choose(search.errors[r, points], search.sizes[r, points], rule)
            route.append(points[own])
            paths = [trials[own].extra for trials in by_fold]  # type: ignore[union-attr]
            routes += [list(route)] if r + 1 in ranks else []

    search.require_one(np.zeros(len(routes)))
    ends = np.array([search.errors[len(route) - 1, route[-1]] for route in routes])
    sizes = np.array([search.sizes[range(len(route)), route].sum() for route in routes])
    search.chosen = routes[scores.choose(ends, sizes, rule)]
    along = zip(grid.axes, *(grid.points[k] for k in search.chosen), strict=True)
    search.best = grid.changes(
        values if is_by_component(axis) else values[0] for axis, *values in along
    )
    if len(ranks) > 1:
        search.best["n_components"] = len(search.chosen)
    return search
