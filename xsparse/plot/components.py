"""Plots of the samples on the components."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Floats, ratio
from xsparse.docstrings import documented
from xsparse.fits.feature_values import in_turns
from xsparse.fits.scoring.new_data import NewData
from xsparse.fits.transform import transform
from xsparse.fits.view import Fit
from xsparse.labels.arguments.checks import integer
from xsparse.labels.inputs.blocks import Input
from xsparse.plot.drawing import canvas, scatter
from xsparse.plot.drawing.canvas import AxesLike, AxesOrArray
from xsparse.plot.drawing.coding import Coding, SampleCoords
from xsparse.plot.drawing.margins import LegendEntry, Margin
from xsparse.plot.drawing.names import Labels, LabelsLike, plain_text
from xsparse.plot.drawing.point_labels import NamedPoints, label_points
from xsparse.plot.drawing.scatter import Points
from xsparse.plot.drawing.style import PaletteLike
from xsparse.plot.fit_parts import (
    Part,
    component_position,
    component_positions,
    component_title,
    sparse_vectors,
    split_fit,
)
from xsparse.plot.parameters import (
    AXES,
    COMPONENT,
    COMPONENTS,
    FIT,
    HUE_AND_MARKER,
    LABELS,
    PALETTE,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TRAINING_AND_NEW = [LegendEntry("training", "0.35"), LegendEntry("new", "0.35", is_filled=False)]


@documented(FIT, HUE_AND_MARKER, COMPONENTS, PALETTE, AXES)
def scores(
    fit: xr.DataTree,
    hue: Hashable | None = None,
    marker: Hashable | None = None,
    *,
    components: Sequence[int] | None = None,
    ellipses: float | bool = False,
    new: Input | None = None,
    palette: PaletteLike = None,
    labels: Hashable | None = None,
    ax: AxesLike | None = None,
) -> AxesOrArray:
    """Plot the samples on two components, with a panel per effect or per linked block.

    For an effect, the large points are its levels, and the small ones their replicates; see
    `profile` for an interaction. A single component is drawn against the levels of `hue`.

    Parameters
    ----------
    ellipses : bool or float
        For each level of `hue`, draw the region that would hold this share of its training
        samples if they were normal. True stands for 0.95.
    new : Dataset or DataArray, optional
        More samples, such as a test set, which are scored by the fit and drawn hollow.
    labels : str, optional
        A coord along the samples, whose values are written beside the points; ``"sample"`` for
        their own labels. A sample whose value is empty gets none.

    Returns
    -------
    Axes or array of Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_factorial()
    >>> train, test = ds.isel(sample=slice(0, None, 2)), ds.isel(sample=slice(1, None, 2))
    >>> ax = train.sparse.spca(keep=5).sparse.plot.scores("diet", "time", new=test)
    """
    parts = split_fit(fit)
    coords = _sample_coords(fit, new)
    new_scores = None if new is None else transform(fit, new).compute()
    side = 3.3 if labels is None else 5

    named = []
    with canvas.panels(ax, len(parts), width=1.1 * side, height=side) as axes:
        for panel, part in zip(axes, parts, strict=True):
            view = Fit(part.fit)
            positions = component_positions(part.fit, components)
            points = _with_new(Points.of(view, positions), new_scores, view, positions)
            coding = Coding(view, coords, hue, marker, palette)
            points = _draw_part(panel, part, positions, points, coding)
            if ellipses and len(positions) == 2:
                scatter.draw_ellipses(panel, points, coding.hue, ellipses)
            if _has_legend(view, panel, axes):
                margin = Margin(panel)
                coding.explain(margin)
                margin.legend([] if new is None else TRAINING_AND_NEW, "Samples")
            if labels is not None:
                named.append(_named_samples(panel, points.samples, coords[labels]))
    label_points(named)
    return canvas.one_or_array(axes)


def _sample_coords(fit: xr.DataTree, new: Input | None = None) -> SampleCoords:
    view = Fit(fit)
    coords = SampleCoords.of(fit.to_dataset(), view.sample_dim, view)
    if new is None:
        return coords
    data = NewData(view, new)
    ds = data.ds.rename({data.sample_dim: view.original(view.sample_dim)})
    return coords.followed_by(SampleCoords.of(ds, view.original(view.sample_dim)))


def _with_new(points: Points, new: xr.DataArray | None, view: Fit, positions: list[int]) -> Points:
    if new is None:
        return points
    own = new.sel({dim: view.labels(dim)[0] for dim in view.outer_dims if dim in new.dims})
    return points._replace(samples=np.vstack([points.samples, own.values[:, positions]]))


def _has_legend(view: Fit, panel: Axes, axes: list[Axes]) -> bool:
    """Effects may each have their own colours. Blocks share theirs."""
    return view.traits.scores == "per_effect" or panel is axes[-1]


def _draw_part(
    ax: Axes, part: Part, positions: list[int], points: Points, coding: Coding
) -> Points:
    """Draw the samples, and return where they are."""
    if len(positions) == 1:
        points = scatter.spread_along_x(ax, points, coding.hue)
    else:
        canvas.origin_lines(ax)
        ax.set_xlabel(component_title(part.fit, positions[0]))
        ax.locator_params(nbins=6)
    scatter.draw_points(ax, points, coding)
    if len(positions) == 2:
        scatter.join_means(ax, points, coding)
    ax.set(ylabel=component_title(part.fit, positions[-1]), title=part.title)
    return points


def _named_samples(ax: Axes, points: Floats, names: xr.DataArray) -> NamedPoints:
    """The samples that have a name, from the outermost in, as those are the ones to look up."""
    texts = pd.Series(names.to_index().to_flat_index())
    has_name = (texts.notna() & (texts.astype(str).str.strip() != "")).to_numpy()
    frame = pd.DataFrame(points)
    order = np.argsort(-(((frame - frame.mean()) / frame.std()) ** 2).sum(axis=1).to_numpy())
    order = order[has_name[order]]
    ax.margins(0.1)
    return NamedPoints(ax, points[order], texts.iloc[order], points)


@documented(FIT, HUE_AND_MARKER, COMPONENTS, PALETTE, LABELS, AXES)
def biplot(
    fit: xr.DataTree,
    hue: Hashable | None = None,
    marker: Hashable | None = None,
    *,
    components: Sequence[int] | None = None,
    top: int = 12,
    palette: PaletteLike = None,
    labels: LabelsLike = None,
    ax: AxesLike | None = None,
) -> AxesOrArray:
    """Plot the samples with arrows for the features that load most, on one common scale.

    A sample that lies far along an arrow has a high value of that feature. A single component has
    no arrows; use `loadings` for it.

    Parameters
    ----------
    top : int
        The largest number of arrows in a panel.

    Returns
    -------
    Axes or array of Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> ax = xs.datasets.make_factorial().sparse.sca(keep=3).sparse.plot.biplot("diet")
    """
    parts = split_fit(fit)
    coords = _sample_coords(fit)
    names = Labels(Fit(fit), labels)

    named = []
    with canvas.panels(ax, len(parts), width=4.8, height=4.2) as axes:
        for panel, part in zip(axes, parts, strict=True):
            view = Fit(part.fit)
            positions = component_positions(part.fit, components)
            coding = Coding(view, coords, hue, marker, palette)
            points = _draw_part(panel, part, positions, Points.of(view, positions), coding)
            if _has_legend(view, panel, axes):
                coding.explain(Margin(panel))
            if len(positions) == 2:
                entries = _entries(view, positions)
                selected = np.flatnonzero(entries.any(axis=1))
                columns = selected[in_turns(np.abs(entries[selected].T))[: integer("top", top)]]
                tips = _draw_arrows(panel, entries[columns], points.samples)
                obstacles = np.vstack([points.samples, *np.linspace(0, tips, 25)])
                named.append(NamedPoints(panel, tips, names.of_columns(columns), obstacles))
    label_points(named)
    return canvas.one_or_array(axes)


def _entries(view: Fit, positions: list[int]) -> Floats:
    """The (features, components) loadings or weights. A block's scores go with its features."""
    vectors = sparse_vectors(view)[positions]
    entries = np.zeros(vectors.T.shape)
    for block in view.feature_blocks:
        if view.traits.scores != "per_block" or view.block_label(block) in view.labels(
            "data_block"
        ):
            entries[block.columns] = vectors[:, block.columns].T
    return entries


def _draw_arrows(ax: Axes, entries: Floats, samples: Floats) -> Floats:
    """Draw an arrow per feature, all scaled by one factor to stay among the samples."""
    from matplotlib.patches import FancyArrowPatch

    room = 0.8 * np.nanmax(np.abs(samples), axis=0)
    tips = ratio(entries, ratio(np.abs(entries), room).max(initial=0))
    for x, y in tips:
        arrow = FancyArrowPatch((0, 0), (x, y), arrowstyle="-|>", mutation_scale=7, shrinkB=0)
        ax.add_patch(arrow).set(color="0.25", linewidth=0.7, zorder=4)
    ax.update_datalim(tips)
    ax.margins(0.15)
    return tips


@documented(HUE_AND_MARKER, COMPONENT, PALETTE, AXES)
def block_scores(
    fit: xr.DataTree,
    hue: Hashable | None = None,
    marker: Hashable | None = None,
    *,
    component: int | None = None,
    ellipses: float | bool = False,
    palette: PaletteLike = None,
    labels: Hashable | None = None,
    ax: AxesLike | None = None,
) -> AxesOrArray:
    """Plot each block's scores against each other block's, to show how well they agree.

    The correlation in each title is that of the training samples, and so is optimistic.

    Parameters
    ----------
    fit : DataTree
        A fit of `cca`, `block_pls` or `block_plsda`.
    ellipses : bool or float
        For each level of `hue`, draw the region that would hold this share of its samples if
        they were normal. True stands for 0.95.
    labels : str, optional
        A coord along the samples, whose values are written beside the points.

    Returns
    -------
    Axes or array of Axes

    Examples
    --------
    >>> import xsparse as xs
    >>> ax = xs.datasets.make_multiblock().sparse.cca(keep=10).sparse.plot.block_scores()
    """
    parts = split_fit(fit)
    if Fit(fit).traits.scores != "per_block" or len(parts) < 2:
        raise ValueError(
            "plot.block_scores needs two blocks with scores of their own, as in cca, block_pls "
            "and block_plsda. Use plot.scores."
        )
    position = component_position(fit, component)
    number = Fit(fit).labels("component")[position]
    by_block = {part.title: Points.of(Fit(part.fit), [position]).samples[:, 0] for part in parts}
    table = pd.DataFrame(by_block)
    coords = _sample_coords(fit)
    coding = Coding(Fit(fit), coords, hue, marker, palette)

    named = []
    pairs = list(combinations(table, 2))
    with canvas.panels(ax, len(pairs), width=3.2, height=3.2) as axes:
        for panel, (x, y) in zip(axes, pairs, strict=True):
            points = Points(table[[x, y]].to_numpy(), len(table))
            canvas.origin_lines(panel)
            scatter.draw_points(panel, points, coding)
            if ellipses:
                scatter.draw_ellipses(panel, points, coding.hue, ellipses)
            title = plain_text(f"Component {number}, r = {table[x].corr(table[y]):.2f}")
            panel.set(xlabel=x, ylabel=y, title=title)
            panel.locator_params(nbins=6)
            if labels is not None:
                named.append(_named_samples(panel, points.samples, coords[labels]))
        coding.explain(Margin(axes[-1]))
    label_points(named)
    return canvas.one_or_array(axes)
