"""Group-wise PCA: each component lives on one group of features.

With B the projector away from the earlier directions, each component is found so:

1. Each group offers the leading right singular vector p of its deflated columns.
2. The offer with the largest |Xp|^2 / p'Bp wins.
3. X loses the direction Bp (Mackey's generalised deflation).
4. The groups that this has changed make new offers.
"""

from contextlib import nullcontext
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, batches, ratio, squares
from xsparse.engine.running import blas
from xsparse.engine.running.tasks import in_threads

GROUPS_PER_CALL = 32


class Groupwise(NamedTuple):
    """The scores of a sample x are score_map' loadings x. Empty components have group -1."""

    loadings: Floats
    score_map: Floats
    gains: Floats
    group: Ints


class _Offer(NamedTuple):
    gain: float
    loadings: Floats


def groupwise_pca(values: Floats, groups: list[Ints], rank: int) -> Groupwise:
    """Components of `values`, which is X or anything with the same X'X."""
    features = values.T.copy()
    rounding = 1e-22 * squares(features)

    loadings = np.zeros((rank, len(features)))
    score_map = np.zeros((rank, rank))
    gains = np.zeros(rank)
    chosen = np.full(rank, -1)
    directions = np.zeros_like(loadings)
    direction_map = np.zeros_like(score_map)  # the directions are this times the loadings

    offers = _offers(features, directions[:0], groups)
    for r in range(rank):
        offered = np.array([offer.gain for offer in offers])
        if offered.max(initial=0) <= 100 * rounding.sum():
            break
        winner = int(np.argmax(offered >= offered.max() * (1 - 1e-10)))  # the first, at a tie
        chosen[r] = winner
        gains[r] = offers[winner].gain
        loadings[r, groups[winner]] = offers[winner].loadings

        # Bp, as a combination of the loadings so far.
        score_map[:, r] = np.eye(rank)[r] - (directions @ loadings[r]) @ direction_map
        direction_map[r] = score_map[:, r] / np.linalg.norm(score_map[:, r] @ loadings)
        directions[r] = direction_map[r] @ loadings
        if r == rank - 1:
            break

        _deflate(features, directions[r], rounding)
        changed = [k for k, members in enumerate(groups) if directions[r, members].any()]
        renewed = _offers(features, directions[: r + 1], [groups[k] for k in changed])
        for k, offer in zip(changed, renewed, strict=True):
            offers[k] = offer
    return Groupwise(loadings, score_map, gains, chosen)


def _offers(features: Floats, directions: Floats, groups: list[Ints]) -> list[_Offer]:
    """Groups are too small for BLAS to share out, so they are shared among threads instead."""

    def of_batch(batch: slice) -> list[_Offer]:
        return [_offer(features[members], directions[:, members]) for members in groups[batch]]

    calls = [partial(of_batch, batch) for batch in batches(len(groups), GROUPS_PER_CALL)]
    with blas.at_most(1) if len(calls) > 1 else nullcontext():
        return list(chain.from_iterable(in_threads(calls)))


def _offer(features: Floats, directions: Floats) -> _Offer:
    """That of a group with these features as rows, given its part of the earlier directions."""
    if len(features) <= features.shape[1]:
        score = np.linalg.eigh(features @ features.T).eigenvectors[:, -1] @ features
    else:
        score = np.linalg.eigh(features.T @ features).eigenvectors[:, -1]
    loadings = features @ score
    if not loadings.any():
        return _Offer(0.0, loadings)

    loadings /= np.linalg.norm(loadings)
    new_share = 1 - squares(directions @ loadings)
    if new_share <= 1e-10:
        return _Offer(0.0, loadings)
    return _Offer(float(squares(loadings @ features) / new_share), loadings)


def _deflate(features: Floats, direction: Floats, rounding: Floats) -> None:
    """Project the direction out, in place. A feature with only rounding left becomes zero."""
    changed = np.flatnonzero(direction)
    score = direction[changed] @ features[changed]
    features[changed] -= np.outer(direction[changed], score)
    is_used_up = squares(features[changed]) <= rounding[changed]
    features[changed[is_used_up]] = 0


def patterns(loadings: Floats, score_map: Floats) -> Floats:
    """What each score is multiplied by to give back the part of X that it removed."""
    directions = np.nan_to_num(score_map).mT @ np.nan_to_num(loadings)
    return ratio(directions, squares(directions)[..., None])


def rank_up_to(values: Floats, most: int) -> int:
    """The rank, or `most` if that is lower; a random sketch spares the full SVD."""
    sketch = values @ np.random.default_rng(0).normal(size=(values.shape[1], most + 5))
    singular_values = np.linalg.svd(sketch, compute_uv=False)
    rank = int(np.count_nonzero(singular_values > 1e-11 * singular_values[0]))
    return min(most, rank)
