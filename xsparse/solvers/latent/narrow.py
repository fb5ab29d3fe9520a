"""The next component of partial least squares, where Y has few columns.

1. Deflate Y, and form Y'X. Projecting Y once more has the same effect as deflating X.
2. Run the rank-one iteration on that small matrix, from its leading singular vectors.
3. Take the scores of the two vectors on X and Y.

Several Ys, such as the permutations of one, can take these steps together. They then share each
product with X.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, normalized, project_out
from xsparse.engine.matrix.base import InMemory, Matrix
from xsparse.engine.running.budget import budget
from xsparse.solvers.latent.cross_products import CrossProducts, Settings
from xsparse.solvers.latent.fit import Latent
from xsparse.solvers.rank_one.rules import Rule

NARROW = 40
"""Up to this many responses, iterating on Y'X itself is quicker than iterating on X and Y."""


def is_narrow(x: Matrix, y: Matrix) -> bool:
    """Whether Y is complete, at hand, and has few enough columns to form Y'X."""
    has_room = 32 * x.shape[1] * y.shape[1] <= budget()
    return y.shape[1] <= NARROW and y.in_memory and not y.has_missing and has_room


class Deflated(NamedTuple):
    """The columns of some deflated Ys as (Ys, q, n) `responses`, and the `targets` of step 1."""

    responses: Floats
    targets: Floats

    @classmethod
    def of(cls, model: Settings, responses: Floats, scores: Floats, y_scores: Floats) -> "Deflated":
        """Each Y after the components with its own (Ys, R, n) scores."""
        x_bases = normalized(scores)
        y_bases = normalized(y_scores) if model.canonical else x_bases
        responses = project_out(responses, y_bases)
        return cls(responses, project_out(responses, x_bases))


class NarrowStage:
    """X and some Ys, each after the components with its own (Ys, R, n) scores."""

    def __init__(
        self, model: Settings, x: Matrix, ys: Sequence[Matrix], scores: Floats, y_scores: Floats
    ):
        self._model = model
        self._x = x
        self._scores = scores
        responses = np.array([y.values.T for y in ys if isinstance(y, InMemory)])
        self._responses, targets = Deflated.of(model, responses, scores, y_scores)

        matrices = x.to_features_prefetching(targets)
        norms = np.sqrt([np.append(x.column_squares, y.column_squares) for y in ys])
        self._cross_products = CrossProducts.of(matrices, norms)

    def next(self, rivals: Sequence[Sequence[Rule]]) -> Latent | None:
        """A row under each list of rules; None if no Y has any covariance left.

        Either there is one Y, or one for each list of rules.
        """
        if not self._cross_products.has_covariance.any():
            return None
        n_earlier = self._scores.shape[1]
        u, v, n_iter, converged = self._cross_products.decomposed(self._model, rivals, n_earlier)
        scores = project_out(self._x.sparse_to_samples(u)[:, None], normalized(self._scores))
        y_scores = v[:, None] @ self._responses
        return Latent(np.hstack([u, v]), scores[None, :, 0], y_scores[:, 0], n_iter, converged)
