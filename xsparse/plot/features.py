"""Plots of the selected features."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.docstrings import documented
from xsparse.fits import pathways
from xsparse.fits.view import Fit
from xsparse.labels.arguments.checks import choice
from xsparse.labels.inputs.named_sets import GeneSets
from xsparse.plot import canvas
from xsparse.plot.block_loadings import (
    BlockLoadings,
    Kind,
    choose_kind,
    draw_bars,
    draw_line,
    draw_map,
)
from xsparse.plot.canvas import AxesLike, AxesOrArray
from xsparse.plot.fit_parts import (
    Part,
    component_positions,
    entry_name,
    feature_blocks,
    sparse_vectors,
    split_fit,
)
from xsparse.plot.parameters import AXES, FIT
from xsparse.plot.style import BLUE, GREY, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented(FIT, AXES)
def loadings(
    fit: xr.DataTree,
    component: int | None = None,
    hue: Hashable | None = None,
    *,
    kind: Literal["auto", "bars", "line", "map"] = "auto",
    along: Hashable | None = None,
    top: int = 25,
    ax: AxesLike | None = None,
) -> AxesOrArray:
    """Plot one component's sparse loadings or weights, with a panel per block and effect.

    Parameters
    ----------
    component : int, optional
        The component to show. By default this is the first.
    hue : str, optional
        A coord along the features, which colours the bars or divides a line into segments. By
        default this is the fit's `groups` or `segments`.
    kind : {"auto", "bars", "line", "map"}
        Named bars, a line along the features, or an image over two feature dims. "auto"
        takes a line where labels are numbers and more than `top` features are selected.
    along : str, optional
        The coord for a line's x axis. By default this is the feature dim.
    top : int
        The largest number of bars in a panel.

    Returns
    -------
    Axes or array of Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> fit = xs.datasets.make_multiblock().sparse.sca(keep=20)
    >>> fit.sparse.plot.loadings(hue="module").shape
    (2,)
    """
    choice("kind", kind, ["auto", "bars", "line", "map"])
    blocks = []
    for part in split_fit(fit, by_block=False):
        blocks += _loadings_by_block(part, component)
    kinds = [choose_kind(block, kind, along, top) for block in blocks]

    axes = _axes_for_loadings(ax, blocks, kinds, top)
    for panel, block, block_kind in zip(axes, blocks, kinds, strict=True):
        panel.set_title(block.title)
        hue_coord = block.hue_coord(hue)
        if block_kind == "map":
            draw_map(panel, block)
        elif block_kind == "line":
            draw_line(panel, block, hue_coord, along)
        else:
            draw_bars(panel, block, hue_coord, top)
    return canvas.one_or_array(axes)


def _loadings_by_block(part: Part, component: int | None) -> list[BlockLoadings]:
    view = Fit(part.fit)
    components = view.labels("component")
    (position,) = component_positions(part.fit, [component or components[0]])
    vector = sparse_vectors(view)[position]
    value_label = f"{entry_name(view).title()} on component {components[position]}"

    blocks = feature_blocks(view)
    loadings = []
    for block in blocks:
        block_name = plain_text(view.original(block.name))
        title = part.title or block_name
        if part.title and len(blocks) > 1:
            title = f"{part.title}: {block_name}"
        loadings.append(BlockLoadings(view, block, vector[block.columns], value_label, title))
    return loadings


def _axes_for_loadings(
    ax: AxesLike | None, blocks: list[BlockLoadings], kinds: list[Kind], top: int
) -> list[Axes]:
    """Wide panels above each other for lines, or else panels that are tall enough for the bars."""
    if set(kinds) == {"line"}:
        return canvas.panel_axes(ax, len(blocks), width=8, height=2.6, max_columns=1)

    n_rows = 5
    for block, kind in zip(blocks, kinds, strict=True):
        needed = min(block.n_selected, top) if kind == "bars" else 12
        n_rows = max(n_rows, needed)
    return canvas.panel_axes(ax, len(blocks), width=4.6, height=1.4 + 0.17 * n_rows)


@documented(FIT, AXES)
def enrichment(
    fit: xr.DataTree,
    groups: Hashable | GeneSets,
    *,
    top: int = 10,
    alpha: float = 0.05,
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

    Returns
    -------
    Axes or array of Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> xs.datasets.make_multiblock().sparse.sca(keep=20).sparse.plot.enrichment("module").shape
    (2,)
    """
    panel_dims = list(Fit(fit).vector_dims)
    by_component = pathways.enrichment(fit, groups).groupby(panel_dims, sort=False)
    tables = [table for _, table in by_component if table["n_selected"].any()]

    n_rows = min(top, max(map(len, tables)))
    axes = canvas.panel_axes(ax, len(tables), width=4.8, height=1.4 + 0.2 * n_rows)
    for panel, table in zip(axes, tables, strict=True):
        overlapping = table[table["overlap"] > 0]
        _draw_enriched_groups(panel, overlapping.head(top), alpha)
        title = ", ".join(f"{dim} {table[dim].iloc[0]}" for dim in panel_dims)
        panel.set_title(plain_text(title.capitalize()))
    return canvas.one_or_array(axes)


def _draw_enriched_groups(ax: Axes, table: pd.DataFrame, alpha: float) -> None:
    names = [f"{str(row.group)[:22]} ({row.overlap}/{row.size})" for row in table.itertuples()]
    colours = [BLUE if fdr <= alpha else GREY for fdr in table["fdr"]]
    positive_fdr = table["fdr"].clip(lower=1e-300).to_numpy()
    canvas.bars(ax, -np.log10(positive_fdr), names, colours)
    canvas.mark_x(ax, -np.log10(alpha))
    ax.set_xlabel("\N{MINUS SIGN}log10 FDR")
