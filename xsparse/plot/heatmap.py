"""The clustered heatmap of the selected features."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, Ints
from xsparse.docstrings import documented
from xsparse.fits.feature_values import Features
from xsparse.fits.scoring.new_data import NewData
from xsparse.fits.view import Fit
from xsparse.labels.arguments.checks import integer
from xsparse.labels.inputs.blocks import Input
from xsparse.plot.drawing import canvas
from xsparse.plot.drawing.canvas import AxesLike, AxesOrArray
from xsparse.plot.drawing.coding import Hue, SampleCoords, default_coords
from xsparse.plot.drawing.margins import Margin, band
from xsparse.plot.drawing.names import Labels, LabelsLike, as_names, plain_text, short_names
from xsparse.plot.drawing.style import GREY, PaletteLike
from xsparse.plot.fit_parts import sparse_vectors, split_fit
from xsparse.plot.parameters import AXES, FIT

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_SAMPLES = 2000
MAX_NAMED = 150
"""More features or samples than this are not named."""

# In inches.
ROW = 0.125
STRIP = 0.15
TREE = 0.55

# Each strip has its own colours, so that no level is taken for one of another factor.
LATER_PALETTES = ("Set2", "Dark2", "Accent", "Set3")
BLOCK_PALETTE = "tab20b"


@documented(FIT, AXES)
def heatmap(
    fit: xr.DataTree,
    ds: Input,
    hue: Hashable | Sequence[Hashable] | None = None,
    *,
    top: int = 50,
    palette: PaletteLike = None,
    labels: LabelsLike = None,
    ax: AxesLike | None = None,
) -> AxesOrArray:
    """Show the selected features' standardised values, with samples and features clustered.

    The trees are those of Ward's linkage. With several blocks, a strip shows each feature's.

    Parameters
    ----------
    ds : Dataset or DataArray
        The samples to show. Of more than 2,000, evenly spaced ones are shown.
    hue : str or list of str, optional
        Coords along the samples, each shown as a strip on top. By default these are a
        classifier's classes, or an effect's factors.
    top : int
        The largest number of features in a panel, shared evenly among the blocks.
    palette : str, list or dict, optional
        The colours of the first strip: the name of a matplotlib colour map, a colour for each level
        in order, or a dict from level to colour.
    labels : str, list of str, dict or Series, optional
        What to call the features: a coord along them, a list of coords, or a dict from each
        feature's label to its name. A coord along the samples, such as ``"sample"``, names those.

    Returns
    -------
    Axes or array of Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_factorial()
    >>> ax = ds.sparse.sca(keep=8).sparse.plot.heatmap(ds, ["diet", "time"])
    """
    parts = split_fit(fit, by_block=False)
    views = [Fit(part.fit) for part in parts]
    data = NewData(views[0], ds)
    coords = SampleCoords.of(data.ds, data.sample_dim)
    names = Labels(views[0], labels, coords.coords)
    top = integer("top", top)
    by_part = [Features.strongest(view, data, sparse_vectors(view), top) for view in views]

    n_rows = min(MAX_NAMED, max(len(features.columns) for features in by_part))
    width = 5.0
    if names.of_samples is not None:
        width = max(width, ROW * min(coords.size, MAX_NAMED))
    height = max(1.8, ROW * n_rows)
    with canvas.panels(ax, len(parts), width=width, height=height, max_columns=1) as axes:
        for panel, part, view, features in zip(axes, parts, views, by_part, strict=True):
            factors = as_names(hue, coords.coords)
            factors = factors or [name for name in default_coords(view) if name in coords.coords]
            hues = [_hue(coords, name, k, palette) for k, name in enumerate(factors)]
            depth = _draw(panel, view, features, hues, coords, names)
            panel.set_xlabel(plain_text(data.sample_dim))
            panel.set_title(part.title, y=1, pad=72 * depth + 4)
    return canvas.one_or_array(axes)


def _hue(coords: SampleCoords, name: Hashable, place: int, palette: PaletteLike) -> Hue:
    if place:
        palette = None
        if coords.is_numeric(name):
            palette = ("cividis", "plasma", "Greens")[(place - 1) % 3]
        elif len(coords.levels(name).names) <= 8:
            palette = LATER_PALETTES[(place - 1) % len(LATER_PALETTES)]
    return Hue.of(coords, name, palette)


def _draw(
    ax: Axes, view: Fit, features: Features, hues: list[Hue], coords: SampleCoords, names: Labels
) -> float:
    """Draw one panel, and return how far its strips and its tree reach above it."""
    samples = np.arange(0, coords.size, math.ceil(coords.size / MAX_SAMPLES))
    values = features.standardised()[samples]
    filled = np.nan_to_num(values)
    block_hues = _block_hues(view, features)
    sample_order = _cluster(band(ax, "top", STRIP * len(hues) + 0.03, TREE), "top", filled)
    order = _cluster(band(ax, "right", STRIP * len(block_hues) + 0.03, TREE), "right", filled.T)
    samples = samples[sample_order]

    ax.set_facecolor(GREY)  # This shows through the missing cells.
    ax.spines[:].set_visible(False)
    ordered = values[np.ix_(sample_order, order)].T
    image = ax.imshow(
        ordered, cmap="RdBu_r", vmin=-3, vmax=3, aspect="auto", interpolation="nearest"
    )
    ax.set(xticks=[], yticks=[])
    ax.tick_params(length=0)
    if order.size <= MAX_NAMED:
        canvas.name_rows(ax, short_names(names.of_columns(features.columns[order])))
    if names.of_samples is not None and samples.size <= MAX_NAMED:
        texts = short_names(coords[names.of_samples].to_index()[samples], 24)
        canvas.name_x_ticks(ax, range(samples.size), texts)

    for k, hue in enumerate(hues):
        strip = _draw_strip(
            band(ax, "top", STRIP * k + 0.03, STRIP - 0.02), hue.colours[None, samples]
        )
        strip.set_yticks([0], [(hue.title or "").replace("\n", " ")], fontsize=7.5)
    for hue in block_hues:
        _draw_strip(band(ax, "right", 0.03, STRIP - 0.02), hue.colours[order, None])

    margin = Margin(ax, STRIP * len(block_hues) + TREE)
    for hue in [*hues, *block_hues]:
        hue.explain(margin, "s")
    margin.colour_bar(image, "Standard deviations", extends=True)
    return STRIP * len(hues) + TREE


def _block_hues(view: Fit, features: Features) -> list[Hue]:
    """The colours of the features' blocks, if there are several."""
    from matplotlib import colormaps

    names = np.array([view.block_label(block) for block in features.blocks])
    if len(set(names)) < 2:
        return []
    colours = [colormaps[BLOCK_PALETTE](k * 9 % 20) for k in range(len(set(names)))]
    return [Hue.of(SampleCoords({"Block": xr.DataArray(names)}, names.size), "Block", colours)]


def _draw_strip(strip: Axes, colours: Floats) -> Axes:
    strip.imshow(colours, aspect="auto", interpolation="nearest")
    strip.set(xticks=[], yticks=[], frame_on=False)
    strip.tick_params(length=0)
    return strip


def _cluster(ax: Axes, side: Literal["top", "right"], rows: Floats) -> Ints:
    """Draw the tree of the rows, and return their order."""
    from matplotlib.collections import LineCollection
    from scipy.cluster.hierarchy import dendrogram, linkage

    ax.set_axis_off()
    if len(rows) < 2:
        return np.arange(len(rows))
    tree = dendrogram(linkage(rows, "ward"), no_plot=True)

    # SciPy puts leaf k at 10 k + 5.
    branches = np.dstack([tree["icoord"], tree["dcoord"]])
    length = 10 * len(rows)
    highest = 1.02 * branches[..., 1].max() or 1
    if side == "top":
        ax.set(xlim=(0, length), ylim=(0, highest))
    else:
        branches = branches[..., ::-1]
        ax.set(xlim=(0, highest), ylim=(length, 0))
    ax.add_collection(LineCollection(list(branches), colors="0.25", linewidths=0.6))
    return np.array(tree["leaves"])
