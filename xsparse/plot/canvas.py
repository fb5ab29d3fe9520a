"""The axes of a plot, and the things that several plots draw on them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from xsparse.arrays import Floats
from xsparse.plot.style import VERMILION, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage
    from matplotlib.transforms import Bbox
    from matplotlib.typing import ColorType

AxesOrArray: TypeAlias = "Axes | NDArray[np.object_]"
"""What a plot returns: its Axes, or an array with one per panel."""

AxesLike: TypeAlias = "Axes | NDArray[np.object_] | Sequence[Axes]"
"""What a plot takes as `ax`."""

MAX_LEGEND_ROWS = 14
MAX_CELLS_WITH_TEXT = 150


def panel_axes(
    ax: AxesLike | None, count: int, *, width: float, height: float, max_columns: int = 3
) -> list[Axes]:
    """One Axes per panel: those given, or those of a new figure. A panel's size is in inches."""
    if ax is not None:
        given = list(np.asarray(ax).ravel())
        if len(given) != count:
            raise ValueError(
                f"This plot has {count} panels, but ax has {len(given)}. Give as many."
            )
        return given

    import matplotlib.pyplot as plt

    n_columns = min(count, max_columns)
    n_rows = math.ceil(count / n_columns)
    figure = plt.figure(figsize=(width * n_columns, height * n_rows), layout="constrained")
    axes = [figure.add_subplot(n_rows, n_columns, k + 1) for k in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return axes


def single_axes(ax: Axes | None, *, width: float, height: float) -> Axes:
    """The Axes of a plot that has one panel."""
    return panel_axes(ax, 1, width=width, height=height)[0]


def one_or_array(axes: list[Axes]) -> AxesOrArray:
    """The only Axes, or an array if there are several."""
    return axes[0] if len(axes) == 1 else np.array(axes)


class LegendEntry(NamedTuple):
    """A marker with its text."""

    text: str
    colour: ColorType
    marker: str = "o"


def colour_entries(
    names: Sequence[str], colours: Sequence[ColorType], marker: str = "o"
) -> list[LegendEntry]:
    """A legend entry for each name, in its colour."""
    return [LegendEntry(name, colour, marker) for name, colour in zip(names, colours, strict=True)]


def legend(ax: Axes, entries: Sequence[LegendEntry], title: str | None = None) -> None:
    """Put a legend to the right of the axes, if there are entries."""
    from matplotlib.lines import Line2D

    if not entries:
        return
    handles = [
        Line2D([], [], linestyle="", marker=entry.marker, color=entry.colour) for entry in entries
    ]
    # matplotlib drops an entry whose text starts with "_", so the texts are set afterwards.
    placeholders = ["-"] * len(entries)
    box = ax.legend(
        handles,
        placeholders,
        title=title,
        frameon=False,
        fontsize="small",
        alignment="left",
        loc="upper left",
        bbox_to_anchor=(1, 1),
        ncols=math.ceil(len(entries) / MAX_LEGEND_ROWS),
    )
    for placeholder, entry in zip(box.get_texts(), entries, strict=True):
        placeholder.set_text(entry.text)


def label_points(ax: Axes, points: Floats, names: Iterable[object]) -> None:
    """Label points in the given order. Skip a label that would cover another or leave the axes."""
    figure = ax.figure.figure  # The axes may be in a subfigure, which cannot draw itself.
    for _ in range(2):  # The layout of axes with a fixed aspect takes two rounds to settle.
        figure.draw_without_rendering()

    frame = ax.bbox.padded(4)
    taken: list[Bbox] = []
    for (x, y), name in zip(points, names, strict=True):
        label = ax.annotate(
            plain_text(name, 22),
            xy=(x, y),
            xytext=(np.copysign(3, x), np.copysign(2, y)),
            textcoords="offset points",
            fontsize="x-small",
            ha="left" if x >= 0 else "right",
            va="bottom" if y >= 0 else "top",
        )
        box = label.get_window_extent()
        is_inside = frame.contains(*box.min) and frame.contains(*box.max)
        if is_inside and not box.count_overlaps(taken):
            taken.append(box)
        else:
            label.remove()


def origin_lines(ax: Axes) -> None:
    """Draw faint lines through the origin."""
    ax.axhline(0, color="0.85", linewidth=0.8, zorder=0)
    ax.axvline(0, color="0.85", linewidth=0.8, zorder=0)


def mark_x(ax: Axes, x: float) -> None:
    """Mark a threshold or a choice on the x axis, with a dashed line."""
    ax.axvline(x, color=VERMILION, linestyle="--", linewidth=1)


def mark_y(ax: Axes, y: float) -> None:
    """Mark a threshold on the y axis, with a dashed line."""
    ax.axhline(y, color=VERMILION, linestyle="--", linewidth=1)


def bars(ax: Axes, values: Floats, names: Iterable[object], colours: Sequence[ColorType]) -> None:
    """Draw named horizontal bars, the first on top."""
    rows = range(len(values))
    ax.barh(rows, values, color=colours)
    ax.set_yticks(rows, [plain_text(name, 32) for name in names], fontsize="small")
    ax.set_ylim(max(len(values), 3) - 0.4, -0.6)  # One or two bars would fill the panel.
    ax.axvline(0, color="black", linewidth=0.8)


def shaded_table(
    ax: Axes,
    values: Floats,
    row_names: Iterable[object],
    column_names: Iterable[object],
    *,
    number_format: str,
    shade_from_zero: bool = True,
) -> AxesImage:
    """Draw a table of cells that are shaded by value. A small table also shows the numbers."""
    lightest = min(0.0, float(np.nanmin(values))) if shade_from_zero else None
    image = ax.imshow(values, cmap="Blues", aspect="auto", vmin=lightest)
    n_rows, n_columns = values.shape
    ax.set_yticks(range(n_rows), [plain_text(name) for name in row_names])
    ax.set_xticks(range(n_columns), [plain_text(name) for name in column_names])
    if values.size > MAX_CELLS_WITH_TEXT:
        return image

    is_dark = np.asarray(image.norm(values)) > 0.6
    for (row, column), value in np.ndenumerate(values):
        text = "" if np.isnan(value) else format(value, number_format)
        colour = "white" if is_dark[row, column] else "black"
        ax.text(column, row, text, ha="center", va="center", color=colour, fontsize="small")
    return image
