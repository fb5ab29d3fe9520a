"""Finding which of the known layouts a file has, and where its table is."""

from collections.abc import Iterable, Sequence
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

from xsparse.io.tables.cells import (
    NUMBER,
    Row,
    cell_text,
    cell_texts,
    count_filled,
    first_filled,
    has_filled,
)
from xsparse.io.tables.formats.delimited import last_rows
from xsparse.io.tables.layouts.layout import Layout, matches

# A layout's header lies within so many rows of the top, and its first title within so many cells.
_MOST_ROWS_ABOVE = 10
_MOST_CELLS_BEFORE = 100


class Located(NamedTuple):
    """A layout, its header, and the line after its table if that is not the end of the file."""

    layout: Layout
    header: Row
    end_line: int | None = None


def announces_itself(first_line: str, layouts: Sequence[Layout]) -> bool:
    """Whether a text file starts as a layout's does. Its many free lines hide its tabs."""
    first_cell = cell_text(first_line.partition("\t")[0])
    return any(matches(layout.first_cell, first_cell) for layout in layouts)


def locate(name: str, rows: Iterable[Row], layouts: Sequence[Layout]) -> Located | None:
    """The first distinctive layout that the file has, if any."""
    top = list(islice((row for row in rows if has_filled(row[1])), _MOST_ROWS_ABOVE))
    if not top:
        return None

    for layout in filter(lambda layout: layout.is_distinctive, layouts):
        if layout.first_cell is not None:
            if matches(layout.first_cell, _label(top[0])):
                return _between_markers(name, rows, layout)
        elif layout.last_label is not None:
            if any(matches(layout.last_label, _label(row)) for row in last_rows(rows)):
                return _perhaps_without_header(name, top, layout)
        else:
            for (line, cells), (_, below) in pairwise(top):
                if has_header(layout, cells, below):
                    return Located(layout, (line, cell_texts(cells)))
    return None


def has_header(layout: Layout, titles: list[str], below: list[str]) -> bool:
    """Whether these two rows are a layout's header and the row below it."""
    start = min(first_filled(titles), first_filled(below))
    leading = cell_texts(titles[start : start + _MOST_CELLS_BEFORE])
    if layout.titles and not any(matches(layout.titles[0], title) for title in leading):
        return False
    return (
        len(leading) >= len(layout.leading_titles)
        and all(map(matches, layout.leading_titles, leading))
        and all(any(matches(p, title.strip()) for title in titles) for p in layout.titles)
        and (
            layout.below_header is None
            or matches(layout.below_header, "\t".join(map(str.strip, below[start:])).rstrip())
        )
    )


def _label(row: Row) -> str:
    _, cells = row
    return cell_text(cells[first_filled(cells)])


def _between_markers(name: str, rows: Iterable[Row], layout: Layout) -> Located:
    filled = (row for row in rows if has_filled(row[1]))
    has_start = any(matches(layout.after, _label(row)) for row in filled)
    header = next(filled, None)
    if not has_start or header is None:
        raise ValueError(f"{name} starts as a {layout.name} file does, but holds no table of data.")

    end_line = None
    if layout.before is not None:
        end_line = next((row[0] for row in filled if matches(layout.before, _label(row))), None)
        if end_line is None:
            raise ValueError(f"{name} ends within its table, so it was cut short. Fetch it again.")
    line, cells = header
    return Located(layout, (line, cell_texts(cells)), end_line)


def _perhaps_without_header(name: str, top: list[Row], layout: Layout) -> Located | None:
    """A table of counts. The row above the first of those is its header, if it is wide enough."""
    first = next((k for k, row in enumerate(top) if _holds_counts(row)), None)
    if first is None:
        return None
    line, cells = top[first]
    counts = cells[: len(cells) - first_filled(cells[::-1])]

    above_line, above = top[first - 1]
    n_titles = count_filled(above)
    is_title = n_titles < count_filled(counts) - 1 or (n_titles == 1 and above[0].strip())
    if first == 0 or is_title or _label(top[first - 1]).startswith("#"):
        return Located(layout, (line - 1, made_up_header(name, counts)))
    corner = [""] * (len(above) < len(counts))  # R leaves it out
    return Located(layout, (above_line, corner + cell_texts(above)))


def _holds_counts(row: Row) -> bool:
    _, cells = row
    filled = list(filter(None, cell_texts(cells)))
    is_corner = not cells[0].strip() or matches(
        "#.*|(gene|feature)s?.?(ids?|names?)?|id", filled[0]
    )
    return len(filled) > 1 and filled[-1].removesuffix(".0").isdecimal() and not is_corner


def made_up_header(name: str, first_row: list[str], *, has_labels: bool = True) -> list[str]:
    """Titles for a table that has none: numbers, or the file's name for its only numbers."""
    titles = [""] * len(first_row)
    columns = range(first_filled(first_row) + has_labels, len(first_row))
    for number, column in enumerate(columns, 1):
        titles[column] = str(number)

    numeric = [column for column in columns if NUMBER.fullmatch(first_row[column].strip())]
    if len(numeric) == 1:
        titles[numeric[0]] = Path(name.removesuffix(".gz")).stem
    return titles
