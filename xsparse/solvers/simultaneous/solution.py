"""The answer of either simultaneous model, and the first and last steps that both take."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints
from xsparse.engine.matrix.base import Matrix, Svd
from xsparse.engine.matrix.reduced import reduce_rows
from xsparse.engine.matrix.svd import leading_svd
from xsparse.solvers.penalties.penalty import RIDGE, Penalty
from xsparse.solvers.scores.scoring import Scorer
from xsparse.solvers.scores.variance import Explained


@dataclass(frozen=True, kw_only=True)
class Solution:
    """X is modelled as scores' loadings."""

    scores: Floats
    loadings: Floats
    sparse: Floats
    """The penalised matrix: the loadings themselves, or the weights."""
    scorer: Scorer
    explained: Explained
    unshrunk: Explained | None
    """What a least squares refit on the same features explains, if the penalty shrinks."""
    penalty: float
    n_iter: int
    converged: bool

    @property
    def model(self) -> tuple[Floats, Floats]:
        return self.scores, self.loadings

    def reordered(self, order: Ints) -> "Solution":
        return replace(
            self,
            scores=self.scores[order],
            loadings=self.loadings[order],
            sparse=self.sparse[order],
            scorer=self.scorer.transformed(np.eye(order.size)[order]),
            explained=self.explained[order],
            unshrunk=None if self.unshrunk is None else self.unshrunk[order],
        )


class DenseFit(NamedTuple):
    """The matrix to iterate on, its SVD, and the penalty for as many components as exist."""

    reduced: Matrix
    svd: Svd
    penalty: Penalty

    @classmethod
    def of(cls, matrix: Matrix, penalty: Penalty) -> "DenseFit":
        rank = len(penalty.strengths)
        reduced = matrix if matrix.has_missing else reduce_rows(matrix, rank)
        svd = leading_svd(reduced, rank)
        return cls(reduced, svd, penalty[: svd.values.size])


def has_closed_form(penalty: Penalty) -> bool:
    """Whether there is at most one ridge for all, so that the SVD solves the problem."""
    return penalty.isotropic and np.ptp(penalty.strengths[..., RIDGE]) == 0


def principal_axes(vectors: Floats, penalty: Penalty) -> Floats:
    """The rotation that makes the vectors orthogonal, if the penalty leaves one free."""
    if not penalty.isotropic:
        return np.eye(len(vectors))
    rising = np.linalg.eigh(vectors @ vectors.T).eigenvectors.T
    return np.asarray(rising[::-1])
