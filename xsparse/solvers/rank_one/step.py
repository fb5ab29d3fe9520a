"""The step of the rank-one methods: from a side's covariances a to its best unit vector w.

It maximises a'w - lasso |w|_1 - group_lasso sum sqrt(J_g) |w_g| - fused sum |w_j - w_(j-1)| over
|w| <= 1. All those terms are positively homogeneous, so w is the proximal step at unit length:

1. Set the covariances outside the support to zero.
2. Take the step of the fused lasso.
3. Set the entries with a forbidden sign to zero.
4. Apply the soft threshold, and then the group step. A constraint picks their thresholds.
5. Scale the result to unit length.
"""

from dataclasses import replace

import numpy as np

from xsparse.arrays import Floats, Ints
from xsparse.caching import cached_property
from xsparse.solvers.penalties.fused import fuse
from xsparse.solvers.penalties.penalty import ENTRY_THRESHOLD, GROUP, LASSO, N_TERMS, Penalty
from xsparse.solvers.penalties.proximal import soft_unit
from xsparse.solvers.rank_one.rules import ABSOLUTE_UNITS, Fusion, Rule, Thresholds, Units


class Step:
    """The step of one component under a rule, whose strengths are in the given `units`."""

    def __init__(self, rule: Rule, component: int, units: Units = ABSOLUTE_UNITS):
        self._rule = rule
        self._component = component
        self._units = units

        penalty = rule.penalty
        strengths = penalty.strengths[component]
        lasso = strengths[:, LASSO] * units.lasso
        self._lasso = float(lasso[0])
        self._constraint = penalty.constraints[0] if penalty.constraints else None

        is_only_lasso = np.count_nonzero(strengths) == np.count_nonzero(strengths[:, LASSO])
        has_simple_constraints = all(
            constraint.has_single_threshold and constraint.blocks == slice(0, penalty.n_blocks)
            for constraint in penalty.constraints
        )
        self.has_single_threshold = bool(
            is_only_lasso
            and (lasso == self._lasso).all()
            and has_simple_constraints
            and rule.fusion is None
        )

    def __call__(
        self, covariances: Floats, norm: float, columns: Ints | None = None
    ) -> tuple[Floats, Thresholds]:
        """The unit vector, or zeros if nothing is left, and the thresholds that gave it.

        `norm` multiplies the strengths, and is 1 unless the rule `is_relative_to_norm`. The
        covariances may be those of some `columns` only.
        """
        rule = self._rule
        covariances = rule.supported(self._component, covariances, columns)
        if rule.fusion is not None:
            covariances = self._fused(covariances, rule.fusion, norm)
        covariances = rule.clipped(covariances, columns)

        # One threshold for all features is the usual case, and far quicker than the general step.
        if self.has_single_threshold:
            if self._constraint is None:
                threshold = self._lasso * norm
            else:
                threshold = self._constraint.single_threshold(covariances, self._component)
            if threshold >= 0:  # Otherwise there is a tie, which the general step breaks.
                return soft_unit(covariances, threshold), threshold
        return self._general_step(covariances, norm, columns)

    def penalty(self, vector: Floats) -> float:
        """The terms with strengths. On the published scale, those change with every step."""
        rule = self._rule
        if not rule.has_strengths or rule.is_relative_to_norm:
            return 0.0
        value = float(self._penalty.value(vector[None])[0]) / 2
        if rule.fusion is not None:
            edges = rule.fusion.edges
            jumps = np.abs(np.diff(vector, prepend=0))
            jumps[edges[:-1]] = 0
            by_segment = np.add.reduceat(jumps, edges[:-1])
            value += self._units.lasso * float(rule.fusion.strengths[self._component] @ by_segment)
        return value

    def _fused(self, covariances: Floats, fusion: Fusion, norm: float) -> Floats:
        strengths = fusion.strengths[self._component] * (self._units.lasso * norm)
        fused = covariances.copy()
        fuse(fused, fusion.edges, strengths)
        fused[covariances == 0] = 0  # A constant feature takes nothing from its neighbours.
        return fused

    def _general_step(
        self, covariances: Floats, norm: float, columns: Ints | None
    ) -> tuple[Floats, Floats]:
        penalty = self._penalty if columns is None else self._penalty.subset(columns)
        if norm != 1:
            penalty = replace(penalty, strengths=penalty.strengths * norm)
        covariances, tie_thresholds = _break_l1_ties(covariances, penalty)

        values = covariances[None]  # A penalty takes one row per component.
        penalty = penalty.at(values)
        shrunk = penalty.prox(values)

        thresholds = penalty.thresholds(shrunk)[0]
        is_tied = tie_thresholds > 0
        thresholds[is_tied, ENTRY_THRESHOLD] = tie_thresholds[is_tied]
        return soft_unit(shrunk[0], 0.0), thresholds

    @cached_property
    def _penalty(self) -> Penalty:
        """The component's penalty. Its strengths are doubled, as `prox` thresholds at half."""
        penalty = self._rule.penalty[self._component : self._component + 1]
        units = np.ones(N_TERMS)
        units[LASSO] = self._units.lasso
        units[GROUP] = self._units.group_lasso
        return replace(penalty, strengths=penalty.strengths * (2 * units))


def _break_l1_ties(covariances: Floats, penalty: Penalty) -> tuple[Floats, Floats]:
    """Break the ties that no threshold can bring within an L1 bound.

    If more entries share the largest magnitude than the bound has room for, any split of the bound
    among them is optimal. A slight tilt gives it to the first labels. The second result is, per
    block, a threshold just below the tied entries, or zero if there was no such tie.
    """
    tie_thresholds = np.zeros(penalty.n_blocks)
    for constraint in penalty.constraints:
        if constraint.of != "length":
            continue
        span = penalty.groups.span(constraint.blocks)
        threshold = constraint.single_threshold(np.ascontiguousarray(covariances[span]), 0)
        is_tied = threshold < 0
        if not is_tied:
            continue

        tied_magnitude = -threshold
        just_below = tied_magnitude * (1 - 1e-8)
        tie_thresholds[constraint.blocks] = just_below
        tied = span.start + np.flatnonzero(np.abs(covariances[span]) >= just_below)
        tied = tied[np.argsort(penalty.groups.ranks.values[tied])]

        tilt = np.linspace(1, 1 - 1e-3, tied.size)
        tilted = np.copysign(tied_magnitude * tilt, covariances[tied])
        covariances = covariances.copy()
        covariances[span] = 0
        covariances[tied] = tilted
    return covariances, tie_thresholds
