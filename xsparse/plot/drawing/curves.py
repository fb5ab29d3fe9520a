"""Curves of a quantity over a grid of arguments, as `path` and `tune` draw them."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xsparse.plot.drawing import canvas, style
from xsparse.plot.drawing.margins import Margin, colour_entries
from xsparse.plot.drawing.names import plain_text, short_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_curves(
    ax: Axes,
    values: xr.DataArray,
    dim: Hashable,
    errors: xr.DataArray | None = None,
    chosen: xr.DataArray | None = None,
) -> None:
    """Draw one line along `dim` for each combination of the other dims.

    `errors` gives the half-lengths of error bars, and `chosen` flags the points to ring.
    """
    labels = values[dim].values
    order = np.argsort(labels) if _is_numeric(labels) else np.arange(labels.size)
    x = labels[order] if _is_numeric(labels) else order

    other_dims = [other for other in values.dims if other != dim]
    combinations = list(np.ndindex(*(values.sizes[other] for other in other_dims)))
    colours = style.palette(len(combinations), ordered=len(other_dims) == 1)
    names = []
    for combination, colour in zip(combinations, colours, strict=True):
        line = {dim: order, **dict(zip(other_dims, combination, strict=True))}
        y = values[line]
        y_error = None if errors is None else errors[line]
        ax.errorbar(x, y, y_error, marker="o", markersize=3.5, color=colour, elinewidth=0.7)
        if chosen is not None:
            ringed = chosen[line].values
            ax.scatter(x[ringed], y[ringed], s=130, facecolors="none", edgecolors="black", zorder=3)
        names.append(tuple(y[other].item() for other in other_dims))

    _set_x_axis(ax, labels[order])
    ax.set_xlabel(plain_text(dim))
    if other_dims:
        title = plain_text(tuple(other_dims), 30)
        Margin(ax).legend(colour_entries(short_names(names, 30), colours), title)


def _is_numeric(labels: np.ndarray) -> bool:
    return labels.dtype.kind in "iuf"


def _set_x_axis(ax: Axes, labels: np.ndarray) -> None:
    """Take a log scale for a wide range, and a tick per label for names or a few counts."""
    names = short_names(labels.tolist(), 24)
    if not _is_numeric(labels):
        canvas.name_x_ticks(ax, np.arange(labels.size), names)
        return
    if labels[0] > 0 and labels[-1] >= 30 * labels[0]:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
    elif labels.dtype.kind == "i":
        ax.locator_params("x", integer=True)

    places = ax.xaxis.get_transform().transform(labels.astype(float))
    if labels.dtype.kind == "i" and np.all(np.diff(places) >= np.ptp(places) / 9):
        ax.set_xticks(labels, names)
