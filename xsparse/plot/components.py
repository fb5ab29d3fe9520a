"""Plots of the samples on the components."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Floats
from xsparse.docstrings import documented
from xsparse.fits.tables import selected
from xsparse.fits.view import Fit
from xsparse.plot import canvas
from xsparse.plot.canvas import AxesLike, AxesOrArray
from xsparse.plot.fit_parts import component_positions, entry_name, split_fit
from xsparse.plot.parameters import AXES, COMPONENTS, FIT, HUE_AND_MARKER
from xsparse.plot.scatter import draw_samples

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented(FIT, HUE_AND_MARKER, COMPONENTS, AXES)
def scores(
    fit: xr.DataTree,
    hue: Hashable | None = None,
    marker: Hashable | None = None,
    *,
    components: Sequence[int] | None = None,
    ellipses: float | bool = False,
    ax: AxesLike | None = None,
) -> AxesOrArray:
    """Plot the samples on two components, with a panel per effect or per `cca` block.

    For an effect, large points are its levels, each tied to its projected replicates. A
    single component is drawn against the levels of `hue`.

    Parameters
    ----------
    ellipses : bool or float
        For each level of `hue`, draw the region that would hold this share of its samples if
        they were normal. True stands for 0.95.

    Returns
    -------
    Axes or array of Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> xs.datasets.make_factorial().sparse.sca().sparse.plot.scores("diet").get_xlabel()
    'Component 1 (...%)'
    """
    parts = split_fit(fit)
    axes = canvas.panel_axes(ax, len(parts), width=4.9, height=3.6)
    for panel, part in zip(axes, parts, strict=True):
        positions = component_positions(part.fit, components)
        draw_samples(panel, part.fit, positions, hue, marker, ellipses)
        panel.set_title(part.title)
    return canvas.one_or_array(axes)


@documented(FIT, HUE_AND_MARKER, COMPONENTS, AXES)
def biplot(
    fit: xr.DataTree,
    hue: Hashable | None = None,
    marker: Hashable | None = None,
    *,
    components: Sequence[int] | None = None,
    top: int = 12,
    ax: AxesLike | None = None,
) -> AxesOrArray:
    """Plot the samples with arrows for the features that load most, on one common scale.

    Parameters
    ----------
    top : int
        The largest number of arrows in a panel.

    Returns
    -------
    Axes or array of Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> len(xs.datasets.make_factorial().sparse.sca(keep=3).sparse.plot.biplot().patches)
    6
    """
    parts = split_fit(fit)
    axes = canvas.panel_axes(ax, len(parts), width=5.6, height=4.6)
    for panel, part in zip(axes, parts, strict=True):
        positions = component_positions(part.fit, components)
        samples = draw_samples(panel, part.fit, positions, hue, marker)
        panel.set_title(part.title)
        if len(positions) == 2:
            entries = _selected_entries(part.fit, positions)
            _draw_arrows(panel, _largest_of_each_component(entries, top), samples)
    return canvas.one_or_array(axes)


def _selected_entries(fit: xr.DataTree, positions: list[int]) -> pd.DataFrame:
    """The selected features' loadings or weights, as features x components, the longest first."""
    view = Fit(fit)
    components = view.labels("component")[positions]
    table = selected(fit)
    table = table[table["component"].isin(components)]
    entries = table.pivot_table(
        values=entry_name(view), index=["block", "feature"], columns="component", sort=False
    )
    entries = entries.reindex(columns=components).fillna(0)

    squared_lengths = (entries**2).sum(axis=1).to_numpy()
    entries = entries.iloc[np.argsort(-squared_lengths, kind="stable")]

    if view.traits.scores == "per_block":  # One block's scores go with that block's features.
        blocks = entries.index.get_level_values("block").astype(str)
        entries = entries[blocks == fit["data_block"].item()]
    return entries


def _largest_of_each_component(entries: pd.DataFrame, count: int) -> pd.DataFrame:
    """Let the components take turns to pick features, or the stronger one would pick them all."""
    ranks = entries.abs().rank(method="first", ascending=False)
    best_rank = ranks.min(axis=1).to_numpy()
    order = np.argsort(best_rank, kind="stable")
    return entries.iloc[order[:count]]


def _draw_arrows(ax: Axes, entries: pd.DataFrame, samples: Floats) -> None:
    """Draw a named arrow per feature, all scaled by one factor to stay among the samples."""
    room = 0.8 * np.abs(samples).max(axis=0)
    largest = entries.abs().max().clip(lower=1e-300)
    scale = (room / largest).min()
    tips = scale * entries.to_numpy()

    head_width = 0.012 * np.abs(samples).max()
    for x, y in tips:
        ax.arrow(
            0, 0, x, y, color="0.3", linewidth=0.6, head_width=head_width, length_includes_head=True
        )
    ax.margins(0.12)
    canvas.label_points(ax, tips, entries.index.get_level_values("feature"))
