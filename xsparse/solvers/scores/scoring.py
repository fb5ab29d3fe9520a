"""Scoring samples that may lack some cells, by the rule of each method."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from xsparse.arrays import Floats

Kind: TypeAlias = Literal["linear", "refill", "damped", "deflate"]

# Refilling may magnify what a sample's observed cells say by up to one over this.
LEAST_SEEN = 0.25


def damped_refill(products: Floats, missing: Floats) -> Floats:
    """Each sample's t with t = products + t missing, as far as its cells determine that.

    If the few features of a component are nearly all missing, the exact solution explodes. Along
    such a direction the sample moves smoothly to the centre instead.
    """
    has_gaps = np.broadcast_to(missing.any(axis=(1, 2)), len(products))
    rows = np.flatnonzero(has_gaps)
    left, seen_shares, right = np.linalg.svd(np.eye(products.shape[1]) - missing[rows])
    along_axes = np.einsum("irs,is->ir", right, products[rows])
    magnified = along_axes * seen_shares / np.maximum(seen_shares, LEAST_SEEN) ** 2

    scores = products.copy()
    scores[rows] = np.einsum("irs,is->ir", left, magnified)
    return scores


@dataclass(frozen=True)
class Scorer:
    """Turns a sample's `terms` into its scores t.

    The terms are the products x B' with the sparse matrix over the observed cells, stacked
    on K, the sum of p_j b_j' over the missing cells for each row p of P, the `gap_patterns`.

    - "linear": t = x B' M, where M is `score_map`.
    - "refill": missing cells are filled from t itself, so t = (x B' + t K) M.
    - "damped": the same with M = I, but the cells are filled from `damped_refill`.
    - "deflate": earlier components are taken off the observed cells, where M holds their
      overlaps with the later ones; each score is then thresholded, and multiplied by its gain.
    """

    kind: Kind
    score_map: Floats
    thresholds: Floats = field(default_factory=lambda: np.empty(0))
    gains: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def deflating(cls, overlaps: Floats) -> "Scorer":
        """For scores t_r = (x - the sum of t_q p_q over q < r) b_r, given the overlaps P B'."""
        return cls("linear", np.linalg.inv(np.eye(len(overlaps)) + np.triu(overlaps, 1)))

    def gap_patterns(self, sparse: Floats, patterns: Floats) -> Floats:
        """The P that K is needed for, given what the scores multiply to model X."""
        if self.kind == "linear":
            return sparse[:0]
        return sparse if self.kind == "deflate" else patterns

    def transformed(self, permutation: Floats) -> "Scorer":
        """For components that are multiplied by a signed permutation."""
        score_map = permutation @ self.score_map @ permutation.T
        return Scorer(self.kind, score_map, self.thresholds, self.gains)

    def complete(self, products: Floats) -> Floats:
        """The (R, samples) scores from products (R, samples), where no cell is missing."""
        nothing_missing = np.zeros((1, len(products), len(products)))
        return self._scores(products.T, nothing_missing).T

    def __call__(self, terms: Floats) -> Floats:
        """The (samples, R) scores from terms (samples, 1 + Q, R)."""
        return self._scores(terms[:, 0], terms[:, 1:])

    def _scores(self, products: Floats, missing: Floats) -> Floats:
        match self.kind:
            case "linear":
                return products @ self.score_map
            case "refill":
                return self._refilled(products @ self.score_map, missing)
            case "damped":
                fill_from = damped_refill(products, missing)
                return np.asarray(products + np.einsum("iq,iqr->ir", fill_from, missing))
            case "deflate":
                return self._deflated(products, missing)

    def _deflated(self, products: Floats, missing: Floats) -> Floats:
        scores = np.zeros(products.shape)
        for r in range(len(self.score_map)):
            observed_overlaps = self.score_map[:r, r] - missing[:, :r, r]
            score = products[:, r] - (scores[:, :r] * observed_overlaps).sum(axis=1)
            thresholded = score - np.clip(score, -self.thresholds[r], self.thresholds[r])
            scores[:, r] = self.gains[r] * thresholded
        return scores

    def _refilled(self, scores: Floats, missing: Floats) -> Floats:
        """Solve t = scores + t K M, in place, for each sample that has gaps."""
        rows = np.flatnonzero(missing.any(axis=(1, 2)))
        if not rows.size:
            return scores
        systems = (np.eye(len(self.score_map)) - missing[rows] @ self.score_map).mT
        is_singular = np.linalg.eigvals(systems).real.min(axis=1) < 1e-6

        regular = rows[~is_singular]
        scores[regular] = np.linalg.solve(systems[~is_singular], scores[regular, :, None])[..., 0]

        # Along a direction that its cells say nothing about, a sample sits at the centre.
        for row, system in zip(rows[is_singular], systems[is_singular], strict=True):
            values, vectors = np.linalg.eig(system)
            inverse = np.divide(1, values, out=np.zeros_like(values), where=values.real >= 1e-6)
            scores[row] = (vectors * inverse @ np.linalg.pinv(vectors) @ scores[row]).real
        return scores
