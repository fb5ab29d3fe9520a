"""How the features fall into groups, and sums over those."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from xsparse.arrays import Floats, Ints
from xsparse.caching import cached_property
from xsparse.engine.matrix.working_set import Columns
from xsparse.solvers.penalties.overlap import Sets


class Ranks:
    """The order of the features' labels. It is only worked out to break a tie."""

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

    def __getstate__(self) -> dict[str, Any]:
        """A worker gets the order, not the Dataset behind it."""
        return {"values": self.values}


@dataclass(frozen=True)
class Groups(Columns):
    """A partition of the features within their blocks; `weight` is sqrt(J_g).

    Groups are numbered block by block, in the order of their labels. Where groups
    overlap they are the `sets`, and the partition is that into blocks.
    """

    ranks: Ranks
    sets: Sets | None = None

    @classmethod
    def single(cls, size: int, ranks: Ranks) -> Self:
        return cls(np.zeros(size, int), np.zeros(1, int), np.sqrt([size]), ranks)

    def part(self, blocks: slice) -> "Groups":
        """Some adjacent blocks, numbered from zero."""
        span, (low, high) = (
            self.span(blocks),
            np.searchsorted(self.block, [blocks.start, blocks.stop]),
        )
        group, block = self.group[span] - low, self.block[low:high] - blocks.start
        sets = self.sets and self.sets.part(blocks, span.start)
        return Groups(group, block, self.weight[low:high], self.ranks[span], sets)

    def span(self, blocks: slice) -> slice:
        """The columns of some adjacent blocks."""
        return slice(*np.searchsorted(self.feature_block, [blocks.start, blocks.stop]).tolist())

    def subset(self, columns: Ints) -> Self:
        return replace(self, group=self.group[columns], ranks=self.ranks[columns])

    @cached_property
    def feature_block(self) -> Ints:
        return self.block[self.group]

    @cached_property
    def edges(self) -> Ints:
        """Where each group starts and ends once the features are `gathered`."""
        return np.append(0, np.bincount(self.group, minlength=self.block.size).cumsum())

    @cached_property
    def _order(self) -> Ints | None:
        return np.argsort(self.group, kind="stable") if (np.diff(self.group) < 0).any() else None

    def gathered(self, values: Floats) -> Floats:
        """A copy with one vector per row, and the members of each group adjacent."""
        rows = values.reshape(-1, self.group.size)
        return rows.copy() if self._order is None else rows.take(self._order, axis=1)

    def scattered(self, rows: Floats) -> Floats:
        if self._order is None:
            return rows
        out = np.empty_like(rows)
        out[:, self._order] = rows
        return out

    def sums(self, values: Floats) -> Floats:
        rows = values.reshape(-1, self.group.size)
        totals = [np.bincount(self.group, row, self.block.size) for row in rows]
        return np.reshape(totals, (*values.shape[:-1], -1))

    def terms(self, values: Floats) -> Floats:
        """The four terms at unit strength, as (..., groups, 4)."""
        size, square = self.sums(np.abs(values)), self.sums(values**2)
        by_group = self.weight * np.sqrt(square)
        if self.sets is not None:
            for index in np.ndindex(values.shape[:-1]):
                shares = self.sets.shares(values[index])
                by_group[index] = np.bincount(self.sets.block, shares, self.block.size)
        return np.stack([size, by_group, square, size**2], axis=-1)

    def largest_norm(self, values: Floats) -> Floats:
        """Per block, the group threshold that would leave nothing of any of the vectors."""
        rows, largest = values.reshape(-1, self.group.size), np.zeros(self.block[-1] + 1)
        if self.sets is None:
            np.maximum.at(
                largest, self.block, np.sqrt(self.sums(rows**2).max(axis=0)) / self.weight
            )
        else:
            norms = np.max([self.sets.norms(row) for row in rows], axis=0)
            np.maximum.at(largest, self.sets.block, norms / self.sets.weight)
        return largest
