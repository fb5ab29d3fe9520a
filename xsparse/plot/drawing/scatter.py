"""One panel of samples on one or two components, as `scores` and its kin draw it."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from xsparse.arrays import Bools, Floats, Ints
from xsparse.fits.view import Fit
from xsparse.plot.drawing import canvas
from xsparse.plot.drawing.coding import Coding, Hue

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_TIED_MEANS = 12
"""With more level means, the lines to their replicates would hide the points."""

MANY_SAMPLES = 2000
"""More samples than this are drawn as small dots, and rasterized."""


class Points(NamedTuple):
    """Where the samples are drawn, with a row for each: the training samples, then any new ones."""

    samples: Floats
    n_training: int

    means: Floats | None = None
    """In an effect, the mean of each training sample's level, around which its replicates lie."""

    @classmethod
    def of(cls, view: Fit, positions: list[int]) -> Points:
        """The training samples on the components at these positions."""
        n_components = len(view.labels("component"))
        scores = view.training_scores().reshape(-1, n_components)[:, positions]
        if "projected_scores" not in view.tree.data_vars:
            return cls(scores, len(scores))
        projected = view.array("projected_scores", view.sample_dim, "component")
        return cls(projected[:, positions], len(scores), means=scores)

    @property
    def is_new(self) -> Bools:
        return np.arange(len(self.samples)) >= self.n_training


def spread_along_x(ax: Axes, points: Points, hue: Hue) -> Points:
    """Give the scores of a single component an x axis: the hue's levels, or the sample order."""
    n_samples = len(points.samples)
    if hue.has_levels:
        x = hue.levels.codes
        ax.set_xlim(-0.6, len(hue.levels.names) - 0.4)
        canvas.name_x_ticks(ax, range(len(hue.levels.names)), hue.levels.names)
    else:
        x = np.arange(n_samples)
    ax.set_xlabel(hue.title if hue.has_levels and hue.title else "Sample")

    jitter = np.random.default_rng(0).uniform(-0.25, 0.25, n_samples)
    samples = np.column_stack([x + jitter, points.samples])
    if points.means is None:
        return points._replace(samples=samples)
    return Points(samples, points.n_training, np.column_stack([x[~points.is_new], points.means]))


def draw_points(ax: Axes, points: Points, coding: Coding) -> None:
    """Draw the samples, with the new ones hollow; and any level means."""
    colours = coding.hue.colours
    codes = coding.shape_levels.codes
    for code, shape in enumerate(coding.shapes):
        area = _dot_area(points) * (2.5 if shape.startswith("$") else 1)
        training = np.flatnonzero((codes == code) & ~points.is_new)
        x, y = points.samples[training].T
        alpha = 0.85 if points.means is None else 0.45
        dots = ax.scatter(x, y, area, colours[training], marker=shape, alpha=alpha, linewidths=0)
        dots.set_rasterized(len(points.samples) > MANY_SAMPLES)

        new = np.flatnonzero((codes == code) & points.is_new)
        if new.size:
            x, y = points.samples[new].T
            ax.scatter(x, y, area, "white", marker=shape, ec=colours[new], zorder=2)
        if points.means is not None and coding.hue.scale is None:
            first = training[_first_of_each(points.means[training])]
            x, y = points.means[first].T
            width = 0 if shape.startswith("$") else 0.8
            ax.scatter(x, y, 4 * area, colours[first], marker=shape, ec="black", lw=width, zorder=3)


def _dot_area(points: Points) -> int:
    if len(points.samples) > MANY_SAMPLES:
        return 3
    return 14 if points.means is not None or len(points.samples) > 400 else 28


def _first_of_each(means: Floats) -> Ints:
    """The first row of each distinct mean, where rounding errors make no difference."""
    _, first = np.unique(means.round(9), axis=0, return_index=True)
    return first


def join_means(ax: Axes, points: Points, coding: Coding) -> None:
    """Tie a few level means to their replicates. Join many along the levels of the marker."""
    from matplotlib.collections import LineCollection

    if points.means is None or coding.hue.scale is not None:
        return
    training = slice(points.n_training)
    colours = coding.hue.colours[training]
    first = _first_of_each(points.means)
    if len(first) <= MAX_TIED_MEANS:
        segments = list(np.stack([points.means, points.samples[training]], axis=1))
        ax.add_collection(LineCollection(segments, colors=colours, alpha=0.15, linewidths=0.6))
    elif coding.marker is not None:
        first = first[np.argsort(coding.shape_levels.codes[first])]
        for code, colour in enumerate(coding.hue.level_colours):
            x, y = points.means[first[coding.hue.levels.codes[first] == code]].T
            ax.plot(x, y, color=colour, linewidth=1, zorder=2.5)


def draw_ellipses(ax: Axes, points: Points, hue: Hue, share: float | bool) -> None:
    """For each level, outline the region that holds this share of its training samples."""
    share = 0.95 if share is True else share
    if not 0 < share < 1:
        raise ValueError(f"ellipses must be True or a share between 0 and 1, not {share}.")
    is_counted = ~points.is_new & np.isfinite(points.samples).all(axis=1)
    for code, colour in enumerate(hue.level_colours):
        members = points.samples[is_counted & (hue.levels.codes == code)]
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
