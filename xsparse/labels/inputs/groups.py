"""Feature groups from blocks and coords."""

from collections.abc import Hashable, Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Bools, Ints, spans
from xsparse.exceptions import listing
from xsparse.labels.arguments.checks import by_key, choice
from xsparse.labels.inputs.blocks import Block, Data, sort_order
from xsparse.solvers.penalties.overlap import Sets
from xsparse.solvers.penalties.partition import Groups, Ranks

GroupNames: TypeAlias = Hashable | Mapping[Hashable, Hashable] | None
Ungrouped: TypeAlias = Literal["error", "drop", "singletons"]

CATEGORIES = "categories"
"""The attr in which the readers keep the order of a categorical's levels."""


def level_keys(levels: Any) -> list[Any]:
    """Levels as numbers or text, which the attrs of any file can hold."""
    array = np.asarray(levels)
    if array.dtype.kind in "biuf":
        return list((array + 0).tolist())
    return [str(level) for level in pd.Index(array).astype(object)]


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
    """The groups of all features, and which features stay in the analysis."""
    choice("ungrouped", ungrouped, ["error", "drop", "singletons"])
    ranks, variables = Ranks(lambda: data.feature_rank), _coords(data, groups)
    used, codes, members = np.ones(data.n_features, bool), [], []
    for block, variable in zip(data.blocks, variables, strict=True):
        sets = _sets(block, variable) if _overlaps(block, variable) else None
        own = _codes(block, variable) if sets is None else np.full(block.size, -1)
        if sets:
            own[np.concatenate(sets)] = 0
        elif sets is not None:
            raise ValueError(
                f"No set of the groups coord holds a feature of block {block.name!r}. "
                "Check that the sets use the same kind of names as the features."
            )
        loose = np.flatnonzero(own < 0)
        if loose.size and ungrouped == "error":
            raise ValueError(
                f"{loose.size:,} features are in no group: "
                f"{data.describe(loose + block.columns.start)}. Pass ungrouped='drop' to leave "
                "them out, or ungrouped='singletons' to make each its own group."
            )
        if loose.size and ungrouped == "singletons":
            loose = loose[np.argsort(data.feature_rank[block.columns][loose])]
            own[loose] = own.max() + 1 + np.arange(loose.size)
            sets = sets and [*sets, *loose[:, None]]
        elif loose.size:
            own[loose], used[loose + block.columns.start] = 0, False
        codes.append(own)
        members.append(sets)
    if not used.any():
        raise ValueError(f"No feature has a label in the groups coord {groups!r}.")

    overlapping = None
    if any(members):  # then every group is a set, and the partition is that into blocks
        lists = [sets or _split(own) for sets, own in zip(members, codes, strict=True)]
        overlapping = _joined_sets(data, lists, used)
        codes = [np.zeros(block.size, int) for block in data.blocks]
    counts = [int(own.max()) + 1 for own in codes]
    group = np.concatenate(
        [own + span.start for own, span in zip(codes, spans(counts), strict=True)]
    )
    weight = np.sqrt(np.maximum(np.bincount(group, used), 1))
    block_of_group = np.repeat(np.arange(len(counts)), counts)
    return Groups(group, block_of_group, weight, ranks, overlapping), used


def _joined_sets(data: Data, lists: list[list[Ints]], used: Bools) -> Sets:
    columns = [
        s + b.columns.start for b, sets in zip(data.blocks, lists, strict=True) for s in sets
    ]
    sizes = np.array([max(1, used[own].sum()) for own in columns])
    block = np.repeat(np.arange(len(lists)), [len(sets) for sets in lists])
    edges = np.append(0, np.cumsum([own.size for own in columns]))
    return Sets(edges, np.concatenate(columns), block, np.sqrt(sizes))


def _split(codes: Ints) -> list[Ints]:
    order = np.argsort(codes, kind="stable")
    return [*np.split(order, np.searchsorted(codes[order], np.arange(codes.max() + 1)))[1:]]


def _sets(block: Block, variable: Any, *, empty_too: bool = False) -> list[Ints]:
    """The members of each set of a boolean (feature, set) coord."""
    table = as_mask(block.spread(variable), "groups")
    if table.flags.c_contiguous:
        owner, member = np.divmod(np.flatnonzero(table), block.size)
    else:  # read it in the order that it is stored in
        member, owner = np.divmod(np.flatnonzero(table.T), len(table))
        member = member[np.argsort(owner, kind="stable")]
    sets = np.split(member, np.bincount(owner, minlength=len(table)).cumsum()[:-1])
    return [own for own in sets if own.size or empty_too]


def labelled_groups(ds: xr.Dataset, block: Block, name: Hashable) -> tuple[pd.Index, list[Ints]]:
    """The labels and the members of a block's groups under a coord, of either kind."""
    variable = ds.variables[name]
    if not _overlaps(block, variable):
        codes, labels = factorize(block.spread(variable))
        return labels, _split(codes)
    (dim,) = set(variable.dims) - set(block.dims)
    return ds.get_index(dim), _sets(block, variable, empty_too=True)


def member_lists(data: Data, groups: GroupNames) -> list[Ints]:
    """The columns of each group; groups may overlap, and need not cover the features."""
    members: list[Ints] = []
    for block, variable in zip(data.blocks, _coords(data, groups), strict=True):
        overlaps = _overlaps(block, variable)
        sets = _sets(block, variable) if overlaps else _split(_codes(block, variable))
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
