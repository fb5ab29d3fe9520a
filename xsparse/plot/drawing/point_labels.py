"""Naming points, so that no name covers another, or a point."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from xsparse.arrays import Floats
from xsparse.exceptions import XsparseWarning, warn
from xsparse.plot.drawing.names import short_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

N_SURE = 5
"""So many of the first names are drawn even if that covers points."""

MOST_OBSTACLES = 3000


class NamedPoints(NamedTuple):
    """Points in the order of their importance, with their names, and all the points to avoid."""

    ax: Axes
    points: Floats
    names: Iterable[object]
    obstacles: Floats


class _Search(NamedTuple):
    reach: float
    """How far a name may stand from its point, as a share of the panel."""
    n_places: int
    avoids_points: bool


class _InWholeFigure:
    """Axes as textalloc wants them: it has their figure draw itself, which a subfigure cannot."""

    def __init__(self, ax: Axes):
        self._ax = ax

    def get_figure(self) -> object:
        return self._ax.figure.figure

    def __getattr__(self, name: str) -> object:
        return getattr(self._ax, name)


def label_points(panels: Iterable[NamedPoints]) -> None:
    """Draw the names, and warn of any that found no room. The layout must be finished by now."""
    for named in panels:
        n_lost = _label(named)
        if n_lost:
            warn(
                f"{n_lost} labels found no room, and are left out. Show fewer, or give larger "
                "axes with ax=.",
                XsparseWarning,
            )


def _label(named: NamedPoints) -> int:
    """Search ever further for places. Return the number of names that got none."""
    import textalloc

    ax = named.ax
    is_drawn = np.isfinite(named.points).all(axis=1)
    names = np.array(short_names(named.names, 27), object)[is_drawn].tolist()
    if not names:
        return 0
    x, y = named.points[is_drawn].T
    obstacles = named.obstacles[np.isfinite(named.obstacles).all(axis=1)]
    obstacles = obstacles[:: 1 + len(obstacles) // MOST_OBSTACLES]
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())  # the lines to the names must not move them

    searches = [_Search(0.15, 200, True), _Search(0.6, 2000, True), _Search(0.6, 2000, False)]
    for search in searches:
        avoided = obstacles if search.avoids_points else named.points[is_drawn]
        places, _, texts, lines = textalloc.allocate(
            _InWholeFigure(ax),
            x,
            y,
            names,
            x_scatter=avoided[:, 0],
            y_scatter=avoided[:, 1],
            textsize=7.5,
            margin=0.013,
            min_distance=0.018,
            max_distance=search.reach,
            nbr_candidates=search.n_places,
            draw_all=False,
            linecolor="0.6",
            linewidth=0.5,
            va="bottom",
        )
        is_lost = [place is None for place in places]
        n_needed = len(names) if search is searches[0] else N_SURE
        if not any(is_lost[:n_needed]) or search is searches[-1]:
            break
        for artist in filter(None, [*texts, *lines]):
            artist.remove()  # type: ignore[attr-defined]  # textalloc calls them objects
    return sum(is_lost)
