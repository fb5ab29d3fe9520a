"""How the features fall into blocks and groups, and sums over the groups."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xsparse.arrays import Floats, Ints
from xsparse.caching import cached_property
from xsparse.engine.matrix.working_set import Columns
from xsparse.solvers.penalties.overlap import Sets


class Ranks:
    """Each feature's place in the order of the labels. It is only worked out to break a tie."""

    def __init__(self, find: Callable[[], Ints]):
        self._find = find

    @classmethod
    def in_order(cls, size: int) -> Self:
        return cls(lambda: np.arange(size))

    @cached_property
    def values(self) -> Ints:
        return self._find()

    def __getitem__(self, columns: Ints | slice) -> "Ranks":
        return Ranks(lambda: self.values[columns])

    def __getstate__(self) -> dict[str, Ints]:
        """Send a worker the ranks, and not the Dataset that they come from."""
        return {"values": self.values}


@dataclass(frozen=True)
class Groups(Columns):
    """A partition of the features into groups, each of which lies within one block.

    Feature j is in group `group[j]`. Group g is in block `block[g]`, and `weight[g]` is the root
    of its size. Groups are numbered block by block, in the order of their labels.

    If the user's groups overlap, they are the `sets`, and the partition has one group per block.
    """

    ranks: Ranks
    sets: Sets | None = None

    @classmethod
    def single(cls, size: int, ranks: Ranks) -> Self:
        """One block, whose features form one group."""
        return cls(np.zeros(size, int), np.zeros(1, int), np.sqrt([size]), ranks)

    @cached_property
    def feature_block(self) -> Ints:
        """Each feature's block."""
        return self.block[self.group]

    def span(self, blocks: slice) -> slice:
        """The columns of some adjacent blocks."""
        start, stop = np.searchsorted(self.feature_block, [blocks.start, blocks.stop]).tolist()
        return slice(start, stop)

    def group_range(self, blocks: slice) -> tuple[int, int]:
        """The first group of some adjacent blocks, and the group after their last."""
        first, stop = np.searchsorted(self.block, [blocks.start, blocks.stop]).tolist()
        return first, stop

    def part(self, blocks: slice) -> "Groups":
        """Some adjacent blocks, with their features, groups and blocks numbered from zero."""
        span = self.span(blocks)
        first, stop = self.group_range(blocks)
        group = self.group[span] - first
        block = self.block[first:stop] - blocks.start
        sets = None if self.sets is None else self.sets.part(blocks, span.start)
        return Groups(group, block, self.weight[first:stop], self.ranks[span], sets)

    def subset(self, columns: Ints) -> Self:
        """Some of the features. The groups keep their numbers and their weights."""
        return replace(self, group=self.group[columns], ranks=self.ranks[columns])

    @cached_property
    def edges(self) -> Ints:
        """Where each group starts and ends once the features are `gathered`."""
        sizes = np.bincount(self.group, minlength=self.block.size)
        return np.append(0, sizes.cumsum())

    @cached_property
    def _order(self) -> Ints | None:
        """The permutation that sorts the features by group, or None if they are sorted."""
        is_sorted = (np.diff(self.group) >= 0).all()
        return None if is_sorted else np.argsort(self.group, kind="stable")

    def gathered(self, values: Floats) -> Floats:
        """A copy with one vector per row, and the members of each group adjacent."""
        rows = values.reshape(-1, self.group.size)
        return rows.copy() if self._order is None else rows.take(self._order, axis=1)

    def scattered(self, rows: Floats) -> Floats:
        """Rows that were `gathered`, with the features back in their own order."""
        if self._order is None:
            return rows
        restored = np.empty_like(rows)
        restored[:, self._order] = rows
        return restored

    def sums(self, values: Floats) -> Floats:
        """The sum within each group, from (..., features) to (..., groups)."""
        rows = values.reshape(-1, self.group.size)
        totals = [np.bincount(self.group, row, self.block.size) for row in rows]
        return np.reshape(totals, (*values.shape[:-1], -1))

    def largest_norm(self, values: Floats) -> Floats:
        """Per block, the group threshold that would leave nothing of any of the vectors."""
        rows = values.reshape(-1, self.group.size)
        largest = np.zeros(self.block[-1] + 1)
        if self.sets is None:
            norms = np.sqrt(self.sums(rows**2).max(axis=0))
            np.maximum.at(largest, self.block, norms / self.weight)
        else:
            norms = np.max([self.sets.norms(row) for row in rows], axis=0)
            np.maximum.at(largest, self.sets.block, norms / self.sets.weight)
        return largest
