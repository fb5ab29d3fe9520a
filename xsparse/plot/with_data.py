"""Plots of the selected features' values, which need the data as well as the fit."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Floats, Ints, squares
from xsparse.docstrings import documented
from xsparse.engine.reading.source import Source
from xsparse.fits.scoring.new_data import NewData
from xsparse.fits.transform import transform
from xsparse.fits.view import Fit
from xsparse.labels.inputs.blocks import Input
from xsparse.labels.inputs.design.factors import along_samples
from xsparse.plot import canvas, style
from xsparse.plot.canvas import AxesLike, AxesOrArray
from xsparse.plot.fit_parts import (
    component_positions,
    component_title,
    feature_blocks,
    sparse_vectors,
    split_fit,
)
from xsparse.plot.parameters import AXES, COMPONENTS, FIT
from xsparse.plot.style import GREY, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_LABELLED_POINTS = 60
MAX_HEATMAP_SAMPLES = 2000
MAX_HEATMAP_LEGEND_ENTRIES = 10


class Features(NamedTuple):
    """Some of the selected features, with their values in the data."""

    values: Floats
    """The standardised values, as samples x features."""

    labels: pd.DataFrame
    """A row per feature, with the columns `block` and `feature`."""


def _strongest_features(view: Fit, data: NewData, vectors: Floats, top: int) -> Features:
    """Read the features that load most on these sparse vectors. The blocks share `top` evenly."""
    strength = squares(vectors.T)
    present = [b for b in feature_blocks(view) if view.original(b.name) in data.ds.variables]
    blocks = [block for block in present if strength[block.columns].any()]
    if not blocks:
        raise ValueError("No feature is selected on these components.")

    arrays = []
    labels = []
    for block in blocks:
        block_strength = strength[block.columns]
        shown = _largest_positive(block_strength, math.ceil(top / len(blocks)))
        is_unselected = block_strength == 0
        (matrix,) = data.source(block, is_unselected).blocks
        arrays.append(matrix[:, shown])
        names = view.feature_labels(block, shown)
        labels.append(pd.DataFrame({"block": view.original(block.name), "feature": names}))

    values = pd.DataFrame(Source(arrays).loaded().cells().values)
    standardised = (values - values.mean()) / values.std()
    return Features(standardised.to_numpy(), pd.concat(labels, ignore_index=True))


def _largest_positive(values: Floats, count: int) -> Ints:
    """The positions of at most `count` of the largest positive values, in ascending order."""
    n_positive = int(np.count_nonzero(values > 0))
    order = np.argsort(-values, kind="stable")
    return np.sort(order[: min(count, n_positive)])


@documented(COMPONENTS, AXES)
def correlation_circle(
    fit: xr.DataTree,
    ds: Input,
    *,
    components: Sequence[int] | None = None,
    top: int = 300,
    ax: AxesLike | None = None,
) -> AxesOrArray:
    """Plot the selected features by their correlations with two components.

    Features that lie close together, far from the centre, vary together.

    Parameters
    ----------
    fit : DataTree
        A fit with all its components. In `cca` the blocks' scores are averaged.
    ds : Dataset or DataArray
        The samples to correlate over, usually the training data.
    top : int
        The largest number of features in a panel, shared evenly among the blocks.

    Returns
    -------
    Axes or array of Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_multiblock()
    >>> ds.sparse.sca(keep=9).sparse.plot.correlation_circle(ds).get_aspect()
    1.0
    """
    parts = split_fit(fit, by_block=False)
    axes = canvas.panel_axes(ax, len(parts), width=6.4, height=4.8)
    for panel, part in zip(axes, parts, strict=True):
        view = Fit(part.fit)
        positions = component_positions(part.fit, components)
        data = NewData(view, ds)
        features = _strongest_features(view, data, sparse_vectors(view)[positions], top)
        scores = transform(part.fit, ds).isel(component=positions)
        points = _correlations(features.values, _joint_scores(scores))

        _draw_circle(panel, points, features.labels["block"])
        panel.set_title(part.title)
        for axis, position in zip((panel.xaxis, panel.yaxis), positions, strict=False):
            axis.set_label_text(f"Correlation with {component_title(part.fit, position).lower()}")

        # The labels come last, because the room for them depends on the finished layout.
        outermost = np.argsort(-squares(points))[:MAX_LABELLED_POINTS]
        canvas.label_points(panel, points[outermost], features.labels["feature"].iloc[outermost])
    return canvas.one_or_array(axes)


def _joint_scores(scores: xr.DataArray) -> Floats:
    """Samples x components. Where each block has its own scores, their standardised mean."""
    if "data_block" in scores.dims:
        sample_dim = scores.dims[1]
        standardised = scores / scores.std([sample_dim])
        scores = standardised.mean("data_block")
    return scores.values


def _correlations(values: Floats, scores: Floats) -> Floats:
    """Each feature's correlations with two components, and zero where there is none."""
    features = pd.DataFrame(values)  # pandas leaves out the missing cells pair by pair.
    correlations = np.zeros((values.shape[1], 2))
    for k, score in enumerate(scores.T):
        correlations[:, k] = features.corrwith(pd.Series(score))
    return np.nan_to_num(correlations)


def _draw_circle(ax: Axes, points: Floats, block_names: pd.Series) -> None:
    """Draw the points, coloured by block, within circles at correlations of 0.5 and 1."""
    angle = np.linspace(0, 2 * np.pi, 200)
    for radius in 0.5, 1:
        ax.plot(radius * np.cos(angle), radius * np.sin(angle), color="0.75", linewidth=0.8)

    blocks = style.levels(block_names)
    palette = style.palette(len(blocks.names))
    x, y = points.T
    ax.scatter(x, y, s=16, c=[palette[code] for code in blocks.codes], linewidths=0)
    canvas.origin_lines(ax)
    canvas.legend(ax, canvas.colour_entries(blocks.names, palette))
    ax.set(aspect=1, xlim=(-1.3, 1.3), ylim=(-1.3, 1.3), xticks=[-1, 0, 1], yticks=[-1, 0, 1])


@documented(FIT, AXES)
def heatmap(
    fit: xr.DataTree,
    ds: Input,
    hue: Hashable | None = None,
    *,
    top: int = 50,
    ax: AxesLike | None = None,
) -> AxesOrArray:
    """Show the selected features' standardised values, with samples and features clustered.

    Both are ordered by Ward's linkage.

    Parameters
    ----------
    ds : Dataset or DataArray
        The samples to show. Of more than 2,000, evenly spaced ones are shown.
    hue : str, optional
        A coord along the samples, shown as a strip on top.
    top : int
        The largest number of features in a panel, shared evenly among the blocks.

    Returns
    -------
    Axes or array of Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_factorial()
    >>> len(ds.sparse.sca(keep=5).sparse.plot.heatmap(ds, "diet").get_yticks())
    10
    """
    parts = split_fit(fit, by_block=False)
    views = [Fit(part.fit) for part in parts]
    data = NewData(views[0], ds)
    features_by_part = [
        _strongest_features(view, data, sparse_vectors(view), top) for view in views
    ]

    n_rows = max(len(features.labels) for features in features_by_part)
    axes = canvas.panel_axes(ax, len(parts), width=7.5, height=2 + 0.13 * n_rows, max_columns=2)
    for panel, part, features in zip(axes, parts, features_by_part, strict=True):
        samples = _draw_clustered(panel, features)
        panel.set_xlabel(plain_text(data.sample_dim))
        panel.set_title(part.title, pad=6 if hue is None else 18)
        if hue is not None:
            _draw_hue_strip(panel, data, hue, samples)
    return canvas.one_or_array(axes)


def _draw_clustered(ax: Axes, features: Features) -> Ints:
    """Draw the values with a row per feature. Return the samples shown, from left to right."""
    n_samples = len(features.values)
    samples = np.arange(0, n_samples, math.ceil(n_samples / MAX_HEATMAP_SAMPLES))
    filled = np.nan_to_num(features.values[samples])
    samples = samples[_ward_order(filled)]
    feature_order = _ward_order(filled.T)

    ax.set_facecolor(GREY)  # This shows through the missing cells.
    values = features.values[np.ix_(samples, feature_order)]
    image = ax.imshow(
        values.T, cmap="RdBu_r", vmin=-3, vmax=3, aspect="auto", interpolation="nearest"
    )
    names = [plain_text(name, 32) for name in features.labels["feature"].iloc[feature_order]]
    ax.set_yticks(range(len(names)), names, fontsize="x-small")
    ax.set_xticks([])

    colour_bar = ax.inset_axes((1.03, 0, 0.025, 0.4))
    ax.figure.colorbar(image, cax=colour_bar, label="Standard deviations", extend="both")
    return samples


def _ward_order(rows: Floats) -> Ints:
    from scipy.cluster.hierarchy import leaves_list, linkage

    if len(rows) < 2:
        return np.arange(len(rows))
    return np.asarray(leaves_list(linkage(rows, "ward")))


def _draw_hue_strip(ax: Axes, data: NewData, hue: Hashable, samples: Ints) -> None:
    """Colour a strip above the heatmap by each sample's level."""
    from matplotlib.colors import to_rgba_array

    values = along_samples(data.ds, data.sample_dim, hue, "sample coord")
    levels = style.levels(values, data.ds[hue].attrs)
    palette = style.palette(len(levels.names))
    sample_colours = to_rgba_array(palette)[levels.codes[samples]]

    strip = ax.inset_axes((0, 1.01, 1, 0.03))
    strip.imshow(sample_colours[np.newaxis], aspect="auto", interpolation="nearest")
    strip.set_axis_off()

    entries = canvas.colour_entries(levels.names, palette, marker="s")
    step = math.ceil(len(entries) / MAX_HEATMAP_LEGEND_ENTRIES)
    canvas.legend(ax, entries[::step], plain_text(hue))
