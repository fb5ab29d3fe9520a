"""Plots of what the components explain."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xsparse.arrays import Floats
from xsparse.docstrings import documented
from xsparse.fits.view import Fit
from xsparse.labels.inputs.blocks import Block
from xsparse.plot.drawing import canvas
from xsparse.plot.drawing.canvas import AxesLike, AxesOrArray
from xsparse.plot.drawing.margins import LegendEntry, Margin
from xsparse.plot.drawing.style import BLUE, VERMILION
from xsparse.plot.fit_parts import EXPLAINED, UNSHRUNK, split_fit
from xsparse.plot.parameters import AXES, FIT, SINGLE_AXES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_COMPONENT_TICKS = 12


@documented(FIT, AXES)
def scree(fit: xr.DataTree, *, ax: AxesLike | None = None) -> AxesOrArray:
    """Plot what each component adds to the explained sum of squares, and the running total.

    Returns
    -------
    Axes or array of Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> ax = xs.datasets.make_multiblock().sparse.sca(n_components=6).sparse.plot.scree()
    """
    parts = split_fit(fit)
    with canvas.panels(ax, len(parts), width=3.2, height=2.6) as axes:
        for panel, part in zip(axes, parts, strict=True):
            components = Fit(part.fit).labels("component")
            percent = 100 * np.atleast_1d(part.fit[EXPLAINED])
            total = percent.cumsum()
            panel.bar(components, percent, color=BLUE)
            panel.plot(components, total, "o-", color=VERMILION, markersize=4)

            tick_step = math.ceil(len(components) / MAX_COMPONENT_TICKS)
            panel.set_xticks(components[::tick_step])
            panel.set(xlabel="Component", ylabel=_share_label(part.fit), title=part.title)
        entries = [LegendEntry("Each", BLUE, "s"), LegendEntry("Cumulative", VERMILION, "o", "-")]
        Margin(axes[-1]).legend(entries)
    return canvas.one_or_array(axes)


@documented(FIT, SINGLE_AXES)
def explained(fit: xr.DataTree, *, ax: Axes | None = None) -> Axes:
    """Show the share of each block, or effect, that each component explains.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> ax = xs.datasets.make_multiblock().sparse.sca(n_components=3).sparse.plot.explained()
    """
    view = Fit(fit)
    row_names, shares = _explained_shares(view)
    n_rows, n_components = shares.shape

    width = max(1.8, 0.6 * min(n_components, 12))
    with canvas.panel(ax, width=width, height=0.45 * n_rows) as ax:
        canvas.shaded_table(
            ax, 100 * shares, row_names, view.labels("component"), number_format=".1f"
        )
        ax.set(xlabel="Component", title=_share_label(fit))
    return ax


def _explained_shares(view: Fit) -> tuple[list[object], Floats]:
    """The names of the rows, and the shares as rows x components, as finely as the fit has them."""
    by_block = "block_explained_variance_ratio"
    if by_block in view.tree.data_vars:
        return list(view.labels("data_block")), view.array(by_block, "data_block", "component")

    if view.traits.scores != "joint":
        dim = view.score_dims[0]
        return list(view.labels(dim)), view.array(EXPLAINED, dim, "component")

    row_names: list[object] = [_joined_names(view, view.inputs)]
    shares = [view.array(EXPLAINED, "component")]
    if "x_block_explained" in view.tree["model"].data_vars:
        row_names = [view.original(block.name) for block in view.inputs]
        shares = list(view.array("model/x_block_explained", "x_block", "component"))
    responses = view.blocks[len(view.inputs) :]
    if responses:
        row_names.append(_joined_names(view, responses))
        shares.append(view.array("y_explained_variance_ratio", "component"))
    return row_names, np.array(shares)


def _joined_names(view: Fit, blocks: list[Block]) -> str:
    return ", ".join(str(view.original(block.name)) for block in blocks)


def _share_label(fit: xr.DataTree) -> str:
    return "Explained, shrunk [%]" if UNSHRUNK in fit.data_vars else "Explained [%]"
