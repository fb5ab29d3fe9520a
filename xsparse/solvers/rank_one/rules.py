"""The rule of one side: the penalty and the constraints on its vectors. `step.py` applies it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from xsparse.arrays import Bools, Floats, Ints
from xsparse.caching import cached_property
from xsparse.solvers.penalties.partition import Groups, Ranks
from xsparse.solvers.penalties.penalty import GROUP, LASSO, N_TERMS, Penalty
from xsparse.solvers.penalties.scales import Scale, largest_factor, too_strong
from xsparse.solvers.penalties.thresholds import BOUND, COUNT, GIVEN


class Units(NamedTuple):
    """The thresholds that a lasso of 1 and a group lasso of 1 stand for."""

    lasso: float
    group_lasso: float


ABSOLUTE_UNITS = Units(1.0, 1.0)


class SingleThreshold(NamedTuple):
    """How one threshold for all features is found: a kind of `thresholds.py`, and (R,) amounts."""

    kind: int
    amounts: Floats


@dataclass(frozen=True)
class Fusion:
    """The fused lasso. Segment s spans `edges[s]:edges[s + 1]`; `strengths` is (R, segments)."""

    edges: Ints
    strengths: Floats


@dataclass(frozen=True)
class Rule:
    """The penalty and the constraints on one side's vectors, with strengths on the user's `scale`.

    `nonnegative` marks the features whose entries may not be negative.
    """

    penalty: Penalty
    scale: Scale = "absolute"
    nonnegative: Bools | None = None
    fusion: Fusion | None = None

    @classmethod
    def dense(cls, size: int, rank: int) -> Self:
        """The rule that asks for unit length and nothing else."""
        groups = Groups.single(size, Ranks.in_order(size))
        return cls(Penalty(groups, np.zeros((rank, 1, N_TERMS))))

    @property
    def rank(self) -> int:
        return len(self.penalty.strengths)

    @property
    def n_features(self) -> int:
        return int(self.penalty.groups.group.size)

    @cached_property
    def has_strengths(self) -> bool:
        """Whether any term has a strength, as opposed to a count or a bound."""
        return bool(self.penalty.strengths.any()) or self.fusion is not None

    @cached_property
    def single_threshold(self) -> SingleThreshold | None:
        """None unless each step is one soft threshold, the same for all features."""
        penalty = self.penalty
        lasso = penalty.strengths[..., LASSO]
        if self.fusion is not None or not penalty.uses_only(LASSO) or (lasso != lasso[:, :1]).any():
            return None
        if not penalty.constraints:
            return SingleThreshold(GIVEN, lasso[:, 0])

        constraint = penalty.constraints[0]
        if not constraint.has_single_threshold or constraint.blocks != slice(0, penalty.n_blocks):
            return None
        kind = COUNT if constraint.of == "features" else BOUND
        return SingleThreshold(kind, constraint.count.astype(float))

    @property
    def is_dense(self) -> bool:
        return not self._selects and self.nonnegative is None

    @property
    def has_support(self) -> bool:
        return self.penalty.allowed is not None

    @property
    def _selects(self) -> bool:
        return self.has_strengths or bool(self.penalty.constraints) or self.has_support

    @property
    def allows_working_set(self) -> bool:
        """Whether the covariances of a feature and of its group can prove that it stays at zero."""
        return self._selects and self.fusion is None and self.penalty.groups.sets is None

    @property
    def is_relative_to_start(self) -> bool:
        """Whether the strengths are in the `units` of each component's first covariances."""
        return self.scale == "relative" and self.has_strengths

    @property
    def is_relative_to_norm(self) -> bool:
        """Whether the strengths are multiplied by the norm of the covariances at every step."""
        return self.scale == "published" and self.has_strengths

    def goes_with(self, other: "Rule") -> bool:
        """Whether both can be runs of one side, with one threshold each."""
        return self.scale == other.scale and all(
            rule.single_threshold and rule.nonnegative is None and not rule.has_support
            for rule in (self, other)
        )

    def subset(self, columns: Ints) -> Self:
        """The rule for some of the features. It must have no fusion."""
        nonnegative = None if self.nonnegative is None else self.nonnegative[columns]
        return replace(self, penalty=self.penalty.subset(columns), nonnegative=nonnegative)

    def weakened(self, factor: float) -> Self:
        """The rule with all its strengths multiplied by `factor`."""
        penalty = replace(self.penalty, strengths=self.penalty.strengths * factor)
        fusion = self.fusion
        if fusion is not None:
            fusion = Fusion(fusion.edges, fusion.strengths * factor)
        return replace(self, penalty=penalty, fusion=fusion)

    def clipped(self, covariances: Floats) -> Floats:
        """The covariances, with zero for a forbidden sign."""
        if self.nonnegative is None:
            return covariances
        return np.where(self.nonnegative & (covariances < 0), 0, covariances)

    def supported(self, component: int, covariances: Floats) -> Floats:
        """The covariances, with zero outside the support."""
        if self.penalty.allowed is None:
            return covariances
        return np.asarray(covariances * self.penalty.allowed[component])

    def units(self, component: int, covariances: Floats) -> Units:
        """Those of a component with these first covariances.

        On the relative scale, they are the least lasso and group lasso that leave nothing of them.
        """
        if not self.is_relative_to_start:
            return ABSOLUTE_UNITS
        covariances = self.clipped(self.supported(component, covariances))
        lasso = float(np.abs(covariances).max())
        group_lasso = 0.0
        if self.penalty.strengths[..., GROUP].any():
            group_lasso = float(self.penalty.groups.largest_norm(covariances).max())
        return Units(lasso, group_lasso)


def without_rounding(covariances: Floats, bounds: Floats) -> Floats:
    """The covariances, with zero for those that are mere rounding beside their bounds.

    Earlier components can use up the few features of a support. A step would blow the rounding that
    is left of them up to a unit vector.
    """
    return np.where(np.abs(covariances) > 1e-11 * bounds, covariances, 0)


def empty_fit_error(rules: Sequence[Rule], survives: Callable[[list[Rule]], bool]) -> ValueError:
    """The error for rules that leave nothing. `survives` says if weaker ones leave something."""
    penalties = [rule.penalty for rule in rules]
    supports = [penalty.allowed[0] for penalty in penalties if penalty.allowed is not None]
    if not all(support.any() for support in supports):
        return ValueError(
            "support allows no feature of some block in component 1. Allow one, or leave that "
            "block out of support to keep it free."
        )

    strongest = max(penalty.strengths.max() for penalty in penalties)
    if not strongest:
        return ValueError("No feature is left. Drop nonnegative, or lower fused_lasso.")

    def survives_at(factor: float) -> bool:
        return survives([rule.weakened(factor) for rule in rules])

    # On the other scales, a strength of 1 or more is known to leave nothing.
    high = 1.0 if rules[0].scale == "absolute" else min(1, 1 / strongest)
    return too_strong(penalties, largest_factor(survives_at, high))
