"""Plots of the resampling results."""

from __future__ import annotations

import json
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xsparse.arrays import Floats
from xsparse.docstrings import documented
from xsparse.fits.view import Fit
from xsparse.labels.inputs.blocks import Block
from xsparse.plot.drawing import canvas, style
from xsparse.plot.drawing.canvas import AxesLike, AxesOrArray
from xsparse.plot.drawing.curves import draw_curves
from xsparse.plot.drawing.margins import LegendEntry, Margin
from xsparse.plot.drawing.names import Labels, LabelsLike, plain_text
from xsparse.plot.drawing.style import BLUE, GREY, VERMILION
from xsparse.plot.parameters import AXES, LABELS, SINGLE_AXES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A search that was saved in format 1 does not name its error. A new method adds nothing here.
_FORMAT_1_ERROR_NAMES = MappingProxyType(
    {"cca": "1 \N{MINUS SIGN} held-out correlation", "plsda": "Balanced error rate"}
)
_FORMAT_1_OTHER_ERROR_NAME = "Held-out mean squared error"


def require_method(result: xr.DataTree, name: str) -> None:
    """Refuse a result that did not come from the function that the plot is named after."""
    made_by = result.attrs.get("method")
    if made_by != name:
        raise ValueError(f"plot.{name} draws the result of {name}, not of {made_by}.")


@documented(AXES)
def path(table: xr.DataTree, *, ax: AxesLike | None = None) -> AxesOrArray:
    """Plot the fit and the share of zeros along the first key of a `path`, in two panels.

    Parameters
    ----------
    table : DataTree
        The result of `path`. Further keys of its grid give further lines.

    Returns
    -------
    array of Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> table = xs.datasets.make_multiblock().sparse.path("sca", {"keep": [5, 15, 30, 60, 120]})
    >>> axes = table.sparse.plot.path()
    """
    require_method(table, "path")
    ds = table.to_dataset()
    y_labels = {"fit": "Explained [%]", "zero_share": "Zeros [%]"}

    with canvas.panels(ax, len(y_labels), width=3.2, height=2.6) as axes:
        for panel, (name, y_label) in zip(axes, y_labels.items(), strict=True):
            percent = 100 * ds[name]
            draw_curves(panel, percent, percent.dims[0])
            panel.set_ylabel(y_label)
    return canvas.one_or_array(axes)


@documented(SINGLE_AXES)
def tune(search: xr.DataTree, *, ax: Axes | None = None) -> Axes:
    """Plot the held-out error with its standard error, and ring the choice.

    Two grid keys give a shaded grid, unless several components are tuned in turn. Otherwise there
    is a line per component and further key. Lines that tie hide each other.

    Parameters
    ----------
    search : DataTree
        The result of `tune`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> ax = xs.datasets.make_multiblock().sparse.tune("spca").sparse.plot.tune()
    """
    require_method(search, "tune")
    error_name = _error_name(search)
    ds = search.to_dataset()
    if ds.sizes.get("component") == 1 and ds["mean_error"].ndim > 1:
        ds = ds.squeeze("component", drop=True)  # it would only lengthen the legend
    errors = ds["mean_error"]
    keys = [dim for dim in errors.dims if dim != "component"]

    with canvas.panel(ax, width=4.2, height=3.2) as ax:
        if len(keys) == 2 and "component" not in errors.dims:
            _draw_error_grid(ax, errors, ds["chosen"], error_name)
        else:
            longest = max(keys or errors.dims, key=lambda dim: errors.sizes[dim])
            draw_curves(ax, errors, longest, ds["standard_error"], ds["chosen"])
            ax.set_ylabel(error_name)
    return ax


def _error_name(search: xr.DataTree) -> str:
    """What the tuned method calls its held-out error."""
    model_attrs = search["model"].attrs if "model" in search.children else {}
    layout = json.loads(model_attrs.get("layout", "{}"))
    if "error_name" in layout:
        return str(layout["error_name"])
    tuned_method = json.loads(search.attrs["arguments"])["method"]
    return _FORMAT_1_ERROR_NAMES.get(tuned_method, _FORMAT_1_OTHER_ERROR_NAME)


def _draw_error_grid(ax: Axes, errors: xr.DataArray, chosen: xr.DataArray, error_name: str) -> None:
    row_key, column_key = errors.dims
    image = canvas.shaded_table(
        ax,
        errors.values,
        errors[row_key].values,
        errors[column_key].values,
        number_format=".3g",
        shade_from_zero=False,
    )
    for row, column in np.argwhere(chosen.values):
        x = column + 0.47 * np.array([-1, 1, 1, -1])
        y = row + 0.47 * np.array([-1, -1, 1, 1])
        ax.fill(x, y, fill=False, edgecolor=VERMILION, linewidth=2)
    ax.set(ylabel=plain_text(row_key), xlabel=plain_text(column_key))
    Margin(ax).colour_bar(image, plain_text(error_name, 22))


@documented(LABELS, AXES)
def stability(
    result: xr.DataTree, *, top: int = 30, labels: LabelsLike = None, ax: AxesLike | None = None
) -> AxesOrArray:
    """Plot the highest selection probabilities, with a panel per block and component.

    Parameters
    ----------
    result : DataTree
        The result of `stability`, whole or sliced.
    top : int
        The largest number of named bars in a panel. If more features than this are stable,
        the panel shows a curve of the probabilities by rank.

    Returns
    -------
    Axes or array of Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> result = xs.datasets.make_factorial().sparse.stability("spca", 20, keep=8)
    >>> axes = result.sparse.plot.stability(top=12)
    """
    require_method(result, "stability")
    view = Fit(result)
    threshold = json.loads(result.attrs["arguments"])["threshold"]
    components = view.labels("component")
    all_probabilities = view.joined("probability", "component")
    subjects = [(k, block) for k in range(len(components)) for block in view.blocks]

    names = Labels(view, labels)
    with canvas.panels(ax, len(subjects), width=2.8, height=canvas.height_of_rows(top)) as axes:
        for panel, (k, block) in zip(axes, subjects, strict=True):
            probabilities = all_probabilities[k, block.columns]
            n_stable = int(np.count_nonzero(probabilities >= threshold))
            if n_stable > top:
                _draw_probability_curve(panel, probabilities, threshold, count=5 * n_stable)
            else:
                _draw_probability_bars(panel, names, block, probabilities, threshold, count=top)
            block_name = plain_text(view.original(block.name), 30)
            title = f"{block_name}\ncomponent {components[k]}: {n_stable:,} stable"
            panel.set_title(title, fontsize="medium")
    return canvas.one_or_array(axes)


def _draw_probability_curve(ax: Axes, probabilities: Floats, threshold: float, count: int) -> None:
    highest = probabilities[np.argsort(-probabilities)[:count]]
    ranks = np.arange(1, highest.size + 1)
    ax.plot(ranks, highest, color=BLUE)
    canvas.mark_y(ax, threshold)
    ax.set(xlabel="Feature, by rank", ylabel="Selection probability", ylim=(0, 1.02))


def _draw_probability_bars(
    ax: Axes, names: Labels, block: Block, probabilities: Floats, threshold: float, count: int
) -> None:
    n_ever_selected = int(np.count_nonzero(probabilities > 0))
    order = np.argsort(-probabilities, kind="stable")
    shown = order[: min(count, n_ever_selected)]
    highest = probabilities[shown]

    colours = [BLUE if probability >= threshold else GREY for probability in highest]
    canvas.bars(ax, highest, names.of_features(block, shown), colours)
    canvas.mark_x(ax, threshold)
    ax.set(xlabel="Selection probability", xlim=(0, 1))


@documented(SINGLE_AXES)
def permutation_test(result: xr.DataTree, *, ax: Axes | None = None) -> Axes:
    """Plot the null distribution, with the observed statistic.

    Parameters
    ----------
    result : DataTree
        The result of `permutation_test`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> test = xs.datasets.make_multiblock().sparse.permutation_test("cca", 99, keep=10)
    >>> ax = test.sparse.plot.permutation_test()
    """
    require_method(result, "permutation_test")
    ds = result.to_dataset()

    with canvas.panel(ax, width=3.8, height=2.6) as ax:
        n_bins = min(40, 5 + ds.sizes["permutation"] // 10)
        ax.hist(ds["null"].values, n_bins, color=GREY)
        ax.axvline(float(ds["statistic"]), color=VERMILION)

        name = style.axis_label(ds["statistic"])
        ax.set_xlabel(name[0].upper() + name[1:])  # `capitalize` would lower the other letters.
        ax.set_ylabel("Permutations")
        ax.set_title(f"p = {float(ds['p_value']):.2g}")
        entries = [LegendEntry("Permuted", GREY, "s"), LegendEntry("Observed", VERMILION, "", "-")]
        Margin(ax).legend(entries)
    return ax
