"""Lining one object up with another by label."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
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
    """Where the labels of `wanted` along `dim` lie in `given`. A slice means they are in place.

    If `wanted` has no labels, the order is taken as it is. With `positional`, the same holds if
    `given` has none. A label marked `optional` may be absent, and gets an arbitrary position.
    Errors call the given object `what`.
    """
    if dim in wanted.indexes and given_dim in given.indexes:
        return _by_label(wanted.indexes[dim], given.indexes[given_dim], given_dim, what, optional)

    size = wanted.sizes[dim]
    given_size = given.sizes[given_dim]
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


def _by_label(
    wanted: pd.Index, given: pd.Index, dim: Hashable, what: str, optional: Bools | None
) -> Ints | slice:
    if wanted.equals(given):
        return slice(None)
    for labels in (wanted, given):
        if not labels.is_unique:
            raise ValueError(
                f"{what} cannot be matched along {dim!r}, because these labels occur "
                f"twice: {listing(labels[labels.duplicated()].unique())}. Make the labels unique, "
                "or keep them in their original order."
            )

    found = np.asarray(given.get_indexer(wanted))
    is_lacking = found < 0
    if optional is not None:
        is_lacking &= ~optional
    if is_lacking.any():
        raise ValueError(
            f"{what} lacks {is_lacking.sum():,} of the labels along {dim!r}: "
            f"{listing(wanted[is_lacking])}. Add them; .reindex() does so with NaN or a fill_value."
        )
    return np.where(found < 0, 0, found)


def check_dims(found: Iterable[Hashable], allowed: Iterable[Hashable], what: str) -> None:
    """Refuse any dim that is not allowed."""
    allowed = list(allowed)
    if stray := [dim for dim in found if dim not in allowed]:
        raise ValueError(f"{what} has the dim {listing(stray)}; it may have {listing(allowed)}.")
