"""Gene-set files, and attaching sets or group labels to the features."""

import os
import re
from collections.abc import Hashable
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Bools, Ints
from xsparse.exceptions import UnmatchedWarning, listing, unknown, warn
from xsparse.io.tables.formats.text import read_text
from xsparse.labels.arguments.checks import integer
from xsparse.labels.inputs.named_sets import GeneSets, as_pairs, is_listing, matched

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

_WEIGHT = re.compile(r",\s*[-+]?\d*\.?\d+([eE][-+]?\d+)?$")


def read_gmt(path: str | os.PathLike[str], *, encoding: str | None = None) -> dict[str, list[str]]:
    r"""Read a GMT file: per line a set's name, its description and its members, between tabs.

    A weight after a member, as in "HK1,1.0", is left out.

    Parameters
    ----------
    path : str or path
        The file, which may be gzipped.
    encoding : str, optional
        By default it is detected.

    Returns
    -------
    dict
        Each set's members, for `assign_groups` and `enrichment`.

    Examples
    --------
    >>> import pathlib, tempfile, xsparse as xs
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "sets.gmt")
    ...     _ = path.write_text("glycolysis\tsource\tHK1\tPKM\n")
    ...     xs.read_gmt(path)
    {'glycolysis': ['HK1', 'PKM']}
    """
    file_name = os.fspath(path)
    lines = read_text(path, encoding).split("\n")

    sets: dict[str, list[str]] = {}
    for number, line in enumerate(lines, 1):
        name, *fields = map(_unquoted, line.split("\t"))
        is_blank = not name and not any(fields)
        if is_blank or name.startswith("#"):
            continue
        if not name or not fields:
            raise ValueError(
                f"{file_name}, line {number}: expected a name, a description and members "
                f"with tabs between them, but found {line[:40]!r}. Save the file as tab-separated."
            )

        _description, *listed = fields
        members = list(dict.fromkeys(_without_weights(list(filter(None, listed)))))
        if name in sets and sets[name] != members:
            raise ValueError(
                f"{file_name}, line {number}: the set {name!r} occurs twice. Rename one."
            )
        sets[name] = members

    if not sets:
        raise ValueError(f"{file_name} holds no gene set.")
    return sets


def _without_weights(members: list[str]) -> list[str]:
    """A comma and a whole number may end a chemical's name, but hardly those of a whole set."""
    all_have_one = len(members) > 1 and all(map(_WEIGHT.search, members))
    return [
        _WEIGHT.sub("", member) if all_have_one or "." in member.rpartition(",")[2] else member
        for member in members
    ]


def _unquoted(field: str) -> str:
    return field.strip().strip('"').strip()


def assign_groups(
    ds: Labelled,
    groups: GeneSets,
    *,
    name: str = "group",
    on: Hashable | None = None,
    min_size: int = 1,
) -> Labelled:
    """Attach groups to the features by label, as a coord for ``groups=``.

    Parameters
    ----------
    ds : Dataset or DataArray
        The data, which is not changed.
    groups : dict, Series or DataFrame
        Each set's members, as from `read_gmt`; each feature's group; or a table whose two
        columns are the feature and the group.
    name : str
        The new coord.
    on : str, optional
        The feature dim, or a coord such as gene symbols, that holds the names. By default
        the one dim whose labels match.
    min_size : int
        Groups with fewer features in the data are left out.

    Returns
    -------
    Dataset or DataArray
        With a boolean (feature, `<name>_set`) coord, or a coord of labels if a table gives
        no feature two groups. Its attrs count the names that matched; a warning gives those
        counts if some did not.

    Examples
    --------
    >>> import xsparse as xs
    >>> sets = {"a": ["g001", "g002"], "b": ["g002", "g003"]}
    >>> ds = xs.datasets.make_multiblock().sparse.assign_groups(sets, name="pathway")
    >>> ds["pathway"].dims, ds["pathway"].attrs["n_names_matched"]
    (('gene', 'pathway_set'), 3)
    """
    pairs = as_pairs(groups)
    min_size = integer("min_size", min_size)
    if name in ds.coords or name in ds.dims or name in getattr(ds, "data_vars", ()):
        raise ValueError(f"The data already has {name!r}. Give the groups another name=.")

    coord: xr.DataArray = ds[_coord_with_names(ds, pairs, on)]
    features = pd.Index(coord.values)
    labels, members = matched(pairs, features)
    kept = [group for group, positions in enumerate(members) if positions.size >= min_size]
    if not kept:
        raise ValueError(
            f"No group has {min_size} or more of the features {coord.name!r}. The groups hold "
            f"names such as {listing(pairs['feature'][:3])}, the data such as "
            f"{listing(features[:3])}."
        )

    grouped = np.unique(np.concatenate(members))
    counts = _MatchCounts(
        n_names=pairs["feature"].nunique(),
        n_names_matched=features[grouped].nunique(),
        n_groups=len(labels),
        n_groups_kept=len(kept),
        n_features_grouped=grouped.size,
    )
    _warn_of_unmatched(counts, coord, dropped_groups=labels.delete(kept))

    groups_overlap = sum(map(len, members)) > grouped.size
    if not is_listing(groups) and not groups_overlap:
        group_labels = _group_of_each_feature(labels, members, kept, len(features))
        return ds.assign_coords({name: (coord.dims, group_labels, counts._asdict())})

    set_dim = f"{name}_set"
    is_member = _membership(members, kept, len(features))
    membership = ((*coord.dims, set_dim), is_member, counts._asdict())
    return ds.assign_coords({set_dim: labels[kept].to_numpy(), name: membership})


class _MatchCounts(NamedTuple):
    """How well the groups matched the features. These are the attrs of the new coord."""

    n_names: int
    n_names_matched: int
    n_groups: int
    n_groups_kept: int
    n_features_grouped: int


def _warn_of_unmatched(counts: _MatchCounts, coord: xr.DataArray, dropped_groups: pd.Index) -> None:
    if counts.n_names_matched >= counts.n_names and dropped_groups.empty:
        return
    message = (
        f"{counts.n_names_matched:,} of {counts.n_names:,} names matched {coord.name!r}, which "
        f"puts {counts.n_features_grouped:,} of {coord.size:,} features in "
        f"{counts.n_groups_kept:,} groups."
    )
    if not dropped_groups.empty:
        message += f" These have too few and are left out: {listing(dropped_groups)}."
    warn(message, UnmatchedWarning)


def _group_of_each_feature(
    labels: pd.Index, members: list[Ints], kept: list[int], n_features: int
) -> np.ndarray:
    """The label of each feature's group, or a missing value if it is in none that is kept."""
    codes = np.full(n_features, -1)
    for group in kept:
        codes[members[group]] = group
    return np.asarray(pd.Series(labels).reindex(codes).to_numpy())


def _membership(members: list[Ints], kept: list[int], n_features: int) -> Bools:
    """A (features, kept groups) matrix of which feature is in which group."""
    is_member = np.zeros((n_features, len(kept)), bool)
    for column, group in enumerate(kept):
        is_member[members[group], column] = True
    return is_member


def _coord_with_names(
    ds: xr.Dataset | xr.DataArray, pairs: pd.DataFrame, on: Hashable | None
) -> Hashable:
    """The coord that `on` names, or else the one dim whose labels the groups use."""
    if on is not None:
        if on not in ds.coords or ds[on].ndim != 1:
            candidates = [name for name, coord in ds.coords.items() if coord.ndim == 1]
            raise unknown("coord for on=", on, candidates)
        return on

    as_one_group = pairs.assign(group=0).drop_duplicates()

    def has_a_member(dim: Hashable) -> bool:
        _, (positions,) = matched(as_one_group, ds.indexes[dim])
        return positions.size > 0

    dims: list[Hashable] = [dim for dim in ds.indexes if dim != "sample" and dim in ds.dims]
    matching = [dim for dim in dims if has_a_member(dim)]
    if len(matching) > 1:
        raise ValueError(
            f"The names match labels of {listing(matching)}. Say which is meant with on=."
        )
    if not matching:
        examples = "; ".join(f"{dim!r} has {listing(ds.indexes[dim][:2])}" for dim in dims)
        raise ValueError(
            f"The groups {listing(pairs['group'].unique())} match no feature. They hold names "
            f"such as {listing(pairs['feature'][:3])}, and {examples or 'the data has no labels'}. "
            "Name a coord with the same kind of names in on=."
        )
    return matching[0]
