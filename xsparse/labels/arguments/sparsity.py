"""The arguments that say which loadings are zero. `to_penalty.py` turns them into a penalty."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import pandas as pd

from xsparse.labels.arguments.checks import is_list
from xsparse.labels.inputs.groups import GroupNames, Ungrouped
from xsparse.labels.inputs.support import Support
from xsparse.solvers.penalties.scales import Scale as PenaltyScale

# A Mapping is invariant in its keys, so under Hashable a user's dict[str, int] would not pass.
BlockName: TypeAlias = Any

Strength: TypeAlias = float | Sequence[float] | Mapping[BlockName, float | Sequence[float]] | None
Count: TypeAlias = int | Sequence[int] | Mapping[BlockName, int | Sequence[int]] | None
Flag: TypeAlias = bool | Mapping[BlockName, bool]

BY_COMPONENT = (
    *("lasso", "group_lasso", "elitist_lasso", "fused_lasso", "ridge"),
    *("keep", "keep_groups", "l1_ratio", "cardinality", "l1_bound", "sample_l1_bound"),
)
"""The arguments that can take another value for each component."""


@dataclass(frozen=True, kw_only=True)
class Sparsity:
    """The sparsity arguments of one call. Those that a method lacks keep their defaults."""

    # Strengths, each of which multiplies a term of the objective.
    lasso: Strength = None
    group_lasso: Strength = None
    elitist_lasso: Strength = None
    fused_lasso: Strength = None
    ridge: Strength = None
    penalty_scale: PenaltyScale = "relative"
    penalty_weights: Support = None

    # Constraints, each of which finds its own threshold at every step.
    keep: Count = None
    keep_groups: Count = None
    l1_ratio: Strength = 0.0
    cardinality: Count = None
    l1_bound: Strength = None
    sample_l1_bound: float | Sequence[float] | None = None

    # What a loading may be at all.
    nonnegative: Flag = False
    support: Support = None

    # The coords that structure the features.
    groups: GroupNames = None
    ungrouped: Ungrouped = "error"
    segments: GroupNames = None

    def __post_init__(self) -> None:
        for name in BY_COMPONENT:
            object.__setattr__(self, name, as_dict_if_by_name(getattr(self, name)))

    @property
    def selects(self) -> bool:
        """Whether the user has said how sparse the fit is to be."""
        strengths = (self.lasso, self.group_lasso, self.elitist_lasso, self.fused_lasso)
        constraints = (self.keep, self.keep_groups, self.cardinality, self.l1_bound)
        return any(value is not None for value in (*strengths, *constraints, self.support))

    @property
    def natural_count(self) -> Literal["keep", "keep_groups"]:
        """The argument to vary if the user has not said."""
        return "keep" if self.groups is None else "keep_groups"

    @property
    def differs_by_component(self) -> bool:
        """Whether any strength or count is a list, which fixes the order of the components."""
        given = [getattr(self, name) for name in BY_COMPONENT]
        return any(is_list(value) for argument in given for value in _values_by_block(argument))

    @property
    def fixes_signs(self) -> bool:
        return any(_values_by_block(self.nonnegative))


def as_dict_if_by_name(value: object) -> object:
    """A Series of strengths or counts whose index holds names means what that dict does."""
    if isinstance(value, pd.Series) and value.index.dtype.kind not in "iu":
        by_name: dict[Hashable, object] = value.to_dict()
        return by_name
    return value


def _values_by_block(argument: object) -> list[object]:
    return list(argument.values()) if isinstance(argument, Mapping) else [argument]
