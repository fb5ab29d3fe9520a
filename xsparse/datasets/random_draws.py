"""What the simulations share: the seed, and random scores and effects."""

import numpy as np

from xsparse.arrays import Floats, Ints
from xsparse.labels.arguments.checks import seed

RANDOM_STATE = """
random_state : int or None
    The seed of the random numbers. None gives other data on every call.
"""


def generator(random_state: int | None) -> np.random.Generator:
    """The source of random numbers for a user's `random_state`."""
    return np.random.default_rng(seed(random_state))


def orthonormal_scores(rng: np.random.Generator, n_samples: int, n_components: int) -> Floats:
    """Random (samples, components) scores that are orthonormal and centred."""
    draws = rng.normal(size=(n_samples, n_components))
    return np.linalg.qr(draws - draws.mean(axis=0)).Q


def signed_effects(rng: np.random.Generator, count: int) -> Floats:
    """Numbers of random sign, from 1 to 1.5 in magnitude."""
    magnitudes = rng.uniform(1, 1.5, count)
    signs: Ints = rng.choice([-1, 1], count)
    return magnitudes * signs
