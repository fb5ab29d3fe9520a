"""The step of the rank-one methods: from a pull a to the best unit vector w.

It maximises a'w - lasso |w|_1 - group_lasso sum sqrt(J_g) |w_g| - fused sum |w_j - w_(j-1)|
over |w| <= 1. All those terms are positively homogeneous, so w is the proximal step at unit
length, and that is the fused step, then the soft threshold, then the group step.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xsparse.arrays import Bools, Floats, Ints
from xsparse.caching import cached_property
from xsparse.solvers.penalties import proximal
from xsparse.solvers.penalties.partition import Groups, Ranks
from xsparse.solvers.penalties.penalty import GROUP, HARD_THRESHOLD, LASSO, Penalty
from xsparse.solvers.penalties.scales import Scale


@dataclass(frozen=True)
class Fusion:
    """Segment s spans `edges[s]:edges[s + 1]`, and `strengths` is (R, segments)."""

    edges: Ints
    strengths: Floats


@dataclass(frozen=True)
class Rule:
    """What one side's vectors must be like, with strengths on the user's `scale`."""

    penalty: Penalty
    scale: Scale = "absolute"
    nonnegative: Bools | None = None
    fusion: Fusion | None = None

    @classmethod
    def dense(cls, size: int, rank: int) -> Self:
        groups = Groups.single(size, Ranks.in_order(size))
        return cls(Penalty(groups, np.zeros((rank, 1, HARD_THRESHOLD + 1))))

    @property
    def rank(self) -> int:
        return len(self.penalty.strengths)

    @cached_property
    def has_strengths(self) -> bool:
        return bool(self.penalty.strengths.any()) or self.fusion is not None

    @property
    def is_dense(self) -> bool:
        return not self._selects and self.nonnegative is None

    @property
    def _selects(self) -> bool:
        return (
            self.has_strengths or bool(self.penalty.constraints) or self.penalty.allowed is not None
        )

    @property
    def has_thresholds(self) -> bool:
        """Whether a feature's own pull, and its group's, can show that it stays out."""
        return self._selects and self.fusion is None and self.penalty.groups.sets is None

    def subset(self, columns: Ints) -> Self:
        nonnegative = None if self.nonnegative is None else self.nonnegative[columns]
        return replace(self, penalty=self.penalty.subset(columns), nonnegative=nonnegative)

    def weakened(self, factor: float) -> Self:
        penalty = replace(self.penalty, strengths=self.penalty.strengths * factor)
        fusion = self.fusion and Fusion(self.fusion.edges, self.fusion.strengths * factor)
        return replace(self, penalty=penalty, fusion=fusion)

    def thresholds(self, cut: Floats | float) -> Floats:
        """What a step returned, as an entry and a group threshold per block."""
        return cut if isinstance(cut, np.ndarray) else np.tile([cut, 0], (self.penalty.n_blocks, 1))

    def clipped(self, pull: Floats) -> Floats:
        if self.nonnegative is None:
            return pull
        return np.where(self.nonnegative & (pull < 0), 0, pull)

    def supported(self, r: int, pull: Floats, columns: Ints | None = None) -> Floats:
        """The pull, on all features or some `columns`, with zeros outside component r's support."""
        allowed = self.penalty.allowed
        if allowed is None:
            return pull
        return np.asarray(pull * (allowed[r] if columns is None else allowed[r, columns]))

    def units(self, r: int, pull: Floats) -> tuple[float, float]:
        """The lasso and the group lasso that would each leave nothing of this pull."""
        pull = self.clipped(self.supported(r, pull))
        by_group = self.penalty.strengths[..., GROUP].any()
        group = self.penalty.groups.largest_norm(pull).max() if by_group else 0.0
        return float(np.abs(pull).max()), float(group)


class Step:
    """A rule for one component, with its strengths in the given `units`."""

    def __init__(self, rule: Rule, r: int, units: tuple[float, float] = (1, 1)):
        self._rule, self._r, self._units = rule, r, units
        own, constraints = rule.penalty.strengths[r], rule.penalty.constraints
        self.is_relative_to_pull = rule.scale == "published" and rule.has_strengths

        # One threshold for all features is the usual case, and needs none of the general steps.
        lasso = own[:, LASSO] * units[0]
        whole = all(q.of != "groups" and q.blocks == slice(0, len(own)) for q in constraints)
        uniform = not own[:, GROUP].any() and (lasso == lasso[0]).all()
        self.is_plain = bool(whole and uniform and rule.fusion is None)
        self._cut = float(lasso[0])
        self._constraint = (
            (constraints[0].of, constraints[0].count[r].item()) if constraints else None
        )

    @cached_property
    def _penalty(self) -> Penalty:
        """On the scale of a squared error, where thresholds are half the strengths."""
        own, scale = self._rule.penalty[self._r : self._r + 1], np.ones(HARD_THRESHOLD + 1)
        scale[[LASSO, GROUP]] = 2 * np.array(self._units)
        return replace(own, strengths=own.strengths * scale)

    def __call__(
        self, pull: Floats, length: float, columns: Ints | None = None
    ) -> tuple[Floats, Floats | float]:
        """The unit vector, or zeros, and its thresholds, or else the one threshold.

        `pull` may be on some `columns` only; `length` is 1 unless `is_relative_to_pull`.
        """
        rule = self._rule
        pull = rule.supported(self._r, pull, columns)
        if rule.fusion is not None:
            pull, silent = pull.copy(), pull == 0
            strengths = rule.fusion.strengths[self._r] * (self._units[0] * length)
            proximal.fuse(pull, rule.fusion.edges, strengths)
            pull[silent] = 0  # a constant feature takes nothing from its neighbours
        if rule.nonnegative is not None:
            pull = (rule if columns is None else rule.subset(columns)).clipped(pull)
        if self.is_plain and (cut := self._plain_cut(pull, length)) >= 0:
            return proximal.soft_unit(pull, cut), cut

        penalty = self._penalty if columns is None else self._penalty.subset(columns)
        if length != 1:
            penalty = replace(penalty, strengths=penalty.strengths * length)
        values, floors = untied(pull, penalty)
        settled = penalty.at(values[None])
        result = settled.prox(values[None])
        thresholds = settled.thresholds(result)[0]
        thresholds[floors > 0, 0] = floors[floors > 0]
        return proximal.soft_unit(result[0], 0.0), thresholds

    def _plain_cut(self, pull: Floats, length: float) -> float:
        """The threshold, or a negative number at a tie."""
        if self._constraint is None:
            return self._cut * length
        kind, count = self._constraint
        if kind == "length":
            return proximal.bound_cut(pull, count)
        if count >= pull.size:
            return 0.0
        sizes = np.abs(pull)
        sizes.partition(pull.size - count - 1)
        return proximal.clear_cut(sizes, count)


def untied(pull: Floats, penalty: Penalty) -> tuple[Floats, Floats]:
    """The pull with ties broken where they defeat an L1 bound, and per block the tied size.

    If more entries share the largest magnitude than the bound has room for, any split of
    the bound among them is optimal. A slight tilt gives it to the first labels.
    """
    floors = np.zeros(penalty.n_blocks)
    for constraint in (
        constraint for constraint in penalty.constraints if constraint.of == "length"
    ):
        span = penalty.groups.span(constraint.blocks)
        if (cut := proximal.bound_cut(np.ascontiguousarray(pull[span]), constraint.count[0])) < 0:
            floors[constraint.blocks] = floor = -cut * (1 - 1e-8)
            tied = span.start + np.flatnonzero(np.abs(pull[span]) >= floor)
            tied = tied[np.argsort(penalty.groups.ranks.values[tied])]
            tilted = np.copysign(cut * np.linspace(1, 1 - 1e-3, tied.size), pull[tied])
            pull = pull.copy()
            pull[span], pull[tied] = 0, tilted
    return pull, floors
