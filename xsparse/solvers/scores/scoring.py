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
    scores = products.copy()
    rows = np.flatnonzero(np.broadcast_to(missing.any(axis=(1, 2)), len(products)))
    left, seen, right = np.linalg.svd(np.eye(products.shape[1]) - missing[rows])
    along = np.einsum("irs,is->ir", right, products[rows])
    scores[rows] = np.einsum("irs,is->ir", left, along * seen / np.maximum(seen, LEAST_SEEN) ** 2)
    return scores


@dataclass(frozen=True)
class Scorer:
    """Turns a sample's `terms` into its scores t.

    The terms are the products x B' with the sparse matrix over the observed cells, stacked
    on K, the sum of p_j b_j' over the missing cells for each row p of `others`.

    - "linear": t = x B' M, where M is `score_map`.
    - "refill": missing cells are filled from t itself, so t = (x B' + t K) M.
    - "damped": the same with M = I, but the cells are filled from `damped_refill`.
    - "deflate": earlier components are taken off the observed cells, where M holds their
      overlaps with the later ones; each score is then cut and multiplied by its gain.
    """

    kind: Kind
    score_map: Floats
    thresholds: Floats = field(default_factory=lambda: np.empty(0))
    gains: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def deflating(cls, overlaps: Floats) -> "Scorer":
        """For scores t_r = (x - the sum of t_q p_q over q < r) b_r, given the overlaps P B'."""
        return cls("linear", np.linalg.inv(np.eye(len(overlaps)) + np.triu(overlaps, 1)))

    def others(self, sparse: Floats, patterns: Floats) -> Floats:
        """The rows that K is needed for, given what the scores multiply to model X."""
        return {"linear": sparse[:0], "deflate": sparse}.get(self.kind, patterns)

    def turned(self, turn: Floats) -> "Scorer":
        """For components that are multiplied by a signed permutation."""
        return Scorer(self.kind, turn @ self.score_map @ turn.T, self.thresholds, self.gains)

    def complete(self, products: Floats) -> Floats:
        """The (R, samples) scores from products (R, samples), where no cell is missing."""
        terms = np.zeros((1, 1 + len(products), len(products)))
        return self._scores(products.T, terms[:, 1:]).T

    def __call__(self, terms: Floats) -> Floats:
        return self._scores(terms[:, 0], terms[:, 1:])

    def _scores(self, products: Floats, missing: Floats) -> Floats:
        rank = len(self.score_map)
        if self.kind == "damped":
            filled: Floats = np.einsum("iq,iqr->ir", damped_refill(products, missing), missing)
            return products + filled
        if self.kind in ("linear", "refill"):
            scores = products @ self.score_map
            return scores if self.kind == "linear" else self._refilled(scores, missing)
        scores = np.zeros(products.shape)
        for r in range(rank):
            overlaps = self.score_map[:r, r] - missing[:, :r, r]
            score = products[:, r] - (scores[:, :r] * overlaps).sum(axis=1)
            scores[:, r] = self.gains[r] * (
                score - np.clip(score, -self.thresholds[r], self.thresholds[r])
            )
        return scores

    def _refilled(self, scores: Floats, missing: Floats) -> Floats:
        rows = np.flatnonzero(missing.any(axis=(1, 2)))
        if not rows.size:
            return scores
        systems = (np.eye(len(self.score_map)) - missing[rows] @ self.score_map).mT
        blind = np.linalg.eigvals(systems).real.min(axis=1) < 1e-6
        seen = rows[~blind]
        scores[seen] = np.linalg.solve(systems[~blind], scores[seen, :, None])[..., 0]
        # Along a direction that its cells say nothing about, a sample sits at the centre.
        for row, system in zip(rows[blind], systems[blind], strict=True):
            values, vectors = np.linalg.eig(system)
            inverse = np.divide(1, values, out=np.zeros_like(values), where=values.real >= 1e-6)
            scores[row] = (vectors * inverse @ np.linalg.pinv(vectors) @ scores[row]).real
        return scores
