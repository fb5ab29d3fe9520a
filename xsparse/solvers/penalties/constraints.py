"""Sparsity given as a count or a bound, which picks its threshold anew for each vector."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from xsparse.arrays import Bools, Floats, Ints
from xsparse.solvers.penalties import proximal
from xsparse.solvers.penalties.partition import Groups
from xsparse.solvers.penalties.proximal import TIE


@dataclass(frozen=True)
class Constraint:
    """How many features or groups of some adjacent blocks survive a step.

    `count` and `l1_ratio` hold one value per component. "entries" are not shrunk, and
    are counted over all components together if `count` is a scalar. For "length",
    `count` bounds the L1 norm of the vector at unit length.
    """

    of: Literal["features", "groups", "entries", "length"]
    blocks: slice
    count: NDArray[Any]
    l1_ratio: Floats

    def __getitem__(self, components: slice) -> Self:
        count = self.count[components] if self.count.ndim else self.count
        return replace(self, count=count, l1_ratio=self.l1_ratio[components])

    def choose(self, values: Floats, groups: Groups, mask: Bools) -> Floats:
        """Clear the losers from `mask`, and return the threshold of each vector."""
        span = groups.span(self.blocks)
        cut: Floats = np.empty(values.shape[:-1])
        if self.of == "length":
            for index in np.ndindex(cut.shape):
                own = np.ascontiguousarray(values[index][span])
                cut[index] = proximal.bound_cut(own, self.count[index[-1]])
            return cut
        if self.of == "groups" and groups.sets is not None:
            for index in np.ndindex(cut.shape):
                terms = int(self.count[index[-1]]), float(self.l1_ratio[index[-1]])
                cut[index] = groups.sets.cut_for(values[index], self.blocks, *terms)
            return cut
        if self.of == "groups":
            low, high = np.searchsorted(groups.block, [self.blocks.start, self.blocks.stop])
            shares = np.broadcast_to(self.l1_ratio, values.shape[:-1]).flatten()
            edges, weight = groups.edges[low : high + 1], groups.weight[low:high]
            limits = proximal.group_limits(groups.gathered(values), edges, weight, shares)
            limits = limits.reshape(*values.shape[:-1], -1)
            cut, kept = _largest(limits, self.count, lambda: np.arange(high - low))
            mask[..., span] &= kept[..., groups.group[span] - low]
            return cut

        sizes = np.abs(values[..., span])
        if self.count.ndim:
            cut, kept = _largest(sizes, self.count, lambda: groups.ranks.values[span])
        else:
            *batch, rank, _ = sizes.shape
            pooled = sizes.reshape(*batch, 1, -1)
            cut, kept = _largest(
                pooled, self.count, lambda: np.tile(groups.ranks.values[span], rank)
            )
            cut = np.broadcast_to(cut, sizes.shape[:-1])
        mask[..., span] &= kept.reshape(sizes.shape)
        return cut


def _largest(sizes: Floats, count: Ints, rank: Callable[[], Ints]) -> tuple[Floats, Bools]:
    """Mark the `count` largest of each row, and give the next smaller magnitude."""
    cuts, kept = np.zeros(sizes.shape[:-1]), np.ones(sizes.shape, bool)
    for index, k in np.ndenumerate(np.broadcast_to(count, cuts.shape)):
        row = sizes[index]
        if k >= row.size:
            continue
        parted = np.partition(row, row.size - k - 1)
        cut, last = parted[-k - 1], parted[-k:].min()
        if last > cut * (1 + TIE) or cut == 0:
            kept[index] = row > cut
        else:
            kept[index] = row > last * (1 + TIE)
            below = row < last * (1 - TIE)
            tied = np.flatnonzero(~kept[index] & ~below)
            winners = tied[np.argsort(rank()[tied], kind="stable")[: k - kept[index].sum()]]
            kept[index][winners] = True
            cut = row.max(where=below, initial=0)
        cuts[index] = cut
    return cuts, kept
