"""One panel of samples on one or two components, as `scores` and `biplot` draw it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xsparse.arrays import Floats
from xsparse.exceptions import unknown
from xsparse.fits.view import Fit
from xsparse.labels.inputs.groups import CATEGORIES
from xsparse.plot import canvas, style
from xsparse.plot.canvas import LegendEntry
from xsparse.plot.fit_parts import component_title
from xsparse.plot.style import GREY, Levels, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import PathCollection
    from matplotlib.typing import ColorType

MARKERS = "os^DvP<X>*"

MAX_NUMERIC_LEVELS = 12
"""A numeric hue with more distinct values gets a colour bar in place of a legend."""

MAX_TIED_MEANS = 12
"""With more level means, the lines to their replicates would hide the points."""

MANY_SAMPLES = 5000
"""More samples than this are drawn as small dots, and rasterized."""


class Points(NamedTuple):
    """Where the samples are drawn, with a row per sample."""

    samples: Floats

    means: Floats | None
    """In an effect, the mean of each sample's level, around which the replicates lie."""


@dataclass(frozen=True)
class Hue:
    """How the samples are coloured."""

    name: Hashable | None
    levels: Levels

    level_colours: list[ColorType]
    """One per level. Without a hue there is one, for all samples."""

    continuous: xr.DataArray | None = None
    """The coord itself, if a colour bar shows it and the levels are not used."""

    def sample_colours(self) -> NDArray[np.generic]:
        """A colour for each sample, or a number for the colour bar."""
        if self.continuous is not None:
            return np.asarray(self.continuous, float)
        return np.array([self.level_colours[code] for code in self.levels.codes])

    @property
    def has_levels(self) -> bool:
        return self.name is not None and self.continuous is None


def draw_samples(
    ax: Axes,
    fit: xr.DataTree,
    positions: list[int],
    hue_name: Hashable | None,
    marker_name: Hashable | None,
    ellipses: float | bool = False,
) -> Floats:
    """Draw the samples on the components at these positions, and return where they are."""
    view = Fit(fit)
    if hue_name is None:
        defaults = iter(_default_coords(view))
        hue_name = next(defaults, None)
        if marker_name is None:
            marker_name = next(defaults, None)

    points = _points(view, positions)
    n_samples = len(points.samples)
    hue = _hue(view, hue_name, n_samples)
    markers = _levels(view, marker_name, n_samples)

    if len(positions) == 1:
        points = _spread_along_x(ax, points, hue)
        ax.set_ylabel(component_title(fit, positions[0]))
    else:
        canvas.origin_lines(ax)
        ax.set_xlabel(component_title(fit, positions[0]))
        ax.set_ylabel(component_title(fit, positions[1]))

    dots = _draw_points(ax, points, hue, markers)
    if len(positions) == 2 and hue.continuous is None:
        _tie_replicates_to_means(ax, points, hue)
        if ellipses:
            _draw_ellipses(ax, points.samples, hue, 0.95 if ellipses is True else ellipses)

    if hue.continuous is not None:
        location = "top" if markers.names else "right"  # A legend takes the right side.
        ax.figure.colorbar(dots, ax=ax, label=style.axis_label(hue.continuous), location=location)
    _draw_legend(ax, hue, marker_name, markers)
    return points.samples


def _default_coords(view: Fit) -> Sequence[Hashable]:
    """The coords that the fit is about: a classifier's classes, or an effect's variables."""
    if view.traits.response == "classes":
        return [view.original(view.blocks[-1].name)]
    if view.traits.scores != "per_effect":
        return []
    variables = {
        name: [*factors, *covariates] for name, factors, covariates in view.layout["terms"]
    }
    return variables[view.labels("effect")[0]]


def _points(view: Fit, positions: list[int]) -> Points:
    n_components = len(view.labels("component"))
    scores = view.training_scores().reshape(-1, n_components)[:, positions]
    if "projected_scores" not in view.tree.data_vars:
        return Points(scores, means=None)
    projected = view.array("projected_scores", view.sample_dim, "component")
    return Points(projected[:, positions], means=scores)


def _sample_coord(view: Fit, name: Hashable) -> xr.DataArray:
    """A coord along the samples, by its name in the data."""
    coords: dict[Hashable, xr.DataArray] = {
        view.original(key): coord
        for key, coord in view.tree.to_dataset().coords.items()
        if coord.dims == (view.sample_dim,)
    }
    if name not in coords:
        raise unknown("sample coord", name, coords)
    return coords[name]


def _levels(view: Fit, name: Hashable | None, n_samples: int) -> Levels:
    """The levels of a sample coord. Without one, all samples share a level that has no name."""
    if name is None:
        return Levels(np.zeros(n_samples, int), names=[])
    coord = _sample_coord(view, name)
    return style.levels(coord.to_index(), coord.attrs)


def _hue(view: Fit, name: Hashable | None, n_samples: int) -> Hue:
    levels = _levels(view, name, n_samples)
    if name is None:
        return Hue(name, levels, style.palette(1))

    coord = _sample_coord(view, name)
    is_numeric = coord.dtype.kind in "iuf" and CATEGORIES not in coord.attrs
    if is_numeric and len(levels.names) > MAX_NUMERIC_LEVELS:
        return Hue(name, levels, level_colours=[], continuous=coord)
    return Hue(name, levels, style.palette(len(levels.names), ordered=is_numeric))


def _spread_along_x(ax: Axes, points: Points, hue: Hue) -> Points:
    """Give the scores of a single component an x axis: the hue's levels, or the sample order."""
    n_samples = len(points.samples)
    if hue.has_levels:
        x = hue.levels.codes
        ax.set_xticks(range(len(hue.levels.names)), hue.levels.names)
        ax.set_xlabel(plain_text(hue.name))
    else:
        x = np.arange(n_samples)
        ax.set_xlabel("Sample")

    jitter = np.random.default_rng(0).uniform(-0.2, 0.2, n_samples)
    samples = np.column_stack([x + jitter, points.samples])
    means = None if points.means is None else np.column_stack([x, points.means])
    return Points(samples, means)


def _draw_points(ax: Axes, points: Points, hue: Hue, markers: Levels) -> PathCollection:
    """Draw the samples and any level means. Return a collection that a colour bar can follow."""
    colours = hue.sample_colours()
    vmin = vmax = None
    if hue.continuous is not None:  # The collections of all markers must share one scale.
        vmin = np.nanmin(colours)
        vmax = np.nanmax(colours)

    for code in range(markers.codes.max() + 1):
        rows = markers.codes == code
        x, y = points.samples[rows].T
        dots = ax.scatter(
            x,
            y,
            s=_dot_area(points),
            c=colours[rows],
            marker=_marker(code),
            alpha=0.9 if points.means is None else 0.6,
            linewidths=0,
            rasterized=len(points.samples) > MANY_SAMPLES,
            vmin=vmin,
            vmax=vmax,
        )
        if points.means is not None and hue.continuous is None:
            _draw_means(ax, points.means[rows], colours[rows], _marker(code))
    return dots


def _marker(code: int) -> str:
    return MARKERS[code % len(MARKERS)]


def _dot_area(points: Points) -> int:
    if len(points.samples) > MANY_SAMPLES:
        return 3
    return 28 if points.means is None else 14


def _draw_means(ax: Axes, means: Floats, colours: NDArray[np.generic], marker: str) -> None:
    """Draw each level's mean once, large, in the colour of the level's first sample."""
    first = _first_of_each(means)
    x, y = means[first].T
    ax.scatter(x, y, s=70, c=colours[first], marker=marker, edgecolors="black", zorder=3)


def _first_of_each(means: Floats) -> NDArray[np.intp]:
    """The first row of each distinct mean, where rounding errors make no difference."""
    _, first = np.unique(means.round(9), axis=0, return_index=True)
    return first


def _tie_replicates_to_means(ax: Axes, points: Points, hue: Hue) -> None:
    from matplotlib.collections import LineCollection

    if points.means is None or len(_first_of_each(points.means)) > MAX_TIED_MEANS:
        return
    segments = list(np.stack([points.means, points.samples], axis=1))
    colours = list(hue.sample_colours())
    ax.add_collection(LineCollection(segments, colors=colours, alpha=0.15, linewidths=0.6))


def _draw_ellipses(ax: Axes, samples: Floats, hue: Hue, share: float) -> None:
    if not 0 < share < 1:
        raise ValueError(f"ellipses must be True or a share between 0 and 1, not {share}.")
    for code, colour in enumerate(hue.level_colours):
        members = samples[hue.levels.codes == code]
        if len(members) > 2:
            x, y = _normal_ellipse(members, share).T
            ax.fill(x, y, facecolor=(colour, 0.08), edgecolor=colour, linewidth=0.8, zorder=0.5)


def _normal_ellipse(samples: Floats, share: float) -> Floats:
    """The outline of the region that holds this share of a normal fitted to the samples."""
    variances, directions = np.linalg.eigh(np.cov(samples.T))
    quantile = -2 * np.log1p(-share)  # of chi-squared with two degrees of freedom
    radii = np.sqrt(quantile * np.maximum(variances, 0))

    angle = np.linspace(0, 2 * np.pi, 100)
    circle = np.column_stack([np.cos(angle), np.sin(angle)])
    return np.asarray((circle * radii) @ directions.T + samples.mean(axis=0))


def _draw_legend(ax: Axes, hue: Hue, marker_name: Hashable | None, markers: Levels) -> None:
    """One legend for the levels of the hue and those of the marker."""
    entries = []
    titles = []
    if hue.has_levels:
        entries += canvas.colour_entries(hue.levels.names, hue.level_colours)
        titles.append(plain_text(hue.name))
    if marker_name is not None:
        entries += [LegendEntry(name, GREY, _marker(k)) for k, name in enumerate(markers.names)]
        titles.append(plain_text(marker_name))
    canvas.legend(ax, entries, ", ".join(titles))
