"""Groups of features, from the blocks and their coords.

A groups coord is of one of two kinds. Labels along the features put each feature in at most one
group. A table of (feature, set) flags gives sets, which may overlap.
"""

from collections.abc import Hashable, Mapping
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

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


class LabelledGroups(NamedTuple):
    """The labels of a block's groups, and the positions of each one's members in the block."""

    labels: pd.Index
    members: list[Ints]


class _BlockGroups(NamedTuple):
    """Each feature's group, the members of the sets if the coord gives sets, and what is kept."""

    codes: Ints
    sets: list[Ints] | None
    is_used: Bools


def level_keys(levels: ArrayLike) -> list[float | str]:
    """Levels as numbers or text, which the attrs of any file can hold."""
    array = np.asarray(levels)
    if array.dtype.kind in "biuf":
        numbers = array + 0  # This turns booleans into integers.
        return list(numbers.tolist())
    return [str(level) for level in pd.Index(array).astype(object)]


def factorize(values: object) -> tuple[Ints, pd.Index]:
    """Each value's code, and the sorted labels. A missing or blank value gets the code -1."""
    codes, labels = pd.factorize(pd.Index(values, tupleize_cols=False))
    order = sort_order(labels)
    if labels.dtype.kind == "O":
        order = order[[not _is_blank(label) for label in labels[order]]]

    # The extra last entry is the one that the code -1 looks up.
    sorted_codes = np.full(len(labels) + 1, -1)
    sorted_codes[order] = np.arange(order.size)
    return sorted_codes[codes], labels[order]


def _is_blank(label: object) -> bool:
    return isinstance(label, str | bytes) and not label.strip()


def as_mask(values: np.ndarray, what: str) -> Bools:
    """Booleans, or zeros and ones, as a mask with one row per set or component."""
    if values.dtype != bool:
        is_binary = values.dtype.kind in "iuf" and np.isin(values, (0, 1)).all()
        if not is_binary:
            raise ValueError(f"{what} must hold True and False. Compare it first, as in x != 0.")
    return values.astype(bool, copy=False).reshape(-1, values.shape[-1])


def labelled_groups(ds: xr.Dataset, block: Block, name: Hashable) -> LabelledGroups:
    """A block's groups under a coord of either kind. A set may be empty."""
    coord = ds.variables[name]
    if _gives_sets(block, coord):
        (set_dim,) = set(coord.dims) - set(block.dims)
        return LabelledGroups(ds.get_index(set_dim), _members_of_sets(block, coord))

    codes, labels = factorize(block.broadcast(coord))
    return LabelledGroups(labels, _members_of_codes(codes))


def member_lists(data: Data, groups: GroupNames) -> list[Ints]:
    """The columns of each group. The groups may overlap, and need not cover the features."""
    columns: list[Ints] = []
    for block, coord in zip(data.blocks, _coords_by_block(data, groups), strict=True):
        if coord is not None and _gives_sets(block, coord):
            in_block = _members_of_sets(block, coord)
        else:
            in_block = _members_of_codes(_codes(block, coord))
        columns += [members + block.columns.start for members in in_block if members.size]

    if not columns:
        raise ValueError(f"No feature belongs to a group of the coord {groups!r}.")
    return columns


def partition(data: Data, groups: GroupNames, ungrouped: Ungrouped) -> tuple[Groups, Bools]:
    """The groups of all features, and which features stay in the analysis."""
    choice("ungrouped", ungrouped, ["error", "drop", "singletons"])
    by_block = [
        _block_groups(data, block, coord, ungrouped)
        for block, coord in zip(data.blocks, _coords_by_block(data, groups), strict=True)
    ]
    is_used = np.concatenate([found.is_used for found in by_block])
    if not is_used.any():
        raise ValueError(f"No feature has a label in the groups coord {groups!r}.")

    # If any block has sets, every group becomes a set, and the partition is that into blocks.
    if any(found.sets is not None for found in by_block):
        sets = _joined_sets(data, by_block, is_used)
        codes_by_block: list[Ints] = [np.zeros(block.size, int) for block in data.blocks]
    else:
        sets = None
        codes_by_block = [found.codes for found in by_block]

    # The groups are numbered on from one block to the next.
    n_groups = [int(codes.max()) + 1 for codes in codes_by_block]
    numbered = zip(codes_by_block, spans(n_groups), strict=True)
    group_of_feature = np.concatenate([codes + span.start for codes, span in numbered])
    block_of_group = np.repeat(np.arange(len(n_groups)), n_groups)

    sizes = np.bincount(group_of_feature, is_used)
    weights = np.sqrt(np.maximum(sizes, 1))
    ranks = Ranks(lambda: data.feature_rank)
    return Groups(group_of_feature, block_of_group, weights, ranks, sets), is_used


def _block_groups(
    data: Data, block: Block, coord: xr.Variable | None, ungrouped: Ungrouped
) -> _BlockGroups:
    """One block's groups, after `ungrouped` has dealt with the features that are in none."""
    if coord is not None and _gives_sets(block, coord):
        sets = _filled_sets(block, coord)
        codes: Ints = np.full(block.size, -1)
        codes[np.concatenate(sets)] = 0
    else:
        sets = None
        codes = _codes(block, coord)

    is_used = np.ones(block.size, bool)
    outside = np.flatnonzero(codes < 0)
    if outside.size == 0:
        return _BlockGroups(codes, sets, is_used)

    if ungrouped == "error":
        raise ValueError(
            f"{outside.size:,} features are in no group: "
            f"{data.describe(outside + block.columns.start)}. Pass ungrouped='drop' to leave "
            "them out, or ungrouped='singletons' to make each its own group."
        )
    if ungrouped == "drop":
        codes[outside] = 0
        is_used[outside] = False
    else:
        ranks = data.feature_rank[block.columns]
        outside = outside[np.argsort(ranks[outside])]
        codes[outside] = codes.max() + 1 + np.arange(outside.size)
        if sets is not None:
            sets += list(outside.reshape(-1, 1))
    return _BlockGroups(codes, sets, is_used)


def _joined_sets(data: Data, by_block: list[_BlockGroups], is_used: Bools) -> Sets:
    """The groups of all blocks as sets of columns of the joined matrix."""
    columns: list[Ints] = []
    n_sets = []
    for block, found in zip(data.blocks, by_block, strict=True):
        sets = found.sets or _members_of_codes(found.codes)
        columns += [members + block.columns.start for members in sets]
        n_sets.append(len(sets))

    edges = np.append(0, np.cumsum([members.size for members in columns]))
    block_of_set = np.repeat(np.arange(len(n_sets)), n_sets)
    sizes = np.array([max(1, is_used[members].sum()) for members in columns])
    return Sets(edges, np.concatenate(columns), block_of_set, np.sqrt(sizes))


def _coords_by_block(data: Data, groups: GroupNames) -> list[xr.Variable | None]:
    """For each block the coord that groups its features, or None if it is a single group.

    A name that was given for all blocks applies to those that it lies along.
    """
    is_by_block = isinstance(groups, Mapping)
    coords: list[xr.Variable | None] = []
    for block, name in zip(data.blocks, by_key("groups", groups, data.names, "block"), strict=True):
        if not isinstance(name, Hashable):
            raise ValueError(
                "groups must name a coord along the features, or be a dict of such names by "
                "block. Attach an array first, with .assign_coords()."
            )
        coord = None if name is None else data.variable(name, "groups coord")
        if coord is not None and not _is_along_features(coord, block, data.sample_dim):
            if is_by_block:
                raise _misplaced(name, coord, [block])
            coord = None
        coords.append(coord)

    if groups is not None and not is_by_block and all(coord is None for coord in coords):
        raise _misplaced(groups, data.ds.variables[groups], data.blocks)
    return coords


def _is_along_features(coord: xr.Variable, block: Block, sample_dim: Hashable) -> bool:
    return sample_dim not in coord.dims and not set(coord.dims).isdisjoint(block.dims)


def _misplaced(name: object, coord: xr.Variable, blocks: list[Block]) -> ValueError:
    dims = dict.fromkeys(dim for block in blocks for dim in block.dims)
    return ValueError(
        f"The groups coord {name!r} has dims {coord.dims}. Choose one along the features "
        f"({listing(dims)})."
    )


def _gives_sets(block: Block, coord: xr.Variable) -> bool:
    """Whether the coord has a dim of sets beside those of the features."""
    return not set(coord.dims) <= set(block.dims)


def _codes(block: Block, coord: xr.Variable | None) -> Ints:
    """Each feature's group under a coord of labels, or -1. Without a coord there is one group."""
    if coord is None:
        return np.zeros(block.size, int)
    codes, _ = factorize(block.broadcast(coord))
    return codes


def _members_of_codes(codes: Ints) -> list[Ints]:
    """The positions that have each code from 0 on."""
    order = np.argsort(codes, kind="stable")
    starts = np.searchsorted(codes[order], np.arange(codes.max() + 1))
    _ungrouped, *members = np.split(order, starts)
    return list(members)


def _members_of_sets(block: Block, coord: xr.Variable) -> list[Ints]:
    """The positions of each set's members, from a coord of (feature, set) flags."""
    table = as_mask(block.broadcast(coord), "groups")
    n_sets = len(table)

    # The table may be large, so it is read in the order in which it is stored.
    if table.flags.c_contiguous:
        sets, members = np.divmod(np.flatnonzero(table), block.size)
    else:
        members, sets = np.divmod(np.flatnonzero(table.T), n_sets)
        members = members[np.argsort(sets, kind="stable")]

    ends = np.bincount(sets, minlength=n_sets).cumsum()
    return list(np.split(members, ends[:-1]))


def _filled_sets(block: Block, coord: xr.Variable) -> list[Ints]:
    """The same without the empty sets. At least one must be left."""
    sets = [members for members in _members_of_sets(block, coord) if members.size]
    if not sets:
        raise ValueError(
            f"No set of the groups coord holds a feature of block {block.name!r}. "
            "Check that the sets use the same kind of names as the features."
        )
    return sets
