"""Plots of what the components explain."""

import numpy as np
import xarray as xr

from xsparse.fits.view import Fit
from xsparse.plot import canvas
from xsparse.plot.canvas import COLOURS, Axes
from xsparse.plot.components import UNSHRUNK, panels


def scree(fit: xr.DataTree, *, ax: Axes = None) -> Axes:
    """Plot what each component adds to the explained sum of squares, and the running total.

    Parameters
    ----------
    fit, ax
        As in `scores`.

    Returns
    -------
    Axes or array of them

    Examples
    --------
    >>> import xsparse as xs
    >>> len(xs.datasets.make_multiblock().sparse.sca(n_components=6).sparse.plot.scree().patches)
    6
    """
    parts = panels(fit)
    axes = canvas.facets(ax, len(parts), 4, 3.2)
    for own, (part, title) in zip(axes, parts, strict=True):
        components, shares = (
            Fit(part).labels("component"),
            100 * np.atleast_1d(part["explained_variance_ratio"]),
        )
        own.bar(components, shares, color=COLOURS[0], label="Each")
        own.plot(
            components, shares.cumsum(), "o-", color=COLOURS[1], markersize=4, label="Cumulative"
        )
        own.set(
            xlabel="Component",
            ylabel=_title(part),
            title=title,
            xticks=components[:: -(-len(shares) // 12)],
        )
    axes[0].legend(frameon=False, fontsize="small")
    return canvas.drawn(axes)


def explained(fit: xr.DataTree, *, ax: Axes = None) -> Axes:
    """Show the share of each block, or effect, that each component explains.

    Parameters
    ----------
    fit, ax
        As in `scores`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> ax = xs.datasets.make_multiblock().sparse.sca().sparse.plot.explained()
    >>> [text.get_text() for text in ax.get_yticklabels()]
    ['genes', 'lipids']
    """
    view, name = Fit(fit), "block_explained_variance_ratio"
    dim = "data_block" if name in fit.data_vars else view.score_dims[0]
    if dim != "component":
        rows = list(view.labels(dim))
        shares = view.array(
            name if name in fit.data_vars else "explained_variance_ratio", dim, "component"
        )
    else:
        sides = [view.inputs, view.blocks[len(view.inputs) :]]
        rows = [
            ", ".join(str(view.original(block.name)) for block in side) for side in sides if side
        ]
        shares = np.array(
            [view.array(f"{side}explained_variance_ratio", dim) for side in ("", "y_")[: len(rows)]]
        )
    (own,) = canvas.facets(ax, 1, 2.2 + 0.7 * min(shares.shape[1], 12), 1.3 + 0.5 * len(rows))
    canvas.cells(own, 100 * shares, rows, view.labels("component"), ".1f")
    own.set(xlabel="Component", title=_title(fit))
    return own


def _title(fit: xr.DataTree) -> str:
    return "Explained, shrunk [%]" if UNSHRUNK in fit.data_vars else "Explained [%]"
