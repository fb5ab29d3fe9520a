"""The Procrustes alternation, and its form for sparse loadings.

It keeps an orthonormal frame. A step finds the sparse matrix B that is best for the frame,
then the frame that is best for B, by Procrustes rotation. Many starts run side by side.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from xsparse.arrays import Floats, Ints
from xsparse.engine.matrix import Matrix
from xsparse.engine.working_set import Trail
from xsparse.solvers.fixed_point import State
from xsparse.solvers.penalties import Penalty
from xsparse.solvers.rotations import polar


@dataclass
class Alternation(ABC):
    """One model on some columns of the data. Steps are noted in `trail`, if there is one."""

    matrix: Matrix
    penalty: Penalty
    trail: Trail | None

    @property
    def descends(self) -> bool:
        """Whether each step lowers one and the same loss."""
        return True

    @abstractmethod
    def start(self, frames: Floats) -> State:
        """The state of each start."""

    @abstractmethod
    def step(self, state: State, starts: Ints) -> State:
        """The next state of the given starts."""

    @abstractmethod
    def settle(self, state: State, starts: Ints) -> tuple[Floats, Floats, Floats]:
        """B for each start, with its gain in fit (|X|^2 less the squared error) and penalty."""


class SparseLoadings(Alternation):
    """Minimises |X - TP'|^2 + penalty(P) with T'T = I. The frame is T.

    Missing cells are filled from the current model, which majorises the loss over the
    observed ones. The state then includes P.
    """

    @property
    def descends(self) -> bool:
        return all(quota.of == "entries" for quota in self.penalty.quotas)

    def start(self, frames: Floats) -> State:
        loadings = np.zeros((*frames.shape[:2], self.matrix.shape[1]))
        return [frames, loadings] if self.matrix.has_holes else [frames]

    def step(self, state: State, starts: Ints) -> State:
        if not self.matrix.has_holes:
            loadings, _ = self._threshold(state[0], self.matrix.to_features(state[0]), starts)
            return [polar(self.matrix.to_samples(loadings), state[0])]
        scores = polar(state[0])
        products, overlaps = self.matrix.regress_features(scores)
        loadings, _ = self._threshold(scores, _refilled(products, overlaps, state[1]), starts)
        return [polar(filled_projection(self.matrix, scores, loadings), scores), loadings]

    def settle(self, state: State, starts: Ints) -> tuple[Floats, Floats, Floats]:
        if self.matrix.has_holes:
            products, overlaps = self.matrix.regress_features(state[0])
            values = _refilled(products, overlaps, state[1])
            loadings, penalty = self._threshold(state[0], values, starts)
            modelled = _times(overlaps, loadings)
        else:
            products = self.matrix.to_features(state[0])
            loadings, penalty = self._threshold(state[0], products, starts)
            modelled = loadings
        gain = np.einsum("srj,srj->s", 2 * products - modelled, loadings)
        return loadings, gain, penalty.value(loadings).sum(axis=1)

    def _threshold(self, scores: Floats, values: Floats, starts: Ints) -> tuple[Floats, Penalty]:
        penalty = self.penalty.at(values)
        loadings = penalty.prox(values)
        if self.trail is not None:
            slots = starts[:, None] * scores.shape[1] + np.arange(scores.shape[1])
            self.trail.record(slots, scores, penalty.gates(loadings), loadings)
        return loadings, penalty


def _times(matrices: Floats, vectors: Floats) -> Floats:
    """One R x R matrix times one R-vector, at each place along the last axis."""
    return np.asarray(np.einsum("...rsj,...sj->...rj", matrices, vectors))


def _refilled(products: Floats, overlaps: Floats, loadings: Floats) -> Floats:
    """X'T with the missing cells of X filled from TP'."""
    return products + loadings - _times(overlaps, loadings)


def filled_projection(matrix: Matrix, scores: Floats, loadings: Floats) -> Floats:
    """XP with the missing cells of X filled from TP'."""
    if not matrix.has_holes:
        return matrix.to_samples(loadings)
    products, overlaps = matrix.regress_samples(loadings)
    return products + (loadings @ loadings.mT) @ scores - _times(overlaps, scores)
