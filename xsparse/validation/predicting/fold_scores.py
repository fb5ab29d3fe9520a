"""The components of a PLS on one fold, by their scores in training and on the held-out samples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Bools, Floats, Ints
from xsparse.solvers.latent.fit import Latent
from xsparse.solvers.latent.selected import Selected


class FoldScores(NamedTuple):
    """The scores of x and y in training, and of the held-out x, for several fits to one fold.

    Those of y are (fits, components, samples). Those of x have a first axis more, for its sides:
    linked blocks are a side each.
    """

    x: Floats
    y: Floats
    held_out: Floats

    @classmethod
    def joined(cls, parts: Sequence["FoldScores"]) -> "FoldScores":
        """The fits of all the parts."""
        x = np.concatenate([part.x for part in parts], axis=1)
        y = np.concatenate([part.y for part in parts])
        return cls(x, y, np.concatenate([part.held_out for part in parts], axis=1))

    @property
    def n_components(self) -> int:
        return int(self.y.shape[1])

    def of_fit(self, k: int) -> "FoldScores":
        return FoldScores(self.x[:, k, None], self.y[k, None], self.held_out[:, k, None])

    def first(self, count: int) -> "FoldScores":
        return FoldScores(self.x[:, :, :count], self.y[:, :count], self.held_out[:, :, :count])

    def plus(self, x: Floats, y: Floats, held_out: Floats) -> "FoldScores":
        """With one more component in each fit. If there is only one fit so far, all extend it."""
        return FoldScores(
            _appended(self.x, x), _appended(self.y, y), _appended(self.held_out, held_out)
        )

    def padded(self, count: int) -> "FoldScores":
        """With empty components, up to so many in all."""
        if count == self.n_components:
            return self
        rows = [(0, 0), (0, 0), (0, count - self.n_components), (0, 0)]
        return FoldScores(
            np.pad(self.x, rows), np.pad(self.y, rows[1:]), np.pad(self.held_out, rows)
        )


def _appended(earlier: Floats, new: Floats) -> Floats:
    scores = np.empty((*new.shape[:-1], earlier.shape[-2] + 1, new.shape[-1]))
    scores[..., :-1, :] = earlier
    scores[..., -1, :] = new
    return scores


class NewComponents(NamedTuple):
    """One more component for each of several fits, in the order of a `Latent`'s arrays."""

    vectors: Selected
    scores: Floats
    y_scores: Floats
    converged: Bools

    @classmethod
    def of(cls, fit: Latent, n_x: int) -> "NewComponents":
        return cls(Selected.of(fit.sparse[:, :n_x]), fit.scores, fit.y_scores, fit.converged)

    @classmethod
    def joined(cls, parts: Sequence["NewComponents"]) -> "NewComponents":
        return cls(
            vectors=Selected.joined([part.vectors for part in parts]),
            scores=np.hstack([part.scores for part in parts]),
            y_scores=np.vstack([part.y_scores for part in parts]),
            converged=np.concatenate([part.converged for part in parts]),
        )

    def of_fits(self, rows: Ints) -> "NewComponents":
        vectors = self.vectors._replace(entries=self.vectors.entries[rows])
        return NewComponents(
            vectors, self.scores[:, rows], self.y_scores[rows], self.converged[rows]
        )
