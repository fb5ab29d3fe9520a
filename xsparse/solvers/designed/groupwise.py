"""Group-wise PCA: each component lives on one group of features."""

from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, ratio, squares


class Groupwise(NamedTuple):
    """The scores of a sample x are score_map' loadings x. Empty components have group -1."""

    loadings: Floats
    score_map: Floats
    gains: Floats
    group: Ints


def groupwise_pca(values: Floats, groups: list[Ints], rank: int) -> Groupwise:
    """Components of `values`, which is X or anything with the same X'X.

    Each group offers the leading right singular vector p of its deflated columns. With B
    the projector away from the earlier directions, the largest |Xp|^2 / p'Bp wins, and X
    loses the direction Bp (Mackey's generalised deflation).
    """
    features = np.ascontiguousarray(values.T).copy()
    noise = 1e-22 * squares(features)
    loadings, directions = np.zeros((2, rank, len(features)))
    mixes, score_map = np.zeros((2, rank, rank))
    gains, chosen = np.zeros(rank), np.full(rank, -1)
    offers = [_offer(features[members], directions[:0, members]) for members in groups]
    for r in range(rank):
        merits = np.array([gain for gain, _ in offers])
        if merits.max(initial=0) <= 100 * noise.sum():
            break
        chosen[r] = np.argmax(merits >= merits.max() * (1 - 1e-10))
        gains[r], loadings[r, groups[chosen[r]]] = offers[chosen[r]]
        # Bp as a mix of the loadings so far; `mixes` holds the unit directions likewise.
        score_map[:, r] = np.eye(rank)[r] - (directions @ loadings[r]) @ mixes
        mixes[r] = score_map[:, r] / np.linalg.norm(score_map[:, r] @ loadings)
        directions[r] = mixes[r] @ loadings

        moved = np.flatnonzero(directions[r])
        features[moved] -= np.outer(directions[r, moved], directions[r, moved] @ features[moved])
        features[moved[squares(features[moved]) <= noise[moved]]] = 0
        for k, members in enumerate(groups if r + 1 < rank else []):
            if directions[r, members].any():
                offers[k] = _offer(features[members], directions[: r + 1, members])
    return Groupwise(loadings, score_map, gains, chosen)


def _offer(features: Floats, directions: Floats) -> tuple[float, Floats]:
    """A group's gain, and its loadings."""
    if len(features) <= features.shape[1]:
        left = np.linalg.eigh(features @ features.T)[1][:, -1] @ features
    else:
        left = np.linalg.eigh(features.T @ features)[1][:, -1]
    loadings = features @ left
    if not loadings.any():
        return 0.0, loadings
    loadings /= np.linalg.norm(loadings)
    fresh = 1 - squares(directions @ loadings)
    return float(squares(loadings @ features) / fresh) if fresh > 1e-10 else 0.0, loadings


def patterns(loadings: Floats, score_map: Floats) -> Floats:
    """What each score is multiplied by to give back the part of X that it removed."""
    directions = np.nan_to_num(score_map).mT @ np.nan_to_num(loadings)
    return ratio(directions, squares(directions)[..., None])


def rank_up_to(values: Floats, most: int) -> int:
    """The rank, or `most` if that is lower; a random sketch spares the full SVD."""
    sketch = values @ np.random.default_rng(0).normal(size=(values.shape[1], most + 5))
    size = np.linalg.svd(sketch, compute_uv=False)
    return min(most, int(np.count_nonzero(size > 1e-11 * size[0])))
