"""Pairing two sets of components, whatever their order and signs."""

import numpy as np

from xsparse.arrays import Floats, ratio, squares


def partners(reference: Floats, found: Floats) -> tuple[Floats, Floats]:
    """Each reference vector's one-to-one partner, or zeros, and their Tucker congruence."""
    from scipy.optimize import linear_sum_assignment

    norm_products = np.sqrt(np.outer(squares(reference), squares(found)))
    cosines = np.abs(ratio(reference @ found.T, norm_products))
    ours, theirs = linear_sum_assignment(cosines, maximize=True)

    paired = np.zeros(reference.shape)
    paired[ours] = found[theirs]
    congruence = np.zeros(len(reference))
    congruence[ours] = cosines[ours, theirs]
    return paired, congruence
