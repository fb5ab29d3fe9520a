"""The rule that settles the arbitrary sign of each component."""

from collections.abc import Callable

import numpy as np

from xsparse.arrays import Floats, Ints


def signs(sparse: Floats, rank: Callable[[], Ints]) -> Floats:
    """The signs, as a column, that make the largest entry of each sparse vector positive.

    A tie goes to the feature whose label sorts first. `rank` gives each feature's place in that
    order, and is called only on a tie, as sorting many labels is slow.
    """
    factors = np.ones((len(sparse), 1))
    for component, vector in enumerate(sparse):
        sizes = np.abs(vector)
        largest = np.flatnonzero(sizes >= sizes.max() * (1 - 1e-7))
        is_negative = vector[largest] < 0
        if is_negative.all():
            factors[component] = -1
        elif is_negative.any():
            first = largest[np.argmin(rank()[largest])]
            factors[component] = np.sign(vector[first])
    return factors
