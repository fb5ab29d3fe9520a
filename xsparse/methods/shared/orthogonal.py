"""What `opls` and `oplsda` add to `pls` and `plsda`: a turn of the scores."""

from dataclasses import dataclass, replace

import numpy as np

from xsparse.arrays import Floats, normalized
from xsparse.engine.matrix.base import Matrix
from xsparse.labels.results.tree import Result
from xsparse.methods.shared.latent import LatentMethod, SideModel
from xsparse.solvers.latent.orthogonal import orthogonal_turn
from xsparse.solvers.latent.pls import gains_of
from xsparse.solvers.scores.expectation import FactorModel, Filling
from xsparse.solvers.scores.scoring import Scorer
from xsparse.solvers.scores.variance import gains


@dataclass(frozen=True, kw_only=True)
class Orthogonal(LatentMethod):
    """A method derives from this first, and then from its kind of y."""

    def turned(
        self, result: Result, side: SideModel, scores: Floats, x: Matrix, y: Matrix
    ) -> SideModel:
        gaps = side.filling.gaps
        to_new, to_old, n_predictive = orthogonal_turn(scores, gaps.patterns, side.y_patterns)
        is_predictive = np.arange(len(scores)) < n_predictive
        result.annotate_components("kind", np.where(is_predictive, "predictive", "orthogonal"))
        result.add("model/to_pls", ("component", "sparse_component"), to_old.T)

        scores = to_new @ scores
        y_patterns = to_old.T @ side.y_patterns
        gaps = FactorModel(
            to_old.T @ gaps.patterns, to_new @ gaps.covariance @ to_new.T, gaps.noise
        )
        scorer = Scorer("linear", side.filling.scorer.score_map @ to_new.T)
        n_features = np.count_nonzero(x.column_squares)
        return replace(
            side,
            scores=to_new @ side.scores,
            filling=Filling(gaps, side.filling.sparse, scorer),
            x_gains=gains_of(x, scores, gaps),
            y_patterns=y_patterns,
            y_gains=gains(y, scores, y_patterns),
            vip=np.sqrt(n_features) * np.abs(normalized(gaps.patterns)),
        )
