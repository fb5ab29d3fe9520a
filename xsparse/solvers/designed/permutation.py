"""Permutation tests of the effects of a linear model.

With the other terms projected out, the F ratio rises with the effect's sum of squares, so
only that is permuted. It needs no refit: permuting the data is permuting the effect's basis.

Missing cells are filled from the model without the effect, which leaves them no residual. Filled
rows vary less than others, so they cannot simply be exchanged. The observed statistic is therefore
each feature's own, on its observed cells, and the permuted residuals are scaled to have the mean
that this statistic has under the null.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, batches, ratio, squares
from xsparse.engine.matrix.base import InMemory, Matrix
from xsparse.engine.matrix.reduced import loaded_if_small, reduce_columns
from xsparse.engine.running.budget import budget
from xsparse.engine.running.progress import Progress
from xsparse.engine.running.tasks import map_tasks
from xsparse.solvers.designed.anova import beyond, orthonormal
from xsparse.solvers.designed.panels import Panel, per_feature, summed
from xsparse.solvers.designed.strata import Stratum


@dataclass(frozen=True)
class Plan:
    """How to permute. `order` sorts the samples by label, so that draws ignore their order."""

    n_permutations: int
    method: Literal["rotated", "raw"]
    order: Ints
    seed: int | None


class Outcome(NamedTuple):
    """One line of the ANOVA table. The p-value is NaN where nothing was tested."""

    sum_of_squares: float
    df: int
    error: float
    error_df: float
    p_value: float = np.nan

    @property
    def f_ratio(self) -> float:
        if not (self.df and self.error_df and self.sum_of_squares + self.error):
            return np.nan
        if not self.error:
            return np.inf
        return (self.sum_of_squares / self.df) / (self.error / self.error_df)

    def without_rounding(self, floor: float) -> "Outcome":
        return self._replace(
            sum_of_squares=self.sum_of_squares * (self.sum_of_squares > floor),
            error=self.error * (self.error > floor),
        )

    def is_testable(self, plan: Plan) -> bool:
        return bool(plan.n_permutations and self.df and (self.error_df or plan.method == "raw"))

    def against(self, null: Floats, floor: float) -> "Outcome":
        hits = np.count_nonzero(null >= self.sum_of_squares * (1 - 1e-9) - floor)
        return self._replace(p_value=(hits + 1) / (null.size + 1))


def complete_test(
    stratum: Stratum, data: Matrix, coordinates: Callable[[Floats], Floats], plan: Plan
) -> Outcome:
    """Test an effect in data with no missing cell: X, or anything with the same XX'.

    `coordinates` multiplies vectors in the span of the model with `data`, and needs no pass.
    """
    reduced, tested = stratum.bases()
    if stratum.levels:
        data = loaded_if_small(per_feature(partial(_rows, stratum), data, stratum.n_rows, 2))
    if stratum.levels or stratum.blocks:
        coordinates = data.to_features
    sums = squares(coordinates(np.vstack([tested, reduced])))
    df = len(tested)
    total = data.column_squares.sum()
    outcome = Outcome(sums[:df].sum(), df, total - sums.sum(), stratum.n_rows - len(sums))
    floor = 1e-13 * total
    outcome = outcome.without_rounding(floor)
    if not outcome.is_testable(plan):
        return outcome
    return outcome.against(_null(stratum, reduced, tested, data, plan), floor)


def _rows(stratum: Stratum, panel: Panel) -> Floats:
    return stratum.rows(panel.values[:, None], panel.seen)[:, 0]


def featurewise_test(stratum: Stratum, data: Matrix, plan: Plan) -> Outcome:
    """Test an effect by each feature's own regression, on its observed cells.

    Only residuals can be exchanged here, so the permutation is always the rotated one.
    """
    plan = replace(plan, method="rotated")
    totals = summed(per_feature(partial(_sums, stratum), data, 5 + stratum.n_rows, stratum.depth))
    explained, error, error_df, n_features, expected = totals[:5]
    row_variance = totals[5:]
    reduced, tested = stratum.bases()
    floor = 1e-26 * data.column_squares.sum()
    outcome = Outcome(explained, len(tested), error, error_df / max(n_features, 1))
    outcome = outcome.without_rounding(floor)
    if not outcome.is_testable(plan):
        return outcome
    if expected <= floor:
        return outcome._replace(p_value=1.0)

    rows = np.flatnonzero(row_variance > 0)
    spread = np.sqrt(row_variance[rows] / row_variance.max())
    reduced = orthonormal(reduced[:, rows] * spread)
    tested = beyond(tested[:, rows] * spread, reduced)
    evened = partial(_evened_residuals, stratum, rows, spread)
    residuals = per_feature(evened, data, rows.size, stratum.depth)
    residuals = loaded_if_small(reduce_columns(residuals))

    # Scale the null so that its mean is that of the observed statistic under the null.
    rest = residuals.column_squares.sum() - squares(residuals.to_features(reduced)).sum()
    room = rows.size - len(reduced)
    if not len(tested) or room <= len(tested) or rest <= floor:
        return outcome
    null = _null(stratum, reduced, tested, residuals, plan, rows)
    return outcome.against(null * expected / (len(tested) * rest / room), floor)


def _sums(stratum: Stratum, panel: Panel) -> Floats:
    fit = stratum.regress(panel)
    takes_part = panel.takes_part
    expected = (fit.explained + fit.error) * ratio(fit.df, fit.df + fit.error_df)
    error_df = fit.error_df * takes_part
    by_row = expected[:, None] * fit.present
    return np.column_stack([fit.explained, fit.error, error_df, takes_part, expected, by_row])


def _evened_residuals(stratum: Stratum, rows: Ints, spread: Floats, panel: Panel) -> Floats:
    """The reduced model's residuals, each feature and row counting as it does in the statistic."""
    fit = stratum.regress(panel)
    share = ratio(fit.df, fit.df + fit.error_df)
    return fit.reduced_residuals[:, rows] * np.sqrt(share)[:, None] / spread


def _null(
    stratum: Stratum,
    reduced: Floats,
    tested: Floats,
    data: Matrix,
    plan: Plan,
    rows: Ints | slice = slice(None),
) -> Floats:
    """The effect's sum of squares under each permutation of some `rows` of the stratum."""
    place = np.argsort(plan.order)
    if stratum.levels:  # a subject's place is that of its first sample
        place = np.unique(stratum.levels[0].codes[plan.order], return_index=True)[1]
    order = np.argsort(place[rows])
    unsort = np.argsort(order)
    if plan.method == "raw":
        strata = stratum.blocks.codes[order] if stratum.blocks else None
        test = _Test(tested[:, order], strata, data)
        return test.null(plan, lambda v: v[:, unsort], lambda v: v[:, order])
    space = _Complement(reduced[:, order])
    test = _Test(space.down(tested[:, order]), None, data)
    return test.null(plan, lambda v: space.up(v)[:, unsort], lambda v: space.down(v[:, order]))


class _Complement:
    """Orthonormal coordinates for the residual space of a model (Huh and Jhun, 2001).

    They come from the smallest rotation that takes the model onto q of the axes, so they
    depend on the model's span alone, and stay as close to single samples as they can.
    """

    def __init__(self, basis: Floats):
        from scipy.linalg import qr

        q, n = basis.shape
        tilted = basis * np.linspace(1, 0.99, n)  # of equal samples, pivot on the first
        pivots = qr(tilted, mode="r", pivoting=True)[1]
        self._axes, self._rest = pivots[:q], np.sort(pivots[q:])
        left, size, right = np.linalg.svd(basis[:, self._axes])
        self._tail = (left.T @ basis)[:, self._rest]
        self._head, self._bent = right, self._tail / (1 + size)[:, None]

    def down(self, vectors: Floats) -> Floats:
        head, rest = vectors[:, self._axes], vectors[:, self._rest]
        return np.asarray(rest - (head @ self._head.T + rest @ self._bent.T) @ self._tail)

    def up(self, coordinates: Floats) -> Floats:
        along = coordinates @ self._tail.T
        vectors = np.empty((len(coordinates), self._axes.size + self._rest.size))
        vectors[:, self._axes] = -along @ self._head
        vectors[:, self._rest] = coordinates - along @ self._bent
        return vectors


@dataclass(frozen=True)
class _Test:
    """The effect's basis in the coordinates that get permuted, within `strata` if given."""

    basis: Floats
    strata: Ints | None
    data: Matrix

    def null(
        self, plan: Plan, up: Callable[[Floats], Floats], down: Callable[[Floats], Floats]
    ) -> Floats:
        """The permuted sums of squares. `up` and `down` map to and from the samples."""
        # The batch size follows from the design alone, so draws do not depend on memory.
        parts = batches(plan.n_permutations, 2**18 // self.basis.size)
        seeds = np.random.SeedSequence(plan.seed).spawn(len(parts))
        draws = [(seed, part.stop - part.start) for seed, part in zip(seeds, parts, strict=True)]
        if isinstance(self.data, InMemory):
            near = InMemory(np.ascontiguousarray(down(self.data.values.T).T))
            flops = 2 * plan.n_permutations * self.basis.size * (near.shape[1] + 50)
            test = _Test(self.basis, self.strata, near)
            sums = map_tasks(_Test.sums, test, draws, "Permuting", flops=flops, task_bytes=2**23)
        else:
            batch_bytes = 8 * draws[0][1] * len(self.basis) * sum(self.data.shape)
            passes, sums = batches(len(draws), budget() // (6 * batch_bytes)), []
            with Progress("Permuting", len(passes)) as bar:
                for some in passes:
                    vectors = up(np.vstack([self.permuted(draw) for draw in draws[some]]))
                    sums.append(squares(self.data.to_features(vectors)))
                    bar.advance()
        return np.asarray(np.concatenate(sums).reshape(plan.n_permutations, -1).sum(axis=1))

    def permuted(self, draw: tuple[np.random.SeedSequence, int]) -> Floats:
        """The basis under each of a batch of permutations, stacked."""
        seed, count = draw
        size = self.basis.shape[1]
        shuffles = np.random.default_rng(seed).permuted(
            np.tile(np.arange(size), (count, 1)), axis=1
        )
        if self.strata is not None:
            grouped = np.take_along_axis(shuffles, self.strata[shuffles].argsort(stable=True), 1)
            shuffles[:, self.strata.argsort(stable=True)] = grouped
        return self.basis.take(shuffles, axis=1).swapaxes(0, 1).reshape(-1, size)

    def sums(self, draw: tuple[np.random.SeedSequence, int]) -> Floats:
        return squares(self.data.to_features(self.permuted(draw)))
