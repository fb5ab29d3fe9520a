"""The record of a sparse iteration: the vectors that it went through, and their thresholds.

A step is left out of the record if an earlier one is close to it. To make up for that, each
recorded step stands for all vectors within a small radius, at slightly lower thresholds.
"""

from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, ratio, scaled_both_ways, squares
from xsparse.engine.matrix.eigen import spectrum

# The room for that, as a share of the threshold. It errs only towards loading a column needlessly.
SLACK = 0.01


class Steps(NamedTuple):
    """Some steps, whose vectors are their `coordinates` times a basis, give or take their `radii`.

    `thresholds` is (steps, blocks, 2): an entry threshold and a group threshold for each block.
    """

    coordinates: Floats
    thresholds: Floats
    radii: Floats


class _Step(NamedTuple):
    vector: Floats
    thresholds: Floats
    radius: float

    def covers(self, vector: Floats, thresholds: Floats) -> bool:
        is_near = squares(vector - self.vector) <= self.radius**2
        return bool(is_near and (thresholds >= self.thresholds).all())


class Iterates:
    """The steps of an iteration on `n_columns`. `largest_norms` is that of each block's columns."""

    def __init__(self, largest_norms: Floats, n_columns: int):
        self._largest_norms = largest_norms
        self._latest: dict[int, _Step] = {}
        self._steps: list[_Step] = []
        self.ever_active = np.zeros(n_columns, bool)

    def __len__(self) -> int:
        return len(self._steps)

    def record(self, slots: Ints, vectors: Floats, thresholds: Floats, result: Floats) -> None:
        """Note a step of each sequence in `slots`, unless its last noted one covers it.

        A slot is any number that tells one sequence of vectors, such as a component, from others.
        """
        self.ever_active |= result.reshape(-1, self.ever_active.size).any(axis=0)
        vectors = vectors.reshape(slots.size, -1)
        thresholds = thresholds.reshape(slots.size, -1, 2)

        # Within this radius, no column's covariance moves by more than the slack.
        by_block = ratio(thresholds.sum(axis=2), self._largest_norms)
        radii = SLACK * np.where(by_block > 0, by_block, np.inf).min(axis=1)

        for k, slot in enumerate(slots.ravel().tolist()):
            admits_nothing = np.isinf(thresholds[k, :, 0]).all()
            if admits_nothing:
                continue
            if slot in self._latest and self._latest[slot].covers(vectors[k], thresholds[k]):
                continue
            radius = radii[k] if radii[k] < np.inf else 0
            step = _Step(vectors[k].copy(), thresholds[k] * (1 - SLACK), radius)
            self._latest[slot] = step
            self._steps.append(step)

    def _stacked(self) -> Steps:
        """The steps, with the vectors themselves as coordinates."""
        return Steps(
            coordinates=np.array([step.vector for step in self._steps]),
            thresholds=np.array([step.thresholds for step in self._steps]),
            radii=np.array([step.radius for step in self._steps]),
        )

    def repeats(self, other: "Iterates") -> bool:
        """Whether both went through the same steps, up to rounding."""
        if len(self) != len(other):
            return False
        for ours, theirs in zip(self._stacked(), other._stacked(), strict=True):
            size = np.abs(theirs).max(where=theirs < np.inf, initial=0)
            if not np.allclose(ours, theirs, rtol=0, atol=1e-7 * size):
                return False
        return True

    def compressed(self) -> tuple[Floats, Steps]:
        """A small basis, and the steps in it. Their radii grow by what the basis leaves out.

        Iterates lie close to a few directions, so checking them needs few products with the data.
        """
        vectors, thresholds, radii = self._stacked()
        norms = np.sqrt(squares(vectors))
        tolerances = np.maximum(np.where(radii > 0, 2 * radii, norms), 1e-6 * norms)
        basis = _leading_directions(vectors, tolerances)
        coordinates = vectors @ basis.T

        left_out = np.sqrt(np.maximum(norms**2 - squares(coordinates), 0))
        float32_rounding = 1e-5 * norms
        return basis, Steps(coordinates, thresholds, radii + left_out + float32_rounding)


def _leading_directions(vectors: Floats, tolerances: Floats) -> Floats:
    """The fewest principal directions that bring every vector within its tolerance, orthonormal."""
    weights = ratio(1, tolerances)
    if len(vectors) >= vectors.shape[1]:
        weighted = vectors * weights[:, None]
        directions = spectrum(weighted.T @ weighted).vectors
        return directions[: _n_needed(directions @ weighted.T)]

    # Long vectors are not copied, and only the directions that are needed are formed.
    values, mixtures = spectrum(scaled_both_ways(vectors @ vectors.T, weights))
    lengths = np.sqrt(values)[:, None]
    n_with_digits = np.count_nonzero(values > 1e-12 * values.max(initial=0))
    count = min(n_with_digits, _n_needed(lengths * mixtures))
    directions = (mixtures * weights / lengths)[:count] @ vectors

    # They are so nearly orthonormal that Cholesky's method loses no digits. QR would be far slower.
    root = np.linalg.cholesky(directions @ directions.T)
    return np.asarray(np.linalg.inv(root) @ directions)


def _n_needed(coordinates: Floats) -> int:
    """How many rows of (directions, vectors) coordinates leave each vector less than length 1."""
    squares_from = np.cumsum(coordinates[::-1] ** 2, axis=0)
    return max(1, int(np.count_nonzero((squares_from > 1).any(axis=1))))
