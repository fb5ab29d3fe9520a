"""The null distribution of an effect's sum of squares. It needs no refit.

Permuting the data is the same as permuting the effect's basis, so:

1. Choose the coordinates to permute: the rows themselves, or those of the reduced model's residual
   space. Those are uncorrelated and of equal variance, and exchangeable if errors are normal.
2. Write the effect's basis in those coordinates.
3. For each permutation, permute that basis, and sum the squares of its products with the data.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, batches, squares
from xsparse.engine.matrix.base import InMemory, Matrix
from xsparse.engine.running.budget import budget
from xsparse.engine.running.progress import Progress
from xsparse.engine.running.tasks import map_tasks
from xsparse.solvers.designed.strata import Stratum

ENTRIES_PER_DRAW = 2**18
# Permuting an entry takes about as long as multiplying it with so many columns.
COST_OF_PERMUTING = 50


@dataclass(frozen=True)
class Plan:
    """How to permute. `order` sorts the samples by label, so that draws ignore their order."""

    n_permutations: int
    method: Literal["rotated", "raw"]
    order: Ints
    seed: int | None


def null_distribution(
    stratum: Stratum,
    reduced: Floats,
    tested: Floats,
    data: Matrix,
    plan: Plan,
    rows: Ints | slice = slice(None),
) -> Floats:
    """The sum of squares on the `tested` basis, under each permutation of some `rows`.

    `reduced` is the basis of the model without the effect. Both are orthonormal, and like the
    `data` they have only those rows.
    """
    order = np.argsort(_places(stratum, plan)[rows])
    within = None
    if plan.method == "raw":
        space = _Exchangeable(order, None)
        if stratum.blocks is not None:
            within = stratum.blocks.codes[rows][order]
    else:
        space = _Exchangeable(order, _ResidualSpace(reduced[:, order]))
    test = _Test(space.coordinates(tested), within, data)

    # The batch size follows from the design alone, so draws do not depend on memory.
    parts = batches(plan.n_permutations, ENTRIES_PER_DRAW // test.basis.size)
    seeds = np.random.SeedSequence(plan.seed).spawn(len(parts))
    draws = [_Draw(seed, part.stop - part.start) for seed, part in zip(seeds, parts, strict=True)]

    if isinstance(data, InMemory):
        in_coordinates = np.ascontiguousarray(space.coordinates(data.values.T).T)
        test = replace(test, data=InMemory(in_coordinates))
        flops = 2 * plan.n_permutations * test.basis.size * (data.shape[1] + COST_OF_PERMUTING)
        sums = map_tasks(_Test.sums, test, draws, "Permuting", flops=flops, task_bytes=2**23)
    else:
        sums = _sums_in_passes(test, space, draws)
    return np.asarray(np.concatenate(sums).reshape(plan.n_permutations, -1).sum(axis=1))


def _places(stratum: Stratum, plan: Plan) -> Ints:
    """Each row's place in the order of the labels. A subject's is that of its first sample."""
    if not stratum.levels:
        return np.argsort(plan.order)
    _, first_samples = np.unique(stratum.levels[0].codes[plan.order], return_index=True)
    return first_samples


class _ResidualSpace:
    """Orthonormal coordinates for the residual space of a model (Huh and Jhun, 2001).

    They come from the smallest rotation that takes the model onto q of the axes, so they depend on
    the model's span alone, and stay as close to single samples as they can. That rotation turns
    each principal vector of the model onto its partner among those axes. With the partners as
    the rows of V, the sine parts S and the half tangents H, a vector with the parts (a, b) on the
    model's axes and on the others gets the coordinates b - (aV' + bH')S.
    """

    def __init__(self, basis: Floats):
        from scipy.linalg import qr

        q, n = basis.shape
        tilted = basis * np.linspace(1, 0.99, n)  # of equal samples, pivot on the first
        _, pivots = qr(tilted, mode="r", pivoting=True)
        self._model_axes = pivots[:q]
        self._other_axes = np.sort(pivots[q:])

        left, cosines, self._partners = np.linalg.svd(basis[:, self._model_axes])
        # The principal vectors' parts on the other axes have the sines as their lengths.
        self._sine_parts = (left.T @ basis)[:, self._other_axes]
        self._half_tangents = self._sine_parts / (1 + cosines)[:, None]

    def coordinates(self, vectors: Floats) -> Floats:
        on_model_axes = vectors[:, self._model_axes]
        on_other_axes = vectors[:, self._other_axes]
        moved = on_model_axes @ self._partners.T + on_other_axes @ self._half_tangents.T
        return np.asarray(on_other_axes - moved @ self._sine_parts)

    def vectors(self, coordinates: Floats) -> Floats:
        moved = coordinates @ self._sine_parts.T
        vectors = np.empty((len(coordinates), self._model_axes.size + self._other_axes.size))
        vectors[:, self._model_axes] = -moved @ self._partners
        vectors[:, self._other_axes] = coordinates - moved @ self._half_tangents
        return vectors


@dataclass(frozen=True)
class _Exchangeable:
    """The coordinates that get permuted: the rows in this `order`, or their `residuals`."""

    order: Ints
    residuals: _ResidualSpace | None

    def coordinates(self, vectors: Floats) -> Floats:
        in_order = vectors[:, self.order]
        return in_order if self.residuals is None else self.residuals.coordinates(in_order)

    def vectors(self, coordinates: Floats) -> Floats:
        in_order = coordinates if self.residuals is None else self.residuals.vectors(coordinates)
        return in_order[:, np.argsort(self.order)]


class _Draw(NamedTuple):
    """A batch of permutations."""

    seed: np.random.SeedSequence
    size: int


@dataclass(frozen=True)
class _Test:
    """The effect's basis in the coordinates that get permuted, `within` subjects if given."""

    basis: Floats
    within: Ints | None
    data: Matrix

    def permuted(self, draw: _Draw) -> Floats:
        """The basis under each of the draw's permutations, stacked."""
        length = self.basis.shape[1]
        unpermuted = np.tile(np.arange(length), (draw.size, 1))
        permutations = np.random.default_rng(draw.seed).permuted(unpermuted, axis=1)

        # Sorting a permutation by subject leaves a random order within each.
        if self.within is not None:
            by_subject = self.within[permutations].argsort(stable=True)
            sorted_by_subject = np.take_along_axis(permutations, by_subject, 1)
            permutations[:, self.within.argsort(stable=True)] = sorted_by_subject

        # In the transpose, the entries that move together lie side by side.
        by_coordinate = np.ascontiguousarray(self.basis.T).take(permutations.T, axis=0)
        return by_coordinate.reshape(length, -1).T

    def sums(self, draw: _Draw) -> Floats:
        """The sums of squares, if the data is in the same coordinates as the basis."""
        return squares(self.data.to_features(self.permuted(draw)))


def _sums_in_passes(test: _Test, space: _Exchangeable, draws: list[_Draw]) -> list[Floats]:
    """Large data keeps its own rows, and as many draws as fit in memory share each pass."""
    # A draw's vectors and their products are held in up to six copies.
    bytes_per_draw = 48 * draws[0].size * len(test.basis) * sum(test.data.shape)
    passes = batches(len(draws), budget() // bytes_per_draw)

    sums = []
    with Progress("Permuting", len(passes)) as bar:
        for batch in passes:
            vectors = space.vectors(np.vstack([test.permuted(draw) for draw in draws[batch]]))
            sums.append(squares(test.data.to_features(vectors)))
            bar.advance()
    return sums
