"""One panel of `loadings`: a block's entries on a component, as bars, a line or a map."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np
import pandas as pd

from xsparse.arrays import Floats, Ints
from xsparse.exceptions import unknown
from xsparse.fits.view import Fit
from xsparse.labels.inputs.blocks import Block
from xsparse.labels.inputs.groups import CATEGORIES
from xsparse.plot.drawing import canvas, style
from xsparse.plot.drawing.margins import Margin, colour_entries
from xsparse.plot.drawing.names import Labels, plain_text, short_names
from xsparse.plot.drawing.style import BLUE, PaletteLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

Kind: TypeAlias = Literal["bars", "line", "map"]

MAX_NAMED_SEGMENTS = 40


@dataclass(frozen=True)
class BlockLoadings:
    """The loadings or weights of one block on one component."""

    view: Fit
    block: Block
    values: Floats

    value_label: str
    """What the values are, such as "Loading on component 1"."""

    title: str
    names: Labels

    @property
    def n_selected(self) -> int:
        return int(np.count_nonzero(self.values))

    def largest(self, count: int) -> Ints:
        """The positions of so many selected entries of largest size, sorted by signed value."""
        by_size = np.argsort(-np.abs(self.values), kind="stable")[: min(count, self.n_selected)]
        return by_size[np.argsort(-self.values[by_size], kind="stable")]

    def feature_coord(self, name: Hashable | None) -> pd.Series | None:
        """A coord's value for each feature, or None if the coord is not along this block."""
        if name is None:
            return None
        stored = self.view.node("loadings").coords
        coords = {self.view.original(key): coord for key, coord in stored.items()}
        if name not in coords:
            raise unknown("feature coord", name, coords)
        coord = coords[name]
        if not coord.dims or not set(coord.dims) <= set(self.block.dims):
            return None

        values = pd.Series(self.block.broadcast(coord.variable), name=style.axis_label(coord, name))
        values.attrs = {CATEGORIES: np.atleast_1d(coord.attrs.get(CATEGORIES, [])).tolist()}
        values.attrs["units"] = coord.attrs.get("units")
        return values

    def hue_coord(self, name: Hashable | None) -> pd.Series | None:
        """The named coord, or else the one that gave the fit its groups or segments."""
        groups = self.view.argument_for("groups", self.block)
        segments = self.view.argument_for("segments", self.block)
        return self.feature_coord(name or groups or segments)

    def x_coord(self, name: Hashable | None) -> pd.Series | None:
        """The numbers to draw a line along, if there are any. Labels such as "3.25" count."""
        dim_name = None
        if len(self.block.dims) == 1:
            (dim,) = self.block.dims
            dim_name = self.view.original(dim)
            if name is None and dim not in self.view.node("loadings").coords:
                return pd.Series(np.arange(self.block.size), name=plain_text(dim_name))

        labels = self.feature_coord(name or dim_name)
        if labels is None:
            return None
        numbers = pd.to_numeric(labels.astype(object), errors="coerce")
        numbers.attrs = labels.attrs
        return None if numbers.hasnans else numbers


def choose_kind(
    loadings: BlockLoadings, wanted: Kind | Literal["auto"], along: Hashable | None, top: int
) -> Kind:
    """The kind of panel that the user asked for, or the one that suits the block."""
    block = loadings.block
    if wanted == "map" and len(block.dims) != 2:
        raise ValueError(
            f"A map needs two feature dims, and block {block.name!r} has {block.dims}."
        )
    if wanted != "auto":
        return wanted
    if len(block.dims) == 2:
        return "map"
    x_coord = loadings.x_coord(along)
    if x_coord is None:
        return "bars"
    is_fused = loadings.view.argument_for("fused_lasso", block) is not None
    is_spectrum = block.size > top and _is_measured(x_coord)
    prefers_line = along is not None or loadings.n_selected > top or is_fused or is_spectrum
    return "line" if prefers_line else "bars"


def _is_measured(x: pd.Series) -> bool:
    """Whether the numbers are places on an axis, such as wavelengths, and not ids or a count."""
    if not _is_monotonic(x):
        return False
    if x.attrs.get("units") or (x % 1).any():
        return True
    steps = np.unique(np.abs(np.diff(x)))
    is_a_count = x.min() in (0, 1) and steps[0] == 1
    return steps.size == 1 and not is_a_count


def draw_bars(
    ax: Axes, loadings: BlockLoadings, hue: pd.Series | None, top: int, palette: PaletteLike
) -> None:
    """Draw the `top` entries of largest size."""
    n_selected = loadings.n_selected
    shown = loadings.largest(top)

    colours: list[ColorType] = [BLUE]
    if hue is not None and shown.size:
        levels = style.levels(hue.iloc[shown], hue.attrs)
        level_colours = style.chosen_palette(palette, levels)
        colours = [level_colours[code] for code in levels.codes]
        Margin(ax).legend(colour_entries(levels.names, level_colours, "s"), str(hue.name))
    names = loadings.names.of_features(loadings.block, shown)
    canvas.bars(ax, loadings.values[shown], names, colours)

    label = loadings.value_label
    if n_selected > top:
        label += f"\n(the {top} largest of {n_selected:,} selected)"
    ax.set_xlabel(label)

    if n_selected == 0:
        note = "No feature selected"
        ax.text(0.5, 0.5, note, transform=ax.transAxes, ha="center", backgroundcolor="white")
        ax.set_xticks([])


def draw_line(
    ax: Axes, loadings: BlockLoadings, hue: pd.Series | None, along: Hashable | None
) -> None:
    """Draw all entries as a line, with the runs of equal `hue` as segments."""
    x_coord = loadings.x_coord(along)
    # Positions that start anew in each segment, as in chromosomes, cannot share one axis.
    if x_coord is None or (hue is not None and not _is_monotonic(x_coord)):
        x_coord = pd.Series(np.arange(loadings.block.size), name="Feature")
    order = np.argsort(x_coord.to_numpy(), kind="stable")
    x = x_coord.to_numpy()[order]

    ax.set(xlabel=x_coord.name, ylabel=loadings.value_label)
    if x.size > 1:
        # An axis that runs backwards in the data, as NMR shifts do, runs backwards here too.
        limits = (x[-1], x[0]) if x_coord.is_monotonic_decreasing else (x[0], x[-1])
        ax.set_xlim(limits)
    ax.axhline(0, color="0.85", linewidth=0.8)
    ax.plot(x, loadings.values[order], color=BLUE, linewidth=0.9, drawstyle="steps-mid")

    if hue is not None:
        _mark_segments(ax, x, hue.iloc[order])


def _is_monotonic(values: pd.Series) -> bool:
    return bool(values.is_monotonic_increasing or values.is_monotonic_decreasing)


def _mark_segments(ax: Axes, x: Floats, hue: pd.Series) -> None:
    """Name each run of equal `hue` on the x axis, and shade every other one."""
    labels = hue.to_numpy()
    differs_from_previous = labels[1:] != labels[:-1]
    firsts = np.flatnonzero(np.append(True, differs_from_previous))
    if firsts.size > MAX_NAMED_SEGMENTS:
        return
    lasts = np.flatnonzero(np.append(differs_from_previous, True))

    for k in range(0, firsts.size, 2):
        ax.axvspan(x[firsts[k]], x[lasts[k]], color="0.94", zorder=0, linewidth=0)
    middles = (x[firsts] + x[lasts]) / 2
    has_room = x[lasts] - x[firsts] >= np.ptp(x) / 100  # shorter segments go without a name
    canvas.name_x_ticks(ax, middles[has_room], short_names(labels[firsts[has_room]], 24))
    ax.set_xlabel(hue.name)


def shown_on_map(loadings: BlockLoadings, top: int) -> list[Ints]:
    """Along each dim, the positions to show: all if they are few or numbers, else the selected."""
    strength = np.abs(loadings.values).reshape(loadings.block.shape)
    shown = []
    for axis, dim in enumerate(loadings.block.dims):
        own = strength.max(axis=1 - axis)
        positions = np.arange(own.size)
        if own.size > top and own.any() and not _are_numbers(loadings.names.along(dim)):
            count = min(top, np.count_nonzero(own))
            positions = np.sort(np.argsort(-own, kind="stable")[:count])
        shown.append(positions)
    return shown


def _are_numbers(labels: list[object]) -> bool:
    return not pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").hasnans


def draw_map(ax: Axes, loadings: BlockLoadings, top: int) -> None:
    """Draw the entries as an image over the block's two feature dims."""
    shown = shown_on_map(loadings, top)
    values = loadings.values.reshape(loadings.block.shape)
    limit = np.abs(values).max() or 1
    image = ax.imshow(
        values[np.ix_(*shown)],
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        aspect="auto",
        origin="lower",
        interpolation="nearest",
    )

    node = loadings.view.node("loadings")
    for axis, dim, positions in zip((ax.yaxis, ax.xaxis), loadings.block.dims, shown, strict=True):
        ticks = np.arange(positions.size)
        if positions.size > top:
            ticks = np.unique(np.linspace(0, positions.size - 1, 6).round().astype(int))
        labels = loadings.names.along(dim)
        texts = short_names([labels[position] for position in positions[ticks]], 36)
        if axis is ax.xaxis:
            canvas.name_x_ticks(ax, ticks, texts)
        elif ticks.size == positions.size:
            canvas.name_rows(ax, texts)
        else:
            ax.set_yticks(ticks, texts, fontsize="small")

        title = style.axis_label(node[dim], loadings.view.original(dim))
        if positions.size < len(labels):
            title += f" ({positions.size} of {len(labels):,})"
        axis.set_label_text(title)
    Margin(ax).colour_bar(image, loadings.value_label.replace(" on ", " on\n"))
