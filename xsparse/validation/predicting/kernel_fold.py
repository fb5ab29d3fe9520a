"""The folds of a PLS whose training parts are known by their sums, and are fitted together."""

from collections.abc import Iterator, Sequence

import numpy as np

from xsparse.engine.matrix.base import InMemory, Matrix
from xsparse.engine.reading.opening import OpenData, resampled
from xsparse.solvers.latent.kernel import KernelFit, kernel_pls
from xsparse.solvers.latent.pls import Pls
from xsparse.validation.base import Setup, Trial
from xsparse.validation.failures import Failure
from xsparse.validation.predicting.base_fold import EMPTIED, shrinks
from xsparse.validation.predicting.fold_scores import FoldScores
from xsparse.validation.predicting.pls_fold import PlsFold
from xsparse.validation.splits import Split


class KernelFold(PlsFold):
    """A fold that has been fitted already, and cannot be tuned.

    A prediction needs the training part only along the unit scores, which so become its samples.
    """

    _fit: KernelFit

    @classmethod
    def open_each(
        cls, data: OpenData, setup: Setup, splits: Sequence[Split], solver: Pls
    ) -> Iterator["KernelFold"]:
        """Each held-out part is read only when its turn comes."""
        parts = [setup.prepare(resampled(data, split.train), split.moments) for split in splits]
        fits = kernel_pls(solver, [trained.matrix for trained in parts])
        for split, trained, fit in zip(splits, parts, fits, strict=True):
            sides: list[Matrix] = list(map(InMemory, np.hsplit(fit.coordinates, [solver.split])))
            fold = cls(data, setup, split, solver, trained=trained, sides=sides)
            fold._fit = fit
            yield fold

    def fit(self) -> Trial[FoldScores] | Failure:
        sizes = np.count_nonzero(self._fit.sparse, axis=1)
        if not sizes[0] and self._fit.has_covariance and shrinks(self._solver.rules):
            return EMPTIED
        trained = np.diag(self._fit.score_norms)[None]
        held_out = self._held_out_x[0].to_samples(self._fit.directions)[None]
        scores = FoldScores(trained[None], np.zeros(trained.shape), held_out[None])
        return Trial(scores, int(sizes[-1]), self._fit.converged)
