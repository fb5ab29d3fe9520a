"""How values are shown: as levels, in colours and in shapes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xsparse.arrays import Ints
from xsparse.exceptions import listing
from xsparse.labels.inputs.groups import CATEGORIES, factorize, level_keys
from xsparse.plot.drawing.names import plain_text, short_names

if TYPE_CHECKING:
    from matplotlib.typing import ColorType

# Okabe and Ito's colours, which people with any common colour blindness tell apart.
BLUE = "#0072B2"
VERMILION = "#D55E00"
COLOURS = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
GREY = "#8c8c8c"

MARKERS = "os^DvP<X>*"

PaletteLike: TypeAlias = "str | Sequence[ColorType] | Mapping[object, ColorType] | None"
"""What a plot takes as `palette`: a colour map's name, or colours in order or by level."""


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

    labels: list[object]
    """The levels as the data has them, without the one for missing values."""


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

    names = short_names(labels, 30)
    is_missing = codes < 0
    if is_missing.any():
        names.append("missing")
    return Levels(np.where(is_missing, len(labels), codes), names, list(labels))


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
    """Distinct colours; or, for more than three levels that have an order, a ramp."""
    from matplotlib import colormaps

    if ordered and count > 3:
        return _from_map("viridis", count, last=0.92)
    if count <= len(COLOURS):
        return list(COLOURS[:count])

    # Ten strong hues come first, then their light forms, and then twenty muted ones.
    paired = list(map(tuple, colormaps["tab20"](range(20))))
    muted = list(map(tuple, colormaps["tab20b"](np.arange(20).reshape(5, 4).T.ravel())))
    colours = [*paired[::2], *paired[1::2], *muted]
    return [colours[k % len(colours)] for k in range(count)]


def chosen_palette(given: PaletteLike, of: Levels, *, ordered: bool = False) -> list[ColorType]:
    """A colour for each level: the user's, or else the default ones. Missing values are grey."""
    count = len(of.labels)
    if given is None:
        colours = palette(count, ordered=ordered)
    elif isinstance(given, str):
        colours = _from_map(given, count)
    elif isinstance(given, Mapping):
        if lacking := [label for label in of.labels if label not in given]:
            raise ValueError(f"palette has no colour for {listing(lacking)}. Give each level one.")
        colours = [given[label] for label in of.labels]
    elif len(given) < count:
        raise ValueError(f"palette has {len(given)} colours for {count} levels. Give as many.")
    else:
        colours = list(given[:count])
    return colours + [GREY] * (len(of.names) - count)


def _from_map(name: str, count: int, last: float = 1) -> list[ColorType]:
    """The first colours of a qualitative map, or evenly spaced ones of a ramp."""
    from matplotlib import colormaps

    if name not in colormaps:
        raise ValueError(
            f"palette={name!r} is no colour map of matplotlib. Try 'tab10', or a list."
        )
    colour_map = colormaps[name]
    if colour_map.N > 20:
        return list(map(tuple, colour_map(np.linspace(0, last, count))))
    if count > colour_map.N:
        raise ValueError(f"palette={name!r} has {colour_map.N} colours for {count} levels.")
    return list(map(tuple, colour_map(range(count))))


def markers(count: int) -> list[str]:
    """A shape for each level; or, as no more than ten can be told apart, its number."""
    if count <= len(MARKERS):
        return list(MARKERS[:count])
    return [rf"$\mathsf{{{number}}}$" for number in range(1, count + 1)]
