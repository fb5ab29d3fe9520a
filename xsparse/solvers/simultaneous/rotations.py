"""Orthonormal frames: the Procrustes step, and the rotations that give the starts."""

import numpy as np

from xsparse.arrays import Floats, squares

# Varimax weighs fourth powers, so only the longest features have a say.
VARIMAX_FEATURES = 2_000


def polar(targets: Floats, earlier: Floats | None = None) -> Floats:
    """The orthonormal rows nearest to `targets` (..., R, n).

    Directions that the targets leave open, as an empty component does, are taken from
    `earlier` or else set to zero; left to the SVD, rounding would choose them.
    """
    u, size, vt = np.linalg.svd(targets, full_matrices=False)
    real = size > 1e-12 * size[..., :1]
    if real.all():
        return np.asarray(u @ vt)
    u, vt = u * real[..., None, :], vt * real[..., None]
    frame: Floats = (u @ vt) * targets.any(axis=-1, keepdims=True)
    if earlier is None:
        return frame
    rest = earlier - u @ (u.mT @ earlier)
    frame += polar(rest - (rest @ vt.mT) @ vt) * ~real.all(axis=-1)[..., None, None]
    return frame


def varimax(loadings: Floats) -> Floats:
    """The rotation Q that maximises the variance of the squares in each row of Q loadings."""
    length = squares(loadings.T)
    if length.size > VARIMAX_FEATURES:
        loadings = loadings[:, length >= np.partition(length, -VARIMAX_FEATURES)[-VARIMAX_FEATURES]]
    rotation: Floats = np.eye(len(loadings))
    for _ in range(100):
        rotated = rotation @ loadings
        spread = rotated * rotated - squares(rotated)[:, None] / length.size
        rotation, earlier = polar((rotated * spread) @ loadings.T, rotation), rotation
        if np.abs(rotation - earlier).max() < 1e-4:
            break
    return rotation


def starts(loadings: Floats, n_starts: int, seed: int | None) -> Floats:
    """Rotations of the SVD solution: none, varimax, then uniformly random ones."""
    rank = len(loadings)
    rotations: list[Floats] = [np.eye(rank)]
    if rank > 1 and n_starts > 1:
        rotations.append(varimax(loadings))
        for child in np.random.SeedSequence(seed).spawn(n_starts - 2):
            rotations.append(polar(np.random.default_rng(child).normal(size=(rank, rank))))
    return np.array(rotations)
