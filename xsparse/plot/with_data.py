"""Plots that set the data against the components, and so need it as well as the fit."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, ratio, squares
from xsparse.docstrings import documented
from xsparse.fits import outliers as distances
from xsparse.fits.feature_values import Features, in_turns
from xsparse.fits.scoring.new_data import NewData
from xsparse.fits.transform import transform
from xsparse.fits.view import Fit
from xsparse.labels.arguments.checks import integer
from xsparse.labels.inputs.blocks import Input
from xsparse.labels.inputs.weights import Weights
from xsparse.plot.drawing import canvas, style
from xsparse.plot.drawing.canvas import AxesLike, AxesOrArray
from xsparse.plot.drawing.coding import Hue, SampleCoords, default_coords
from xsparse.plot.drawing.margins import Margin, colour_entries
from xsparse.plot.drawing.names import Labels, LabelsLike, plain_text, short_names
from xsparse.plot.drawing.point_labels import NamedPoints, label_points
from xsparse.plot.drawing.scatter import MANY_SAMPLES
from xsparse.plot.drawing.style import PaletteLike
from xsparse.plot.fit_parts import (
    component_position,
    component_positions,
    component_title,
    sparse_vectors,
    split_fit,
)
from xsparse.plot.parameters import AXES, COMPONENT, COMPONENTS, LABELS, PALETTE, SINGLE_AXES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

N_LABELS = """
n_labels : int
    How many of the outermost points are named.
"""


@documented(COMPONENTS, N_LABELS, LABELS, AXES)
def correlation_circle(
    fit: xr.DataTree,
    ds: Input,
    *,
    components: Sequence[int] | None = None,
    top: int = 300,
    n_labels: int = 16,
    labels: LabelsLike = None,
    ax: AxesLike | None = None,
) -> AxesOrArray:
    """Plot the selected features by their correlations with two components.

    Features that lie close together, far from the centre, vary together.

    Parameters
    ----------
    fit : DataTree
        A fit with all its components. Where each block has its own scores, they are averaged.
    ds : Dataset or DataArray
        The samples to correlate over, usually the training data.
    top : int
        The largest number of features in a panel, shared evenly among the blocks.
    n_labels : int
        How many features are named: those with the largest loadings, from each component in turn.

    Returns
    -------
    Axes or array of Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_multiblock()
    >>> ax = ds.sparse.sca(keep=25).sparse.plot.correlation_circle(ds, n_labels=8)
    """
    parts = split_fit(fit, by_block=False)
    names = Labels(Fit(fit), labels)
    named = []
    with canvas.panels(ax, len(parts), width=5, height=5, max_columns=2) as axes:
        for panel, part in zip(axes, parts, strict=True):
            view = Fit(part.fit)
            positions = component_positions(part.fit, components)
            vectors = sparse_vectors(view)[positions]
            features = Features.strongest(view, NewData(view, ds), vectors, integer("top", top))
            scores = _joint_scores(transform(part.fit, ds))[:, positions]
            points = np.zeros((len(features.columns), 2))
            points[:, : len(positions)] = _correlations(features.values, scores)

            _draw_circles(panel)
            _draw_features(panel, points, view, features)
            panel.set_title(part.title)
            for axis, position in zip((panel.xaxis, panel.yaxis), positions, strict=False):
                title = component_title(part.fit, position).lower()
                axis.set_label_text(f"Correlation with {title}")

            shown = in_turns(np.abs(vectors[:, features.columns]))[
                : integer("n_labels", n_labels, 0)
            ]
            texts = names.of_columns(features.columns[shown])
            named.append(NamedPoints(panel, points[shown], texts, points))
    label_points(named)
    return canvas.one_or_array(axes)


def _joint_scores(scores: xr.DataArray) -> Floats:
    """Samples x components. Where each block has its own scores, their standardised mean."""
    if "data_block" in scores.dims:
        scores = scores.compute().dropna("data_block", how="all")
        standardised = scores / scores.std([scores.dims[1]])
        scores = standardised.mean("data_block")
    return scores.values


def _correlations(values: Floats, scores: Floats) -> Floats:
    """The (features, components) correlations, each over the samples that have both."""
    by_score = [_moments(values, score)[1] for score in scores.T]
    return np.column_stack(by_score)


def _moments(values: Floats, score: Floats) -> tuple[Floats, Floats]:
    """Each feature's covariance and correlation with the score, and zero where there is none."""
    has_both = ~np.isnan(values + score[:, None])
    counts = has_both.sum(axis=0)
    deviations = []
    for variable in values, score[:, None]:
        observed = np.where(has_both, variable, 0)
        deviations.append((observed - ratio(observed.sum(axis=0), counts)) * has_both)
    x, t = deviations
    products = (x * t).sum(axis=0)
    return ratio(products, counts - 1), ratio(products, np.sqrt(squares(x.T) * squares(t.T)))


def _draw_circles(ax: Axes) -> None:
    angle = np.linspace(0, 2 * np.pi, 200)
    for radius in 0.5, 1:
        ax.plot(radius * np.cos(angle), radius * np.sin(angle), color="0.8", lw=0.8, zorder=0)
    ax.set(aspect=1, xlim=(-1.35, 1.35), ylim=(-1.35, 1.35), xticks=[-1, 0, 1], yticks=[-1, 0, 1])


def _draw_features(ax: Axes, points: Floats, view: Fit, features: Features) -> None:
    """Draw a point per feature, in the colour of its block."""
    blocks = list(dict.fromkeys(features.blocks))
    colours = dict(zip(blocks, style.palette(len(blocks)), strict=True))
    x, y = points.T
    is_crowded = len(points) > MANY_SAMPLES
    of_points = [colours[block] for block in features.blocks]
    ax.scatter(x, y, 4 if is_crowded else 16, of_points, linewidths=0, rasterized=is_crowded)
    canvas.origin_lines(ax)
    if len(view.feature_blocks) > 1:
        names = short_names([view.original(block.name) for block in blocks], 30)
        Margin(ax).legend(colour_entries(names, list(colours.values())))


@documented(COMPONENT, N_LABELS, LABELS, SINGLE_AXES)
def s_plot(
    fit: xr.DataTree,
    ds: Input,
    *,
    component: int | None = None,
    n_labels: int = 10,
    labels: LabelsLike = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot each feature's correlation with a component against its covariance with it.

    This is the S-plot of OPLS-DA. Features at the two ends of the S change both much and
    reliably. The covariance is that of the Pareto-scaled features if the fit has those. Otherwise
    they keep their units, as at unit variance all points would fall on one line.

    Parameters
    ----------
    fit : DataTree
        A fit with all its components, usually of `opls` or `oplsda`.
    ds : Dataset or DataArray
        The samples to correlate over, usually the training data.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_factorial(levels=(2, 3))
    >>> fit = ds.sparse.oplsda("metabolites", "diet", scale="pareto")
    >>> ax = fit.sparse.plot.s_plot(ds, n_labels=5)
    """
    view = Fit(fit)
    if "effect" in fit.dims:
        raise ValueError("The fit has several effects. Pick one with .sel(effect=...).")
    position = component_position(fit, component)
    names = Labels(view, labels)
    data = NewData(view, ds)
    is_used = view.joined("model/feature_scale") != 0
    features = Features.read(data, {b: np.flatnonzero(is_used[b.columns]) for b in data.present})

    values = features.values
    if view.arguments.get("scale") == "pareto":
        values = values / view.joined("model/feature_scale")[features.columns]
    points = np.column_stack(_moments(values, _joint_scores(transform(fit, ds))[:, position]))

    with canvas.panel(ax, width=4.8, height=4) as ax:
        _draw_features(ax, points, view, features)
        limit = 1.35 * np.abs(points[:, 0]).max() or 1
        title = component_title(fit, position).lower()
        ax.set(xlim=(-limit, limit), ylim=(-1.1, 1.1))
        ax.set(xlabel=f"Covariance with {title}", ylabel="Correlation")
        ax.locator_params(nbins=6)

    merits = np.abs(points).prod(axis=1) * np.sign(points[:, 0])
    shown = in_turns(np.array([merits, -merits]))[: integer("n_labels", n_labels, 0)]
    texts = names.of_columns(features.columns[shown])
    label_points([NamedPoints(ax, points[shown], texts, points)])
    return ax


@documented(PALETTE, AXES)
def outliers(
    fit: xr.DataTree,
    ds: Input,
    hue: Hashable | None = None,
    *,
    alpha: float = 0.05,
    weights: Weights = None,
    n_labels: int = 10,
    palette: PaletteLike = None,
    labels: Hashable | None = None,
    ax: AxesLike | None = None,
) -> AxesOrArray:
    """Plot each sample's distance from the model against its distance within it.

    The dashed lines are the limits of ``fit.sparse.outliers``. A sample to the right is extreme in
    a way that the model knows; one above holds something that the model does not.

    Parameters
    ----------
    fit : DataTree
        A fit with all its components. Linked blocks get a panel each.
    ds : Dataset or DataArray
        The training samples, or new ones.
    hue : str, optional
        A coord along the samples, which sets their colours. A classifier uses its classes.
    alpha : float
        The share of ordinary new samples that exceed each limit.
    weights : str or DataArray, optional
        For `wspca`, the cell weights of these samples.
    n_labels : int
        The largest number of samples beyond a limit that are named, from the furthest on.
    labels : str, optional
        A coord along the samples that names them. By default they have their own labels.

    Returns
    -------
    Axes or array of Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_multiblock()
    >>> fit = ds.isel(sample=slice(1, None)).sparse.sca(n_components=3)
    >>> ds["genes"][0] *= 2
    >>> ax = fit.sparse.plot.outliers(ds)
    """
    view = Fit(fit)
    found = distances.outliers(fit, ds, alpha, weights=weights).compute()
    data = NewData(view, ds)
    coords = SampleCoords.of(data.ds, data.sample_dim)
    hue = hue or next((name for name in default_coords(view) if name in coords.coords), None)
    colouring = Hue.of(coords, hue, palette)
    names = coords[labels or data.sample_dim].to_index().to_flat_index()

    sides = {"": found}
    if "data_block" in found.dims:
        present = found.dropna("data_block", how="all", subset=["score_distance"])
        sides = {block: found.sel(data_block=block) for block in present["data_block"].values}

    named = []
    with canvas.panels(ax, len(sides), width=3.8, height=3.3) as axes:
        for panel, (title, side) in zip(axes, sides.items(), strict=True):
            points = np.column_stack([side["score_distance"], side["residual_distance"]])
            limits = np.array([side["score_limit"], side["residual_limit"]])
            _draw_distances(panel, points, limits, colouring)
            panel.set_title(plain_text(title, 30))

            excess = np.nan_to_num(ratio(points, limits)).max(axis=1)
            count = min(integer("n_labels", n_labels, 0), int(side["outlier"].sum()))
            shown = np.argsort(-excess)[:count]
            named.append(NamedPoints(panel, points[shown], names[shown], points))
        colouring.explain(Margin(axes[-1]))
    label_points(named)
    return canvas.one_or_array(axes)


def _draw_distances(ax: Axes, points: Floats, limits: Floats, hue: Hue) -> None:
    x, y = points.T
    is_crowded = len(points) > MANY_SAMPLES
    ax.scatter(x, y, 3 if is_crowded else 22, hue.colours, linewidths=0, rasterized=is_crowded)
    canvas.mark_x(ax, limits[0])
    canvas.mark_y(ax, limits[1])
    reach = np.vstack([points, limits])
    right, top = 1.18 * np.max(reach, axis=0, where=np.isfinite(reach), initial=1e-9)
    ax.set(xlim=(0, right), xlabel="Score distance (Hotelling's T\N{SUPERSCRIPT TWO})")
    ax.set(ylim=(0, top), ylabel="Residual distance (Q)")
    ax.locator_params(nbins=6)
