"""The vocabulary of sparsity, turned into a penalty."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from xsparse.arrays import Bools, Floats
from xsparse.labels.arguments.checks import (
    by_key,
    integer,
    is_list,
    number,
    per_component,
    refuse_mix,
)
from xsparse.labels.inputs.blocks import Data
from xsparse.solvers.penalties.constraints import Constraint
from xsparse.solvers.penalties.partition import Groups
from xsparse.solvers.penalties.penalty import ELITIST, GROUP, HARD_THRESHOLD, LASSO, RIDGE, Penalty

Strength: TypeAlias = float | Sequence[float] | Mapping[Any, float | Sequence[float]] | None
Count: TypeAlias = int | Sequence[int] | Mapping[Any, int | Sequence[int]] | None

STRENGTHS = {"lasso": LASSO, "group_lasso": GROUP, "ridge": RIDGE, "elitist_lasso": ELITIST}
CONSTRAINTS: dict[str, Literal["features", "groups", "entries", "length"]] = {
    "keep": "features",
    "keep_groups": "groups",
    "cardinality": "entries",
    "l1_bound": "length",
}
BY_COMPONENT = (*STRENGTHS, *CONSTRAINTS, "l1_ratio", "fused_lasso", "sample_l1_bound")
"""The arguments that can take another value for each component."""


def as_dict_if_by_name(name: str, value: Any) -> Any:
    """A Series of strengths or counts with names for an index means what that dict does."""
    named = isinstance(value, pd.Series) and value.index.dtype.kind not in "iu"
    return value.to_dict() if named and name in BY_COMPONENT else value


def differs_by_component(words: Mapping[str, Any]) -> bool:
    """Whether any strength or count is a list, which fixes the order of the components."""
    given = (words.get(name) for name in BY_COMPONENT)
    values = (v for w in given for v in (w.values() if isinstance(w, Mapping) else [w]))
    return any(map(is_list, values))


def bounds(name: str, value: Any, rank: int, size: int, where: str) -> Floats:
    """An L1 bound per component, from its fraction of the root of the vector's size."""
    least, fractions = size**-0.5, per_component(name, value, rank)
    for fraction in fractions:
        if not least * (1 - 1e-9) <= number(name, fraction, -np.inf) <= 1:
            raise ValueError(
                f"{name}={fraction:g} cannot be met by a unit vector over the {size:,} {where}. "
                f"The valid range is {np.ceil(least * 1e4) / 1e4:g} to 1."
            )
    return np.array([max(fraction / least, 1) for fraction in fractions], float)


class Sparsity:
    """The sparsity arguments of one call.

    A bare value covers each of the `bare` runs of blocks; by default all blocks as one.
    """

    def __init__(
        self, data: Data, words: Mapping[str, Any], rank: int, bare: list[slice] | None = None
    ):
        self._data, self._words, self._rank = data, words, rank
        self._bare = bare or [slice(0, len(data.blocks))]

    def scopes(self, name: str) -> list[tuple[slice, Any]]:
        """The blocks that each value of an argument covers."""
        value = self._words.get(name)
        if not isinstance(value, Mapping):
            return [] if value is None else [(blocks, value) for blocks in self._bare]
        values = enumerate(by_key(name, value, self._data.names, "block"))
        return [(slice(k, k + 1), own) for k, own in values if own is not None]

    def numbers(self, name: str, high: float = np.inf) -> Floats:
        """A (components, blocks) array; what is not given is zero."""
        table = np.zeros((self._rank, len(self._data.blocks)))
        for blocks, value in self.scopes(name):
            values = per_component(name, value, self._rank)
            table[:, blocks] = [[0 if v is None else number(name, v, 0, high)] for v in values]
        return table

    def penalty(self, groups: Groups, used: Bools, mask: Bools | None = None) -> Penalty:
        """The penalty, on the user's scale."""
        strengths = np.zeros((self._rank, len(self._data.blocks), HARD_THRESHOLD + 1))
        for name, term in STRENGTHS.items():
            strengths[..., term] = self.numbers(name)
        # l1_ratio goes wherever keep_groups does.
        shares = Sparsity(self._data, self._words, self._rank).numbers("l1_ratio", 1)
        self._refuse_mixes(strengths, shares)
        if groups.sets is not None and strengths[..., ELITIST].any():
            raise ValueError(
                "elitist_lasso needs groups that do not overlap. Use a coord of labels."
            )
        constraints = [
            self._constraint(name, blocks, value, groups, used, shares)
            for name in CONSTRAINTS
            for blocks, value in self.scopes(name)
        ]
        return Penalty(groups, strengths, mask, tuple(constraints))

    def _constraint(
        self, name: str, blocks: slice, value: Any, groups: Groups, used: Bools, shares: Floats
    ) -> Constraint:
        kind, rank, span = CONSTRAINTS[name], self._rank, groups.span(blocks)
        names = self._data.names[blocks]
        where = f"block {names[0]!r}" if len(names) == 1 else "the data"
        most = int(np.count_nonzero(used[span]))
        if kind == "length":
            limits = bounds(name, value, rank, most, f"features of {where}")
            return Constraint(kind, blocks, limits, np.ones(rank))
        if kind == "groups":
            owner = groups.block if groups.sets is None else groups.sets.block
            most = int(np.count_nonzero((owner >= blocks.start) & (owner < blocks.stop)))
            if np.ptp(shares[:, blocks], axis=1).any():
                raise ValueError("With l1_ratio by block, give keep_groups by block as well.")
        count = np.array([integer(name, v) for v in per_component(name, value, rank)])
        pooled = kind == "entries" and not is_list(value)
        if count.max() > most * (rank if pooled else 1):
            raise ValueError(
                f"{name}={count.max()} is too many: {where} has {most:,} "
                f"{'groups' if kind == 'groups' else 'features'}. Use a value from 1 to "
                f"{most * (rank if pooled else 1)}."
            )
        share = shares[:, blocks.start] if kind == "groups" else np.ones(rank)
        return Constraint(kind, blocks, np.array(count[0]) if pooled else count, share)

    def _refuse_mixes(self, strengths: Floats, shares: Floats) -> None:
        covered = {name: np.zeros(len(self._data.blocks), bool) for name in CONSTRAINTS}
        for name, flags in covered.items():
            for blocks, _ in self.scopes(name):
                flags[blocks] = True
        fused = self.numbers("fused_lasso").sum(axis=0)
        for k, block in enumerate(self._data.names):
            counted = [name for name in CONSTRAINTS if covered[name][k]]
            shrinking = [name for name, term in STRENGTHS.items() if strengths[:, k, term].any()]
            selecting = counted + [name for name in shrinking if name != "ridge"]
            if counted and len(selecting) > 1:
                reason = f"{counted[0]} alone decides what is selected"
                raise refuse_mix(selecting, f" in block {block!r}", reason)
            if fused[k] and (rivals := {"keep", "keep_groups", "group_lasso"} & set(selecting)):
                reason = "fused features are selected by lasso or l1_bound"
                raise refuse_mix(["fused_lasso", *sorted(rivals)], f" in block {block!r}", reason)
        grouped = covered["keep_groups"]
        stray = isinstance(self._words.get("l1_ratio"), Mapping) and shares[:, ~grouped].any()
        if stray or (shares.any() and not grouped.any()):
            raise ValueError(
                "l1_ratio applies only with keep_groups. To give the two strengths themselves, "
                "use lasso and group_lasso."
            )
