"""Which samples may trade places in a permutation test, and the permutations that follow."""

from dataclasses import dataclass

import numpy as np

from xsparse.arrays import Floats, Ints
from xsparse.engine.reading.opening import OpenData, observed_shares
from xsparse.labels.inputs.groups import factorize
from xsparse.validation.base import Setup
from xsparse.validation.draws import Samples

# Samples are exchanged whose shares of observed cells are this close...
CLOSE_SHARES = 0.1
# ...or else at least so many of the closest.
FEWEST_ALIKE = 5


@dataclass(frozen=True)
class Exchanges:
    """Units trade places with units of the same make-up of strata, and are shuffled inside."""

    samples: Samples
    strata: Ints
    rngs: list[np.random.Generator]

    def draw(self, n_blocks: int, *, constant_within_units: bool = False) -> Ints:
        """The (permutations, blocks, samples) donors: for each sample, whose values it gets.

        If the values are constant within units, a unit's size does not matter.
        """
        donors = [
            [self._donors(rng, constant_within_units) for _ in range(n_blocks)] for rng in self.rngs
        ]
        return np.array(donors)

    def _donors(self, rng: np.random.Generator, constant: bool) -> Ints:
        rows = self.samples.rows
        units = self.samples.units[rows]
        strata = self.strata[rows]

        # Line the samples up by unit and stratum: once as they are, and once shuffled within those.
        receivers = rows[np.lexsort([strata, units])]
        order = np.lexsort([rng.random(rows.size), strata, units])
        _, starts, sizes = np.unique(units[order], return_index=True, return_counts=True)

        kinds = _kinds_of_units(strata[order], starts, constant)
        giving_unit = np.empty(starts.size, int)
        giving_unit[np.argsort(kinds, kind="stable")] = np.lexsort([rng.random(starts.size), kinds])

        places = np.repeat(starts[giving_unit], sizes)
        if not constant:
            places += np.arange(rows.size) - np.repeat(starts, sizes)
        donors = np.arange(self.samples.units.size)
        donors[receivers] = rows[order][places]
        return donors


def _kinds_of_units(strata: Ints, starts: Ints, constant: bool) -> Ints:
    """A code for each unit's make-up, from its run of the sorted `strata`."""
    if starts.size == strata.size:
        return strata
    runs = np.split(strata, starts[1:])
    make_ups = [str(np.unique(run) if constant else run.tolist()) for run in runs]
    return factorize(make_ups)[0]


def with_identity(donors: Ints) -> Ints:
    """The permutations, led by the one that leaves the data as it is."""
    identity = np.arange(donors.shape[-1])
    if (donors == identity).all():
        raise ValueError(
            "strata and unit leave no two samples to exchange, as do the factors of any adjust. "
            "Use coarser ones."
        )
    return np.concatenate([np.broadcast_to(identity, donors[:1].shape), donors])


def split_by_gaps(strata: Ints, data: OpenData, setup: Setup, permuted: list[int]) -> Ints:
    """The strata, split so that samples trade places only with those that have as many gaps.

    Gaps change the size of a score, and blocks often have theirs in the same samples. That is no
    relation between their values, so the permutations must keep it.
    """
    shares = observed_shares(data, setup.units != 0)
    bins = [_bins(shares[k]) for k in permuted]
    has_block = shares > 0
    _, finer = np.unique([strata, *bins, *has_block], axis=1, return_inverse=True)
    return finer.ravel()


def _bins(shares: Floats) -> Ints:
    """Bins of shares that are close, each wide enough to hold some samples."""
    rising = np.sort(shares)
    edges = []
    first = 0
    for k in range(FEWEST_ALIKE, rising.size - FEWEST_ALIKE + 1):
        is_apart = rising[k] > max(rising[k - 1], rising[first] + CLOSE_SHARES)
        if is_apart and k - first >= FEWEST_ALIKE:
            edges.append(rising[k])
            first = k
    return np.searchsorted(edges, shares, side="right")
