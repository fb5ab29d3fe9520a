"""The components of partial least squares."""

from typing import NamedTuple

import numpy as np

from xsparse.arrays import Bools, Floats, Ints
from xsparse.solvers.rank_one.iteration import Component


class Latent(NamedTuple):
    """The answer of `Pls`, which is a `SparseFit`.

    Each row of `sparse` joins the unit vectors of all sides. `scores` is (sides of x, R, n), where
    plain PLS has one such side. For tall data, the scores are those of the reduced matrix.
    """

    sparse: Floats
    scores: Floats
    y_scores: Floats
    n_iter: Ints
    converged: Bools

    @classmethod
    def of(cls, components: list[Component], n: int, widths: list[int]) -> "Latent":
        """Stack the components, of which there may be none, of sides with so many columns."""
        sparse = np.empty((len(components), sum(widths)))
        scores = np.empty((len(widths), len(components), n))
        for r, component in enumerate(components):
            sparse[r] = np.concatenate(component.vectors)
            scores[:, r] = component.scores
        n_iter = np.array([component.n_iter for component in components], int)
        converged = np.array([component.converged for component in components], bool)
        return cls(sparse, scores[:-1], scores[-1], n_iter, converged)

    def signed(self, sign: Floats) -> "Latent":
        """The fit with each component multiplied by its row of `sign`."""
        return self._replace(
            sparse=sign * self.sparse, scores=sign * self.scores, y_scores=sign * self.y_scores
        )

    def followed_by(self, later: "Latent") -> "Latent":
        """The components of both fits."""
        return Latent(
            sparse=np.vstack([self.sparse, later.sparse]),
            scores=np.concatenate([self.scores, later.scores], axis=1),
            y_scores=np.vstack([self.y_scores, later.y_scores]),
            n_iter=np.append(self.n_iter, later.n_iter),
            converged=np.append(self.converged, later.converged),
        )
