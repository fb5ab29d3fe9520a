"""The next component of partial least squares, where Y has few columns.

1. Deflate Y, and form Y'X. Projecting Y once more has the same effect as deflating X.
2. Run the rank-one iteration on that small matrix, from its leading singular vectors.
3. Take the scores of the two vectors on X and Y.

Several Ys, such as the permutations of one, can take these steps together. They then share each
product with X. Several folds can share step 2.
"""

from collections.abc import Sequence

import numpy as np

from xsparse.arrays import Floats, batches, normalized, project_out
from xsparse.caching import cached_property
from xsparse.engine.matrix.base import InMemory, Matrix
from xsparse.engine.running.budget import budget
from xsparse.solvers.latent.cross_products import CrossProducts, Settings, Vectors
from xsparse.solvers.latent.fit import Latent
from xsparse.solvers.rank_one.rules import Rule

NARROW = 40
"""Up to this many responses, iterating on Y'X itself is quicker than iterating on X and Y."""


def is_narrow(x: Matrix, y: Matrix) -> bool:
    """Whether Y is complete, at hand, and has few enough columns to form Y'X."""
    has_room = 32 * x.shape[1] * y.shape[1] <= budget()
    return y.shape[1] <= NARROW and y.in_memory and not y.has_missing and has_room


class NarrowStage:
    """X and some Ys, each after the components with its own (Ys, R, n) scores."""

    def __init__(
        self, model: Settings, x: Matrix, ys: Sequence[Matrix], scores: Floats, y_scores: Floats
    ):
        self._model = model
        self._x = x
        self._ys = ys
        self._x_bases = normalized(scores)
        self._y_bases = normalized(y_scores) if model.canonical else self._x_bases

    def next(self, rivals: Sequence[Sequence[Rule]]) -> Latent | None:
        """A row under each list of rules; None if no Y has any covariance left.

        Either there is one Y, or one for each list of rules.
        """
        if self._cross_products is None:
            return None
        n_earlier = self._x_bases.shape[1]
        return self._with_scores(self._cross_products.decomposed(self._model, rivals, n_earlier))

    @staticmethod
    def next_of_each(
        stages: Sequence["NarrowStage"], rivals: Sequence[Sequence[Rule]]
    ) -> list[Latent] | None:
        """That of stages with one Y each, from one iteration; None if any has no covariance."""
        matrices = np.concatenate([stage._matrices for stage in stages])
        stack = CrossProducts.of(matrices, np.vstack([stage._norms for stage in stages]))
        if stack is None or not stack.has_covariance.all():
            return None
        n_earlier = stages[0]._x_bases.shape[1]
        found = stack.decomposed(stages[0]._model, [*rivals] * len(stages), n_earlier)
        by_stage = zip(stages, batches(len(found.u), len(rivals)), strict=True)
        return [stage._with_scores(found.of_runs(runs)) for stage, runs in by_stage]

    def _with_scores(self, vectors: Vectors) -> Latent:
        u, v, n_iter, converged = vectors
        scores = project_out(self._x.sparse_to_samples(u)[:, None], self._x_bases)
        y_scores = v[:, None] @ self._responses
        return Latent(np.hstack([u, v]), scores[None, :, 0], y_scores[:, 0], n_iter, converged)

    @cached_property
    def _responses(self) -> Floats:
        """The columns of each deflated Y, as rows."""
        responses = np.array([y.values.T for y in self._ys if isinstance(y, InMemory)])
        return project_out(responses, self._y_bases)

    @cached_property
    def _matrices(self) -> Floats:
        """Each Y'X after deflation."""
        n, p = self._x.shape
        targets = project_out(self._responses, self._x_bases).reshape(-1, n)
        return self._x.to_features_prefetching(targets).reshape(len(self._ys), -1, p)

    @property
    def _norms(self) -> Floats:
        return np.sqrt([np.append(self._x.column_squares, y.column_squares) for y in self._ys])

    @cached_property
    def _cross_products(self) -> CrossProducts | None:
        return CrossProducts.of(self._matrices, self._norms)
