"""Pairing two sets of components, whatever their order and signs."""

import numpy as np

from xsparse.arrays import Floats, ratio, squares


def partners(reference: Floats, found: Floats) -> tuple[Floats, Floats]:
    """Each reference vector's one-to-one partner, or zeros, and their Tucker congruence."""
    from scipy.optimize import linear_sum_assignment

    lengths = np.sqrt(np.outer(squares(reference), squares(found)))
    cosines = np.abs(ratio(reference @ found.T, lengths))
    ours, theirs = linear_sum_assignment(cosines, maximize=True)
    paired, congruence = np.zeros(reference.shape), np.zeros(len(reference))
    paired[ours], congruence[ours] = found[theirs], cosines[ours, theirs]
    return paired, congruence
