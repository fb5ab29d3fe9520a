"""Orthonormal frames: the Procrustes step, and the rotations that give the starts."""

import numpy as np

from xsparse.arrays import Floats, squares

# Varimax weighs fourth powers, so only the longest features have a say.
VARIMAX_FEATURES = 2_000


def polar(targets: Floats, previous: Floats | None = None) -> Floats:
    """The orthonormal rows nearest to `targets` (..., R, n).

    Directions that the targets leave open, as an empty component does, are taken from
    `previous` or else set to zero; left to the SVD, rounding would choose them.
    """
    left, singular_values, right = np.linalg.svd(targets, full_matrices=False)
    is_determined = singular_values > 1e-12 * singular_values[..., :1]
    if is_determined.all():
        return np.asarray(left @ right)

    left = left * is_determined[..., None, :]
    right = right * is_determined[..., None]
    frame: Floats = (left @ right) * targets.any(axis=-1, keepdims=True)
    if previous is None:
        return frame

    # The part of the previous frame that the targets say nothing about, on either side.
    rest = previous - left @ (left.mT @ previous)
    rest = rest - (rest @ right.mT) @ right
    has_open_direction = ~is_determined.all(axis=-1)
    frame += polar(rest) * has_open_direction[..., None, None]
    return frame


def varimax(loadings: Floats) -> Floats:
    """The rotation Q that maximises the variance of the squares in each row of Q loadings."""
    n_features = loadings.shape[1]
    if n_features > VARIMAX_FEATURES:
        communalities = squares(loadings.T)
        least = np.partition(communalities, -VARIMAX_FEATURES)[-VARIMAX_FEATURES]
        loadings = loadings[:, communalities >= least]

    rotation: Floats = np.eye(len(loadings))
    for _ in range(100):
        previous = rotation
        rotated = previous @ loadings
        centered_squares = rotated * rotated - squares(rotated)[:, None] / n_features
        gradient = (rotated * centered_squares) @ loadings.T
        rotation = polar(gradient, previous)
        if np.abs(rotation - previous).max() < 1e-4:
            break
    return rotation


def start_rotations(loadings: Floats, n_starts: int, seed: int | None) -> Floats:
    """Rotations of the SVD solution: none, varimax, then uniformly random ones."""
    rank = len(loadings)
    rotations: list[Floats] = [np.eye(rank)]
    if rank > 1 and n_starts > 1:
        rotations.append(varimax(loadings))
        for child in np.random.SeedSequence(seed).spawn(n_starts - 2):
            normal = np.random.default_rng(child).normal(size=(rank, rank))
            rotations.append(polar(normal))
    return np.array(rotations)
