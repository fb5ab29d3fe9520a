"""Plots of how well a classifier does on held-out samples, or on a test set."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xsparse.arrays import Bools, Floats
from xsparse.docstrings import documented
from xsparse.exceptions import listing
from xsparse.plot.drawing import canvas, style
from xsparse.plot.drawing.margins import LegendEntry, Line, Margin
from xsparse.plot.drawing.style import PaletteLike
from xsparse.plot.parameters import PALETTE, SINGLE_AXES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESULT = """
result : DataTree
    What `cross_validate` or `evaluate` gives for `plsda` or one of its kin.
n_components : int, optional
    How many components the classifier uses. By default it uses all.
"""

LINES: tuple[Line, ...] = ("-", "--", ":")


def _with_components(result: xr.DataTree, n_components: int | None, needed: str) -> xr.Dataset:
    if needed not in result.data_vars:
        raise ValueError(
            "This plot draws the result of cross_validate('plsda', ...), or of a classifier's "
            "fit.sparse.evaluate(test). Run one of those first."
        )
    ds = result.to_dataset()
    if "component" not in ds.dims:
        return ds
    counts = ds["component"].values.tolist()
    if n_components is not None and n_components not in counts:
        raise ValueError(f"n_components={n_components} was not tried. Use {listing(counts, 9)}.")
    return ds.sel(component=n_components or counts[-1])


@documented(RESULT, SINGLE_AXES)
def confusion(
    result: xr.DataTree, n_components: int | None = None, *, ax: Axes | None = None
) -> Axes:
    """Count how the held-out samples of each class were classified. Repeats are added up.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_factorial()
    >>> result = ds.sparse.cross_validate("plsda", x="metabolites", y="diet")
    >>> ax = result.sparse.plot.confusion()
    """
    ds = _with_components(result, n_components, "confusion")
    counts = ds["confusion"].sum("repeat") if "repeat" in ds.dims else ds["confusion"]
    classes = ds["true_class"].values.tolist()

    side = max(2.3, min(0.55 * len(classes), 1.6 + 0.22 * len(classes)))
    with canvas.panel(ax, width=side, height=side) as ax:
        image = canvas.shaded_table(
            ax, counts.values, classes, classes, number_format="d", shows_zeros=len(classes) <= 8
        )
        repeats = f", in {ds.sizes['repeat']} repeats" if "repeat" in ds.dims else ""
        Margin(ax).colour_bar(image, f"Samples{repeats}")
        ax.set(xlabel="Predicted class", ylabel="True class")
        ax.set_title(f"Balanced error rate {float(ds['error'].mean()):.1%}")
    return ax


@documented(RESULT, PALETTE, SINGLE_AXES)
def roc(
    result: xr.DataTree,
    n_components: int | None = None,
    *,
    palette: PaletteLike = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the ROC curve of each class against the rest, with the area under it.

    With `repeats`, each repeat has its own curve, and the area is their mean.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_factorial()
    >>> result = ds.sparse.cross_validate("plsda", x="metabolites", y="diet")
    >>> ax = result.sparse.plot.roc()
    """
    ds = _with_components(result, n_components, "observed_class")
    if "repeat" not in ds.dims:
        ds = ds.drop_vars("repeat", errors="ignore").expand_dims("repeat")
    classes = ds["true_class"].values
    by_class = ds["class_scores"].values
    truth = ds["observed_class"].values
    areas = ds["auc"].values.mean(axis=0)

    # The colours are those that the classes have in a plot of the scores.
    source = next((c for c in ds.coords.values() if np.array_equal(c, truth[0])), ds["true_class"])
    levels = style.levels(classes, source.attrs)
    colours = style.chosen_palette(palette, levels, ordered=classes.dtype.kind in "iuf")

    with canvas.panel(ax, width=3.3, height=3.3) as ax:
        ax.plot([0, 1], [0, 1], color="0.8", linewidth=0.8)
        entries = []
        for k in np.argsort(levels.codes):
            if np.isnan(areas[k]):  # the class has no sample here
                continue
            code = levels.codes[k]
            line = LINES[code // 10 % len(LINES)]
            for scores, true in zip(by_class, truth, strict=True):
                x, y = _curve(scores[:, k], true == classes[k]).T
                ax.plot(x, y, line, color=colours[code], alpha=max(0.25, 1 / len(truth)))
            text = f"{levels.names[code]}: {areas[k]:.3f}"
            entries.append(LegendEntry(text, colours[code], "", line))
        Margin(ax).legend(entries, "Area under the curve")
        if len(truth) > 1:
            ax.set_title(f"A curve for each of {len(truth)} repeats")
        ax.set(xlim=(-0.02, 1.02), xlabel="False positive rate (1 \N{MINUS SIGN} specificity)")
        ax.set(ylim=(-0.02, 1.02), ylabel="True positive rate (sensitivity)")
    return ax


def _curve(scores: Floats, is_member: Bools) -> Floats:
    """The false and the true positive rate, as the threshold falls past each distinct score."""
    is_tested = ~np.isnan(scores)
    _, ranks = np.unique(-scores[is_tested], return_inverse=True)
    members = is_member[is_tested]
    counts = np.column_stack([np.bincount(ranks, kind) for kind in (~members, members)])
    passed = np.vstack([[0, 0], counts.cumsum(axis=0)])
    return np.asarray(passed / passed[-1])
