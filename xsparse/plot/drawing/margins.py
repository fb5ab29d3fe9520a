"""What stands around a panel: legends, colour bars, strips and trees. Lengths are in inches."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

from xsparse.plot.drawing.canvas import ROW, inches

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.transforms import Bbox, Transform
    from matplotlib.typing import ColorType

GAP = 0.12

Line: TypeAlias = Literal["", "-", "--", ":"]


class LegendEntry(NamedTuple):
    """A marker or a line, with its text."""

    text: str
    colour: ColorType
    marker: str = "o"
    line: Line = ""
    is_filled: bool = True


def colour_entries(
    names: Sequence[str], colours: Sequence[ColorType], marker: str = "o", line: Line = ""
) -> list[LegendEntry]:
    """A legend entry for each name, in its colour."""
    return [LegendEntry(*pair, marker, line) for pair in zip(names, colours, strict=True)]


def _from_corner(ax: Axes) -> Transform:
    """Inches from the panel's upper right corner."""
    from matplotlib.transforms import ScaledTranslation

    corner = ScaledTranslation(1, 1, ax.transAxes)  # type: ignore[arg-type]  # it is affine
    return ax.figure.dpi_scale_trans + corner


def band(ax: Axes, side: Literal["top", "right"], start: float, thickness: float) -> Axes:
    """Axes that run along one side of the panel, from this distance on."""
    from matplotlib.transforms import blended_transform_factory as blended

    if side == "top":
        transform = blended(ax.transAxes, _from_corner(ax))
        return ax.inset_axes((0, start, 1, thickness), transform=transform)
    transform = blended(_from_corner(ax), ax.transAxes)
    return ax.inset_axes((start, 0, thickness, 1), transform=transform)


class Margin:
    """The room to the right of a panel, past its bands. It fills from the top, column by column."""

    def __init__(self, ax: Axes, start: float = 0):
        self._ax = ax
        self._height = inches(ax)[1]
        self._left = start + GAP
        self._right = start
        self._depth = 0.0

    def legend(self, entries: Sequence[LegendEntry], title: str | None = None) -> None:
        """Add a legend, if there are entries."""
        from matplotlib.legend import Legend
        from matplotlib.lines import Line2D

        if not entries:
            return
        handles = [
            Line2D(
                [],
                [],
                color=entry.colour,
                linestyle=entry.line,
                marker=entry.marker,
                markersize=8 if entry.marker.startswith("$") else 6,
                markeredgewidth=0 if entry.marker.startswith("$") else 1,
                fillstyle="full" if entry.is_filled else "none",
            )
            for entry in entries
        ]
        n_columns = math.ceil(len(entries) / max(5, int(self._height / ROW) - 2))
        n_rows = math.ceil(len(entries) / n_columns) + (title is not None)
        legend = Legend(
            self._ax,
            handles,
            ["-"] * len(entries),  # matplotlib would drop a text that starts with "_"
            title=title,
            frameon=False,
            fontsize="small",
            alignment="left",
            loc="upper left",
            borderpad=0,
            borderaxespad=0,
            handlelength=1.4,
            handletextpad=0.5,
            columnspacing=1,
            bbox_to_anchor=self._corner_for(ROW * n_rows),
            bbox_transform=_from_corner(self._ax),
            ncols=n_columns,
        )
        for placeholder, entry in zip(legend.get_texts(), entries, strict=True):
            placeholder.set_text(entry.text)

        if self._ax.legend_ is None:
            self._ax.legend_ = legend
        else:
            self._ax.add_artist(legend).set_clip_on(False)
        self._took(legend.get_window_extent())

    def colour_bar(self, image: ScalarMappable, label: str, *, extends: bool = False) -> None:
        """Add a colour bar. With `extends`, its ends show that values may lie beyond them."""
        height = min(1.5, 0.9 * self._height)
        left, top = self._corner_for(height + GAP)
        bounds = (left, top - height - GAP / 2, 0.13, height)
        axes = self._ax.inset_axes(bounds, transform=_from_corner(self._ax))
        bar = self._ax.figure.colorbar(image, cax=axes, extend="both" if extends else "neither")
        bar.set_label(label, fontsize="small")
        axes.tick_params(labelsize="small")
        box = axes.get_tightbbox()
        assert box is not None
        self._took(box)

    def _corner_for(self, height: float) -> tuple[float, float]:
        if self._depth and self._depth + height > self._height:
            self._left = self._right + GAP
            self._depth = 0
        return self._left, -self._depth

    def _took(self, box: Bbox) -> None:
        taken = box.transformed(_from_corner(self._ax).inverted())
        self._right = max(self._right, taken.x1)
        self._depth = 1.5 * GAP - taken.y0
