"""The panels of a plot, and the things that several plots draw on them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xsparse.arrays import Floats
from xsparse.plot.drawing.names import short_names
from xsparse.plot.drawing.style import VERMILION

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage
    from matplotlib.typing import ColorType

AxesOrArray: TypeAlias = "Axes | NDArray[np.object_]"
"""What a plot returns: its Axes, or an array with one per panel."""

AxesLike: TypeAlias = "Axes | NDArray[np.object_] | Sequence[Axes]"
"""What a plot takes as `ax`."""

# In inches.
ROW = 0.18
PADDING = 0.2
CHARACTER = 0.075

LEAST_NUMBER_SIZE = 4.5
"""In points. A table whose cells have no room for that shows no numbers."""


@contextmanager
def panels(
    ax: AxesLike | None, count: int, *, width: float, height: float, max_columns: int = 3
) -> Iterator[list[Axes]]:
    """One Axes per panel: those given, or those of a new figure.

    The size, in inches, is that of the data's area. At the end, a new figure grows by what the
    names and legends need, so that long ones neither squeeze the data nor get clipped.
    """
    if ax is not None:
        given = list(np.asarray(ax).ravel())
        if len(given) != count:
            raise ValueError(
                f"This plot has {count} panels, but ax has {len(given)}. Give as many."
            )
        yield given
        return

    import matplotlib.pyplot as plt

    n_columns = 2 if count == 4 and max_columns == 3 else min(count, max_columns)
    n_rows = math.ceil(count / n_columns)
    figure = plt.figure(figsize=(width * n_columns, height * n_rows), layout="none")
    figure.subplots_adjust(0, 0, 1, 1, 0, 0)
    axes = [figure.add_subplot(n_rows, n_columns, k + 1) for k in range(count)]
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
    try:
        yield axes
    except BaseException:
        plt.close(figure)
        raise
    _make_room(figure, axes, n_rows, n_columns)


@contextmanager
def panel(ax: Axes | None, *, width: float, height: float) -> Iterator[Axes]:
    """The same for a plot that has one panel."""
    with panels(ax, 1, width=width, height=height) as (only,):
        yield only


def _make_room(figure: Figure, axes: list[Axes], n_rows: int, n_columns: int) -> None:
    # How far each panel's decorations reach out, to the left, below, right and above.
    reach = np.zeros((n_rows, n_columns, 4))
    for k, ax in enumerate(axes):
        whole = ax.get_tightbbox()
        assert whole is not None
        reach[divmod(k, n_columns)] = (
            np.abs(np.subtract(whole.extents, ax.bbox.extents)) / figure.dpi
        )

    left, right = reach[..., ::2].max(axis=0).T + PADDING / 2
    below, above = reach[..., 1::2].max(axis=1).T + PADDING / 2
    width, height = inches(axes[0])
    column_ends = np.cumsum(left + width + right)
    row_ends = np.cumsum(above + height + below)
    size = np.array([column_ends[-1], row_ends[-1]])
    figure.set_size_inches(*size)

    # The layout engine follows later changes. It starts from its own answer, as it would not find
    # that for a panel of fixed aspect with much around it.
    for k, ax in enumerate(axes):
        row, column = divmod(k, n_columns)
        x = column_ends[column] - right[column] - width
        y = size[1] - row_ends[row] + below[row]
        ax.set_position((x / size[0], y / size[1], width / size[0], height / size[1]))
        ax.set_in_layout(True)
    figure.set_layout_engine(
        "constrained", w_pad=PADDING / 2, h_pad=PADDING / 2, wspace=0, hspace=0
    )


def one_or_array(axes: list[Axes]) -> AxesOrArray:
    """The only Axes, or an array if there are several."""
    return axes[0] if len(axes) == 1 else np.array(axes)


def inches(ax: Axes) -> tuple[float, float]:
    """The width and the height of a panel."""
    return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi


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


def name_x_ticks(ax: Axes, positions: ArrayLike, texts: Sequence[str]) -> None:
    """Put texts along the x axis: upright if neighbours would touch, and smaller if need be."""
    places = np.asarray(positions, float)
    ax.set_xticks(places, texts, fontsize="small")
    if places.size < 2:
        return
    low, high = sorted(ax.get_xlim())
    span = max(high - low, np.ptp(places))
    room = inches(ax)[0] * np.diff(np.sort(places)).min() / span
    if CHARACTER * (max(map(len, texts)) + 1) > room:
        ax.tick_params("x", labelrotation=90, labelsize=min(8.5, 62 * room))


def name_rows(ax: Axes, texts: Sequence[str]) -> None:
    """Name the rows 0, 1... along the y axis, in a size that they have room for."""
    room = inches(ax)[1] / max(len(texts), 1)
    ax.set_yticks(range(len(texts)), texts, fontsize=min(8.5, 60 * room))


def height_of_rows(count: int) -> float:
    """The height of a panel with so many named rows."""
    return ROW * max(count, 6)


def bars(ax: Axes, values: Floats, names: Iterable[object], colours: Sequence[ColorType]) -> None:
    """Draw named horizontal bars, the first on top."""
    ax.barh(range(len(values)), values, color=colours)
    name_rows(ax, short_names(names))
    n_rows = max(len(values), inches(ax)[1] / (2 * ROW))  # A few bars must not fill the panel.
    ax.set_ylim(n_rows - 0.4, -0.6)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.locator_params("x", nbins=5)


def shaded_table(
    ax: Axes,
    values: Floats,
    row_names: Iterable[object],
    column_names: Iterable[object],
    *,
    number_format: str,
    shade_from_zero: bool = True,
    shows_zeros: bool = True,
) -> AxesImage:
    """Draw a table of cells that are shaded by value, with their numbers if those have room."""
    lightest = min(0.0, float(np.nanmin(values))) if shade_from_zero else None
    image = ax.imshow(values, cmap="Blues", aspect="auto", vmin=lightest)
    name_rows(ax, short_names(row_names, 30))
    name_x_ticks(ax, range(values.shape[1]), short_names(column_names, 30))

    is_shown = ~np.isnan(values) & (shows_zeros | (values != 0))
    texts = [format(value, number_format) for value in values[is_shown]]
    width, height = 72 * np.divide(inches(ax), values.shape[::-1])
    size = min(9, 0.75 * height, 1.35 * width / max(map(len, texts), default=1))
    if size < LEAST_NUMBER_SIZE:
        return image

    is_dark = np.asarray(image.norm(values)) > 0.6
    for (row, column), text in zip(np.argwhere(is_shown), texts, strict=True):
        colour = "white" if is_dark[row, column] else "black"
        ax.text(column, row, text, ha="center", va="center", color=colour, fontsize=size)
    return image
