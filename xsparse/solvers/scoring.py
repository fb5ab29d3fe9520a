"""Scores of samples that lack some cells."""

import numpy as np

from xsparse.arrays import Floats


def refilled_scores(score_map: Floats, terms: Floats) -> Floats:
    """The scores t that a sample has once its missing cells are filled from t itself.

    `terms` holds, per sample, x B' over the observed cells and then K, the sum of p_j b_j'
    over the missing ones. So t = (x B' + t K) score_map.
    """
    scores = terms[:, 0] @ score_map
    rows = np.flatnonzero(terms[:, 1:].any(axis=(1, 2)))
    systems = (np.eye(len(score_map)) - terms[rows, 1:] @ score_map).mT
    blind = np.linalg.eigvals(systems).real.min(axis=1) < 1e-6
    seen = rows[~blind]
    scores[seen] = np.linalg.solve(systems[~blind], scores[seen, :, None])[..., 0]
    # Along a direction that the observed cells say nothing about, a sample sits at the centre.
    for row, system in zip(rows[blind], systems[blind], strict=True):
        values, vectors = np.linalg.eig(system)
        inverse = np.divide(1, values, out=np.zeros_like(values), where=values.real >= 1e-6)
        scores[row] = (vectors * inverse @ np.linalg.pinv(vectors) @ scores[row]).real
    return scores
