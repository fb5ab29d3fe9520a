"""The starts of sparse CCA, and its two ways to go from one component to the next."""

from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, ratio, squares
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.matrix.reduced import left_vectors, reduce_columns
from xsparse.engine.matrix.svd import cross_svd
from xsparse.engine.matrix.tile import LowRankTerm
from xsparse.solvers.base import Limits
from xsparse.solvers.rank_one.iteration import Component, extract
from xsparse.solvers.rank_one.sides import ScoreDeflation, Side, Start
from xsparse.solvers.scores.expectation import zero_filled
from xsparse.solvers.scores.scoring import Scorer


class Starts(NamedTuple):
    """A block's start vectors are X' times its `targets`, and have its `scores`.

    Both are (blocks, components, samples), so they hold for any subset of the columns.
    """

    targets: Floats
    scores: Floats

    @property
    def rank(self) -> int:
        return int(self.scores.shape[1])


def leading_starts(blocks: list[Matrix], rank: int) -> Starts:
    """The singular vectors of X'Y for two blocks, and those of each block itself for more."""
    if len(blocks) == 2:
        x, y = blocks
        svd = cross_svd(reduce_columns(x), reduce_columns(y), rank)
        targets = np.array([svd.right, svd.left]) / svd.values[:, None]
        return Starts(targets, np.array([svd.left, svd.right]))

    block_values, block_vectors = zip(*[left_vectors(b, rank) for b in blocks], strict=True)
    ranks = [len(values) for values in block_values]
    n_components = max(ranks) if min(ranks) else 0

    # A block of low rank starts from its last vector again.
    rows = np.arange(n_components)
    values = np.array([part.take(rows, axis=0, mode="clip") for part in block_values])
    left = np.array([part.take(rows, axis=0, mode="clip") for part in block_vectors])

    # The signs are free, so let each block agree with those before it.
    for k in range(1, len(blocks)):
        agreement = np.einsum("lr,lrn,rn->r", values[:k], left[:k], left[k])
        left[k] *= np.where(agreement < 0, -1, 1)[:, None]
    return Starts(left / values[..., None], left * values[..., None])


def deflating_pairs(sides: list[Side], starts: Starts, limits: Limits) -> list[Component]:
    """One component per start, after which each pair's X_k'X_l loses that component."""
    start_vectors = list(map(Side.start_vectors, sides, starts.targets))

    components: list[Component] = []
    for r in range(starts.rank):
        side_starts = [Start(start_vectors[k][r], starts.scores[k, r]) for k in range(len(sides))]
        (component,) = extract(sides, side_starts, r, limits, deflate_by=components)
        components.append(component)
        for side, vector in zip(sides, component.vectors, strict=True):
            side.add_found(vector)
    return components


def deflating_scores(
    sides: list[Side], blocks: list[Matrix], rank: int, limits: Limits
) -> list[Component]:
    """Up to `rank` components, after each of which every block loses its regression on its score.

    Each component starts from the leading vectors of what is left of the blocks.
    """
    residuals = [zero_filled(reduce_columns(block)) for block in blocks]
    negligible = 1e-12 * np.array([block.column_squares.sum() for block in blocks])

    components: list[Component] = []
    for r in range(rank):
        starts = leading_starts(residuals, 1)
        if not starts.rank or (squares(starts.scores[:, 0]) <= negligible).any():
            break
        side_starts = [side.start_from_score(starts.scores[k, 0]) for k, side in enumerate(sides)]
        (component,) = extract(sides, side_starts, r, limits)
        components.append(component)

        for k, side in enumerate(sides):
            side.add_found(component.vectors[k])
            score = component.scores[k][None]
            unit = ratio(score, np.linalg.norm(score))
            earlier = side.deflated_by
            basis = unit if earlier is None else np.vstack([earlier.left, unit])
            side.deflated_by = ScoreDeflation.orthogonal(basis)
            residuals[k] = residuals[k].plus(LowRankTerm(-unit, residuals[k].to_features(unit)))
    return components


def score_maps(sides: list[Side], components: list[Component]) -> Floats:
    """After `deflating_scores`, the (R, R) map of each side from its products Xw to its scores.

    It takes from each product its regressions on the earlier scores.
    """
    maps = []
    for k, side in enumerate(sides):
        assert side.matrix is not None
        scores = np.array([component.scores[k] for component in components])
        products = side.matrix.to_samples(side.found)
        overlaps = ratio(scores @ products.T, squares(scores)[:, None])
        maps.append(Scorer.deflating(overlaps).score_map)
    return np.array(maps)
