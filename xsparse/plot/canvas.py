"""What all plots share: axes, colours, and text that is drawn as typed."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Floats, Ints
from xsparse.labels.inputs.groups import CATEGORIES, factorize, level_keys

Axes: TypeAlias = Any
"""One matplotlib Axes, or an array with one per facet."""

# Okabe and Ito's colours, which people with any common colour blindness tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
MARKERS = "os^DvP<X>*"
GREY = "#8c8c8c"


def typed(value: object, most: int = 60) -> str:
    """Text that matplotlib does not take for mathematics."""
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return (text if len(text) <= most else text[: most - 1] + "\u2026").replace("$", r"\$")


def title_of(array: xr.DataArray, fallback: object = None) -> str:
    """An axis label from a variable's attrs."""
    name, units = array.attrs.get("long_name", fallback or array.name), array.attrs.get("units")
    return typed(f"{name} [{units}]" if units else name)


def facets(
    ax: Axes, count: int, width: float = 4.4, height: float = 3.6, columns: int = 3
) -> list[Axes]:
    """The given axes, or those of a new figure."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) != count:
            raise ValueError(f"This plot has {count} panels, but ax has {len(axes)}. Give as many.")
        return axes
    import matplotlib.pyplot as plt

    columns = min(count, columns)
    rows = -(-count // columns)
    figure = plt.figure(figsize=(width * columns, height * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for own in axes:
        own.spines[["top", "right"]].set_visible(False)
    return axes


def drawn(axes: list[Axes]) -> Axes:
    """What a plot returns."""
    return axes[0] if len(axes) == 1 else np.array(axes)


def levels(values: Any, attrs: Mapping[Any, Any] | None = None) -> tuple[Ints, list[str]]:
    """Codes and names of the distinct values, in their own order; missing ones come last.

    That order is a categorical's, or the one in the `attrs` of a coord that was one.
    """
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        used = pd.Categorical(values).remove_unused_categories()
        codes, labels = np.asarray(used.codes, int), used.categories
    else:
        codes, labels = factorize(np.asarray(values))
        known = np.atleast_1d((attrs or {}).get(CATEGORIES, [])).tolist()
        places = [known.index(key) if key in known else len(known) for key in level_keys(labels)]
        order = np.argsort(places, kind="stable")
        codes, labels = np.append(np.argsort(order), -1)[codes], labels[order]
    names = [typed(label, 30) for label in labels] + ["missing"] * bool((codes < 0).any())
    return np.where(codes < 0, len(labels), codes), names


def palette(count: int, *, ordered: bool = False) -> list[Any]:
    """Distinct colours if there are enough, and else a ramp."""
    from matplotlib import colormaps

    if count <= (3 if ordered else len(COLOURS)):
        return list(COLOURS[:count])
    return list(colormaps["viridis"](np.linspace(0, 0.92, count)))


def legend(
    ax: Axes, entries: Sequence[tuple[str, dict[str, Any]]], title: str | None = None
) -> None:
    """A legend beside the axes, from each entry's text and marker style."""
    from matplotlib.lines import Line2D

    if entries:
        handles = [
            Line2D([], [], **{"linestyle": "", "marker": "o", **style}) for _, style in entries
        ]
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": -(-len(entries) // 14)}
        box = ax.legend(
            handles,
            ["-"] * len(entries),
            title=title,
            frameon=False,
            fontsize="small",
            alignment="left",
            **place,
        )
        for text, (name, _) in zip(box.get_texts(), entries, strict=True):
            text.set_text(name)  # given up front, a name that starts with "_" would be dropped


def name_points(ax: Axes, points: Floats, names: Iterable[object]) -> None:
    """Label points in the given order, but for those whose label would cover an earlier one."""
    for _ in range(2):  # the layout of axes with a fixed aspect takes two rounds to settle
        ax.figure.draw_without_rendering()
    boxes: list[Any] = []
    for (x, y), name in zip(points, names, strict=True):
        side = {"ha": "left" if x >= 0 else "right", "va": "bottom" if y >= 0 else "top"}
        offset = np.copysign(3, x), np.copysign(2, y)
        text = ax.annotate(
            typed(name, 22), (x, y), offset, textcoords="offset points", fontsize="x-small", **side
        )
        box = text.get_window_extent()
        if (
            box.count_overlaps(boxes)
            or not ax.bbox.padded(4).contains(*box.min)
            or not ax.bbox.padded(4).contains(*box.max)
        ):
            text.remove()
        else:
            boxes.append(box)


def cross(ax: Axes) -> None:
    """Faint lines through the origin."""
    for line in ax.axhline, ax.axvline:
        line(0, color="0.85", linewidth=0.8, zorder=0)


def bars(ax: Axes, values: Floats, names: Iterable[object], colours: Any = COLOURS[0]) -> None:
    """Named horizontal bars, the first on top."""
    ax.barh(range(len(values)), values, color=colours)
    ax.set_yticks(range(len(values)), [typed(name, 32) for name in names], fontsize="small")
    ax.set_ylim(max(len(values), 3) - 0.4, -0.6)
    ax.axvline(0, color="black", linewidth=0.8)


def cells(
    ax: Axes, values: Floats, rows: Iterable[object], columns: Iterable[object], form: str
) -> Any:
    """A table of shaded cells, each with its value."""
    image = ax.imshow(
        values,
        cmap="Blues",
        aspect="auto",
        vmin=min(0, np.nanmin(values)) if form != ".3g" else None,
    )
    ax.set_yticks(range(len(values)), list(map(typed, rows)))
    ax.set_xticks(range(values.shape[1]), list(map(typed, columns)))
    for (i, j), value in np.ndenumerate(values if values.size <= 150 else np.empty((0, 0))):
        shade = "white" if image.norm(value) > 0.6 else "black"
        ax.text(
            j,
            i,
            "" if np.isnan(value) else format(value, form),
            ha="center",
            va="center",
            color=shade,
            fontsize="small",
        )
    return image


def require_method(result: xr.DataTree, plot: str, *methods: str) -> None:
    """Refuse a result that does not hold what the plot shows."""
    if (method := result.attrs.get("method")) not in methods:
        raise ValueError(
            f"plot.{plot} draws the result of {' or '.join(methods)}, not of {method}."
        )
