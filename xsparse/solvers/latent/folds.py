"""The next components of partial least squares in many folds, from one matrix Z of all samples.

A fold's x is some rows of (Z - center) * factor, with a centre and a factor for each feature. So no
fold needs a copy, and they all share each product with Z. These are the steps of `narrow.py`:

1. Deflate each fold's Y, which is zero outside its training part. One product gives every Y'X.
2. Run the rank-one iteration on those, for all folds and rivals side by side.
3. One more product gives the scores of all the samples, in training and held out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, batches, ratio, squares
from xsparse.engine.matrix.base import Matrix
from xsparse.solvers.latent.cross_products import CrossProducts, Settings
from xsparse.solvers.latent.narrow import Deflated
from xsparse.solvers.latent.selected import Selected
from xsparse.solvers.rank_one.rules import Rule


class Added(NamedTuple):
    """The new components. `has_covariance` is by fold, and the others by fold and rival."""

    scores: Floats
    y_scores: Floats
    n_selected: Ints
    converged: Bools
    has_covariance: Bools


class _Found(NamedTuple):
    """The vectors of step 2, with a row for each run: the rivals of one fold after another."""

    u: Selected
    v: Floats
    converged: Bools
    has_covariance: Bools


@dataclass(frozen=True, kw_only=True)
class Folds:
    """Each array has a first axis for the folds. `most_runs` go side by side."""

    model: Settings
    most_runs: int
    is_trained: Bools
    centers: Floats
    factors: Floats
    responses: Floats
    """The columns of each preprocessed Y, as rows."""
    norms: Floats
    """Those of the columns of [X Y] in training."""

    def next(
        self, z: Matrix, scores: Floats, y_scores: Floats, rivals: Sequence[Sequence[Rule]]
    ) -> Added:
        """One component under each list of rules, after those with these (folds, R, n) scores."""
        trained = scores * self.is_trained[:, None]
        responses, targets = Deflated.of(self.model, self.responses, trained, y_scores)
        found = self._decomposed(self._to_features(z, targets), rivals, scores.shape[1])

        # A score is Xu less its regressions on the earlier ones, which are fitted in training.
        products = self._to_samples(z, found.u)
        coefficients = ratio(products @ trained.mT, squares(trained)[:, None])
        by_run = products.shape[:2]
        return Added(
            scores=products - coefficients @ scores,
            y_scores=found.v.reshape(*by_run, -1) @ responses,
            n_selected=found.u.sizes.reshape(by_run),
            converged=found.converged.reshape(by_run),
            has_covariance=found.has_covariance.reshape(by_run)[:, 0],
        )

    def _to_features(self, z: Matrix, targets: Floats) -> Floats:
        products = z.to_features_prefetching(targets)
        products -= targets.sum(axis=2, keepdims=True) * self.centers[:, None]
        products *= self.factors[:, None]
        return products

    def _to_samples(self, z: Matrix, vectors: Selected) -> Floats:
        columns, entries = vectors
        n_folds = len(self.factors)
        by_fold = entries.reshape(n_folds, len(entries) // n_folds, columns.size)
        scaled = by_fold * self.factors[:, None, columns]
        products = Selected(columns, scaled.reshape(entries.shape)).products(z)
        return products.reshape(n_folds, -1, z.shape[0]) - scaled @ self.centers[:, columns, None]

    def _decomposed(
        self, matrices: Floats, rivals: Sequence[Sequence[Rule]], component: int
    ) -> _Found:
        parts = []
        for folds in batches(len(matrices), self.most_runs // len(rivals)):
            stack = CrossProducts.of(matrices[folds], self.norms[folds])
            for batch in batches(len(rivals), self.most_runs):
                rules = [*rivals[batch]] * len(stack.matrices)
                u, v, _, converged = stack.decomposed(self.model, rules, component)
                has_covariance = stack.has_covariance.repeat(len(rivals[batch]))
                parts.append(_Found(Selected.of(u), v, converged, has_covariance))
        u_parts, *others = zip(*parts, strict=True)
        return _Found(Selected.joined(u_parts), *map(np.concatenate, others))
