"""Plots of the selected features' values, which need the data as well as the fit."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Floats, squares
from xsparse.engine.reading.source import Source
from xsparse.fits.new_data import NewData
from xsparse.fits.transform import transform
from xsparse.fits.view import Fit
from xsparse.labels.inputs.blocks import Input
from xsparse.labels.inputs.design import along_samples
from xsparse.plot import canvas
from xsparse.plot.canvas import GREY, Axes, typed
from xsparse.plot.components import component_places, component_title, panels


def _strongest(
    view: Fit, data: NewData, places: list[int] | slice, top: int
) -> tuple[Floats, pd.DataFrame]:
    """The standardised values of the features that load most in each block, and their names."""
    size = squares(view.sparse().reshape(len(view.labels("component")), -1)[places].T)
    wanted = view.inputs if view.method == "plsda" else view.blocks
    blocks = [
        b for b in wanted if view.original(b.name) in data.ds.variables and size[b.columns].any()
    ]
    if not blocks:
        raise ValueError("No feature is selected on these components.")
    arrays, names = [], []
    for block in blocks:
        own = size[block.columns]
        shown = np.sort(
            np.argsort(-own, kind="stable")[: min(-(-top // len(blocks)), int((own > 0).sum()))]
        )
        arrays.append(data.source(block, own == 0).blocks[0][:, shown])
        names.append(
            pd.DataFrame(
                {"block": view.original(block.name), "feature": view.feature_labels(block, shown)}
            )
        )
    frame = pd.DataFrame(Source(arrays).loaded().cells().values)
    return ((frame - frame.mean()) / frame.std()).to_numpy(), pd.concat(names, ignore_index=True)


def correlation_circle(
    fit: xr.DataTree,
    ds: Input,
    *,
    components: Sequence[int] | None = None,
    top: int = 300,
    ax: Axes = None,
) -> Axes:
    """Plot the selected features by their correlations with two components.

    Features that lie close together, far from the centre, vary together.

    Parameters
    ----------
    fit : DataTree
        A fit with all its components. In `cca` the blocks' scores are averaged.
    ds : Dataset or DataArray
        The samples to correlate over, usually the training data.
    components : pair of int, optional
        By default the first two.
    top : int
        The most features.
    ax : Axes or array of them, optional
        Where to draw.

    Returns
    -------
    Axes or array of them

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_multiblock()
    >>> ds.sparse.sca(keep=9).sparse.plot.correlation_circle(ds).get_aspect()
    1.0
    """
    parts = panels(fit, by_block=False)
    axes = canvas.facets(ax, len(parts), 6.4, 4.8)
    for own, (part, title) in zip(axes, parts, strict=True):
        view, places = Fit(part), component_places(part, components)
        values, names = _strongest(view, NewData(view, ds), places, top)
        scores = transform(part, ds).isel(component=places)
        if "data_block" in scores.dims:
            scores = (scores / scores.std([scores.dims[1]])).mean("data_block")
        frame = pd.DataFrame(values)
        points = np.zeros((len(names), 2))
        points[:, : len(places)] = np.nan_to_num(
            [frame.corrwith(pd.Series(t)) for t in scores.values.T]
        ).T
        angle = np.linspace(0, 2 * np.pi, 200)
        for radius in 0.5, 1:
            own.plot(radius * np.cos(angle), radius * np.sin(angle), color="0.75", linewidth=0.8)
        codes, blocks = canvas.levels(names["block"])
        colours = canvas.palette(len(blocks))
        own.scatter(*points.T, 16, [colours[k] for k in codes], linewidths=0)
        canvas.cross(own)
        canvas.legend(
            own, [(name, {"color": colour}) for name, colour in zip(blocks, colours, strict=True)]
        )
        own.set(
            aspect=1,
            xlim=(-1.3, 1.3),
            ylim=(-1.3, 1.3),
            title=title,
            xticks=[-1, 0, 1],
            yticks=[-1, 0, 1],
        )
        for axis, place in zip((own.xaxis, own.yaxis), places, strict=False):
            axis.set_label_text(f"Correlation with {component_title(part, place).lower()}")
        order = np.argsort(-squares(points))[:60]
        canvas.name_points(own, points[order], names["feature"].iloc[order])
    return canvas.drawn(axes)


def heatmap(
    fit: xr.DataTree, ds: Input, hue: Hashable | None = None, *, top: int = 50, ax: Axes = None
) -> Axes:
    """Show the selected features' standardised values, with samples and features clustered.

    Both are ordered by Ward's linkage.

    Parameters
    ----------
    fit : DataTree
        A fit, whole or sliced.
    ds : Dataset or DataArray
        The samples to show; of more than 2,000, evenly spaced ones.
    hue : str, optional
        A coord along the samples, shown as a strip on top.
    top : int
        The most features.
    ax : Axes or array of them, optional
        Where to draw.

    Returns
    -------
    Axes or array of them

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_factorial()
    >>> len(ds.sparse.sca(keep=5).sparse.plot.heatmap(ds, "diet").get_yticks())
    10
    """
    from matplotlib.colors import to_rgba_array
    from scipy.cluster.hierarchy import leaves_list, linkage

    parts = panels(fit, by_block=False)
    views = [Fit(part) for part, _ in parts]
    data = NewData(views[0], ds)
    tables = [_strongest(view, data, slice(None), top) for view in views]
    axes = canvas.facets(ax, len(parts), 7.5, 2 + 0.13 * max(len(names) for _, names in tables), 2)
    for own, (values, names), (_, title) in zip(axes, tables, parts, strict=True):
        rows = np.arange(0, len(values), -(-len(values) // 2000))
        known = np.nan_to_num(values[rows])
        samples, features = (
            leaves_list(linkage(a, "ward")) if len(a) > 1 else [0] for a in (known, known.T)
        )
        own.set_facecolor(GREY)
        image = own.imshow(
            values[rows[samples]][:, features].T,
            cmap="RdBu_r",
            vmin=-3,
            vmax=3,
            aspect="auto",
            interpolation="nearest",
        )
        own.set_yticks(
            range(len(names)),
            [typed(n, 32) for n in names["feature"].iloc[features]],
            fontsize="x-small",
        )
        own.set(xticks=[], xlabel=typed(data.sample_dim))
        own.set_title(title, pad=6 if hue is None else 18)
        own.figure.colorbar(
            image,
            cax=own.inset_axes([1.03, 0, 0.025, 0.4]),
            label="Standard deviations",
            extend="both",
        )
        if hue is not None:
            codes, levels = canvas.levels(
                along_samples(data.ds, data.sample_dim, hue, "sample coord"), data.ds[hue].attrs
            )
            colours, strip = canvas.palette(len(levels)), own.inset_axes([0, 1.01, 1, 0.03])
            strip.imshow(
                to_rgba_array(colours)[None, codes[rows[samples]]],
                aspect="auto",
                interpolation="nearest",
            )
            strip.set_axis_off()
            entries = [
                (n, {"color": c, "marker": "s"}) for n, c in zip(levels, colours, strict=True)
            ]
            canvas.legend(own, entries[:: -(-len(entries) // 10)], typed(hue))
    return canvas.drawn(axes)
