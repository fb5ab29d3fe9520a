"""How values are shown: as text, as levels and as colours."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xsparse.arrays import Ints
from xsparse.labels.inputs.groups import CATEGORIES, factorize, level_keys

if TYPE_CHECKING:
    from matplotlib.typing import ColorType

# Okabe and Ito's colours, which people with any common colour blindness tell apart.
BLUE = "#0072B2"
VERMILION = "#D55E00"
COLOURS = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
GREY = "#8c8c8c"


def plain_text(value: object, max_length: int = 60) -> str:
    """The value as text of limited length, which matplotlib does not take for mathematics."""
    text = f"{value:g}" if isinstance(value, float) else str(value)
    if len(text) > max_length:
        text = text[: max_length - 1] + "\N{HORIZONTAL ELLIPSIS}"
    return text.replace("$", r"\$")


def axis_label(array: xr.DataArray, default_name: object = None) -> str:
    """A variable's long name and units, as far as its attrs give them."""
    name = array.attrs.get("long_name", default_name or array.name)
    units = array.attrs.get("units")
    return plain_text(f"{name} [{units}]" if units else name)


class Levels(NamedTuple):
    """The distinct values of a variable."""

    codes: Ints
    """For each item, the position of its level in `names`."""

    names: list[str]


def levels(values: ArrayLike, attrs: Mapping[str, ArrayLike] | None = None) -> Levels:
    """The levels that occur, in their natural order, with missing values as a last level.

    A categorical has an order of its own, and a coord that was one keeps it in `attrs`.
    Other values are sorted.
    """
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        categorical = pd.Categorical(values).remove_unused_categories()
        codes: Ints = np.asarray(categorical.codes, int)
        labels = categorical.categories
    else:
        categories = (attrs or {}).get(CATEGORIES, [])
        codes, labels = _factorize_in_order(values, categories)

    names = [plain_text(label, 30) for label in labels]
    is_missing = codes < 0
    if is_missing.any():
        names.append("missing")
    return Levels(np.where(is_missing, len(labels), codes), names)


def _factorize_in_order(values: ArrayLike, categories: ArrayLike) -> tuple[Ints, pd.Index]:
    """Codes and labels in the order of `categories`, and then any other labels, sorted."""
    codes, labels = factorize(np.asarray(values))
    known = np.atleast_1d(categories).tolist()
    ranks = [known.index(key) if key in known else len(known) for key in level_keys(labels)]
    order = np.argsort(ranks, kind="stable")

    # The last entry maps -1, the code of a missing value, to itself.
    new_codes = np.append(np.argsort(order), -1)
    return new_codes[codes], labels[order]


def palette(count: int, *, ordered: bool = False) -> list[ColorType]:
    """Distinct colours for a few levels, or a ramp, which also shows an order, for more."""
    from matplotlib import colormaps

    max_distinct = 3 if ordered else len(COLOURS)
    if count <= max_distinct:
        return list(COLOURS[:count])
    ramp = colormaps["viridis"]
    return [ramp(float(position)) for position in np.linspace(0, 0.92, count)]
