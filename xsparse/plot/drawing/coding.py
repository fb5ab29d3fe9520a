"""How samples are told apart: by the colour and the shape that their coords give them."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Floats
from xsparse.exceptions import unknown
from xsparse.fits.view import Fit
from xsparse.labels.inputs.groups import CATEGORIES
from xsparse.plot.drawing import style
from xsparse.plot.drawing.margins import LegendEntry, Line, Margin
from xsparse.plot.drawing.names import plain_text
from xsparse.plot.drawing.style import BLUE, GREY, Levels, PaletteLike

if TYPE_CHECKING:
    from matplotlib.cm import ScalarMappable
    from matplotlib.typing import ColorType

MAX_NUMERIC_LEVELS = 12
"""A numeric hue with more distinct values gets a colour bar in place of a legend."""


class SampleCoords:
    """The coords along some samples, by their names in the data; and then those of new samples."""

    def __init__(self, coords: dict[Hashable, xr.DataArray], size: int):
        self.coords = coords
        self.size = size

    @classmethod
    def of(cls, ds: xr.Dataset, dim: Hashable, view: Fit | None = None) -> SampleCoords:
        """Those of a Dataset; or, given its `view`, those of a fit's root."""
        names = ds.variables if view is None else ds.coords
        along = [name for name in names if ds.variables[name].dims == (dim,)]
        coords = {name if view is None else view.original(name): ds[name] for name in [dim, *along]}
        return cls(coords, ds.sizes[dim])

    def __getitem__(self, name: Hashable) -> xr.DataArray:
        if name not in self.coords:
            raise unknown("sample coord", name, self.coords)
        return self.coords[name]

    def followed_by(self, new: SampleCoords) -> SampleCoords:
        """With more samples, which get missing values for a coord that they lack."""
        coords = {}
        for name, coord in self.coords.items():
            values = pd.Series(coord.to_index().to_flat_index())
            if name in new.coords:
                more = pd.Series(new[name].to_index().to_flat_index())
                values = pd.concat([values, more], ignore_index=True)
            values = values.reindex(range(self.size + new.size))
            coords[name] = xr.DataArray(values.to_numpy(), name=coord.name, attrs=coord.attrs)
        return SampleCoords(coords, self.size + new.size)

    def levels(self, name: Hashable | None) -> Levels:
        """The levels of a coord. Without one, all samples share a level that has no name."""
        if name is None:
            return Levels(np.zeros(self.size, int), names=[], labels=[])
        return style.levels(self[name].to_index(), self[name].attrs)

    def is_numeric(self, name: Hashable) -> bool:
        return self[name].dtype.kind in "iuf" and CATEGORIES not in self[name].attrs


def default_coords(view: Fit) -> Sequence[Hashable]:
    """The coords that the fit is about: a classifier's classes, or an effect's variables."""
    if view.traits.response == "classes":
        return [view.original(view.blocks[-1].name)]
    if view.traits.scores != "per_effect":
        return []
    variables = {
        name: [*factors, *covariates] for name, factors, covariates in view.layout["terms"]
    }
    return variables[view.labels("effect")[0]]


@dataclass(frozen=True)
class Hue:
    """How the samples are coloured."""

    title: str | None
    levels: Levels

    level_colours: list[ColorType]
    """One per level. Without a coord there is one, for all samples; with a `scale`, none."""

    colours: Floats
    """Each sample's, as RGBA."""

    scale: ScalarMappable | None = None
    """If a colour bar shows the coord, and its levels are not used."""

    @classmethod
    def of(cls, coords: SampleCoords, name: Hashable | None, palette: PaletteLike = None) -> Hue:
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import to_rgba, to_rgba_array

        levels = coords.levels(name)
        if name is None:
            return cls(None, levels, [BLUE], to_rgba_array([BLUE])[levels.codes])

        is_numeric = coords.is_numeric(name)
        if (
            is_numeric
            and len(levels.names) > MAX_NUMERIC_LEVELS
            and isinstance(palette, str | None)
        ):
            values = np.ma.masked_invalid(coords[name].values)
            scale = ScalarMappable(cmap=palette or "viridis")
            colours = np.where(
                np.ma.getmaskarray(values)[:, None], to_rgba(GREY), scale.to_rgba(values)
            )
            return cls(style.axis_label(coords[name], name), levels, [], colours, scale)

        level_colours = style.chosen_palette(palette, levels, ordered=is_numeric)
        by_level = np.array([to_rgba(colour) for colour in level_colours])
        return cls(plain_text(name, 30), levels, level_colours, by_level[levels.codes])

    @property
    def has_levels(self) -> bool:
        return self.title is not None and self.scale is None

    def explain(self, margin: Margin, shapes: Sequence[str] = "o", line: Line = "") -> None:
        """Add its legend, in which the levels take these shapes in turn; or its colour bar."""
        if self.scale is not None:
            margin.colour_bar(self.scale, self.title or "")
        named = enumerate(zip(self.levels.names, self.level_colours, strict=False))
        entries = [LegendEntry(*pair, shapes[k % len(shapes)], line) for k, pair in named]
        margin.legend(entries, self.title)


class Coding:
    """The colours and the shapes of the samples.

    Attributes
    ----------
    shapes
        The marker of each of the `shape_levels`.
    """

    def __init__(
        self,
        view: Fit,
        coords: SampleCoords,
        hue: Hashable | None,
        marker: Hashable | None,
        palette: PaletteLike,
    ):
        if hue is None:
            defaults = iter(default_coords(view))
            hue = next(defaults, None)
            if marker is None:
                marker = next(defaults, None)
        self.marker = marker
        self.hue = Hue.of(coords, hue, palette)
        self.shape_levels = coords.levels(marker)
        self.shapes = style.markers(max(len(self.shape_levels.names), 1))

        # Many colours are hard to tell apart, so unless shapes are taken they vary as well.
        n_hues = len(self.hue.level_colours)
        self._shapes_follow_hue = marker is None and n_hues > len(style.COLOURS)
        if self._shapes_follow_hue:
            self.shape_levels = self.hue.levels
            self.shapes = [style.MARKERS[k % 7] for k in range(n_hues)]

    def explain(self, margin: Margin) -> None:
        """Add a legend for the colours, and another for the shapes."""
        self.hue.explain(margin, self.shapes if self._shapes_follow_hue else "o")
        if self.marker is not None:
            named = zip(self.shape_levels.names, self.shapes, strict=True)
            entries = [LegendEntry(name, "0.35", shape) for name, shape in named]
            margin.legend(entries, plain_text(self.marker, 30))
