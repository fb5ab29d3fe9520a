"""Feature groups from blocks and coords."""

from collections.abc import Hashable, Mapping
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Bools, Ints
from xsparse.exceptions import listing
from xsparse.labels.arguments import by_key, choice
from xsparse.labels.blocks import Block, Data, sort_order
from xsparse.solvers.penalties import Groups

GroupNames: TypeAlias = Hashable | Mapping[Hashable, Hashable] | None
Ungrouped: TypeAlias = Literal["error", "drop", "singletons"]


def factorize(values: object) -> tuple[Ints, pd.Index]:
    """Codes that follow the sorted labels, with -1 for a missing or blank one."""
    codes, labels = pd.factorize(pd.Index(values, tupleize_cols=False))
    order = sort_order(labels)
    if labels.dtype.kind == "O":
        order = order[[not isinstance(x, str | bytes) or bool(x.strip()) for x in labels[order]]]
    recode = np.full(len(labels) + 1, -1)
    recode[order] = np.arange(order.size)
    return recode[codes], labels[order]


def _coords(data: Data, groups: GroupNames) -> list[xr.Variable | None]:
    """For each block the coord that groups its features, or None if it is one group."""
    found: list[xr.Variable | None] = []
    for block, name in zip(data.blocks, by_key("groups", groups, data.names, "block"), strict=True):
        if not isinstance(name, Hashable):
            raise ValueError(
                "groups must name a coord along the features, or be a dict of such names by "
                "block. Attach an array first, with .assign_coords()."
            )
        variable = None if name is None else data.variable(name, "groups coord")
        if variable is not None and (
            data.sample_dim in variable.dims or not set(variable.dims) & set(block.dims)
        ):
            if isinstance(groups, Mapping):
                raise _misplaced(name, variable, [block])
            variable = None
        found.append(variable)
    if groups is not None and not isinstance(groups, Mapping) and all(v is None for v in found):
        raise _misplaced(groups, data.ds.variables[groups], data.blocks)
    return found


def _misplaced(name: Hashable, variable: xr.Variable, blocks: list[Block]) -> ValueError:
    dims = dict.fromkeys(dim for block in blocks for dim in block.dims)
    return ValueError(
        f"The groups coord {name!r} has dims {variable.dims}. Choose one along the features "
        f"({listing(dims)})."
    )


def _codes(block: Block, variable: xr.Variable | None) -> Ints:
    return np.zeros(block.size, int) if variable is None else factorize(block.spread(variable))[0]


def _overlaps(block: Block, variable: xr.Variable | None) -> bool:
    return variable is not None and not set(variable.dims) <= set(block.dims)


def partition(data: Data, groups: GroupNames, ungrouped: Ungrouped) -> tuple[Groups, Bools]:
    """Disjoint groups that cover all features, and which features stay in the analysis."""
    choice("ungrouped", ungrouped, ["error", "drop", "singletons"])
    used, group = np.ones(data.n_features, bool), np.empty(data.n_features, int)
    counts: list[int] = []
    for block, variable in zip(data.blocks, _coords(data, groups), strict=True):
        if _overlaps(block, variable):
            raise ValueError(
                f"The groups of block {block.name!r} must not overlap here. Give a coord with "
                "one label per feature."
            )
        codes = _codes(block, variable)
        loose = np.flatnonzero(codes < 0)
        if loose.size and ungrouped == "error":
            raise ValueError(
                f"{loose.size:,} features are in no group: "
                f"{data.describe(loose + block.columns.start)}. Pass ungrouped='drop' to leave "
                "them out, or ungrouped='singletons' to make each its own group."
            )
        if loose.size and ungrouped == "singletons":
            loose = loose[np.argsort(data.feature_rank[block.columns][loose])]
            codes[loose] = codes.max() + 1 + np.arange(loose.size)
        elif loose.size:
            codes[loose], used[loose + block.columns.start] = 0, False
        group[block.columns] = codes + sum(counts)
        counts.append(int(codes.max()) + 1)
    if not used.any():
        raise ValueError(f"No feature has a label in the groups coord {groups!r}.")
    weight = np.sqrt(np.maximum(np.bincount(group, used), 1))
    block_of_group = np.repeat(np.arange(len(counts)), counts)
    return Groups(group, block_of_group, weight, lambda: data.feature_rank), used


def member_lists(data: Data, groups: GroupNames) -> list[Ints]:
    """The columns of each group; groups may overlap, and need not cover the features."""
    members: list[Ints] = []
    for block, variable in zip(data.blocks, _coords(data, groups), strict=True):
        if variable is not None and _overlaps(block, variable):
            sets = [np.flatnonzero(row) for row in as_mask(block.spread(variable), "groups")]
        else:
            codes = _codes(block, variable)
            order = np.argsort(codes, kind="stable")
            sets = np.split(order, np.searchsorted(codes[order], np.arange(codes.max() + 1)))[1:]
        members += [columns + block.columns.start for columns in sets if columns.size]
    if not members:
        raise ValueError(f"No feature belongs to a group of the coord {groups!r}.")
    return members


def as_mask(values: np.ndarray, what: str) -> Bools:
    """Booleans, or zeros and ones, with one row per set or component."""
    if values.dtype != bool and (
        values.dtype.kind not in "iuf" or not np.isin(values, (0, 1)).all()
    ):
        raise ValueError(f"{what} must hold True and False. Compare it first, as in x != 0.")
    return values.astype(bool, copy=False).reshape(-1, values.shape[-1])
