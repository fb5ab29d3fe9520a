"""The vocabulary of sparsity, turned into a penalty."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from xsparse.arrays import Bools, Floats
from xsparse.labels.arguments import by_key, integer, is_list, number, per_component, refuse_mix
from xsparse.labels.blocks import Data
from xsparse.solvers.penalties import CUT, ELITIST, GROUP, LASSO, RIDGE, Groups, Penalty, Quota

Strength: TypeAlias = float | Sequence[float] | Mapping[Any, float | Sequence[float]] | None
Count: TypeAlias = int | Sequence[int] | Mapping[Any, int | Sequence[int]] | None

STRENGTHS = {"lasso": LASSO, "group_lasso": GROUP, "ridge": RIDGE, "elitist_lasso": ELITIST}
QUOTAS: dict[str, Literal["features", "groups", "entries"]] = {
    "keep": "features",
    "keep_groups": "groups",
    "cardinality": "entries",
}


def differs_by_component(words: Mapping[str, Any]) -> bool:
    """Whether any strength or count is a list, which fixes the order of the components."""
    given = (words.get(name) for name in (*STRENGTHS, *QUOTAS, "l1_ratio"))
    values = (v for w in given for v in (w.values() if isinstance(w, Mapping) else [w]))
    return any(map(is_list, values))


def build_penalty(
    data: Data, words: Mapping[str, Any], rank: int, groups: Groups, used: Bools, mask: Bools | None
) -> Penalty:
    """The penalty that the sparsity arguments describe, on the user's scale."""
    strengths = np.zeros((rank, len(data.blocks), CUT + 1))
    for name, term in STRENGTHS.items():
        strengths[..., term] = _numbers(data, name, words.get(name), rank)
    shares = _numbers(data, "l1_ratio", words.get("l1_ratio"), rank, 1)
    _refuse_mixes(data, words, strengths, shares)

    quotas = []
    for name, kind in QUOTAS.items():
        for blocks, value in _scopes(data, name, words.get(name)):
            where = f"block {data.names[blocks.start]!r}" if blocks.stop - blocks.start == 1 else ""
            within = (
                used & (groups.feature_block >= blocks.start) & (groups.feature_block < blocks.stop)
            )
            count = np.array([integer(name, v) for v in per_component(name, value, rank)])
            pooled = kind == "entries" and not is_list(value)
            most = np.unique(groups.group[within]).size if kind == "groups" else within.sum()
            if count.max() > most * (rank if pooled else 1):
                raise ValueError(
                    f"{name}={count.max()} is too many: {where or 'the data'} has {most:,} "
                    f"{'groups' if kind == 'groups' else 'features'}. Use a value from 1 to "
                    f"{most * (rank if pooled else 1)}."
                )
            if np.ptp(shares[:, blocks], axis=1).any():
                raise ValueError("With l1_ratio by block, give keep_groups by block as well.")
            share = shares[:, blocks.start] if kind == "groups" else np.ones(rank)
            quotas.append(Quota(kind, blocks, np.array(count[0]) if pooled else count, share))
    return Penalty(groups, strengths, mask, tuple(quotas))


def _numbers(data: Data, name: str, value: Any, rank: int, high: float = np.inf) -> Floats:
    """A (components, blocks) array; what is not given is zero."""
    columns = [per_component(name, v, rank) for v in by_key(name, value, data.names, "block")]
    return np.array([[0 if v is None else number(name, v, 0, high) for v in c] for c in columns]).T


def _scopes(data: Data, name: str, value: Any) -> list[tuple[slice, Any]]:
    """The blocks that each count covers: one per entry of a dict, or else all."""
    if not isinstance(value, Mapping):
        return [] if value is None else [(slice(0, len(data.blocks)), value)]
    counts = enumerate(by_key(name, value, data.names, "block"))
    return [(slice(k, k + 1), count) for k, count in counts if count is not None]


def _refuse_mixes(data: Data, words: Mapping[str, Any], strengths: Floats, shares: Floats) -> None:
    counts = {name: by_key(name, words.get(name), data.names, "block") for name in QUOTAS}
    for k, block in enumerate(data.names):
        counted = [name for name in QUOTAS if counts[name][k] is not None]
        shrinking = [name for name, term in STRENGTHS.items() if strengths[:, k, term].any()]
        selecting = counted + [name for name in shrinking if name != "ridge"]
        if counted and len(selecting) > 1:
            reason = f"{counted[0]} alone decides what is selected"
            raise refuse_mix(selecting, f" in block {block!r}", reason)
    grouped = np.array([count is not None for count in counts["keep_groups"]])
    stray = shares[:, ~grouped].any() if isinstance(words.get("l1_ratio"), Mapping) else False
    if stray or (shares.any() and not grouped.any()):
        raise ValueError(
            "l1_ratio applies only with keep_groups. To give the two strengths themselves, "
            "use lasso and group_lasso."
        )
