"""From the columns of a matrix to the blocks and groups of a Dataset."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Bools, Floats, Ints
from xsparse.exceptions import listing, unknown

# A Mapping is invariant in its keys, so no narrower type would take a user's dict by column.
Assignment: TypeAlias = Mapping[Any, Any] | Iterable[Hashable] | None
"""A label for each column, in a list or by the column's name; or each label's list of columns."""

ONLY_BLOCK = "X"


@dataclass(frozen=True)
class Columns:
    """The names of the columns, the positions of each block's, and the groups that hold them."""

    names: pd.Index
    blocks: dict[Hashable, Ints]
    groups: pd.DataFrame | None

    @classmethod
    def of(cls, names: pd.Index, blocks: Assignment, groups: Assignment) -> Self:
        positions = {ONLY_BLOCK: np.arange(len(names))}
        if blocks is not None:
            is_member = _membership("blocks", blocks, names)
            misplaced = names[is_member.sum(axis=1) != 1]
            if len(misplaced):
                raise ValueError(
                    f"blocks must give each column one block, unlike {listing(misplaced)}."
                )
            positions = {name: np.flatnonzero(flags) for name, flags in is_member.items()}
        members = None if groups is None else _membership("groups", groups, names)
        return cls(names, dict(positions.items()), members)

    def dataset(self, values: Floats, samples: pd.Index | None = None) -> xr.Dataset:
        """The blocks on the dims `sample` and `<block>_feature`, with any groups as coords."""
        ds = xr.Dataset(coords={} if samples is None else {"sample": samples.rename(None)})
        for block, positions in self.blocks.items():
            dim = f"{block}_feature"
            ds.coords[dim] = np.asarray(self.names[positions])
            ds[block] = ("sample", dim), values if len(self.blocks) == 1 else values[:, positions]
            if (members := self._groups_of(positions)) is not None:
                ds = ds.assign_coords(_group_coords(block, members))
        return ds

    @property
    def group_coords(self) -> dict[Hashable, str] | None:
        """The method's argument `groups`."""
        if self.groups is None:
            return None
        grouped = (k for k, places in self.blocks.items() if self._groups_of(places) is not None)
        return {block: f"{block}_group" for block in grouped}

    def joined(self, by_block: xr.Dataset, dim: Hashable) -> Floats:
        """Variables along `dim` and each block's features, as (that dim, columns)."""
        values = np.empty((by_block.sizes[dim], len(self.names)))
        variables = list(by_block.data_vars.values())  # the result may have renamed them
        for variable, positions in zip(variables, self.blocks.values(), strict=False):
            values[:, positions] = variable.transpose(dim, ...)
        return values

    def _groups_of(self, positions: Ints) -> pd.DataFrame | None:
        if self.groups is None:
            return None
        members = self.groups.iloc[positions]
        members = members.loc[:, members.any()]
        return None if members.empty else members


def _group_coords(block: Hashable, members: pd.DataFrame) -> dict[str, object]:
    """Labels if no feature has two groups, or else a table of sets."""
    dim = f"{block}_feature"
    flags: Bools = members.to_numpy()
    if flags.sum(axis=1).max() > 1:
        set_dim = f"{block}_set"
        return {f"{block}_group": ((dim, set_dim), flags), set_dim: np.asarray(members.columns)}
    return {f"{block}_group": (dim, members.idxmax(axis=1).where(members.any(axis=1)).to_numpy())}


def _membership(argument: str, given: Assignment, names: pd.Index) -> pd.DataFrame:
    """Which label each column has, as a (columns, labels) table of flags."""
    if isinstance(given, Mapping | pd.Series):
        pairs = []
        for key, value in given.items():
            is_listing = pd.api.types.is_list_like(value)
            pairs += [(column, key) for column in value] if is_listing else [(key, value)]
    else:
        labels = list(given) if pd.api.types.is_list_like(given) else []  # type: ignore[arg-type]
        if len(labels) != len(names):
            raise ValueError(
                f"{argument} must map columns to labels, or list a label for each of the "
                f"{len(names)} columns."
            )
        pairs = list(zip(names, labels, strict=True))

    table = pd.DataFrame(pairs, columns=["column", "label"]).dropna()
    rows = names.get_indexer(table["column"])
    if (rows < 0).any():
        raise unknown(f"column in {argument}:", table["column"][rows < 0].iloc[0], names)
    codes, distinct = pd.factorize(table["label"])
    flags = np.zeros((len(names), len(distinct)), bool)
    flags[rows, codes] = True
    return pd.DataFrame(flags, columns=distinct)
