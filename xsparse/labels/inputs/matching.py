"""Lining one object up with another by label."""

from collections.abc import Hashable, Iterable

import numpy as np
import xarray as xr

from xsparse.arrays import Bools, Ints
from xsparse.exceptions import listing


def positions(
    wanted: xr.Dataset,
    dim: Hashable,
    given: xr.Dataset | xr.DataArray,
    given_dim: Hashable,
    what: str,
    *,
    optional: Bools | None = None,
    positional: bool = False,
) -> Ints | slice:
    """Where the labels of `wanted` along a dim lie in `given`.

    Without labels in `wanted`, or with `positional` and none in `given`, the order is taken
    as it is. A label marked `optional` may be absent, and gets an arbitrary position.
    """
    size, given_size = wanted.sizes[dim], given.sizes[given_dim]
    if dim not in wanted.indexes or given_dim not in given.indexes:
        if size != given_size:
            raise ValueError(
                f"{what} has {given_size:,} entries along {given_dim!r} where {size:,} are "
                "needed, and there are no labels to match them by. Add a coord on both sides."
            )
        if dim in wanted.indexes and not positional:
            raise ValueError(
                f"{what} has no labels along {given_dim!r} to match by. Assign them with "
                ".assign_coords()."
            )
        return slice(None)
    ours, theirs = wanted.indexes[dim], given.indexes[given_dim]
    if ours.equals(theirs):
        return slice(None)
    for index in ours, theirs:
        if not index.is_unique:
            raise ValueError(
                f"{what} cannot be matched along {given_dim!r}, because these labels occur "
                f"twice: {listing(index[index.duplicated()].unique())}. Make the labels unique, "
                "or keep them in their original order."
            )
    found = np.asarray(theirs.get_indexer(ours))
    absent = found < 0 if optional is None else (found < 0) & ~optional
    if absent.any():
        raise ValueError(
            f"{what} lacks {absent.sum():,} of the labels along {given_dim!r}: "
            f"{listing(ours[absent])}. Add them; .reindex() does so with NaN or a fill_value."
        )
    return np.where(found < 0, 0, found)


def check_dims(found: Iterable[Hashable], allowed: Iterable[Hashable], what: str) -> None:
    """Refuse dims that have no meaning here."""
    allowed = list(allowed)
    if stray := [dim for dim in found if dim not in allowed]:
        raise ValueError(f"{what} has the dim {listing(stray)}; it may have {listing(allowed)}.")
