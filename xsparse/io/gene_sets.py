"""Gene-set files, and attaching sets or group labels to the features."""

import os
from collections.abc import Hashable
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.exceptions import UnmatchedWarning, listing, unknown, warn
from xsparse.io.tables.text import read_text
from xsparse.labels.arguments.checks import integer
from xsparse.labels.inputs.named_sets import GeneSets, as_pairs, is_listing, matched

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


def read_gmt(path: str | os.PathLike[str], *, encoding: str | None = None) -> dict[str, list[str]]:
    r"""Read a GMT file: per line a set's name, its description and its members, between tabs.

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
    sets: dict[str, list[str]] = {}
    for number, line in enumerate(read_text(path, encoding).split("\n"), 1):
        name, *fields = (field.strip().strip('"').strip() for field in line.split("\t"))
        if name.startswith("#") or not any([name, *fields]):
            continue
        if not name or not fields:
            raise ValueError(
                f"{os.fspath(path)}, line {number}: expected a name, a description and members "
                f"with tabs between them, but found {line[:40]!r}. Save the file as tab-separated."
            )
        members = list(dict.fromkeys(filter(None, fields[1:])))
        if sets.setdefault(name, members) != members:
            raise ValueError(
                f"{os.fspath(path)}, line {number}: the set {name!r} occurs twice. Rename one."
            )
    if not sets:
        raise ValueError(f"{os.fspath(path)} holds no gene set.")
    return sets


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
    pairs, least = as_pairs(groups), integer("min_size", min_size)
    if name in ds.coords or name in ds.dims or name in getattr(ds, "data_vars", ()):
        raise ValueError(f"The data already has {name!r}. Give the groups another name=.")
    key: xr.DataArray = ds[_key(ds, pairs, on)]
    features = pd.Index(key.values)
    labels, members = matched(pairs, features)
    covered = np.unique(np.concatenate(members))
    kept = [k for k, own in enumerate(members) if own.size >= least]
    if not kept:
        raise ValueError(
            f"No group has {least} or more of the features {key.name!r}. The groups hold names "
            f"such as {listing(pairs['feature'][:3])}, the data such as {listing(features[:3])}."
        )

    names, found = pairs["feature"].nunique(), features[covered].nunique()
    counts = {"n_names": names, "n_names_matched": found, "n_groups": len(labels)}
    counts |= {"n_groups_kept": len(kept), "n_features_grouped": covered.size}
    if found < names or len(kept) < len(labels):
        dropped = labels.delete(kept)
        rest = f" These have too few and are left out: {listing(dropped)}." if len(dropped) else ""
        warn(
            f"{found:,} of {names:,} names matched {key.name!r}, which puts {covered.size:,} of "
            f"{len(features):,} features in {len(kept):,} groups.{rest}",
            UnmatchedWarning,
        )
    if not is_listing(groups) and sum(map(len, members)) == covered.size:
        codes = np.full(len(features), -1)
        for k in kept:
            codes[members[k]] = k
        values = pd.Series(labels).reindex(codes).to_numpy()
        return ds.assign_coords({name: (key.dims, values, counts)})
    table = np.zeros((len(features), len(kept)), bool)
    for column, k in enumerate(kept):
        table[members[k], column] = True
    dim = f"{name}_set"
    return ds.assign_coords({dim: labels[kept].to_numpy(), name: ((*key.dims, dim), table, counts)})


def _key(ds: xr.Dataset | xr.DataArray, pairs: pd.DataFrame, on: Hashable | None) -> Hashable:
    """The coord that holds the names."""
    if on is not None:
        if on not in ds.coords or ds[on].ndim != 1:
            raise unknown("coord for on=", on, (n for n, c in ds.coords.items() if c.ndim == 1))
        return on
    dims: list[Hashable] = [dim for dim in ds.indexes if dim != "sample" and dim in ds.dims]
    one_set = pairs.assign(group=0).drop_duplicates()
    hits = [dim for dim in dims if matched(one_set, ds.indexes[dim])[1][0].size]
    if len(hits) > 1:
        raise ValueError(f"The names match labels of {listing(hits)}. Say which is meant with on=.")
    if not hits:
        examples = "; ".join(f"{dim!r} has {listing(ds.indexes[dim][:2])}" for dim in dims)
        raise ValueError(
            f"The groups {listing(pairs['group'].unique())} match no feature. They hold names "
            f"such as {listing(pairs['feature'][:3])}, and {examples or 'the data has no labels'}. "
            "Name a coord with the same kind of names in on=."
        )
    return hits[0]
