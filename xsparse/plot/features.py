"""Plots of the selected features."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.docstrings import documented
from xsparse.fits import pathways
from xsparse.fits.feature_values import Features
from xsparse.fits.scoring.new_data import NewData
from xsparse.fits.view import Fit
from xsparse.labels.arguments.checks import choice, integer
from xsparse.labels.inputs.blocks import Input
from xsparse.labels.inputs.groups import CATEGORIES
from xsparse.labels.inputs.named_sets import GeneSets
from xsparse.plot.drawing import canvas, style
from xsparse.plot.drawing.block_loadings import (
    BlockLoadings,
    Kind,
    choose_kind,
    draw_bars,
    draw_line,
    draw_map,
    shown_on_map,
)
from xsparse.plot.drawing.canvas import AxesLike, AxesOrArray
from xsparse.plot.drawing.coding import SampleCoords, default_coords
from xsparse.plot.drawing.names import Labels, LabelsLike, as_renaming, plain_text, short_names
from xsparse.plot.drawing.style import BLUE, GREY, PaletteLike
from xsparse.plot.fit_parts import Part, component_position, entry_name, sparse_vectors, split_fit
from xsparse.plot.parameters import AXES, COMPONENT, FIT, LABELS, PALETTE

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented(FIT, COMPONENT, PALETTE, LABELS, AXES)
def loadings(
    fit: xr.DataTree,
    component: int | None = None,
    hue: Hashable | None = None,
    *,
    kind: Literal["auto", "bars", "line", "map"] = "auto",
    along: Hashable | None = None,
    top: int = 25,
    data: Input | None = None,
    palette: PaletteLike = None,
    labels: LabelsLike = None,
    ax: AxesLike | None = None,
) -> AxesOrArray:
    """Plot one component's sparse loadings or weights, with a panel per block and effect.

    Parameters
    ----------
    hue : str, optional
        A coord along the features, which colours the bars or divides a line into segments. By
        default this is the fit's `groups` or `segments`. With `data`, it is a coord along the
        samples instead, and by default the classes.
    kind : {"auto", "bars", "line", "map"}
        Named bars, a line along the features, or an image over two feature dims. "auto" takes a
        line for a spectrum, and for numbered features of which more than `top` are selected.
    along : str, optional
        The coord for a line's x axis. By default this is the feature dim.
    top : int
        The largest number of bars in a panel, or of named rows in a map.
    data : Dataset or DataArray, optional
        The training data. Each bar then has the colour of the class in which its feature's mean
        is highest.

    Returns
    -------
    Axes or array of Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_factorial()
    >>> ax = ds.sparse.plsda("metabolites", "diet", keep=8).sparse.plot.loadings(data=ds)
    """
    choice("kind", kind, ["auto", "bars", "line", "map"])
    top = integer("top", top)
    if data is not None and kind == "auto":
        kind = "bars"
    blocks = []
    for part in split_fit(fit, by_block=False):
        blocks += _loadings_by_block(part, component, labels)
    kinds = [choose_kind(block, kind, along, top) for block in blocks]

    with _panels_for(ax, blocks, kinds, top) as axes:
        for panel, block, block_kind in zip(axes, blocks, kinds, strict=True):
            panel.set_title(block.title)
            if block_kind == "map":
                draw_map(panel, block, top)
            elif block_kind == "line":
                draw_line(panel, block, block.hue_coord(hue) if data is None else None, along)
            elif data is None:
                draw_bars(panel, block, block.hue_coord(hue), top, palette)
            else:
                highest_in, colours = _highest_levels(block, data, hue, top, palette)
                draw_bars(panel, block, highest_in, top, colours)
    return canvas.one_or_array(axes)


def _loadings_by_block(
    part: Part, component: int | None, labels: LabelsLike
) -> list[BlockLoadings]:
    view = Fit(part.fit)
    position = component_position(part.fit, component)
    vector = sparse_vectors(view)[position]
    value_label = f"{entry_name(view).title()} on component {view.labels('component')[position]}"
    names = Labels(view, labels)

    loadings = []
    for block in view.feature_blocks:
        block_name = plain_text(view.original(block.name), 30)
        title = part.title or block_name
        if part.title and len(view.feature_blocks) > 1:
            title = f"{part.title}\n{block_name}"
        values = vector[block.columns]
        loadings.append(BlockLoadings(view, block, values, value_label, title, names))
    return loadings


def _panels_for(
    ax: AxesLike | None, blocks: list[BlockLoadings], kinds: list[Kind], top: int
) -> AbstractContextManager[list[Axes]]:
    """Wide panels above each other for lines, or else panels that are tall enough for the names."""
    if set(kinds) == {"line"}:
        return canvas.panels(ax, len(blocks), width=7, height=1.9, max_columns=1)

    n_rows = []
    for block, kind in zip(blocks, kinds, strict=True):
        if kind == "map":
            n_rows.append(min(shown_on_map(block, top)[0].size, top))
        else:
            n_rows.append(min(block.n_selected, top) if kind == "bars" else 12)
    width = 2.8 if set(kinds) == {"bars"} else 4
    return canvas.panels(ax, len(blocks), width=width, height=canvas.height_of_rows(max(n_rows)))


def _highest_levels(
    loadings: BlockLoadings, ds: Input, hue: Hashable | None, top: int, palette: PaletteLike
) -> tuple[pd.Series | None, PaletteLike]:
    """The level in which each shown feature's mean is highest; and the colours of all levels."""
    data = NewData(loadings.view, ds)
    coords = SampleCoords.of(data.ds, data.sample_dim)
    hue = hue or next(iter(default_coords(loadings.view)), None)
    if hue is None:
        raise ValueError("With data=, name the coord of the classes too, as in hue='diet'.")
    levels = coords.levels(hue)
    colours = style.chosen_palette(palette, levels, ordered=coords.is_numeric(hue))
    shown = np.sort(loadings.largest(top))
    if not shown.size or loadings.view.original(loadings.block.name) not in data.ds.variables:
        return None, None

    values = pd.DataFrame(Features.read(data, {loadings.block: shown}).values)
    means = values.groupby(levels.codes).mean().iloc[: len(levels.labels)].fillna(-np.inf)
    highest_in = pd.Series(None, range(loadings.block.size), object, name="Highest in")
    highest_in[shown] = [levels.labels[code] for code in means.idxmax()]
    highest_in.attrs = {CATEGORIES: levels.labels}
    return highest_in, dict(zip(levels.labels, colours, strict=False))


@documented(LABELS, AXES)
def vip(
    fit: xr.DataTree,
    n_components: int | None = None,
    *,
    top: int = 25,
    labels: LabelsLike = None,
    ax: AxesLike | None = None,
) -> AxesOrArray:
    """Plot the features with the highest variable importance in projection, by block.

    The squared VIPs average 1, so a feature past the dashed line matters more than the average
    one. In a sparse fit nearly every selected feature does.

    Parameters
    ----------
    fit : DataTree
        A fit of `pls` or one of its kin.
    n_components : int, optional
        The VIP is that of the model with so many components, by default all. For `opls` and
        `oplsda` it is that of this one component, by default the first, which is predictive.
    top : int
        The largest number of bars in a panel.

    Returns
    -------
    Axes or array of Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> fit = xs.datasets.make_factorial().sparse.plsda("metabolites", "diet", n_components=1)
    >>> ax = fit.sparse.plot.vip(top=12)
    """
    view = Fit(fit)
    if "vip" not in fit.children:
        raise ValueError(f"A {view.method} fit has no VIP, as pls and its kin have. Plot loadings.")
    is_turned = "kind" in view.component_annotations
    components = view.labels("component")
    position = component_position(fit, n_components or components[0 if is_turned else -1])
    importance = view.joined("vip", "component")[position]
    count = components[position]
    of_what = (
        f"on component {count}" if is_turned else f"with {count} component{'s' * int(count > 1)}"
    )
    names = Labels(view, labels)

    shown = []
    for block in view.inputs:
        own = importance[block.columns]
        count = min(integer("top", top), np.count_nonzero(own))
        shown.append(np.argsort(-own, kind="stable")[:count])
    height = canvas.height_of_rows(max(map(len, shown)))
    with canvas.panels(ax, len(view.inputs), width=2.8, height=height) as axes:
        for panel, block, positions in zip(axes, view.inputs, shown, strict=True):
            values = importance[block.columns][positions]
            colours = [BLUE if value >= 1 else GREY for value in values]
            canvas.bars(panel, values, names.of_features(block, positions), colours)
            canvas.mark_x(panel, 1)
            panel.set(xlabel=f"VIP {of_what}", title=plain_text(view.original(block.name), 30))
    return canvas.one_or_array(axes)


@documented(FIT, AXES)
def enrichment(
    fit: xr.DataTree,
    groups: Hashable | GeneSets,
    *,
    top: int = 10,
    alpha: float = 0.05,
    labels: Mapping[Hashable, object] | None = None,
    ax: AxesLike | None = None,
) -> AxesOrArray:
    """Plot the most enriched groups by their FDR, with a panel per component.

    The numbers are those of ``fit.sparse.enrichment(groups)``.

    Parameters
    ----------
    groups : str, dict, Series or DataFrame
        The groups to test: the name of a coord that the data had, which holds labels or
        (feature, set) flags, or sets in any form that `assign_groups` takes.
    top : int
        The largest number of groups in a panel.
    alpha : float
        The FDR to mark. Groups with a higher one are grey.
    labels : dict or Series, optional
        A name for each group, such as a pathway's title in place of its id.

    Returns
    -------
    Axes or array of Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> fit = xs.datasets.make_modules().sparse.pls("genes", "markers", n_components=1, keep=70)
    >>> ax = fit.sparse.plot.enrichment("module")
    """
    panel_dims = list(Fit(fit).vector_dims)
    by_component = pathways.enrichment(fit, groups).groupby(panel_dims, sort=False)
    tables = [table for _, table in by_component if table["n_selected"].any()]

    tables = [table[table["overlap"] > 0].head(integer("top", top)) for table in tables]
    tables = [table for table in tables if len(table)]
    if not tables:
        raise ValueError("No selected feature is in any of these groups. Check their labels.")

    height = canvas.height_of_rows(max(map(len, tables)))
    with canvas.panels(ax, len(tables), width=2.8, height=height, max_columns=2) as axes:
        for panel, table in zip(axes, tables, strict=True):
            _draw_enriched_groups(panel, table, alpha, as_renaming(labels) or {})
            title = ", ".join(f"{dim} {table[dim].iloc[0]}" for dim in panel_dims)
            panel.set_title(plain_text(title[0].upper() + title[1:], 30))
    return canvas.one_or_array(axes)


def _draw_enriched_groups(
    ax: Axes, table: pd.DataFrame, alpha: float, titles: Mapping[Hashable, object]
) -> None:
    groups = short_names([titles.get(group, group) for group in table["group"]], 54)
    counts = zip(groups, table["overlap"], table["size"], strict=True)
    names = [f"{group} ({overlap}/{size})" for group, overlap, size in counts]
    colours = [BLUE if fdr <= alpha else GREY for fdr in table["fdr"]]
    positive_fdr = table["fdr"].clip(lower=1e-300).to_numpy()
    canvas.bars(ax, -np.log10(positive_fdr), [], colours)
    canvas.name_rows(ax, names)
    canvas.mark_x(ax, -np.log10(alpha))
    ax.set_xlabel("\N{MINUS SIGN}log10 FDR")
