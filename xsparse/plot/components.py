"""Plots of the samples on the components."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, Ints
from xsparse.exceptions import listing, unknown
from xsparse.fits.tables import selected
from xsparse.fits.view import Fit
from xsparse.labels.inputs.groups import CATEGORIES
from xsparse.plot import canvas
from xsparse.plot.canvas import GREY, MARKERS, Axes, typed

UNSHRUNK = "unshrunk_explained_variance_ratio"


def panels(fit: xr.DataTree, *, by_block: bool = True) -> list[tuple[xr.DataTree, str]]:
    """The fit for each effect, or for each block's scores in `cca`, with its title."""
    view = Fit(fit)
    if "scores" not in fit.data_vars:
        raise ValueError(f"The result of {view.method} holds no fit. Refit with the method itself.")
    dim = view.score_dims[0]
    if dim == "component" or (dim == "data_block" and not by_block):
        return [(fit, "")]
    parts = [fit.isel({dim: k}) for k in range(fit.sizes[dim])] if dim in fit.dims else [fit]
    p_values = [float(own.to_dataset().get("p_value", np.nan)) for own in parts]
    notes = ["" if np.isnan(p) else f" (p = {p:.2g})" for p in p_values]
    return [(own, typed(own[dim].item()) + note) for own, note in zip(parts, notes, strict=True)]


def component_places(fit: xr.DataTree, components: Sequence[int] | None) -> list[int]:
    """Where the wanted components are, by default the first two, less any past the rank."""
    view = Fit(fit)
    have = view.labels("component").tolist()
    if absent := [c for c in components or () if c not in have]:
        raise ValueError(
            f"There is no component {listing(absent)}. Choose from {listing(have, 9)}."
        )
    places = [have.index(c) for c in (components or have)[:2]]
    explained = np.atleast_2d(fit.to_dataset()["explained_variance_ratio"])[0]
    return [k for k in places if not np.isnan(explained[k])] or places[:1]


def component_title(fit: xr.DataTree, place: int) -> str:
    """Such as "Component 1 (23%)". Shrinking hides how much the features hold, so it is undone."""
    share = fit["explained_variance_ratio"]
    name = f"Component {Fit(fit).labels('component')[place]}"
    if UNSHRUNK in fit.data_vars:
        return f"{name} ({np.atleast_1d(fit[UNSHRUNK])[place]:.0%} unshrunk)"
    return name if "data_block" in share.dims else f"{name} ({np.atleast_1d(share)[place]:.0%})"


def sample_coord(fit: xr.DataTree, name: Hashable) -> xr.DataArray:
    """A coord along the samples, by its name in the data."""
    view = Fit(fit)
    coords = fit.to_dataset().coords
    own: dict[Hashable, xr.DataArray] = {
        view.original(key): c for key, c in coords.items() if c.dims == (view.sample_dim,)
    }
    if name not in own:
        raise unknown("sample coord", name, own)
    return own[name]


def scores(
    fit: xr.DataTree,
    hue: Hashable | None = None,
    marker: Hashable | None = None,
    *,
    components: Sequence[int] | None = None,
    ellipses: float | bool = False,
    ax: Axes = None,
) -> Axes:
    """Plot the samples on two components, with a panel per effect or per `cca` block.

    For an effect, large points are its levels, each tied to its projected replicates. A
    single component is drawn against the levels of `hue`.

    Parameters
    ----------
    fit : DataTree
        A fit, whole or sliced.
    hue, marker : str, optional
        Coords along the samples; by default an effect's own factors, or the classes.
    components : pair of int, optional
        By default the first two.
    ellipses : bool or float
        Draw the region that would hold 95 %, or this share, of each hue's samples if normal.
    ax : Axes or array of them, optional
        Where to draw.

    Returns
    -------
    Axes or array of them

    Examples
    --------
    >>> import xsparse as xs
    >>> xs.datasets.make_factorial().sparse.sca().sparse.plot.scores("diet").get_xlabel()
    'Component 1 (...%)'
    """
    parts = panels(fit)
    axes = canvas.facets(ax, len(parts), 4.9)
    for own, (part, title) in zip(axes, parts, strict=True):
        _scatter(own, part, hue, marker, component_places(part, components), ellipses)
        own.set_title(title)
    return canvas.drawn(axes)


def _default_coords(view: Fit) -> list[Any]:
    if view.method == "plsda":
        return [view.original(view.blocks[-1].name)]
    terms = {
        name: [*factors, *covariates] for name, factors, covariates in view.layout.get("terms", [])
    }
    return terms[view.labels("effect")[0]] if terms else []


def _levels(coord: xr.DataArray | None, n: int) -> tuple[Ints, list[str]]:
    if coord is None:
        return np.zeros(n, int), []
    return canvas.levels(coord.to_index(), coord.attrs)


def _scatter(
    ax: Axes, fit: xr.DataTree, hue: Any, marker: Any, places: list[int], ellipses: float
) -> Floats:
    view = Fit(fit)
    if hue is None:
        hue, second = [*_default_coords(view), None, None][:2]
        marker = second if marker is None else marker
    means = view.training_scores().reshape(-1, len(view.labels("component")))[:, places]
    points = means
    if "projected_scores" in fit.data_vars:
        points = view.array("projected_scores", view.sample_dim, "component")[:, places]
    n, tints = len(points), None if hue is None else sample_coord(fit, hue)
    codes, names = _levels(tints, n)
    ordered = tints is not None and tints.dtype.kind in "iuf" and CATEGORIES not in tints.attrs
    smooth = ordered and len(names) > 12
    colours = canvas.palette(max(len(names), 1), ordered=ordered)
    shapes, shape_names = _levels(None if marker is None else sample_coord(fit, marker), n)

    if len(places) == 1:
        place = codes if names and not smooth else np.arange(n)
        spread = np.random.default_rng(0).uniform(-0.2, 0.2, n)
        points, means = np.c_[place + spread, points], np.c_[place, means]
        if names and not smooth:
            ax.set_xticks(range(len(names)), names)
        ax.set(
            xlabel=typed(hue) if names and not smooth else "Sample",
            ylabel=component_title(fit, places[0]),
        )
    else:
        canvas.cross(ax)
        ax.set(xlabel=component_title(fit, places[0]), ylabel=component_title(fit, places[1]))

    replicates, style = (
        "projected_scores" in fit.data_vars,
        {"linewidths": 0, "rasterized": n > 5000},
    )
    tint = (
        np.array([colours[k] for k in codes])
        if tints is None or not smooth
        else np.asarray(tints, float)
    )
    scale = {"vmin": np.nanmin(tint), "vmax": np.nanmax(tint)} if smooth else {}
    for k in range(shapes.max() + 1):
        own, shape = shapes == k, MARKERS[k % len(MARKERS)]
        size = 3 if n > 5000 else 14 if replicates else 28
        dots = ax.scatter(
            *points[own].T,
            size,
            tint[own],
            marker=shape,
            alpha=0.6 if replicates else 0.9,
            **style,
            **scale,
        )
        if replicates and not smooth:
            first = np.flatnonzero(own)[
                np.unique(means[own].round(9), axis=0, return_index=True)[1]
            ]
            ax.scatter(*means[first].T, 70, tint[first], marker=shape, edgecolors="black", zorder=3)
    if (
        replicates
        and not smooth
        and len(places) == 2
        and len(np.unique(means.round(9), axis=0)) <= 12
    ):
        from matplotlib.collections import LineCollection

        ax.add_collection(
            LineCollection(
                list(np.stack([means, points], 1)), colors=list(tint), alpha=0.15, linewidths=0.6
            )
        )
    for k in range(max(len(names), 1) if ellipses and len(places) == 2 and not smooth else 0):
        _ellipse(ax, points[codes == k], 0.95 if ellipses is True else ellipses, colours[k])

    entries = [(name, {"color": colours[k]}) for k, name in enumerate([] if smooth else names)]
    entries += [
        (name, {"color": GREY, "marker": MARKERS[k % len(MARKERS)]})
        for k, name in enumerate(shape_names)
    ]
    if smooth and tints is not None:
        ax.figure.colorbar(
            dots, ax=ax, label=canvas.title_of(tints), location="top" if entries else "right"
        )
    canvas.legend(
        ax,
        entries,
        ", ".join(typed(name) for name in (None if smooth else hue, marker) if name is not None),
    )
    return points


def _ellipse(ax: Axes, points: Floats, share: float, colour: Any) -> None:
    if not 0 < share < 1:
        raise ValueError(f"ellipses must be True or a share between 0 and 1, not {share}.")
    if len(points) > 2:
        values, vectors = np.linalg.eigh(np.cov(points.T))
        angle = np.linspace(0, 2 * np.pi, 100)
        radii = np.sqrt(-2 * np.log1p(-share) * np.maximum(values, 0))
        outline = np.c_[np.cos(angle), np.sin(angle)] * radii @ vectors.T + points.mean(axis=0)
        ax.fill(*outline.T, facecolor=(colour, 0.08), edgecolor=colour, linewidth=0.8, zorder=0.5)


def biplot(
    fit: xr.DataTree,
    hue: Hashable | None = None,
    marker: Hashable | None = None,
    *,
    components: Sequence[int] | None = None,
    top: int = 12,
    ax: Axes = None,
) -> Axes:
    """Plot the samples with arrows for the features that load most, on one common scale.

    Parameters
    ----------
    fit, hue, marker, components, ax
        As in `scores`.
    top : int
        The most arrows.

    Returns
    -------
    Axes or array of them

    Examples
    --------
    >>> import xsparse as xs
    >>> len(xs.datasets.make_factorial().sparse.sca(keep=3).sparse.plot.biplot().patches)
    6
    """
    parts = panels(fit)
    axes = canvas.facets(ax, len(parts), 5.6, 4.6)
    for own, (part, title) in zip(axes, parts, strict=True):
        places = component_places(part, components)
        points = _scatter(own, part, hue, marker, places, False)
        own.set_title(title)
        if len(places) < 2:
            continue
        tips = feature_table(part, places)
        if "data_block" in part["scores"].coords:
            tips = tips[
                tips.index.get_level_values("block").astype(str) == part["data_block"].item()
            ]
        # Half the arrows for each component, or the stronger one would take them all.
        ranks = (-tips.abs()).rank(method="first").min(axis=1)
        tips = tips.iloc[np.argsort(ranks.to_numpy(), kind="stable")[:top]]
        tips *= (0.8 * np.abs(points).max(axis=0) / tips.abs().max().clip(1e-300)).min()
        width = 0.012 * np.abs(points).max()
        for x, y in tips.to_numpy():
            own.arrow(
                0, 0, x, y, color="0.3", linewidth=0.6, head_width=width, length_includes_head=True
            )
        own.margins(0.12)
        canvas.name_points(own, tips.to_numpy(), tips.index.get_level_values("feature"))
    return canvas.drawn(axes)


def feature_table(fit: xr.DataTree, places: list[int]) -> Any:
    """The selected features' entries on some components, by block and label, the longest first."""
    view, table = Fit(fit), selected(fit)
    value, wanted = view.sparse_node.removesuffix("s"), view.labels("component")[places]
    table = table[table["component"].isin(wanted)]
    wide = table.pivot_table(value, ["block", "feature"], "component", sort=False)
    wide = wide.reindex(columns=wanted).fillna(0)
    return wide.iloc[np.argsort(-(wide**2).sum(axis=1).to_numpy(), kind="stable")]
