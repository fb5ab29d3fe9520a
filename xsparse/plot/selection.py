"""Plots of the resampling results."""

import json
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from xsparse.fits.view import Fit
from xsparse.plot import canvas
from xsparse.plot.canvas import COLOURS, GREY, Axes, typed


def _curves(
    ax: Axes, values: xr.DataArray, dim: Any, spread: xr.DataArray | None = None, chosen: Any = None
) -> None:
    """One line along `dim` for each combination of the other dims."""
    numeric = values[dim].dtype.kind in "iuf"
    order = np.argsort(values[dim].values) if numeric else np.arange(values.sizes[dim])
    x = values[dim].values[order] if numeric else order
    others = [other for other in values.dims if other != dim]
    places = list(product(*(range(values.sizes[other]) for other in others)))
    entries = []
    for place, colour in zip(places, canvas.palette(len(places), ordered=True), strict=True):
        at = {**dict(zip(others, place, strict=True)), dim: order}
        y = values[at]
        ax.errorbar(
            x,
            y,
            None if spread is None else spread[at],
            marker="o",
            markersize=3.5,
            color=colour,
            elinewidth=0.7,
        )
        if chosen is not None:
            ax.scatter(
                x[chosen[at].values],
                y[chosen[at].values],
                130,
                facecolors="none",
                edgecolors="black",
                zorder=3,
            )
        entries.append((", ".join(typed(y[other].item()) for other in others), {"color": colour}))
    if numeric and x[0] > 0 and x[-1] >= 30 * x[0]:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
    elif not numeric or (x.dtype.kind == "i" and x.size <= 12):
        ax.set_xticks(x, list(map(typed, values[dim].values[order])))
    ax.set_xlabel(typed(dim))
    canvas.legend(ax, entries if others else [], ", ".join(map(typed, others)))


def path(table: xr.DataTree, *, ax: Axes = None) -> Axes:
    """Plot the fit and the share of zeros along the first key of a `path`.

    Parameters
    ----------
    table : DataTree
        The result of `path`; further grid keys give further lines.
    ax : array of two Axes, optional
        Where to draw.

    Returns
    -------
    array of Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> xs.datasets.make_multiblock().sparse.path("sca", {"keep": [5, 25]}).sparse.plot.path().shape
    (2,)
    """
    canvas.require_method(table, "path", "path")
    axes, ds = canvas.facets(ax, 2, 4.2, 3.2), table.to_dataset()
    for own, (name, label) in zip(
        axes, {"fit": "Explained [%]", "zero_share": "Zeros [%]"}.items(), strict=True
    ):
        _curves(own, 100 * ds[name], ds[name].dims[0])
        own.set_ylabel(label)
    return canvas.drawn(axes)


def tune(search: xr.DataTree, *, ax: Axes = None) -> Axes:
    """Plot the held-out error with its standard error, and ring the choice.

    Two grid keys give a shaded grid; otherwise there is a line per component or further key.

    Parameters
    ----------
    search : DataTree
        The result of `tune`.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> xs.datasets.make_multiblock().sparse.tune("spca").sparse.plot.tune().get_xlabel()
    'keep'
    """
    canvas.require_method(search, "tune", "tune")
    ds, method = search.to_dataset(), json.loads(search.attrs["arguments"])["method"]
    label = {"cca": "1 \u2212 held-out correlation", "plsda": "Balanced error rate"}.get(
        method, "Held-out mean squared error"
    )
    mean, (own,) = ds["mean_error"], canvas.facets(ax, 1, 5.4, 3.8)
    keys = [dim for dim in mean.dims if dim != "component"]
    if mean.ndim == len(keys) == 2:
        image = canvas.cells(own, mean.values, mean[keys[0]].values, mean[keys[1]].values, ".3g")
        own.scatter(
            *np.nonzero(ds["chosen"].values)[::-1],
            900,
            facecolors="none",
            edgecolors=COLOURS[1],
            linewidths=2,
        )
        own.set(ylabel=typed(keys[0]), xlabel=typed(keys[1]))
        own.figure.colorbar(image, ax=own, label=label)
    else:
        _curves(
            own,
            mean,
            max(keys or mean.dims, key=lambda dim: mean.sizes[dim]),
            ds["standard_error"],
            ds["chosen"],
        )
        own.set_ylabel(label)
    return own


def stability(result: xr.DataTree, *, top: int = 30, ax: Axes = None) -> Axes:
    """Plot the highest selection probabilities, with a panel per block and component.

    Parameters
    ----------
    result : DataTree
        The result of `stability`, whole or sliced.
    top : int
        Up to this many features are named; more stable ones than that give a curve by rank.
    ax : Axes or array of them, optional
        Where to draw.

    Returns
    -------
    Axes or array of them

    Examples
    --------
    >>> import xsparse as xs
    >>> xs.datasets.make_factorial().sparse.stability("spca", 10).sparse.plot.stability().shape
    (2,)
    """
    canvas.require_method(result, "stability", "stability")
    view, threshold = Fit(result), json.loads(result.attrs["arguments"])["threshold"]
    rows = zip(view.labels("component"), view.joined("probability", "component"), strict=True)
    cells = [
        (component, block, row[block.columns]) for component, row in rows for block in view.blocks
    ]
    axes = canvas.facets(ax, len(cells), 4.2, 1.3 + 0.15 * top)
    for own, (component, block, values) in zip(axes, cells, strict=True):
        order, stable = np.argsort(-values, kind="stable"), int((values >= threshold).sum())
        mark = {"color": COLOURS[1], "linestyle": "--", "linewidth": 1}
        if stable > top:
            own.plot(
                np.arange(1, values.size + 1)[: 5 * stable],
                values[order[: 5 * stable]],
                color=COLOURS[0],
            )
            own.axhline(threshold, **mark)
            own.set(xlabel="Feature, by rank", ylabel="Selection probability", ylim=(0, 1.02))
        else:
            shown = order[: min(top, int((values > 0).sum()))]
            canvas.bars(
                own,
                values[shown],
                view.feature_labels(block, shown),
                np.where(values[shown] >= threshold, COLOURS[0], GREY),
            )
            own.axvline(threshold, **mark)
            own.set(xlabel="Selection probability", xlim=(0, 1))
        own.set_title(
            f"{typed(view.original(block.name))}, component {component}: {stable:,} stable",
            fontsize="medium",
        )
    return canvas.drawn(axes)


def permutation_test(result: xr.DataTree, *, ax: Axes = None) -> Axes:
    """Plot the null distribution, with the observed statistic.

    Parameters
    ----------
    result : DataTree
        The result of `permutation_test`.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> test = xs.datasets.make_multiblock().sparse.permutation_test("cca", 19, keep=5)
    >>> test.sparse.plot.permutation_test().get_title()
    'p = 0.05'
    """
    canvas.require_method(result, "permutation_test", "permutation_test")
    ds, (own,) = result.to_dataset(), canvas.facets(ax, 1, 4.6, 3.2)
    own.hist(
        ds["null"].values, min(40, 5 + ds.sizes["permutation"] // 10), color=GREY, label="Permuted"
    )
    own.axvline(float(ds["statistic"]), color=COLOURS[1], label="Observed")
    label = canvas.title_of(ds["statistic"])
    own.set(
        xlabel=label[0].upper() + label[1:],
        ylabel="Permutations",
        title=f"p = {float(ds['p_value']):.2g}",
    )
    own.legend(fontsize="small", edgecolor="none")
    return own


def confusion(result: xr.DataTree, n_components: int | None = None, *, ax: Axes = None) -> Axes:
    """Show how the held-out samples of each class were classified.

    Parameters
    ----------
    result : DataTree
        The result of ``cross_validate("plsda", ...)``.
    n_components : int, optional
        By default all.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_factorial()
    >>> result = ds.sparse.cross_validate("plsda", x="metabolites", y="diet")
    >>> result.sparse.plot.confusion().get_ylabel()
    'True class'
    """
    if "confusion" not in result.data_vars:
        raise ValueError("plot.confusion draws the result of cross_validate('plsda', ...).")
    ds = result.to_dataset()
    if "component" in ds.dims:
        ds = ds.sel(component=n_components or ds["component"].values[-1])
    names, side = ds["true_class"].values, 0.45 * min(ds.sizes["true_class"], 20)
    (own,) = canvas.facets(ax, 1, 2.4 + side, 2 + side)
    canvas.cells(own, ds["confusion"].values, names, names, "d")
    own.tick_params("x", labelrotation=90 if max(map(len, map(str, names))) > 6 else 0)
    own.set(
        xlabel="Predicted class",
        ylabel="True class",
        title=f"Balanced error rate {float(ds['error']):.1%}",
    )
    return own
