"""Every penalty, written once: its value, its exact proximal step and its curvature.

For a vector b with groups b_g of J_g features each, the penalty is

    lasso |b|_1 + ridge |b|^2 + sum_g [group_lasso sqrt(J_g) |b_g|_2 + elitist |b_g|_1^2]

with strengths that may differ by component and by block. A constraint, such as "keep ten
features", picks the strengths anew for each vector that it is applied to.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, ratio
from xsparse.solvers.penalties import proximal
from xsparse.solvers.penalties.constraints import Constraint
from xsparse.solvers.penalties.partition import Groups

LASSO, GROUP, RIDGE, ELITIST, HARD_THRESHOLD = range(5)
"""The last axis of `Penalty.strengths`. A hard threshold selects and does not shrink."""

FREE = 1e-30
"""The cost that stands in for zero."""


@dataclass(frozen=True)
class Penalty:
    """A penalty on R vectors of p features.

    `strengths` is (..., R, blocks, 5), and `allowed` (..., R, p) marks what may be non-zero.
    `costs` (R, p) multiplies the lasso entry by entry, and goes with no other term.
    """

    groups: Groups
    strengths: Floats
    allowed: Bools | None = None
    constraints: tuple[Constraint, ...] = ()
    costs: Floats | None = None

    def __getitem__(self, components: slice) -> Self:
        return replace(
            self,
            strengths=self.strengths[..., components, :, :],
            allowed=None if self.allowed is None else self.allowed[..., components, :],
            constraints=tuple(constraint[components] for constraint in self.constraints),
            costs=None if self.costs is None else self.costs[components],
        )

    def part(self, blocks: slice) -> "Penalty":
        """The penalty on some adjacent blocks, which no constraint may straddle."""
        constraints = tuple(
            replace(q, blocks=slice(q.blocks.start - blocks.start, q.blocks.stop - blocks.start))
            for q in self.constraints
            if blocks.start <= q.blocks.start < blocks.stop
        )
        allowed = None if self.allowed is None else self.allowed[:, self.groups.span(blocks)]
        if allowed is not None and allowed.all():
            allowed = None
        return Penalty(self.groups.part(blocks), self.strengths[:, blocks], allowed, constraints)

    def subset(self, columns: Ints) -> Self:
        allowed = None if self.allowed is None else self.allowed[..., columns]
        costs = None if self.costs is None else self.costs[:, columns]
        return replace(self, groups=self.groups.subset(columns), allowed=allowed, costs=costs)

    @property
    def inverse_penalty_factor(self) -> Floats:
        """By how much, at most, each feature's entry threshold is lower than its block's."""
        inverse_penalty_factor = self.masked(self._per_cost(np.ones((1, self.groups.group.size))))
        return np.asarray(inverse_penalty_factor.max(axis=0))

    @property
    def is_shrinking(self) -> bool:
        return bool(self.strengths.any()) or any(
            constraint.of != "entries" for constraint in self.constraints
        )

    @property
    def is_separable(self) -> bool:
        """Whether the entries of a vector can be thresholded one by one."""
        by_group = any(constraint.of == "groups" for constraint in self.constraints)
        return not (by_group or self.strengths[..., [GROUP, ELITIST]].any())

    def _per_cost(self, values: Floats) -> Floats:
        return values if self.costs is None else values / np.maximum(self.costs, FREE)

    @property
    def n_blocks(self) -> int:
        return int(self.strengths.shape[-2])

    @property
    def isotropic(self) -> bool:
        """Whether rotating the components leaves the penalty as it is."""
        ridge = self.strengths[..., RIDGE]
        sparse = self.strengths[..., [LASSO, GROUP, ELITIST]].any() or self.constraints
        return bool(not sparse and self.allowed is None and (ridge == ridge[0]).all())

    @property
    def is_elitist(self) -> bool:
        return bool(self.strengths[..., ELITIST].any())

    @property
    def counted(self) -> Bools:
        """The blocks that are under a constraint."""
        counted = np.zeros(self.n_blocks, bool)
        for constraint in self.constraints:
            counted[constraint.blocks] = True
        return counted

    def confined(self, support: Bools) -> Self:
        """With a fixed support in place of the constraints, and no shrinking for them."""
        allowed = support | ~self.counted[self.groups.feature_block]
        strengths = self.strengths.copy()
        strengths[..., self.counted, HARD_THRESHOLD] = np.inf
        allowed = allowed if self.allowed is None else allowed & self.allowed
        return replace(self, strengths=strengths, allowed=allowed, constraints=())

    def masked(self, values: Floats) -> Floats:
        return values if self.allowed is None else values * self.allowed

    def at(self, values: Floats, step: float = 1.0) -> Self:
        """The penalty with its constraints turned into the strengths that meet them at `values`."""
        if not self.constraints:
            return self
        mask = np.broadcast_to(True if self.allowed is None else self.allowed, values.shape).copy()
        shape = (*values.shape[:-1], *self.strengths.shape[-2:])
        strengths = np.broadcast_to(self.strengths, shape).copy()
        for constraint in self.constraints:
            sizes = values if constraint.of == "entries" else self._per_cost(values)
            strength = (
                2 / step * constraint.choose(self.masked(sizes), self.groups, mask)[..., None]
            )
            if constraint.of == "entries":
                strengths[..., constraint.blocks, HARD_THRESHOLD] = strength
            else:
                strengths[..., constraint.blocks, LASSO] = strength * constraint.l1_ratio[:, None]
                strengths[..., constraint.blocks, GROUP] = strength * (
                    1 - constraint.l1_ratio[:, None]
                )
        return replace(self, strengths=strengths, allowed=mask, constraints=())

    def prox(self, values: Floats, step: float = 1.0) -> Floats:
        """The b that minimises |b - values|^2 + step penalty(b), once constraints are settled."""
        groups, rows = self.groups, self.groups.gathered(self.masked(self._per_cost(values)))
        strengths = np.empty((*values.shape[:-1], *self.strengths.shape[-2:]))
        np.multiply(self.strengths, step, out=strengths)
        strengths = strengths.reshape(len(rows), -1, HARD_THRESHOLD + 1)
        if groups.sets is None:
            proximal.shrink(rows, groups.edges, groups.block, groups.weight, strengths)
        else:  # the sets' step follows the soft threshold, and the ridge only rescales both
            proximal.shrink(rows, groups.edges, groups.block, 0 * groups.weight, strengths)
            for row, terms in zip(rows, strengths, strict=True):
                cuts = terms[:, GROUP] / (2 + 2 * terms[:, RIDGE])
                row[:] = groups.sets.prox(row, cuts, groups.feature_block)
        result = groups.scattered(rows).reshape(values.shape)
        return result if self.costs is None else result * np.maximum(self.costs, FREE)

    def value(self, values: Floats) -> Floats:
        """The penalty of each vector."""
        strengths = self.strengths[..., self.groups.block, :HARD_THRESHOLD]
        if self.groups.sets is not None and not strengths[..., GROUP].any():
            return replace(self, groups=replace(self.groups, sets=None)).value(values)
        values = values if self.costs is None else values * self.costs
        return np.asarray((strengths * self.groups.terms(values)).sum(axis=(-2, -1)))

    def thresholds(self, result: Floats) -> Floats:
        """The entry and group thresholds per block that gave `result`, for a unit step."""
        strengths = np.broadcast_to(self.strengths, result.shape[:-1] + self.strengths.shape[-2:])
        thresholds = strengths[..., [LASSO, GROUP]] / 2
        thresholds[..., 0] += strengths[..., HARD_THRESHOLD] / 2
        if self.is_elitist:  # its threshold varies by group: take the lowest
            firsts = np.searchsorted(self.groups.block, np.arange(self.n_blocks))
            least = np.minimum.reduceat(self.groups.sums(np.abs(result)), firsts, axis=-1)
            thresholds[..., 0] += strengths[..., ELITIST] * least
        return thresholds

    def curvature(self, values: Floats, active: Ints) -> tuple[Floats, Floats, Floats]:
        """Half the Hessian of one vector on its `active` features: diag(d) + U' diag(c) U."""
        group, b = self.groups.group[active], values[active]
        strengths = self.strengths.reshape(-1, HARD_THRESHOLD + 1)
        diagonal = strengths[self.groups.block[group], RIDGE]
        if not strengths[:, [GROUP, ELITIST]].any():
            return diagonal, np.empty((0, active.size)), np.empty(0)
        if self.groups.sets is not None:
            cuts = strengths[:, GROUP] / 2
            bend, rows = self.groups.sets.curvature(values, active, cuts)
            return diagonal + cuts[self.groups.block[group]] * bend, rows, -np.ones(len(rows))
        present, local = np.unique(group, return_inverse=True)
        terms, member = strengths[self.groups.block[present]], local == np.c_[: present.size]
        norm = np.sqrt(np.bincount(local, b**2))
        bend = ratio(terms[:, GROUP] * self.groups.weight[present], 2 * norm)
        rows = np.vstack([member * b / norm[:, None], member * np.sign(b)])
        coefficients = np.r_[-bend, terms[:, ELITIST]]
        return diagonal + bend[local], rows[coefficients != 0], coefficients[coefficients != 0]
