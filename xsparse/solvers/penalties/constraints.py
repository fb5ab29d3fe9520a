"""Sparsity given as a count or a bound, which picks its threshold anew for each vector."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, Self, TypeAlias

import numpy as np

from xsparse.arrays import Bools, Floats, Ints
from xsparse.solvers.penalties.overlap import Sets
from xsparse.solvers.penalties.partition import Groups
from xsparse.solvers.penalties.proximal import group_limits
from xsparse.solvers.penalties.thresholds import TIE, TIED, keep_threshold, l1_bound_threshold

Kind: TypeAlias = Literal["features", "groups", "entries", "length"]
"""What a constraint limits.

- "features" is the argument `keep`: so many features survive a soft threshold.
- "groups" is `keep_groups`: so many groups survive the step of the sparse group lasso.
- "entries" is `cardinality`: so many entries survive a hard threshold, and are not shrunk.
- "length" is `l1_bound`: a soft threshold brings the unit vector's L1 norm down to the bound.
"""


@dataclass(frozen=True)
class Constraint:
    """A limit on what survives a step in some adjacent blocks.

    `count` has one value per component, and holds the bound if the kind is "length". A scalar
    `count` of "entries" is for all components together. `l1_ratio` is, per component, the lasso's
    share of the threshold; the group lasso has the rest.
    """

    of: Kind
    blocks: slice
    count: Ints | Floats
    l1_ratio: Floats

    def __getitem__(self, components: slice) -> Self:
        count = self.count[components] if self.count.ndim else self.count
        return replace(self, count=count, l1_ratio=self.l1_ratio[components])

    @property
    def has_single_threshold(self) -> bool:
        """Whether one soft threshold on the entries meets the constraint."""
        return self.of in ("features", "length")

    def choose(self, values: Floats, groups: Groups, allowed: Bools) -> Floats:
        """The threshold of each vector in `values`, which is (..., components, features).

        A threshold cannot part tied features, so those that lose are also cleared from `allowed`.
        """
        match self.of:
            case "features" | "entries":
                return self._choose_features(values, groups, allowed)
            case "groups" if groups.sets is not None:
                return self._choose_overlapping(values, groups.sets)
            case "groups":
                return self._choose_groups(values, groups, allowed)
            case "length":
                return self._meet_l1_bound(values, groups)

    def _choose_features(self, values: Floats, groups: Groups, allowed: Bools) -> Floats:
        span = groups.span(self.blocks)
        magnitudes = np.abs(values[..., span])
        *batch, n_components, _ = magnitudes.shape

        # Components that share one count compete as one long vector.
        n_pooled = 1 if self.count.ndim else n_components
        pooled = magnitudes.reshape(*batch, n_components // n_pooled, -1)
        thresholds, kept = _keep_largest(
            pooled, self.count, lambda: np.tile(groups.ranks.values[span], n_pooled)
        )

        allowed[..., span] &= kept.reshape(magnitudes.shape)
        return thresholds.repeat(n_pooled, axis=-1)

    def _choose_groups(self, values: Floats, groups: Groups, allowed: Bools) -> Floats:
        """Keep the groups that it would take the highest thresholds to drop."""
        first, stop = groups.group_range(self.blocks)
        edges = groups.edges[first : stop + 1]
        l1_ratios = np.broadcast_to(self.l1_ratio, values.shape[:-1]).flatten()
        limits = group_limits(groups.gathered(values), edges, groups.weight[first:stop], l1_ratios)
        limits = limits.reshape(*values.shape[:-1], -1)

        # Groups are numbered in the order of their labels.
        thresholds, kept = _keep_largest(limits, self.count, lambda: np.arange(stop - first))

        span = groups.span(self.blocks)
        allowed[..., span] &= kept[..., groups.group[span] - first]
        return thresholds

    def _choose_overlapping(self, values: Floats, sets: Sets) -> Floats:
        thresholds = np.empty(values.shape[:-1])
        for index in np.ndindex(thresholds.shape):
            component = index[-1]
            count = int(self.count[component])
            l1_ratio = float(self.l1_ratio[component])
            thresholds[index] = sets.keep_threshold(values[index], self.blocks, count, l1_ratio)
        return thresholds

    def _meet_l1_bound(self, values: Floats, groups: Groups) -> Floats:
        span = groups.span(self.blocks)
        thresholds = np.empty(values.shape[:-1])
        for index in np.ndindex(thresholds.shape):
            vector = np.ascontiguousarray(values[index][span])
            thresholds[index] = l1_bound_threshold(vector, float(self.count[index[-1]]), 0.0)
        return thresholds


def _keep_largest(
    magnitudes: Floats, counts: Ints | Floats, label_ranks: Callable[[], Ints]
) -> tuple[Floats, Bools]:
    """Each row's `keep_threshold`, and a mask of the entries that it keeps."""
    thresholds = np.zeros(magnitudes.shape[:-1])
    kept = np.ones(magnitudes.shape, bool)
    for index, count in np.ndenumerate(np.broadcast_to(counts, thresholds.shape)):
        row = magnitudes[index]
        if count >= row.size:
            continue

        threshold = keep_threshold(row, int(count), 0.0)
        if threshold == TIED:
            threshold, kept[index] = _break_tie(row, int(count), label_ranks())
        else:
            kept[index] = row > threshold
        thresholds[index] = threshold
    return thresholds, kept


def _break_tie(magnitudes: Floats, count: int, label_ranks: Ints) -> tuple[float, Bools]:
    """Give the last places to the first labels, and put the threshold below all the tied."""
    tied_magnitude = np.partition(magnitudes, -count)[-count]
    kept = magnitudes > tied_magnitude * (1 + TIE)
    below = magnitudes < tied_magnitude * (1 - TIE)

    tied = np.flatnonzero(~kept & ~below)
    by_label = tied[np.argsort(label_ranks[tied], kind="stable")]
    n_places = count - kept.sum()
    kept[by_label[:n_places]] = True
    return float(magnitudes.max(where=below, initial=0)), kept
