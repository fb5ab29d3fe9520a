"""Plots of association maps and their groups."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Bools, Floats, Ints
from xsparse.docstrings import documented
from xsparse.exceptions import unknown
from xsparse.fits.tables import groups as group_table
from xsparse.plot.drawing import canvas
from xsparse.plot.drawing.canvas import AxesLike, AxesOrArray
from xsparse.plot.drawing.margins import LegendEntry, Margin, band
from xsparse.plot.drawing.names import LabelsLike, as_renaming, plain_text, renamed, short_names
from xsparse.plot.drawing.style import BLUE, VERMILION
from xsparse.plot.parameters import SINGLE_AXES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_SHOWN_FEATURES = 1500
MAX_NAMED_FEATURES = 70
GROUP_WIDTH = 0.27  # inches


@documented(SINGLE_AXES)
def association(
    links: xr.DataArray,
    fit: xr.DataTree | None = None,
    *,
    top: int = 8,
    labels: LabelsLike = None,
    ax: Axes | None = None,
) -> Axes:
    """Show an association map, ordered so that associated features are neighbours.

    Parameters
    ----------
    links : DataArray
        A map from `association`.
    fit : DataTree, optional
        A `gpca` or `gasca` fit on the same features. Its groups are marked beside the map,
        first those that components use, with "C1" for component 1.
    top : int
        The largest number of groups to mark.
    labels : str, dict or Series, optional
        What to call the features: a coord of the map, or a dict from each label to its name.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_factorial()
    >>> fit = ds.sparse.gpca(gamma=0.6, min_group_size=3)
    >>> ax = ds.sparse.association().sparse.plot.association(fit)
    """
    if not isinstance(links, xr.DataArray) or links.ndim != 2 or len(set(links.shape)) > 1:
        raise ValueError("plot.association draws the square map that association() returns.")
    values = links.values
    members = {} if fit is None else _group_members(links, fit, top)
    shown = _best_linked(values, members)
    order = shown[_cluster_order(values[np.ix_(shown, shown)])]
    ordered_map = values[np.ix_(order, order)]

    side = max(4.5, 0.1 * order.size) if order.size <= MAX_NAMED_FEATURES else 5.5
    with canvas.panel(ax, width=side, height=side) as ax:
        limit = max(1, np.abs(ordered_map).max())
        image = ax.imshow(
            ordered_map, cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest"
        )
        _label_map(ax, links, order, labels)
        if members:
            _draw_group_strip(ax, members, order)
        Margin(ax, GROUP_WIDTH * len(members)).colour_bar(image, "Association")
    return ax


def _group_members(links: xr.DataArray, fit: xr.DataTree, top: int) -> dict[str, Bools]:
    """For each group to mark, under its title, which of the map's features belong to it."""
    if "effect" in fit.dims:
        if "effect" not in links.attrs:
            raise ValueError("The fit has several effects. Pick one with .sel(effect=...).")
        fit = fit.sel(effect=links.attrs["effect"])

    table = group_table(fit)
    features = table["feature"]
    if "data_block" in links.coords:  # A map of several blocks has labels "block:feature".
        features = table["block"].astype(str) + ":" + features.astype(str)

    components = np.atleast_1d(fit["component"])
    component_groups = np.atleast_1d(fit["feature_groups/component_group"])
    used = component_groups[component_groups > 0]
    by_size = table["group"].value_counts().index
    groups = pd.unique(np.concatenate([used, by_size]))

    map_labels = links.get_index(links.dims[0])
    members = {}
    for group in groups[:top]:
        users = [f"C{component}" for component in components[component_groups == group]]
        title = "\n".join([str(group), *users])
        members[title] = map_labels.isin(features[table["group"] == group])
    return members


def _best_linked(values: Floats, members: dict[str, Bools]) -> Ints:
    """The features to show, because a very large map cannot be made out."""
    n_memberships = sum(members.values())
    # A membership counts as much as full links with all features, to keep the groups in view.
    strength = np.abs(values).sum(axis=0) + n_memberships * len(values)
    strongest = np.argsort(-strength)[:MAX_SHOWN_FEATURES]
    return np.sort(strongest)


def _cluster_order(values: Floats) -> Ints:
    """The features in the order of average linkage, where a strong link is a short distance."""
    from scipy.cluster.hierarchy import leaves_list, linkage
    from scipy.spatial.distance import squareform

    if len(values) < 2:
        return np.arange(len(values))
    strength = np.abs(values)
    distances = squareform(strength.max() - strength, checks=False)
    return np.asarray(leaves_list(linkage(distances, "average")))


def _label_map(ax: Axes, links: xr.DataArray, order: Ints, labels: LabelsLike) -> None:
    dim = links.dims[0]
    n_shown = len(order)
    ax.set_xticks([])
    if n_shown <= MAX_NAMED_FEATURES:
        canvas.name_rows(ax, short_names(_names(links[order], labels), 36))
    else:
        ax.set_yticks([])

    label = plain_text(dim)
    if n_shown < len(links):
        label += f" (the {n_shown:,} best linked of {len(links):,})"
    ax.set_xlabel(label)

    measure = str(links.attrs.get("method", "association"))
    title = f"{measure.capitalize().replace('Meda', 'MEDA')} map"
    if "effect" in links.attrs:
        title += f" of {links.attrs['effect']}"
    ax.set_title(plain_text(title))


def _names(rows: xr.DataArray, labels: LabelsLike) -> list[object]:
    own = rows.get_index(rows.dims[0])
    if labels is None:
        return list(own)
    if (renaming := as_renaming(labels)) is not None:
        return renamed(own, [renaming.get(label) for label in own])
    coords = [name for name, coord in rows.coords.items() if coord.dims == rows.dims[:1]]
    if labels not in coords:
        raise unknown("coord for labels", labels, coords)
    return renamed(own, rows[labels].values)


def _draw_group_strip(ax: Axes, members: dict[str, Bools], order: Ints) -> None:
    """Mark each group's members in a column to the right of the map."""
    strip = band(ax, "right", 0.05, GROUP_WIDTH * len(members))
    is_member = np.column_stack(list(members.values()))[order]
    strip.imshow(is_member, cmap="Greys", vmin=0, vmax=1.2, aspect="auto", interpolation="nearest")
    strip.set_xticks(range(len(members)), list(members), fontsize="x-small")
    strip.set(yticks=[], xlabel="Group")


def gamma_scan(scan: xr.Dataset, *, ax: AxesLike | None = None) -> AxesOrArray:
    """Plot the number and the sizes of the groups against gamma, and what chance would give.

    If the scan chose the rank of a MEDA map, a third panel shows the curve of that choice.

    Parameters
    ----------
    scan : Dataset
        The result of `gamma_scan`.
    ax : array of Axes, optional
        Where to draw: two Axes, or three if the scan has `press`. By default a new figure is made.

    Returns
    -------
    array of Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> scan = xs.datasets.make_factorial().sparse.gamma_scan(min_group_size=3)
    >>> axes = scan.sparse.plot.gamma_scan()
    """
    if not isinstance(scan, xr.Dataset) or "n_groups" not in scan:
        raise ValueError("plot.gamma_scan draws the Dataset that gamma_scan() returns.")
    has_rank_curve = "press" in scan
    with canvas.panels(ax, 3 if has_rank_curve else 2, width=3, height=2.5) as axes:
        _draw_group_counts(axes[0], scan)
        _draw_group_sizes(axes[1], scan)
        axes[1].set_xlim(axes[0].get_xlim())
        if has_rank_curve:
            _draw_rank_curve(axes[2], scan)
    return canvas.one_or_array(axes)


def _draw_group_counts(ax: Axes, scan: xr.Dataset) -> None:
    gamma = scan["gamma"].values
    counts = scan["n_groups"].values
    min_group_size = scan.attrs.get("min_group_size", 1)
    ax.plot(gamma, counts, "o-", color=BLUE, markersize=4)
    ax.set(xlabel="gamma", ylabel=f"Groups of {min_group_size} or more", ylim=(0, None))

    if "permuted_n_groups" in scan:
        by_chance = scan["permuted_n_groups"].values
        ax.plot(gamma, by_chance, "--", color=VERMILION)
        highest = np.max([1, counts.max(), by_chance.max()])
        ax.set_ylim(0, 1.05 * highest)
        Margin(ax).legend([LegendEntry("By chance", VERMILION, "", "--")])


def _draw_group_sizes(ax: Axes, scan: xr.Dataset) -> None:
    gamma = scan["gamma"].values
    sizes = scan.where(scan["n_groups"] > 0)
    smallest = sizes["min_size"]
    largest = sizes["max_size"]
    ax.fill_between(gamma, smallest, largest, color=BLUE, alpha=0.2, linewidth=0)
    ax.plot(gamma, sizes["median_size"], "o-", color=BLUE, markersize=4)
    entries = [LegendEntry("Range", (BLUE, 0.2), "s"), LegendEntry("Median", BLUE, "o", "-")]
    if "permuted_n_groups" in scan:
        ax.plot(gamma, scan["permuted_max_size"], "--", color=VERMILION)
        entries.append(LegendEntry("Largest by chance", VERMILION, "", "--"))
    ax.set(xlabel="gamma", ylabel="Features per group", ylim=(0, None))
    Margin(ax).legend(entries)


def _draw_rank_curve(ax: Axes, scan: xr.Dataset) -> None:
    """Draw the prediction error sum of squares (PRESS) of each rank, and mark the lowest."""
    ax.plot(scan["rank"], scan["press"], color=BLUE)
    canvas.mark_x(ax, float(scan["press"].idxmin()))
    ax.set(xlabel="MEDA rank", ylabel="PRESS")
