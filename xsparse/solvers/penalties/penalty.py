"""The penalty of a fit: its value, its exact proximal step and its curvature.

For a vector b with groups b_g of J_g features each, the penalty is

    lasso |b|_1 + ridge |b|^2 + sum_g [group_lasso sqrt(J_g) |b_g|_2 + elitist |b_g|_1^2]

with strengths that may differ by component and by block. A solver takes a step in two parts:

1. `Penalty.at(values)` turns each constraint, such as "keep ten features", into the strength that
   meets it for those values.
2. `Penalty.prox(values)` is the proximal step at the strengths.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, ratio
from xsparse.solvers.penalties import proximal
from xsparse.solvers.penalties.constraints import Constraint
from xsparse.solvers.penalties.partition import Groups

N_TERMS = 5
LASSO, GROUP, RIDGE, ELITIST, HARD_THRESHOLD = range(N_TERMS)
"""The terms, as indices along the last axis of `Penalty.strengths`.

The hard threshold comes last, because it has no value and no step. It only records where a
constraint of "entries" drew the line; `Penalty.allowed` does the selecting.
"""

ENTRY_THRESHOLD, GROUP_THRESHOLD = range(2)
"""The indices along the last axis of `Penalty.thresholds`."""

LEAST_COST = 1e-30
"""A cost of zero is raised to this, so that values can be divided by it."""


def term_values(values: Floats, groups: Groups) -> Floats:
    """The value of each term at unit strength, as (..., groups, terms before `HARD_THRESHOLD`)."""
    l1_norms = groups.sums(np.abs(values))
    sums_of_squares = groups.sums(values**2)

    terms = np.empty((*l1_norms.shape, HARD_THRESHOLD))
    terms[..., LASSO] = l1_norms
    terms[..., RIDGE] = sums_of_squares
    terms[..., ELITIST] = l1_norms**2
    if groups.sets is None:
        terms[..., GROUP] = groups.weight * np.sqrt(sums_of_squares)
    else:
        for index in np.ndindex(values.shape[:-1]):
            shares = groups.sets.shares(values[index])
            terms[index][:, GROUP] = np.bincount(groups.sets.block, shares, groups.block.size)
    return terms


class Curvature(NamedTuple):
    """The symmetric matrix diag(`diagonal`) + `rows`' diag(`coefficients`) `rows`."""

    diagonal: Floats
    rows: Floats
    coefficients: Floats


@dataclass(frozen=True)
class Penalty:
    """A penalty on R vectors of p features.

    `strengths` is (..., R, blocks, terms). `allowed` is (..., R, p), and marks the entries that
    may be non-zero. `costs` is (R, p), and multiplies the lasso entry by entry; it cannot be
    combined with another term.
    """

    groups: Groups
    strengths: Floats
    allowed: Bools | None = None
    constraints: tuple[Constraint, ...] = ()
    costs: Floats | None = None

    # The step and the value.

    def at(self, values: Floats, step: float = 1.0) -> Self:
        """The penalty with its constraints turned into the strengths that meet them at `values`."""
        if not self.constraints:
            return self

        allowed = np.empty(values.shape, bool)
        allowed[...] = True if self.allowed is None else self.allowed
        strengths = np.empty((*values.shape[:-1], self.n_blocks, N_TERMS))
        strengths[...] = self.strengths

        for constraint in self.constraints:
            is_hard = constraint.of == "entries"
            compared = values if is_hard else self._per_cost(values)
            thresholds = constraint.choose(self.masked(compared), self.groups, allowed)

            # `prox` thresholds at step * strength / 2.
            strength = 2 / step * thresholds[..., None]
            if is_hard:
                strengths[..., constraint.blocks, HARD_THRESHOLD] = strength
            else:
                l1_ratio = constraint.l1_ratio[:, None]
                strengths[..., constraint.blocks, LASSO] = strength * l1_ratio
                strengths[..., constraint.blocks, GROUP] = strength * (1 - l1_ratio)
        return replace(self, strengths=strengths, allowed=allowed, constraints=())

    def prox(self, values: Floats, step: float = 1.0) -> Floats:
        """The b that minimises |b - values|^2 + step penalty(b). Call `at` first."""
        groups = self.groups
        rows = groups.gathered(self.masked(self._per_cost(values)))
        strengths = self._strengths_by_term(values, step)

        # Overlapping sets take their own step after the others, so the partition takes none.
        weight = groups.weight if groups.sets is None else np.zeros_like(groups.weight)
        proximal.shrink(
            rows,
            groups.edges,
            groups.block,
            weight,
            lasso=strengths[LASSO],
            group_lasso=strengths[GROUP],
            ridge=strengths[RIDGE],
            elitist=strengths[ELITIST],
        )
        if groups.sets is not None:
            # The ridge has rescaled the rows, so it rescales their thresholds too.
            set_thresholds = strengths[GROUP] / (2 + 2 * strengths[RIDGE])
            for row, thresholds in zip(rows, set_thresholds, strict=True):
                row[:] = groups.sets.prox(row, thresholds, groups.feature_block)

        result = groups.scattered(rows).reshape(values.shape)
        return result if self.costs is None else result * np.maximum(self.costs, LEAST_COST)

    def _strengths_by_term(self, values: Floats, step: float) -> Floats:
        """The strengths times the step, as a contiguous (terms, vectors, blocks) array."""
        strengths = np.empty((*values.shape[:-1], self.n_blocks, N_TERMS))
        np.multiply(self.strengths, step, out=strengths)
        by_vector = strengths.reshape(-1, self.n_blocks, N_TERMS)
        return by_vector.transpose(2, 0, 1).copy()

    def masked(self, values: Floats) -> Floats:
        """The values, with zeros where no entry is allowed."""
        return values if self.allowed is None else values * self.allowed

    def _per_cost(self, values: Floats) -> Floats:
        return values if self.costs is None else values / np.maximum(self.costs, LEAST_COST)

    def value(self, values: Floats) -> Floats:
        """The penalty of each vector."""
        groups = self.groups
        strengths = self.strengths[..., groups.block, :HARD_THRESHOLD]
        if groups.sets is not None and not strengths[..., GROUP].any():
            groups = replace(groups, sets=None)  # Their norm is slow to find, and would not count.
        if self.costs is not None:
            values = values * self.costs
        return np.asarray((strengths * term_values(values, groups)).sum(axis=(-2, -1)))

    def thresholds(self, result: Floats) -> Floats:
        """The entry and group thresholds of the unit step that gave `result`, as (..., blocks, 2).

        A working set checks against these that no feature outside it could have entered.
        """
        entry = (self.strengths[..., LASSO] + self.strengths[..., HARD_THRESHOLD]) / 2
        if self.is_elitist:
            # Its threshold varies by group, and only the lowest holds for the whole block.
            first_groups = np.searchsorted(self.groups.block, np.arange(self.n_blocks))
            l1_norms = self.groups.sums(np.abs(result))
            least_norms = np.minimum.reduceat(l1_norms, first_groups, axis=-1)
            entry = entry + self.strengths[..., ELITIST] * least_norms

        thresholds = np.empty((*result.shape[:-1], self.n_blocks, 2))
        thresholds[..., ENTRY_THRESHOLD] = entry
        thresholds[..., GROUP_THRESHOLD] = self.strengths[..., GROUP] / 2
        return thresholds

    def curvature(self, values: Floats, active: Ints) -> Curvature:
        """Half the Hessian of the penalty of one vector, on its `active` features."""
        groups = self.groups
        block = groups.block[groups.group[active]]
        strengths = self.strengths.reshape(-1, N_TERMS)
        ridge = strengths[block, RIDGE]
        if self.uses_only(LASSO, RIDGE, HARD_THRESHOLD):
            return Curvature(ridge, np.empty((0, active.size)), np.empty(0))

        if groups.sets is not None:
            thresholds = strengths[:, GROUP] / 2
            inverse_load, rows = groups.sets.curvature(values, active, thresholds)
            return Curvature(ridge + thresholds[block] * inverse_load, rows, -np.ones(len(rows)))

        # Each active group adds one row for its L2 norm, and one for its squared L1 norm.
        entries = values[active]
        active_groups, group = np.unique(groups.group[active], return_inverse=True)
        is_member = group == np.arange(active_groups.size)[:, None]
        norms = np.sqrt(np.bincount(group, entries**2))
        rows = np.vstack([is_member * entries / norms[:, None], is_member * np.sign(entries)])

        by_group = strengths[groups.block[active_groups]]
        group_lasso = ratio(by_group[:, GROUP] * groups.weight[active_groups], 2 * norms)
        coefficients = np.concatenate([-group_lasso, by_group[:, ELITIST]])
        needed = coefficients != 0
        return Curvature(ridge + group_lasso[group], rows[needed], coefficients[needed])

    # What a solver may ask about the penalty.

    @property
    def n_blocks(self) -> int:
        return int(self.strengths.shape[-2])

    def uses_only(self, *terms: int) -> bool:
        """Whether every other term has zero strength.

        Shortcuts name the terms that they are valid for, so that a new term takes none of them.
        """
        others = [term for term in range(N_TERMS) if term not in terms]
        return not self.strengths[..., others].any()

    @property
    def is_shrinking(self) -> bool:
        """Whether the step changes the entries that it keeps."""
        has_soft_constraint = any(constraint.of != "entries" for constraint in self.constraints)
        return has_soft_constraint or bool(self.strengths.any())

    @property
    def is_separable(self) -> bool:
        """Whether the entries of a vector can be thresholded one by one."""
        counts_groups = any(constraint.of == "groups" for constraint in self.constraints)
        return not counts_groups and self.uses_only(LASSO, RIDGE, HARD_THRESHOLD)

    @property
    def isotropic(self) -> bool:
        """Whether rotating the components leaves the penalty as it is."""
        if self.constraints or self.allowed is not None:
            return False
        ridge = self.strengths[..., RIDGE]
        return self.uses_only(RIDGE, HARD_THRESHOLD) and bool((ridge == ridge[0]).all())

    @property
    def is_elitist(self) -> bool:
        return bool(self.strengths[..., ELITIST].any())

    @property
    def counted(self) -> Bools:
        """Which blocks are under a constraint."""
        counted = np.zeros(self.n_blocks, bool)
        for constraint in self.constraints:
            counted[constraint.blocks] = True
        return counted

    @property
    def inverse_penalty_factor(self) -> Floats:
        """One over each feature's lowest cost in any component; zero if it is allowed in none."""
        ones = np.ones((1, self.groups.group.size))
        by_component = self.masked(self._per_cost(ones))
        return np.asarray(by_component.max(axis=0))

    # The penalty on a part of the problem.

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
        constraints = []
        for constraint in self.constraints:
            if blocks.start <= constraint.blocks.start < blocks.stop:
                start = constraint.blocks.start - blocks.start
                stop = constraint.blocks.stop - blocks.start
                constraints.append(replace(constraint, blocks=slice(start, stop)))

        allowed = None if self.allowed is None else self.allowed[:, self.groups.span(blocks)]
        if allowed is not None and allowed.all():
            allowed = None

        groups = self.groups.part(blocks)
        return Penalty(groups, self.strengths[:, blocks], allowed, tuple(constraints))

    def subset(self, columns: Ints) -> Self:
        """The penalty on some of the features."""
        allowed = None if self.allowed is None else self.allowed[..., columns]
        costs = None if self.costs is None else self.costs[:, columns]
        return replace(self, groups=self.groups.subset(columns), allowed=allowed, costs=costs)

    def confined(self, support: Bools) -> Self:
        """The penalty with a fixed support, which does not shrink, in place of the constraints."""
        allowed = support | ~self.counted[self.groups.feature_block]
        if self.allowed is not None:
            allowed = allowed & self.allowed

        strengths = self.strengths.copy()
        strengths[..., self.counted, HARD_THRESHOLD] = np.inf
        return replace(self, strengths=strengths, allowed=allowed, constraints=())
