"""The correlations between the selected features of different blocks, as a circle."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xsparse.arrays import Floats
from xsparse.docstrings import documented
from xsparse.fits.feature_values import Links
from xsparse.fits.view import Fit
from xsparse.labels.arguments.checks import integer
from xsparse.labels.inputs.blocks import Input
from xsparse.plot.drawing import canvas, style
from xsparse.plot.drawing.margins import Margin, colour_entries
from xsparse.plot.drawing.names import Labels, LabelsLike, short_names
from xsparse.plot.parameters import LABELS, SINGLE_AXES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

POSITIVE, NEGATIVE = "#b2182b", "#2166ac"
BLOCK_COLOURS = ("#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000", "#F0E442")
"""None of these looks like that of a link."""

GAP_BETWEEN_BLOCKS = 2
"""In places on the circle."""


@documented(LABELS, SINGLE_AXES)
def network(
    fit: xr.DataTree,
    ds: Input,
    min_correlation: float = 0.7,
    *,
    top: int = 75,
    labels: LabelsLike = None,
    ax: Axes | None = None,
) -> Axes:
    """Put the selected features on a circle, and join those of different blocks that correlate.

    ``fit.sparse.network(ds)`` gives the same links as a table, for all selected features.

    Parameters
    ----------
    fit : DataTree
        A fit to several blocks. Slice it to get the features of some components only.
    ds : Dataset
        The samples to correlate over, usually the training data.
    min_correlation : float
        The least size of Pearson's correlation, of either sign, that is drawn.
    top : int
        The largest number of features, shared evenly among the blocks.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_multiblock()
    >>> ax = ds.sparse.cca(keep=10).sparse.plot.network(ds, 0.8)
    """
    view = Fit(fit)
    links = Links.of(view, ds, min_correlation, integer("top", top))
    features = links.features
    blocks = list(dict.fromkeys(features.blocks))
    block = np.array([blocks.index(own) for own in features.blocks])

    # Within a block, the features follow their components, so that the links run in bundles.
    vectors = view.sparse().reshape(-1, view.blocks[-1].columns.stop)[:, features.columns]
    component = np.abs(vectors).argmax(axis=0)
    order = np.lexsort([vectors[component, range(block.size)], component, block])
    places = np.argsort(order) + GAP_BETWEEN_BLOCKS * block
    n_places = block.size + GAP_BETWEEN_BLOCKS * len(blocks)
    angles = np.pi / 2 - 2 * np.pi * (places + (GAP_BETWEEN_BLOCKS + 1) / 2) / n_places

    colours = (
        list(BLOCK_COLOURS) if len(blocks) <= len(BLOCK_COLOURS) else style.palette(len(blocks))
    )
    names = short_names(Labels(view, labels).of_columns(features.columns), 30)
    side = max(3.4, n_places / 21)
    with canvas.panel(ax, width=side, height=side) as ax:
        ax.set(aspect=1, xlim=(-1.08, 1.08), ylim=(-1.08, 1.08))
        ax.set_axis_off()
        _draw_links(ax, angles, links)
        for k in range(len(blocks)):
            own = angles[block == k]
            arc = np.linspace(own.min() - np.pi / n_places, own.max() + np.pi / n_places)
            x, y = 1.03 * _on_circle(arc).T
            ax.plot(x, y, color=colours[k], linewidth=6, solid_capstyle="butt")
        reach = _draw_names(ax, angles, names)

        margin = Margin(ax, reach)
        block_names = short_names([view.original(own.name) for own in blocks], 30)
        margin.legend(colour_entries(block_names, colours[: len(blocks)], "s"), "Block")
        signs = [f"\N{GREATER-THAN OR EQUAL TO} {min_correlation:g}"]
        signs.append(f"\N{LESS-THAN OR EQUAL TO} \N{MINUS SIGN}{min_correlation:g}")
        margin.legend(colour_entries(signs, [POSITIVE, NEGATIVE], "", "-"), "Correlation")
    return ax


def _on_circle(angles: Floats) -> Floats:
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _draw_links(ax: Axes, angles: Floats, links: Links) -> None:
    """Each is a parabola that bends towards the centre. The strongest lie on top."""
    from matplotlib.collections import LineCollection

    if not links.correlations.size:
        ax.text(0, 0, "No pair correlates so strongly", ha="center", va="center")
        return
    points = _on_circle(angles)
    along = np.linspace(0, 1, 30)[:, None]
    curves = (1 - along) ** 2 * points[links.first, None] + along**2 * points[links.second, None]
    colours = np.where(links.correlations > 0, POSITIVE, NEGATIVE)
    alpha = float(np.clip(8 / np.sqrt(len(curves)), 0.2, 0.8))
    lines = LineCollection(list(curves[::-1]), colors=colours[::-1], linewidths=0.7, alpha=alpha)
    ax.add_collection(lines)


def _draw_names(ax: Axes, angles: Floats, names: list[str]) -> float:
    """Write them along the radii, and return how many inches they reach out to the right."""
    rightmost = ax.bbox.x1
    for (x, y), angle, name in zip(1.08 * _on_circle(angles), angles, names, strict=True):
        is_left = x < 0
        text = ax.text(
            x,
            y,
            name,
            rotation=np.degrees(angle) + 180 * is_left,
            rotation_mode="anchor",
            ha="right" if is_left else "left",
            va="center",
            fontsize=7.5,
        )
        rightmost = max(rightmost, text.get_window_extent().x1)
    return float(rightmost - ax.bbox.x1) / float(ax.figure.dpi)
