"""An effect's scores along one of its factors, such as time."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Floats
from xsparse.docstrings import documented
from xsparse.exceptions import unknown
from xsparse.fits.view import Fit
from xsparse.labels.arguments.checks import number
from xsparse.plot.drawing import canvas, style
from xsparse.plot.drawing.canvas import AxesLike, AxesOrArray
from xsparse.plot.drawing.coding import Hue, SampleCoords, default_coords
from xsparse.plot.drawing.margins import Margin
from xsparse.plot.drawing.scatter import Points
from xsparse.plot.drawing.style import PaletteLike
from xsparse.plot.fit_parts import component_position, component_title, split_fit
from xsparse.plot.parameters import AXES, COMPONENT, PALETTE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_UNEVEN = 8
"""If the largest step between numeric levels is more times the least, they are evenly spaced."""


@documented(COMPONENT, PALETTE, AXES)
def profile(
    fit: xr.DataTree,
    along: Hashable | None = None,
    *,
    component: int | None = None,
    confidence: float = 0.95,
    palette: PaletteLike = None,
    ax: AxesLike | None = None,
) -> AxesOrArray:
    """Plot an effect's score against a factor, with a line for each level of its other factors.

    This is the way to read an interaction: it is present where the lines differ. The intervals
    come from the replicates' scatter along the component; for an effect between subjects, from
    that of the subjects' means. They take the component as given, so they are no test of the
    effect. The p-value in the title is.

    Parameters
    ----------
    fit : DataTree
        A fit of `asca` or `gasca`, whole or sliced.
    along : str, optional
        The factor on the x axis, such as time. There is a panel for each effect that has it. By
        default each effect gets a panel, along its numeric factor or else its last one.
    confidence : float
        The level of the intervals.

    Returns
    -------
    Axes or array of Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> fit = xs.datasets.make_factorial().sparse.asca("diet * time")
    >>> axes = fit.sparse.plot.profile("time")
    """
    whole = Fit(fit)
    if whole.traits.scores != "per_effect":
        raise ValueError(f"plot.profile draws the effects of asca and gasca, not {whole.method}.")
    confidence = number("confidence", confidence, 0, 1)
    coords = SampleCoords.of(fit.to_dataset(), whole.sample_dim, whole)

    effects = [(part, list(default_coords(Fit(part.fit)))) for part in split_fit(fit)]
    known = dict.fromkeys(name for _, factors in effects for name in factors)
    if along is not None and along not in known:
        raise unknown("factor", along, known)
    effects = [(part, factors) for part, factors in effects if along is None or along in factors]

    with canvas.panels(ax, len(effects), width=3.8, height=2.9) as axes:
        for panel, (part, factors) in zip(axes, effects, strict=True):
            x_name = along or max(reversed(factors), key=coords.is_numeric)
            hue = _hue_of([name for name in factors if name != x_name], coords, palette)
            position = component_position(part.fit, component)

            cells = pd.DataFrame({"line": hue.levels.codes, "x": _x_axis(panel, coords, x_name)})
            means = _means(Fit(part.fit), position, cells, coords, confidence)
            _draw_lines(panel, means, hue, joined=len(factors) > 1 or coords.is_numeric(x_name))
            panel.set(ylabel=component_title(part.fit, position), title=part.title)
            hue.explain(Margin(panel), line="-")
    return canvas.one_or_array(axes)


def _hue_of(factors: list[Hashable], coords: SampleCoords, palette: PaletteLike) -> Hue:
    """A colour for each combination of the levels of some factors."""
    if len(factors) < 2:
        return Hue.of(coords, factors[0] if factors else None, palette)
    by_factor = pd.DataFrame({name: coords[name].values for name in factors})
    title = ", ".join(map(str, factors))
    combined = xr.DataArray(by_factor.astype(str).agg(", ".join, axis=1).to_numpy(object))
    return Hue.of(SampleCoords({title: combined}, coords.size), title, palette)


def _x_axis(ax: Axes, coords: SampleCoords, name: Hashable) -> Floats:
    """Each sample's place: its value, unless the levels are names, or would crowd together."""
    levels = coords.levels(name)
    ax.set_xlabel(style.axis_label(coords[name], name))
    if coords.is_numeric(name):
        steps = np.diff(np.array(levels.labels, float))
        if steps.size > 15 or steps.max(initial=0) <= MOST_UNEVEN * steps.min(initial=np.inf):
            return np.asarray(coords[name], float)
    ax.set_xlim(-0.5, len(levels.names) - 0.5)
    canvas.name_x_ticks(ax, range(len(levels.names)), levels.names)
    return levels.codes.astype(float)


def _means(
    view: Fit, position: int, cells: pd.DataFrame, coords: SampleCoords, confidence: float
) -> pd.DataFrame:
    """Each cell's `score`, and the `half_width` of its interval."""
    from scipy.special import stdtrit

    points = Points.of(view, [position])
    assert points.means is not None
    rows = cells.assign(score=points.means[:, 0], residual=(points.samples - points.means)[:, 0])
    rows = rows.dropna()

    # The samples of one subject are no replicates of an effect between subjects.
    subject = view.layout.get("unit")
    is_between = subject is not None and view.labels("effect")[0] not in view.layout["within"]
    if is_between:
        rows["subject"] = coords.levels(subject).codes[rows.index]
        rows = rows.groupby(["line", "x", "subject"], as_index=False).mean()

    means = rows.groupby(["line", "x"])["score"].agg(score="mean", size="size").reset_index()
    df = _residual_df(view, is_between=is_between) or len(rows) - len(means)
    variance = (rows["residual"] ** 2).sum() / df if df else np.nan
    quantile = stdtrit(df, (1 + confidence) / 2)
    return means.assign(half_width=quantile * np.sqrt(variance / means["size"]))


def _residual_df(view: Fit, *, is_between: bool) -> float | None:
    """Those of the effect's test, if it was against these very residuals."""
    root = view.tree.to_dataset()
    if "error_df" not in root:
        return None
    is_same = np.isclose(root["error_sum_of_squares"], root["residual_sum_of_squares"]).all()
    return root["error_df"].item() if is_same or is_between else None


def _draw_lines(ax: Axes, means: pd.DataFrame, hue: Hue, *, joined: bool) -> None:
    ax.axhline(0, color="0.85", linewidth=0.8, zorder=0)
    least_step = np.diff(np.unique(means["x"])).min(initial=np.ptp(means["x"]) or 1)
    n_lines = means["line"].nunique()
    for k, (code, line) in enumerate(means.groupby("line")):
        # The lines are moved apart a little, so that their intervals do not hide each other.
        shift = 0.3 * least_step * (k - (n_lines - 1) / 2) / n_lines
        ax.errorbar(
            line["x"] + shift,
            line["score"],
            line["half_width"],
            color=hue.colours[hue.levels.codes == code][0],
            linestyle="-" if joined else "",
            marker="o",
            markersize=4,
            elinewidth=0.9,
        )
