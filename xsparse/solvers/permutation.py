"""Permutation tests of the effects of a linear model.

With the other terms projected out, the F ratio rises with the effect's sum of squares, so
only that is permuted. It needs no refit: permuting the data is permuting the effect's basis.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, batches, squares
from xsparse.engine.matrix import InMemory, Matrix
from xsparse.engine.options import budget
from xsparse.engine.progress import Progress
from xsparse.engine.tasks import map_tasks
from xsparse.solvers.anova import LinearModel, beyond, indicators, orthonormal


@dataclass(frozen=True)
class Units:
    """Samples that are repeated measures of one subject, and the terms that model subjects."""

    codes: Ints
    terms: frozenset[int]


@dataclass(frozen=True)
class Plan:
    """How to permute. `order` sorts the samples by label, so that draws ignore their order."""

    n_permutations: int
    method: Literal["rotated", "raw"]
    order: Ints
    seed: int | None


class Outcome(NamedTuple):
    """The test of one effect; NaN where the design leaves nothing to test."""

    f_ratio: float
    p_value: float
    error_df: int


def effect_test(
    model: LinearModel, k: int, data: Matrix, fitted: Floats, units: list[Units], plan: Plan
) -> Outcome:
    """Test term k. `data` is X or anything with the same XX', and `fitted` its model.basis X."""
    others = [j for j in range(len(model.terms)) if j != k]
    foreign = sorted((u for u in units if k not in u.terms), key=lambda u: u.codes.max())
    tested, order, strata = model.terms[k].basis, plan.order, None
    subjects = next((u for u in foreign if _is_constant_within(tested, u.codes)), None)
    if subjects is None:
        rest = [model.terms[j].basis for j in others] + [indicators(u.codes) for u in foreign]
        reduced = orthonormal(np.vstack(rest))
        strata = foreign[-1].codes if foreign else None
    else:
        rest = [model.terms[j].basis for j in others if j not in subjects.terms]
        means = _subject_means(subjects.codes, np.vstack(rest))
        reduced, tested = orthonormal(np.vstack(rest) @ means.T), tested @ means.T
        data = InMemory(data.to_features(means))
        order = np.argsort(np.unique(subjects.codes[order], return_index=True)[1])
    tested = beyond(tested, reduced)
    df, error_df = len(tested), data.shape[0] - len(reduced) - len(tested)
    if df == 0:
        return Outcome(np.nan, np.nan, 0)

    total = data.column_squares.sum()
    both = np.vstack([tested, reduced])
    sums = squares(data.to_features(both) if foreign else both @ model.basis.T @ fitted)
    explained, error = sums[:df].sum(), total - sums.sum()
    f_ratio = np.nan
    if error_df and explained + error > 1e-13 * total:
        f_ratio = explained / df / (error / error_df) if error > 1e-13 * total else np.inf
    if plan.n_permutations == 0 or (plan.method == "rotated" and error_df == 0):
        return Outcome(f_ratio, np.nan, error_df)

    unsort = np.argsort(order)
    if plan.method == "raw":
        test = _Test(tested[:, order], None if strata is None else strata[order], data)
        null = test.null(plan, lambda v: v[:, unsort], lambda v: v[:, order])
    else:
        space = _Complement(reduced[:, order])
        test = _Test(space.down(tested[:, order]), None, data)
        null = test.null(plan, lambda v: space.up(v)[:, unsort], lambda v: space.down(v[:, order]))
    hits = np.count_nonzero(null >= explained * (1 - 1e-9) - 1e-13 * total)
    return Outcome(f_ratio, (hits + 1) / (plan.n_permutations + 1), error_df)


def _within(vectors: Floats, codes: Ints) -> Floats:
    means = np.array([np.bincount(codes, vector) for vector in vectors]) / np.bincount(codes)
    return np.asarray(vectors - means[:, codes])


def _is_constant_within(vectors: Floats, codes: Ints) -> bool:
    return bool(squares(_within(vectors, codes)).max() < 1e-16)


def _subject_means(codes: Ints, design: Floats) -> Floats:
    """The (subjects, n) matrix that takes subject means, net of the effects within subjects.

    The correction is zero in a balanced design. Without it, a subject that missed a visit
    would carry part of the visits' effect into its mean.
    """
    means = indicators(codes) / np.bincount(codes)[:, None]
    left, size, right = np.linalg.svd(_within(design, codes), full_matrices=False)
    real = size > 1e-8
    return np.asarray(means - means @ design.T @ (left[:, real] / size[real]) @ right[real])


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
