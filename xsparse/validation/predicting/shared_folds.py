"""Tuning a PLS on folds that share one matrix of all the samples, as in `solvers/latent/folds.py`.

That matrix is scaled to lie near every fold's. Its scaling cancels in each product, so nothing
that is held out enters a fit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, batches, ratio
from xsparse.engine.correcting.estimating import estimated
from xsparse.engine.matrix.base import InMemory, Matrix
from xsparse.engine.reading.opening import OpenData, resampled, source_of
from xsparse.engine.reading.scaling import Scaling
from xsparse.engine.resampling import held_out_matrix, run_all
from xsparse.engine.running.budget import budget
from xsparse.solvers.latent.folds import Folds
from xsparse.solvers.latent.pls import Pls
from xsparse.validation.base import Setup
from xsparse.validation.failures import Failure, attempt
from xsparse.validation.predicting.base_fold import BaseFold, Contest, Extension, LossT, Responses
from xsparse.validation.predicting.fold_scores import FoldScores
from xsparse.validation.splits import Split
from xsparse.validation.squared_error import in_units

MOST_CELLS = 600_000
"""Runs go side by side while their vectors have no more entries than this in all."""

BYTES_PER_ENTRY = 64
"""What the iteration holds for each of those."""

FEW_SAMPLES = 5_000
"""Tall data with more samples gains more from reduced matrices, which spare all the products."""

FARTHEST_CENTER = 1e3
"""So many standard deviations between a fold's centre and the shared one cost three digits."""


class _Summary(NamedTuple):
    """What a training part's preprocessing comes to, for each column of [X Y]."""

    scaling: Scaling
    mean: Floats
    norms: Floats


@dataclass(frozen=True)
class SharedFolds:
    """Some groups of folds. Each is a task on the matrix `z`, and holds `group_bytes`."""

    z: Matrix
    groups: list["_Group"]
    group_bytes: int

    @classmethod
    def open(
        cls, data: OpenData, setup: Setup, splits: Sequence[Split], solver: Pls, n_rivals: int
    ) -> "SharedFolds | None":
        """None if the folds cannot share, or gain more in other ways."""
        if not _can_share(data, setup, solver, len(splits), n_rivals):
            return None
        summaries = run_all(partial(_summary, setup), data, splits, "Preparing the folds")
        shared = _shared_scaling(summaries, solver.split)
        for summary, split in zip(summaries, splits, strict=True):
            if not _is_near(summary, shared, split, solver.split):
                return None

        source = source_of(data)
        n, p = source.shape
        correction = estimated(setup.correction.at(source.rows), data)
        matrix = held_out_matrix(data, correction, shared, is_complete=True)
        y = matrix.columns(slice(solver.split, p)).take_all().values
        rows = np.arange(n) if source.rows is None else source.rows
        most_runs = max(1, min(MOST_CELLS, budget() // BYTES_PER_ENTRY) // (n + p))
        maker = _Maker(setup, solver, shared, y, rows, most_runs)

        # Folds of large data share a read. In memory, each group is one batch of runs.
        size = min(len(splits), budget() // (2 * _bytes_per_fold(solver, n)))
        if matrix.in_memory:
            size = max(1, min(size, most_runs // n_rivals))
        groups = [maker.group(splits[k], summaries[k]) for k in batches(len(splits), size)]
        n_entries = min(most_runs, size * n_rivals) * (n + p)
        group_bytes = 2 * size * _bytes_per_fold(solver, n) + BYTES_PER_ENTRY * n_entries
        return cls(matrix.columns(solver.x_spans[0]), groups, group_bytes)

    def extended(
        self, so_far: Sequence[FoldScores | None], contest: Contest[LossT]
    ) -> list[Extension[LossT]]:
        """Each fold's fit with one more component, under each rival's rules."""
        size = len(self.groups[0].folds)
        by_group = (so_far[batch] for batch in batches(len(so_far), size))
        tasks = list(zip(self.groups, by_group, strict=True))
        extend = partial(_extended, contest)
        by_task = run_all(extend, self.z, tasks, contest.label, n_bytes=self.group_bytes)
        return list(chain.from_iterable(by_task))


def _can_share(data: OpenData, setup: Setup, solver: Pls, n_folds: int, n_rivals: int) -> bool:
    n, p = source_of(data).shape
    is_same_in_all = setup.complete.all() and setup.correction.is_by_sample
    is_tall = n > max(p, FEW_SAMPLES)

    # Every fold keeps two scalings, its rows, two copies of y, and each rival's scores of x and y.
    n_per_sample = 2 + 2 * solver.rules[-1].n_features + 2 * n_rivals * solver.rank
    n_kept = n_folds * 8 * (8 * p + n * n_per_sample)
    has_room = 2 * max(n_kept, _bytes_per_fold(solver, n)) <= budget()
    return bool(is_same_in_all and not solver.needs_gram and has_room and not is_tall)


def _bytes_per_fold(solver: Pls, n_samples: int) -> int:
    """What a fold holds while its group is at work: Y'X, the deflated Y, and their temporaries."""
    return 8 * (solver.split + n_samples) * (4 * solver.rules[-1].n_features + 8)


def _summary(setup: Setup, data: OpenData, split: Split) -> _Summary:
    scan = setup.scan(resampled(data, split.train))
    scaling, _ = scan.scaling()
    return _Summary(scaling, scan.moments.mean, np.sqrt(scan.column_squares(scaling)))


def _shared_scaling(summaries: Sequence[_Summary], n_x: int) -> Scaling:
    """It leaves y as it is."""
    shared = Scaling.identity(summaries[0].mean.size)
    shared.factor[:n_x] = 0
    for summary in summaries:
        scaling = summary.scaling[:n_x]
        shared.center[:n_x] += scaling.center / len(summaries)
        shared.factor[:n_x] = np.maximum(shared.factor[:n_x], scaling.factor)
    return shared


def _is_near(summary: _Summary, shared: Scaling, split: Split, n_x: int) -> bool:
    """Whether the fold keeps its digits. A wild value in its held-out part would take them."""
    distances = np.abs(summary.scaling.center - shared.center) * summary.scaling.factor
    deviations = summary.norms / math.sqrt(split.train.size)
    return bool((distances <= FARTHEST_CENTER * deviations)[:n_x].all())


class _Group(NamedTuple):
    """`train` and `test` have each fold's rows of the shared matrix."""

    folds: list[BaseFold]
    train: Sequence[Ints]
    test: Sequence[Ints]
    stacked: Folds


class _Maker(NamedTuple):
    """What all folds are made from. The shared matrix has these `rows` of the data."""

    setup: Setup
    solver: Pls
    shared: Scaling
    y: Floats
    rows: Ints
    most_runs: int

    def group(self, splits: Sequence[Split], summaries: Sequence[_Summary]) -> _Group:
        n_x = self.solver.split
        train = [self.rows.searchsorted(split.train) for split in splits]
        test = [self.rows.searchsorted(split.test) for split in splits]
        is_trained = np.zeros((len(splits), self.rows.size), bool)
        responses = np.zeros((len(splits), *self.y.T.shape))
        folds = []
        for k, summary in enumerate(summaries):
            scaling = summary.scaling[n_x:]
            trained = scaling.apply(self.y[train[k]])
            held_out = in_units(scaling, self.setup.units[n_x:]).apply(self.y[test[k]])
            y = Responses(InMemory(trained), InMemory(held_out), summary.mean[n_x:], scaling)
            folds.append(BaseFold(self.setup, splits[k], self.solver, y))
            is_trained[k, train[k]] = True
            responses[k][:, train[k]] = trained.T

        shared = self.shared[:n_x]
        centers = np.array([summary.scaling.center[:n_x] for summary in summaries])
        factors = np.array([summary.scaling.factor[:n_x] for summary in summaries])
        stacked = Folds(
            model=self.solver,
            most_runs=self.most_runs,
            is_trained=is_trained,
            centers=(centers - shared.center) * shared.factor,
            factors=ratio(factors, shared.factor),
            responses=responses,
            norms=np.array([summary.norms for summary in summaries]),
        )
        return _Group(folds, train, test, stacked)


def _extended(
    contest: Contest[LossT], z: Matrix, task: tuple[_Group, Sequence[FoldScores | None]]
) -> list[Extension[LossT]]:
    group, given = task
    so_far = [own or fold.no_components() for own, fold in zip(given, group.folds, strict=True)]
    scores, y_scores = np.zeros((2, len(so_far), len(contest.winners), z.shape[0]))
    for k, own in enumerate(so_far):
        scores[k][:, group.train[k]] = own.x[0, 0]
        scores[k][:, group.test[k]] = own.held_out[0, 0]
        y_scores[k][:, group.train[k]] = own.y[0]

    added = attempt(group.stacked.next, z, scores, y_scores, contest.rivals)
    if isinstance(added, Failure):
        return [Extension(own, [added] * len(contest.rivals)) for own in so_far]

    extensions = []
    for k, (fold, train, test) in enumerate(zip(group.folds, group.train, group.test, strict=True)):
        new = added.scores[k, None]
        longer = so_far[k].plus(new[..., train], added.y_scores[k][:, train], new[..., test])
        n_selected = added.n_selected[k].tolist()
        extension = contest.judged(fold, longer, n_selected, added.converged[k].tolist())
        if added.has_covariance[k]:
            extension = extension.failing(contest.emptied(n_selected))
        extensions.append(extension)
    return extensions
