"""Plots of the selected features."""

from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Floats
from xsparse.exceptions import unknown
from xsparse.fits import pathways
from xsparse.fits.view import Fit
from xsparse.labels.arguments.checks import choice
from xsparse.labels.inputs.blocks import Block
from xsparse.labels.inputs.groups import CATEGORIES
from xsparse.labels.inputs.named_sets import GeneSets
from xsparse.plot import canvas
from xsparse.plot.canvas import COLOURS, GREY, Axes, typed
from xsparse.plot.components import component_places, panels


def loadings(
    fit: xr.DataTree,
    component: int | None = None,
    hue: Hashable | None = None,
    *,
    kind: Literal["auto", "bars", "line", "map"] = "auto",
    along: Hashable | None = None,
    top: int = 25,
    ax: Axes = None,
) -> Axes:
    """Plot one component's sparse loadings or weights, with a panel per block and effect.

    Parameters
    ----------
    fit : DataTree
        A fit, whole or sliced.
    component : int, optional
        By default the first.
    hue : str, optional
        A coord along the features; by default the fit's `groups` or `segments`.
    kind : {"auto", "bars", "line", "map"}
        Named bars, a line along the features, or an image over two feature dims. "auto"
        takes a line where labels are numbers and more than `top` features are selected.
    along : str, optional
        The coord for a line's x axis; by default the feature dim.
    top : int
        The most bars.
    ax : Axes or array of them, optional
        Where to draw.

    Returns
    -------
    Axes or array of them

    Examples
    --------
    >>> import xsparse as xs
    >>> fit = xs.datasets.make_multiblock().sparse.sca(keep=20)
    >>> fit.sparse.plot.loadings(hue="module").shape
    (2,)
    """
    choice("kind", kind, ["auto", "bars", "line", "map"])
    cells = []
    for part, title in panels(fit, by_block=False):
        view = Fit(part)
        (place,) = component_places(part, [component or view.labels("component")[0]])
        vector = view.sparse().reshape(len(view.labels("component")), -1)[place]
        label = f"{view.sparse_node[:-1].title()} on component {view.labels('component')[place]}"
        blocks = view.inputs if view.method == "plsda" else view.blocks
        for block in blocks:
            name = typed(view.original(block.name))
            heading = ": ".join(filter(None, [title, name if len(blocks) > 1 or not title else ""]))
            cells.append((view, block, vector[block.columns], label, heading))
    kinds = [_kind(view, block, values, kind, along, top) for view, block, values, *_ in cells]
    rows = max(
        min(int(np.count_nonzero(cell[2])), top) if own == "bars" else 12
        for cell, own in zip(cells, kinds, strict=True)
    )
    lines = set(kinds) == {"line"}
    axes = canvas.facets(
        ax,
        len(cells),
        8 if lines else 4.6,
        2.6 if lines else 1.4 + 0.17 * max(rows, 5),
        1 if lines else 3,
    )
    for own, how, (view, block, values, label, heading) in zip(axes, kinds, cells, strict=True):
        own.set_title(heading)
        coord = hue or view.argument_for("groups", block) or view.argument_for("segments", block)
        tints = _feature_coord(view, block, coord)
        if how == "map":
            _map(own, view, block, values, label)
        elif how == "line":
            _line(own, view, block, values, label, along, tints)
        else:
            _bars(own, view, block, values, label, top, tints)
    return canvas.drawn(axes)


def _feature_coord(view: Fit, block: Block, name: Any) -> pd.Series | None:
    """A coord's value for each feature of the block, if it lies along those."""
    coords = {view.original(key): own for key, own in view.node("loadings").coords.items()}
    if name is not None and name not in coords:
        raise unknown("feature coord", name, coords)
    if name is None or not coords[name].dims or not set(coords[name].dims) <= set(block.dims):
        return None
    coord = coords[name]
    values = pd.Series(block.spread(coord.variable), name=canvas.title_of(coord, name))
    values.attrs = {CATEGORIES: np.atleast_1d(coord.attrs.get(CATEGORIES, [])).tolist()}
    return values


def _positions(view: Fit, block: Block, along: Hashable | None) -> pd.Series | None:
    """Numbers to draw the features along; labels such as "3.25" count."""
    own = view.original(block.dims[0]) if len(block.dims) == 1 else None
    if own is not None and along is None and block.dims[0] not in view.node("loadings").coords:
        return pd.Series(np.arange(block.size), name=typed(own))
    values = _feature_coord(view, block, along or own)
    numbers = None if values is None else pd.to_numeric(values.astype(object), errors="coerce")
    return None if numbers is None or numbers.hasnans else numbers


def _kind(
    view: Fit, block: Block, values: Floats, kind: str, along: Hashable | None, top: int
) -> str:
    if kind == "map" and len(block.dims) != 2:
        raise ValueError(
            f"A map needs two feature dims, and block {block.name!r} has {block.dims}."
        )
    if kind != "auto" or len(block.dims) == 2:
        return "map" if kind == "auto" else kind
    many = along is not None or np.count_nonzero(values) > top
    return "line" if many and _positions(view, block, along) is not None else "bars"


def _bars(
    ax: Axes, view: Fit, block: Block, values: Floats, label: str, top: int, tints: Any
) -> None:
    count = np.count_nonzero(values)
    shown = np.argsort(-np.abs(values), kind="stable")[: min(top, count)]
    shown, colours = shown[np.argsort(-values[shown], kind="stable")], [COLOURS[0]]
    if tints is not None and shown.size:
        codes, names = canvas.levels(tints.iloc[shown], tints.attrs)
        shades = canvas.palette(len(names))
        colours = [shades[k] for k in codes]
        canvas.legend(
            ax,
            [(n, {"color": c, "marker": "s"}) for n, c in zip(names, shades, strict=True)],
            tints.name,
        )
    canvas.bars(ax, values[shown], view.feature_labels(block, shown), colours)
    ax.set_xlabel(label + (f"\n(the {top} largest of {count:,} selected)" if count > top else ""))
    if not count:
        ax.text(
            0.5,
            0.5,
            "No feature selected",
            transform=ax.transAxes,
            ha="center",
            backgroundcolor="white",
        )
        ax.set_xticks([])


def _line(
    ax: Axes, view: Fit, block: Block, values: Floats, label: str, along: Any, tints: Any
) -> None:
    where = _positions(view, block, along)
    if where is None or not (
        where.is_monotonic_increasing or where.is_monotonic_decreasing or tints is None
    ):
        where = pd.Series(
            np.arange(block.size), name="Feature"
        )  # such as positions within chromosomes
    order = np.argsort(where.to_numpy(), kind="stable")
    x, y = where.to_numpy()[order], values[order]
    ax.set(xlabel=where.name, ylabel=label)
    if x.size > 1:
        ax.set_xlim(x[[-1, 0] if where.is_monotonic_decreasing else [0, -1]])
    ax.axhline(0, color="0.85", linewidth=0.8)
    ax.plot(x, y, color=COLOURS[0], linewidth=0.9, drawstyle="steps-mid")
    if tints is None:
        return
    names = tints.to_numpy()[order]
    starts = np.flatnonzero(np.r_[True, names[1:] != names[:-1]])
    if starts.size <= 40:
        ends = np.append(starts[1:], x.size) - 1
        for start, end in zip(starts[::2], ends[::2], strict=True):
            ax.axvspan(x[start], x[end], color="0.94", zorder=0, linewidth=0)
        ax.set_xticks((x[starts] + x[ends]) / 2, list(map(typed, names[starts])), fontsize="small")
        ax.set_xlabel(tints.name)


def _map(ax: Axes, view: Fit, block: Block, values: Floats, label: str) -> None:
    labels, size = view.node("loadings"), np.abs(values).max() or 1
    image = ax.imshow(
        values.reshape(block.shape),
        cmap="RdBu_r",
        vmin=-size,
        vmax=size,
        aspect="auto",
        origin="lower",
        interpolation="nearest",
    )
    for axis, dim in zip((ax.yaxis, ax.xaxis), block.dims, strict=True):
        ticks = np.unique(np.linspace(0, labels.sizes[dim] - 1, 6).round().astype(int))
        axis.set_ticks(ticks, list(map(typed, labels.get_index(dim)[ticks])))
        axis.set_label_text(canvas.title_of(labels[dim], view.original(dim)))
    ax.figure.colorbar(image, ax=ax, label=label)


def enrichment(
    fit: xr.DataTree,
    groups: Hashable | GeneSets,
    *,
    top: int = 10,
    alpha: float = 0.05,
    ax: Axes = None,
) -> Axes:
    """Plot the most enriched groups by their FDR, with a panel per component.

    Parameters
    ----------
    fit, groups
        As in ``fit.sparse.enrichment``.
    top : int
        The most groups.
    alpha : float
        The FDR to mark.
    ax : Axes or array of them, optional
        Where to draw.

    Returns
    -------
    Axes or array of them

    Examples
    --------
    >>> import xsparse as xs
    >>> xs.datasets.make_multiblock().sparse.sca(keep=20).sparse.plot.enrichment("module").shape
    (2,)
    """
    lead, table = Fit(fit).lead, pathways.enrichment(fit, groups)
    parts = [part for _, part in table.groupby(list(lead), sort=False) if part["n_selected"].any()]
    axes = canvas.facets(ax, len(parts), 4.8, 1.4 + 0.2 * min(top, max(map(len, parts))))
    for own, part in zip(axes, parts, strict=True):
        shown = part[part["overlap"] > 0][:top]
        names = [f"{str(row.group)[:22]} ({row.overlap}/{row.size})" for row in shown.itertuples()]
        colours = np.where(shown["fdr"] <= alpha, COLOURS[0], GREY)
        canvas.bars(own, -np.log10(shown["fdr"].clip(1e-300).to_numpy()), names, colours)
        own.axvline(-np.log10(alpha), color=COLOURS[1], linestyle="--", linewidth=1)
        own.set(
            xlabel="\u2212log10 FDR",
            title=typed(", ".join(f"{dim} {part[dim].iloc[0]}" for dim in lead).capitalize()),
        )
    return canvas.drawn(axes)
