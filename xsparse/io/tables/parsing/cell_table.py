"""From a file or a DataFrame to a header and rows of cells, whatever surrounds the table."""

import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import pandas as pd

from xsparse.io.tables.cells import SEPARATOR, Row, cell_texts, count_filled, has_filled
from xsparse.io.tables.formats.delimited import DelimitedRows, find_delimiter, packed
from xsparse.io.tables.formats.text import decode_text, read_bytes
from xsparse.io.tables.formats.workbook import is_workbook, read_sheet
from xsparse.io.tables.layouts.layout import NO_LAYOUT, Layout, Notes
from xsparse.io.tables.layouts.recognition import (
    Located,
    announces_itself,
    has_header,
    locate,
    made_up_header,
)
from xsparse.io.tables.options import ReadOptions
from xsparse.io.tables.parsing.header import find_header

File: TypeAlias = str | os.PathLike[str]
TableSource: TypeAlias = File | tuple[File, str | int] | pd.DataFrame


@dataclass(frozen=True)
class CellTable:
    """A table whose cells are all still text."""

    name: str
    """What messages call the table."""
    header: list[str]
    header_line: int
    all_rows: Iterable[Row]
    """Every row of the source, with its titles and comments. It can be gone through again."""
    end_line: int | None = None
    layout: Layout = NO_LAYOUT
    notes: Notes = field(default_factory=Notes)

    @property
    def delimiter(self) -> str | None:
        """The delimiter, if the table comes from a text file."""
        return self.all_rows.delimiter if isinstance(self.all_rows, DelimitedRows) else None

    @property
    def missing_among_text(self) -> Sequence[str]:
        """The marks that could be levels elsewhere, but mean a missing value in this file."""
        rows = self.all_rows
        is_from_r = isinstance(rows, DelimitedRows) and rows.quotes_all_but("NA", self.header_line)
        return [*self.layout.missing, "NA"] if is_from_r else self.layout.missing

    def packed_rows(self) -> Iterator[tuple[int, str]]:
        """The rows below the header, without blank rows and comments.

        Each has as many cells as the header, joined by the `SEPARATOR`.
        """
        width = len(self.header)
        for line, text in packed(self.all_rows):
            if line == self.end_line:
                return
            if line <= self.header_line:
                continue
            if text[:1].isalnum() and text.count(SEPARATOR) == width - 1:
                yield line, text
            elif not _is_blank_or_comment(cells := text.split(SEPARATOR), width):
                yield line, SEPARATOR.join(self._fit_to_header(line, cells))

    def _fit_to_header(self, line: int, cells: list[str]) -> list[str]:
        """Drop blank cells past the header's end, or add some under its last, blank titles."""
        width = len(self.header)
        surplus_cells = cells[width:]
        titles_without_cell = self.header[len(cells) :]
        is_too_short = any(titles_without_cell) and not self.layout.drops_last_blanks
        if count_filled(surplus_cells) or is_too_short:
            raise ValueError(
                f"{self.name}, line {line}: {len(cells)} fields, but the header in line "
                f"{self.header_line} has {width}. Mend or remove the line, and put "
                "quotes around text that holds the separator."
            )
        return cells[:width] + [""] * len(titles_without_cell)


def _is_blank_or_comment(cells: list[str], width: int) -> bool:
    if cells[0].lstrip().startswith("#"):  # a label may start so too, but a whole row follows it
        return len(cells) < width or not has_filled(cells[1:])
    return not has_filled(cells)


def frame_name(role: str) -> str:
    """What messages call a DataFrame, which has no file name."""
    return f"the table {role!r}"


def read_cell_table(
    source: TableSource,
    role: str,
    options: ReadOptions,
    layouts: Sequence[Layout],
    known_labels: Collection[str] = (),
) -> CellTable:
    """Read a table, whose `role` is a block's name, "design" or "annotations".

    It may have one of the `layouts`. A row with one of the `known_labels` is no header.
    """
    if isinstance(source, pd.DataFrame):
        header = ["", *cell_texts(source.columns)]
        records = source.itertuples(name=None)
        frame_rows = [(line, cell_texts(record)) for line, record in enumerate(records, 2)]
        return CellTable(frame_name(role), header, header_line=1, all_rows=frame_rows)

    path, sheet = source if isinstance(source, tuple) else (source, None)
    if not isinstance(path, str | os.PathLike):
        raise TypeError(
            f"The table {role!r} must be a path or a DataFrame, not {type(path).__name__}."
        )
    name, rows = _read_rows(path, sheet, role, options, layouts)
    if options.header:
        located = locate(name, rows, layouts) or _by_header(name, rows, layouts, known_labels)
    else:
        line, cells = next(row for row in rows if not _is_blank_or_comment(row[1], 2))
        header = made_up_header(
            os.fspath(path), cells, has_labels=options.label_column is not False
        )
        located = Located(NO_LAYOUT, (line - 1, header))

    layout = located.layout
    notes = Notes() if layout.notes is None else layout.notes(name, located.header, rows)
    header_line, header = located.header
    return CellTable(name, header, header_line, rows, located.end_line, layout, notes)


def _by_header(
    name: str, rows: Iterable[Row], layouts: Sequence[Layout], known_labels: Collection[str]
) -> Located:
    """A table whose header is found by its shape. That may then suggest a layout."""
    header_line, titles = find_header(name, rows, known_labels)
    below = next(cells for line, cells in rows if line > header_line and has_filled(cells))
    suggested = (
        layout
        for layout in layouts
        if not layout.is_distinctive and has_header(layout, titles, below)
    )
    return Located(next(suggested, NO_LAYOUT), (header_line, titles))


def _read_rows(
    path: File, sheet: str | int | None, role: str, options: ReadOptions, layouts: Sequence[Layout]
) -> tuple[str, Iterable[Row]]:
    """The table's name for messages, and all the rows of its file or sheet."""
    name = os.fspath(path)
    content = read_bytes(path)
    if is_workbook(content):
        title, rows = read_sheet(name, content, sheet, role)
        return f"{name}, sheet {title!r}", rows
    if sheet is not None:
        raise ValueError(f"{name} is not a workbook, so it has no sheet {sheet!r}.")

    lines = decode_text(content, name, options.encoding).split("\n")
    has_tabs = announces_itself(lines[0], layouts) and any("\t" in line for line in lines)
    return name, DelimitedRows(name, lines, "\t" if has_tabs else find_delimiter(name, lines))
