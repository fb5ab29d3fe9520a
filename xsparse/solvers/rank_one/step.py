"""The step of the rank-one methods: from a side's covariances a to its best unit vector w.

It maximises a'w - lasso |w|_1 - group_lasso sum sqrt(J_g) |w_g| - fused sum |w_j - w_(j-1)| over
|w| <= 1. All those terms are positively homogeneous, so w is the proximal step at unit length:

1. Set the covariances outside the support to zero.
2. Take the step of the fused lasso.
3. Set the entries with a forbidden sign to zero.
4. Apply the soft threshold, and then the group step. A constraint picks their thresholds.
5. Scale the result to unit length.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Array, Floats, Ints, normalized
from xsparse.caching import cached_property
from xsparse.solvers.penalties.fused import fuse
from xsparse.solvers.penalties.penalty import ENTRY_THRESHOLD, GROUP, LASSO, N_TERMS, Penalty
from xsparse.solvers.penalties.thresholds import GIVEN, l1_bound_threshold, unit_steps
from xsparse.solvers.rank_one.rules import Fusion, Rule, Units


class Steps(NamedTuple):
    """The steps of one component in several runs, whose rules differ only in their sparsity.

    One threshold for all features is the usual case, and far quicker than the general `Step`. If
    every run has one, its kind and its amount are given.
    """

    of_run: Array
    """Each run's `Step`."""
    kinds: Ints
    amounts: Floats

    @classmethod
    def of(cls, rules: Sequence[Rule], component: int, units: Sequence[Units]) -> "Steps":
        of_run = np.empty(len(rules), object)
        of_run[:] = [Step(rule, component, own) for rule, own in zip(rules, units, strict=True)]
        singles = [rule.single_threshold for rule in rules if rule.single_threshold is not None]
        if len(singles) < len(rules):
            return cls(of_run, np.empty(0, int), np.empty(0))
        kinds = np.array([single.kind for single in singles])
        amounts = np.array([single.amounts[component] for single in singles])
        amounts *= np.where(kinds == GIVEN, [own.lasso for own in units], 1)
        return cls(of_run, kinds, amounts)

    @property
    def has_single_threshold(self) -> bool:
        return bool(self.kinds.size)

    def of_runs(self, rows: Ints) -> "Steps":
        if not self.has_single_threshold:
            return self._replace(of_run=self.of_run[rows])
        return Steps(self.of_run[rows], self.kinds[rows], self.amounts[rows])

    def __call__(
        self, covariances: Floats, thresholds: Floats, norms: Floats | None = None
    ) -> Floats:
        """A unit vector, or zeros, for each run's covariances.

        The (runs, blocks, 2) `thresholds` of the last step are overwritten with those of this one.
        `norms` multiply the strengths of a rule that `is_relative_to_norm`.
        """
        of_run, kinds, amounts = self
        vectors = np.empty(covariances.shape)
        unfinished: Iterable[int] = range(len(of_run))
        if kinds.size:
            if norms is not None:
                amounts = amounts * np.where(kinds == GIVEN, norms, 1)
            allowed = of_run[0].allowed(covariances)
            if not unit_steps(allowed, kinds, amounts, vectors, thresholds):
                return vectors
            unfinished = np.flatnonzero(thresholds[:, 0, ENTRY_THRESHOLD] < 0).tolist()

        for row in unfinished:
            norm = 1.0 if norms is None else norms[row]
            vectors[row], thresholds[row] = of_run[row](covariances[row], norm)
        return vectors


class Step:
    """The general step of one run, which also breaks ties."""

    def __init__(self, rule: Rule, component: int, units: Units):
        self._rule = rule
        self._component = component
        self._units = units

    def allowed(self, covariances: Floats) -> Floats:
        """The covariances with zeros outside the support and for a forbidden sign."""
        rule = self._rule
        return rule.clipped(rule.supported(self._component, covariances))

    def __call__(self, covariances: Floats, norm: float = 1.0) -> tuple[Floats, Floats]:
        """The unit vector, and its (blocks, 2) thresholds on the entries and on the groups."""
        rule = self._rule
        covariances = rule.supported(self._component, covariances)
        if rule.fusion is not None:
            covariances = self._fused(covariances, rule.fusion, norm)
        covariances = rule.clipped(covariances)

        penalty = self._penalty
        if norm != 1:
            penalty = replace(penalty, strengths=penalty.strengths * norm)
        covariances, tie_thresholds = _break_l1_ties(covariances, penalty)

        values = covariances[None]  # A penalty takes one row per component.
        penalty = penalty.at(values)
        shrunk = penalty.prox(values)

        thresholds = penalty.thresholds(shrunk)[0]
        is_tied = tie_thresholds > 0
        thresholds[is_tied, ENTRY_THRESHOLD] = tie_thresholds[is_tied]
        return normalized(shrunk[0]), thresholds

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
        bound = float(constraint.count[0])
        threshold = l1_bound_threshold(np.ascontiguousarray(covariances[span]), bound, 0.0)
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
