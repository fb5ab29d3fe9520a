"""Partial least squares from the cross-products of [X Y] alone (Dayal and MacGregor, 1997).

The folds of tall data have those from sums, and need no scores but their lengths.

1. Find u from Y'X, by `cross_products.py`.
2. Turn u into the direction r whose product with the undeflated X is the score t.
3. One product with X'[X Y] gives t't, and the covariances of t with all columns.
4. Take from Y'X what t explains, and repeat from 1.

Several folds take these steps side by side, as the runs of one iteration.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, ratio
from xsparse.engine.matrix.base import Matrix
from xsparse.solvers.latent.cross_products import CrossProducts
from xsparse.solvers.latent.pls import Pls


class KernelFit(NamedTuple):
    """A row for each component, which is zero if no covariance was left.

    `coordinates` are those of the columns of [X Y] along its unit score.
    """

    sparse: Floats
    directions: Floats
    score_norms: Floats
    coordinates: Floats
    converged: bool
    has_covariance: bool


def kernel_pls(model: Pls, matrices: Sequence[Matrix]) -> list[KernelFit]:
    """The fit to each [X Y] of a `model` that `can_use_kernel`. It needs only `cross_times`."""
    n_x = model.split
    n_fits = len(matrices)
    width = matrices[0].shape[1]
    responses = np.eye(width - n_x, width, n_x)
    cross = np.array([matrix.cross_times(responses)[:, :n_x] for matrix in matrices])
    column_norms = np.sqrt([matrix.column_squares for matrix in matrices])

    # The first two stay zero on the columns of Y.
    sparse = np.zeros((n_fits, model.rank, width))
    directions = np.zeros(sparse.shape)
    patterns = np.zeros(sparse.shape)
    squared_norms = np.zeros((n_fits, model.rank))
    converged = np.ones(n_fits, bool)
    has_covariance = np.zeros(n_fits, bool)
    for r in range(model.rank):
        remaining = CrossProducts.of(cross, column_norms)
        if not remaining.has_covariance.any():
            break
        has_covariance |= remaining.has_covariance
        found = remaining.decomposed(model, [model.rules] * n_fits, r)
        sparse[:, r, :n_x] = found.u
        converged &= found.converged

        u = sparse[:, r, None]
        direction = (u - u @ patterns.mT @ directions)[:, 0]
        covariances = np.array([m.cross_times(d) for m, d in zip(matrices, direction, strict=True)])
        directions[:, r] = direction
        squared_norms[:, r] = np.maximum(np.vecdot(covariances, direction), 0)
        patterns[:, r] = ratio(covariances, squared_norms[:, r, None])

        cross -= covariances[:, n_x:, None] * patterns[:, r, None, :n_x]

    norms = np.sqrt(squared_norms)
    coordinates = norms[..., None] * patterns
    vectors = sparse[..., :n_x], directions[..., :n_x]
    return list(map(KernelFit, *vectors, norms, coordinates, converged, has_covariance))
