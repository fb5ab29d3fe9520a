"""Every penalty, written once: its value, its exact proximal step and its curvature.

For a vector b with groups b_g of J_g features each, the penalty is

    lasso |b|_1 + ridge |b|^2 + sum_g [group_lasso sqrt(J_g) |b_g|_2 + elitist |b_g|_1^2]

with strengths that may differ by component and by block. A quota, such as "keep ten
features", picks the strengths anew for each vector that it is applied to.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, ratio
from xsparse.engine.working_set import Columns
from xsparse.solvers import proximal

LASSO, GROUP, RIDGE, ELITIST, CUT = range(5)
"""The last axis of `Penalty.strengths`. CUT is a quota's threshold that does not shrink."""

# Magnitudes this close are tied: duplicate features differ by rounding alone.
TIE = 1e-11


@dataclass(frozen=True)
class Groups(Columns):
    """A partition of the features within their blocks; `weight` is sqrt(J_g).

    Groups are numbered block by block, in the order of their labels. `rank` gives the
    order of the features' labels, and is called only to break a tie.
    """

    rank: Callable[[], Ints]

    def subset(self, columns: Ints) -> Self:
        return replace(self, group=self.group[columns], rank=lambda: self.rank()[columns])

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
        return np.stack([size, self.weight * np.sqrt(square), square, size**2], axis=-1)


@dataclass(frozen=True)
class Quota:
    """How many features or groups of some adjacent blocks survive a step.

    `count` and `l1_ratio` hold one value per component. "entries" are not shrunk, and
    are counted over all components together if `count` is a scalar.
    """

    of: Literal["features", "groups", "entries"]
    blocks: slice
    count: Ints
    l1_ratio: Floats

    def __getitem__(self, components: slice) -> Self:
        count = self.count[components] if self.count.ndim else self.count
        return replace(self, count=count, l1_ratio=self.l1_ratio[components])

    def choose(self, values: Floats, groups: Groups, mask: Bools) -> Floats:
        """Clear the losers from `mask`, and return the threshold of each vector."""
        span = slice(*np.searchsorted(groups.feature_block, [self.blocks.start, self.blocks.stop]))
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
            cut, kept = _largest(sizes, self.count, lambda: groups.rank()[span])
        else:
            *batch, rank, _ = sizes.shape
            pooled = sizes.reshape(*batch, 1, -1)
            cut, kept = _largest(pooled, self.count, lambda: np.tile(groups.rank()[span], rank))
            cut = np.broadcast_to(cut, sizes.shape[:-1])
        mask[..., span] &= kept.reshape(sizes.shape)
        return cut

    def set(self, strengths: Floats, cut: Floats | float) -> None:
        """Write the strengths at which a unit step thresholds at `cut`."""
        strength = 2 * np.asarray(cut)[..., None]
        if self.of == "entries":
            strengths[..., self.blocks, CUT] = strength
        else:
            strengths[..., self.blocks, LASSO] = strength * self.l1_ratio[:, None]
            strengths[..., self.blocks, GROUP] = strength * (1 - self.l1_ratio[:, None])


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


@dataclass(frozen=True)
class Penalty:
    """A penalty on R vectors of p features.

    `strengths` is (..., R, blocks, 5), and `allowed` (..., R, p) marks what may be non-zero.
    """

    groups: Groups
    strengths: Floats
    allowed: Bools | None = None
    quotas: tuple[Quota, ...] = ()

    def __getitem__(self, components: slice) -> Self:
        return replace(
            self,
            strengths=self.strengths[..., components, :, :],
            allowed=None if self.allowed is None else self.allowed[..., components, :],
            quotas=tuple(quota[components] for quota in self.quotas),
        )

    def subset(self, columns: Ints) -> Self:
        allowed = None if self.allowed is None else self.allowed[..., columns]
        return replace(self, groups=self.groups.subset(columns), allowed=allowed)

    @property
    def n_blocks(self) -> int:
        return int(self.strengths.shape[-2])

    @property
    def isotropic(self) -> bool:
        """Whether rotating the components leaves the penalty as it is."""
        ridge = self.strengths[..., RIDGE]
        sparse = self.strengths[..., [LASSO, GROUP, ELITIST]].any() or self.quotas
        return bool(not sparse and self.allowed is None and (ridge == ridge[0]).all())

    @property
    def is_elitist(self) -> bool:
        return bool(self.strengths[..., ELITIST].any())

    @property
    def counted(self) -> Bools:
        """The blocks that are under a quota."""
        counted = np.zeros(self.n_blocks, bool)
        for quota in self.quotas:
            counted[quota.blocks] = True
        return counted

    def confined(self, support: Bools) -> Self:
        """With a fixed support in place of the quotas, and no shrinking for them."""
        allowed = support | ~self.counted[self.groups.feature_block]
        strengths = self.strengths.copy()
        strengths[..., self.counted, CUT] = np.inf
        allowed = allowed if self.allowed is None else allowed & self.allowed
        return replace(self, strengths=strengths, allowed=allowed, quotas=())

    def masked(self, values: Floats) -> Floats:
        return values if self.allowed is None else values * self.allowed

    def at(self, values: Floats, step: float = 1.0) -> Self:
        """The penalty with its quotas turned into the strengths that meet them at `values`."""
        if not self.quotas:
            return self
        mask = np.broadcast_to(True if self.allowed is None else self.allowed, values.shape).copy()
        shape = (*values.shape[:-1], *self.strengths.shape[-2:])
        strengths = np.broadcast_to(self.strengths, shape).copy()
        for quota in self.quotas:
            quota.set(strengths, quota.choose(self.masked(values), self.groups, mask) / step)
        return replace(self, strengths=strengths, allowed=mask, quotas=())

    def prox(self, values: Floats, step: float = 1.0) -> Floats:
        """The b that minimises |b - values|^2 + step penalty(b), once quotas are settled."""
        groups, rows = self.groups, self.groups.gathered(self.masked(values))
        strengths = np.empty((*values.shape[:-1], *self.strengths.shape[-2:]))
        np.multiply(self.strengths, step, out=strengths)
        strengths = strengths.reshape(len(rows), -1, CUT + 1)
        proximal.shrink(rows, groups.edges, groups.block, groups.weight, strengths)
        return groups.scattered(rows).reshape(values.shape)

    def value(self, values: Floats) -> Floats:
        """The penalty of each vector."""
        strengths = self.strengths[..., self.groups.block, :CUT]
        return np.asarray((strengths * self.groups.terms(values)).sum(axis=(-2, -1)))

    def gates(self, result: Floats) -> Floats:
        """The entry and group thresholds per block that gave `result`, for a unit step."""
        strengths = np.broadcast_to(self.strengths, result.shape[:-1] + self.strengths.shape[-2:])
        gates = strengths[..., [LASSO, GROUP]] / 2
        gates[..., 0] += strengths[..., CUT] / 2
        if self.is_elitist:  # its threshold varies by group: take the lowest
            firsts = np.searchsorted(self.groups.block, np.arange(self.n_blocks))
            least = np.minimum.reduceat(self.groups.sums(np.abs(result)), firsts, axis=-1)
            gates[..., 0] += strengths[..., ELITIST] * least
        return gates

    def curvature(self, values: Floats, active: Ints) -> tuple[Floats, Floats, Floats]:
        """Half the Hessian of one vector on its `active` features: diag(d) + U' diag(c) U."""
        group, b = self.groups.group[active], values[active]
        strengths = self.strengths.reshape(-1, CUT + 1)
        diagonal = strengths[self.groups.block[group], RIDGE]
        if not strengths[:, [GROUP, ELITIST]].any():
            return diagonal, np.empty((0, active.size)), np.empty(0)
        present, local = np.unique(group, return_inverse=True)
        terms, member = strengths[self.groups.block[present]], local == np.c_[: present.size]
        norm = np.sqrt(np.bincount(local, b**2))
        bend = ratio(terms[:, GROUP] * self.groups.weight[present], 2 * norm)
        rows = np.vstack([member * b / norm[:, None], member * np.sign(b)])
        coefficients = np.r_[-bend, terms[:, ELITIST]]
        return diagonal + bend[local], rows[coefficients != 0], coefficients[coefficients != 0]
