"""Partial least squares from the cross-products of [X Y] alone (Dayal and MacGregor, 1997).

The folds of tall data have those from sums, and need no scores but their lengths.

1. Find u from Y'X, as in `narrow.py`.
2. Turn u into the direction r whose product with the undeflated X is the score t.
3. One product with X'[X Y] gives t't, and the covariances of t with all columns.
4. Take from Y'X what t explains, and repeat from 1.
"""

from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, ratio
from xsparse.engine.matrix.base import Matrix
from xsparse.solvers.latent.narrow import CrossProducts
from xsparse.solvers.latent.pls import Pls


class KernelFit(NamedTuple):
    """A row for each component that was found.

    `coordinates` are those of the columns of [X Y] along its unit score.
    """

    sparse: Floats
    directions: Floats
    score_norms: Floats
    coordinates: Floats
    converged: bool


def kernel_pls(model: Pls, matrix: Matrix) -> KernelFit:
    """The components of a `model` that `can_use_kernel`, which needs only `cross_times`."""
    n_x = model.split
    width = matrix.shape[1]
    cross = matrix.cross_times(np.eye(width - n_x, width, n_x))[:, :n_x].copy()
    bound = np.sqrt(matrix.column_squares[:n_x].sum() * matrix.column_squares[n_x:].sum())

    sparse = np.zeros((model.rank, width))  # zero on the columns of Y, as are the directions
    directions = np.zeros((model.rank, width))
    patterns = np.zeros((model.rank, width))
    score_norms = np.zeros(model.rank)
    converged = True
    count = 0
    while count < model.rank and (left := CrossProducts.of(cross[None], bound)):
        found = left.decomposed(model, [model.rules], count)
        sparse[count, :n_x] = found.u[0]
        converged &= bool(found.converged[0])

        directions[count] = sparse[count] - patterns @ sparse[count] @ directions
        covariances = matrix.cross_times(directions[count])
        squared_norm = max(covariances @ directions[count], 0)
        patterns[count] = ratio(covariances, squared_norm)
        score_norms[count] = np.sqrt(squared_norm)

        cross -= np.outer(covariances[n_x:], patterns[count, :n_x])
        count += 1

    return KernelFit(
        sparse=sparse[:count, :n_x],
        directions=directions[:count, :n_x],
        score_norms=score_norms[:count],
        coordinates=(score_norms[:, None] * patterns)[:count],
        converged=converged,
    )
