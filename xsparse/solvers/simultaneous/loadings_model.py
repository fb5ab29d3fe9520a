"""Sparse loadings: minimise |X - TP'|^2 + penalty(P) with T'T = I, over the observed cells.

1. Take the SVD of X, or of its reduced matrix if it is tall and complete.
2. Put the penalty on the scale of the objective.
3. With no penalty but one common ridge, and no cell missing, the SVD is the answer.
4. Otherwise alternate from several rotations of it, and keep the best.
5. If a reduced matrix was used, get the scores of the samples themselves.
"""

from dataclasses import replace

from xsparse.arrays import Floats
from xsparse.engine.matrix.base import Matrix, Svd
from xsparse.solvers.penalties.penalty import Penalty
from xsparse.solvers.penalties.scales import Scale, to_absolute
from xsparse.solvers.scores.least_squares import equilibrated_inverse, normal_equations, unshrunk
from xsparse.solvers.scores.scoring import Scorer
from xsparse.solvers.scores.variance import Explained, block_spans
from xsparse.solvers.simultaneous.multistart import Settings, Starts, search
from xsparse.solvers.simultaneous.rotations import polar
from xsparse.solvers.simultaneous.solution import (
    DenseFit,
    Solution,
    has_closed_form,
    principal_axes,
)
from xsparse.solvers.simultaneous.sparse_loadings import (
    SparseLoadings,
    next_scores,
    score_multipliers,
)


def fit_loadings(matrix: Matrix, penalty: Penalty, scale: Scale, settings: Settings) -> Solution:
    """The best solution that the starts find."""
    reduced, svd, penalty = DenseFit.of(matrix, penalty)
    dense = svd.values[:, None] * svd.right
    penalty = to_absolute(penalty, scale, dense, dense, matrix.column_squares.sum())

    if has_closed_form(penalty) and not matrix.has_missing:
        fit = _closed_form(svd, dense, penalty)
    else:
        fit = _alternate(reduced, svd, dense, penalty, settings)

    if reduced is not matrix:
        fit = replace(fit, scores=polar(matrix.to_samples(fit.loadings)))
    return fit if penalty.is_shrinking else replace(fit, unshrunk=None)


def _closed_form(svd: Svd, dense: Floats, penalty: Penalty) -> Solution:
    loadings = penalty.prox(dense)
    blocks = block_spans(penalty.groups.feature_block, penalty.n_blocks)
    return Solution(
        scores=svd.left,
        loadings=loadings,
        sparse=loadings,
        scorer=_scorer(dense @ loadings.T),
        explained=Explained.from_products(dense, None, svd.left, loadings, blocks),
        unshrunk=Explained.from_products(dense, None, svd.left, dense, blocks),
        penalty=penalty.value(loadings).sum(),
        n_iter=0,
        converged=True,
    )


def _alternate(
    matrix: Matrix, svd: Svd, dense: Floats, penalty: Penalty, settings: Settings
) -> Solution:
    rotations = settings.rotations(dense, penalty)
    starts = Starts(rotations @ svd.left, rotations, dense, most_columns=matrix.shape[1])
    best, part, columns = search(SparseLoadings, matrix, penalty, starts, settings)

    # All that follows needs only the part of the data that has loadings.
    axes = principal_axes(best.sparse, penalty)
    loadings = axes @ best.sparse
    on_part = loadings[:, columns]
    is_not_empty = on_part.any(axis=1, keepdims=True)
    scores = next_scores(part, axes @ best.frame, on_part) * is_not_empty
    multipliers = score_multipliers(part, scores, on_part)

    products, overlaps = normal_equations(part, scores)
    refitted = unshrunk(products, overlaps, on_part != 0)
    blocks = block_spans(penalty.groups.feature_block[columns], penalty.n_blocks)
    return Solution(
        scores=scores,
        loadings=loadings,
        sparse=loadings,
        scorer=_scorer(multipliers),
        explained=Explained.from_products(products, overlaps, scores, on_part, blocks),
        unshrunk=Explained.from_products(products, overlaps, scores, refitted, blocks),
        penalty=best.penalty,
        n_iter=best.n_iter,
        converged=best.converged,
    )


def _scorer(multipliers: Floats) -> Scorer:
    """At the optimum XP = TS with S symmetric, so new samples score as x P pinv(S)."""
    symmetric = (multipliers + multipliers.T) / 2
    return Scorer("refill", equilibrated_inverse(symmetric))
