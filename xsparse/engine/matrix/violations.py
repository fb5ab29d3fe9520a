"""How near each feature came to entering, over all the recorded steps of an iteration.

Feature j of group g enters at a step with the vector v only if both of these hold:

- its covariance |x_j'v| exceeds the entry threshold;
- the norm of those excesses over the whole group exceeds the group threshold, times its weight.

A feature's *violation* is the lower of its two highest ratios to those thresholds. Below 1, it
cannot have entered.
"""

from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, batches
from xsparse.engine.matrix.iterates import Steps
from xsparse.engine.matrix.tile import Tile
from xsparse.engine.running.jit import jit

ENTRY, GROUP_SHARE, WITHIN_TILE = range(3)
"""The rows of the ratios.

The first is each feature's ratio to its entry threshold. The second is its share of its group's
squared ratio, so that a group can be summed over tiles. The last is only in `tile_ratios`.
"""


class Features(NamedTuple):
    """Each feature's norm, group and block."""

    norms: Floats
    group: Ints
    block: Ints


def ratios(products: Floats, steps: Steps, features: Features) -> Floats:
    """The highest ratios, where `products` are those of the features with the steps' basis."""
    n_features = features.group.size
    _, group, group_sizes = np.unique(features.group, return_inverse=True, return_counts=True)

    # The loop goes through runs of adjacent features that are in the same group.
    edges = np.flatnonzero(np.diff(group, prepend=-1, append=-1))
    runs = _Runs(edges, features.block[edges[:-1]], group[edges[:-1]])

    by_entry = np.zeros(n_features)
    by_group = np.zeros(group_sizes.size)
    coordinates = steps.coordinates.astype(products.dtype)
    for batch in batches(len(coordinates), max(8, 500_000 // n_features)):
        covariances = coordinates[batch] @ products
        thresholds = steps.thresholds[batch]
        radii = steps.radii[batch]
        _raise_ratios(covariances, thresholds, radii, features.norms, runs, by_entry, by_group)
    return np.stack([by_entry, (by_group / group_sizes)[group]])


def tile_ratios(
    steps: Steps,
    tile: Tile,
    basis: Floats,
    inverse_penalty_factor: Floats,
    group_weight: Floats,
    norms: Floats,
    group: Ints,
    block: Ints,
) -> Floats:
    """The kernel for `ratios`. It adds the violations as if no group reached past the tile."""
    products = basis.astype(tile.values.dtype) @ tile.values
    found = ratios(products, steps, Features(norms, group, block))

    _, group_in_tile = np.unique(group, return_inverse=True)
    group_norms = np.sqrt(np.bincount(group_in_tile, found[GROUP_SHARE]))
    by_group = group_norms[group_in_tile] / group_weight
    by_entry = found[ENTRY] * inverse_penalty_factor
    return np.vstack([found, np.minimum(by_entry, by_group)])


class _Runs(NamedTuple):
    """Run r spans `edges[r]:edges[r + 1]`, and lies in `block[r]` and in `group[r]`."""

    edges: Ints
    block: Ints
    group: Ints


@jit
def _raise_ratios(
    covariances: Floats,
    thresholds: Floats,
    radii: Floats,
    norms: Floats,
    runs: _Runs,
    by_entry: Floats,
    by_group: Floats,
) -> None:
    """Raise each feature's ratio, and each group's squared one, to the highest in these steps."""
    group_sums = np.empty(by_group.size)
    for step in range(len(covariances)):
        group_sums[:] = 0
        for run in range(len(runs.block)):
            span = slice(runs.edges[run], runs.edges[run + 1])
            entry_threshold = thresholds[step, runs.block[run], 0]
            group_threshold = thresholds[step, runs.block[run], 1]
            inverse_threshold = 1 / max(entry_threshold, 1e-100)

            run_covariances = covariances[step, span]
            run_norms = norms[span]
            highest = by_entry[span]
            squared_excess = 0.0
            for j in range(run_norms.size):
                largest = abs(run_covariances[j]) + radii[step] * run_norms[j]
                highest[j] = max(highest[j], largest * inverse_threshold)
                squared_excess += max(largest - entry_threshold, 0.0) ** 2
            group_sums[runs.group[run]] += squared_excess / max(group_threshold, 1e-100) ** 2

        for group in range(group_sums.size):
            by_group[group] = max(by_group[group], group_sums[group])
