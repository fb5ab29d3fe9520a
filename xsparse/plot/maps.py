"""Plots of association maps and their groups."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.fits.tables import groups as found_groups
from xsparse.plot import canvas
from xsparse.plot.canvas import COLOURS, Axes, typed


def association(
    links: xr.DataArray, fit: xr.DataTree | None = None, *, top: int = 8, ax: Axes = None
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
        The most groups.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_factorial()
    >>> fit = ds.sparse.gpca(gamma=0.6, min_group_size=3)
    >>> ds.sparse.association().sparse.plot.association(fit).get_title()
    'Spearman map'
    """
    from scipy.cluster.hierarchy import leaves_list, linkage
    from scipy.spatial.distance import squareform

    if not isinstance(links, xr.DataArray) or links.ndim != 2 or len(set(links.shape)) > 1:
        raise ValueError("plot.association draws the square map that association() returns.")
    labels, values = links.get_index(links.dims[0]), links.values
    marks = {} if fit is None else _members(links, fit, top)
    # Of a large map only the best linked features can be made out.
    strength = np.abs(values).sum(axis=0) + sum(marks.values()) * len(values)
    shown = np.sort(np.argsort(-strength)[:1500])
    size = np.abs(values[np.ix_(shown, shown)])
    order = (
        shown[leaves_list(linkage(squareform(size.max() - size, checks=False), "average"))]
        if shown.size > 1
        else shown
    )

    (own,) = canvas.facets(ax, 1, 7.6, 6.4)
    limit = max(1, size.max())
    image = own.imshow(
        values[np.ix_(order, order)],
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        interpolation="nearest",
    )
    named = len(order) <= 70
    own.set_yticks(
        range(len(order) * named),
        [typed(n, 26) for n in labels[order]] * named,
        fontsize=5 if len(order) > 40 else "x-small",
    )
    rest = (
        f" (the {len(order):,} best linked of {len(values):,})" if len(order) < len(values) else ""
    )
    kind = str(links.attrs.get("method", "association")).capitalize().replace("Meda", "MEDA")
    effect = f" of {links.attrs['effect']}" if "effect" in links.attrs else ""
    own.set(xticks=[], xlabel=typed(links.dims[0]) + rest, title=typed(f"{kind} map{effect}"))
    width = 0.04 * len(marks)
    if marks:
        strip = own.inset_axes([1.01, 0, width, 1])
        table = np.array(list(marks.values()))[:, order].T
        strip.imshow(table, cmap="Greys", vmin=0, vmax=1.2, aspect="auto", interpolation="nearest")
        strip.set_xticks(range(len(marks)), list(marks), fontsize="x-small")
        strip.set(yticks=[], xlabel="Group")
    own.figure.colorbar(image, ax=own, shrink=0.5, pad=0.03)
    return own


def _members(links: xr.DataArray, fit: xr.DataTree, top: int) -> dict[str, np.ndarray]:
    if "effect" in fit.dims:
        if "effect" not in links.attrs:
            raise ValueError("The fit has several effects. Pick one with .sel(effect=...).")
        fit = fit.sel(effect=links.attrs["effect"])
    table, labels = found_groups(fit), links.get_index(links.dims[0])
    names = table["feature"]
    if "data_block" in links.coords:
        names = table["block"].astype(str) + ":" + names.astype(str)
    used = np.atleast_1d(fit["feature_groups/component_group"])
    numbers = pd.unique(np.r_[used[used > 0], table["group"].value_counts().index])[:top]
    components = np.atleast_1d(fit["component"])
    titles = {n: "".join(f"\nC{c}" for c in components[used == n]) for n in numbers}
    return {f"{n}{titles[n]}": labels.isin(names[table["group"] == n]) for n in numbers}


def gamma_scan(scan: xr.Dataset, *, ax: Axes = None) -> Axes:
    """Plot the groups' count and sizes against gamma and chance, and any MEDA rank's curve.

    Parameters
    ----------
    scan : Dataset
        The result of `gamma_scan`.
    ax : array of Axes, optional
        Two, or three if the scan has `press`.

    Returns
    -------
    array of Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> xs.datasets.make_factorial().sparse.gamma_scan().sparse.plot.gamma_scan().shape
    (2,)
    """
    if not isinstance(scan, xr.Dataset) or "n_groups" not in scan:
        raise ValueError("plot.gamma_scan draws the Dataset that gamma_scan() returns.")
    count, sizes, *rest = axes = canvas.facets(ax, 2 + ("press" in scan), 3.8, 3.1)
    gamma, found = scan["gamma"].values, scan.where(scan["n_groups"] > 0)
    count.plot(gamma, scan["n_groups"], "o-", color=COLOURS[0], markersize=4)
    count.set(
        xlabel="gamma",
        ylabel=f"Groups of {scan.attrs.get('min_group_size', 1)} or more",
        ylim=(0, None),
    )
    sizes.fill_between(
        gamma,
        found["min_size"],
        found["max_size"],
        color=COLOURS[0],
        alpha=0.2,
        linewidth=0,
        label="Range",
    )
    sizes.plot(gamma, found["median_size"], "o-", color=COLOURS[0], markersize=4, label="Median")
    if "permuted_n_groups" in scan:
        style: dict[str, Any] = {"color": COLOURS[1], "linestyle": "--"}
        count.plot(gamma, scan["permuted_n_groups"], label="By chance", **style)
        count.set_ylim(0, 1.05 * np.max(np.r_[1, scan["n_groups"], scan["permuted_n_groups"]]))
        count.legend(frameon=False, fontsize="small")
        sizes.plot(gamma, scan["permuted_max_size"], label="Largest by chance", **style)
    sizes.set(xlabel="gamma", ylabel="Features per group", xlim=count.get_xlim(), ylim=(0, None))
    sizes.legend(frameon=False, fontsize="small")
    for own in rest:
        own.plot(scan["rank"], scan["press"], color=COLOURS[0])
        own.axvline(scan["press"].idxmin(), color=COLOURS[1], linestyle="--", linewidth=1)
        own.set(xlabel="MEDA rank", ylabel="PRESS")
    return canvas.drawn(axes)
