"""From a file or a DataFrame to a header and rows of cells, whatever surrounds the table."""

import os
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd

from xsparse.io.tables.cells import Row, cell_texts, count_filled
from xsparse.io.tables.formats.delimited import DelimitedRows, find_delimiter
from xsparse.io.tables.formats.text import decode_text, read_bytes
from xsparse.io.tables.formats.workbook import is_workbook, read_sheet
from xsparse.io.tables.header import find_header
from xsparse.io.tables.options import ReadOptions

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

    @property
    def delimiter(self) -> str | None:
        """The delimiter, if the table comes from a text file."""
        return self.all_rows.delimiter if isinstance(self.all_rows, DelimitedRows) else None

    def rows(self) -> Iterator[Row]:
        """The rows below the header, each as long as it, without blank rows and comments."""
        width = len(self.header)
        for line, cells in self.all_rows:
            if line <= self.header_line or _is_blank_or_comment(cells, width):
                continue
            if len(cells) != width:
                cells = self._fit_to_header(line, cells)
            yield line, cells

    def _fit_to_header(self, line: int, cells: list[str]) -> list[str]:
        """Drop blank cells past the header's end, or add some under its last, blank titles."""
        width = len(self.header)
        surplus_cells = cells[width:]
        titles_without_cell = self.header[len(cells) :]
        if count_filled(surplus_cells) or any(titles_without_cell):
            raise ValueError(
                f"{self.name}, line {line}: {len(cells)} fields, but the header in line "
                f"{self.header_line} has {width}. Mend or remove the line, and put "
                "quotes around text that holds the separator."
            )
        return cells[:width] + [""] * len(titles_without_cell)


def _is_blank_or_comment(cells: list[str], width: int) -> bool:
    first = cells[0].strip() if cells else ""
    if first.startswith("#"):  # a label may start so too, but then a whole row follows it
        return len(cells) < width or not count_filled(cells[1:])
    return not first and not count_filled(cells)


def frame_name(role: str) -> str:
    """What messages call a DataFrame, which has no file name."""
    return f"the table {role!r}"


def read_cell_table(
    source: TableSource, role: str, options: ReadOptions, known_labels: Collection[str] = ()
) -> CellTable:
    """Read a table, whose `role` is a block's name, "design" or "annotations".

    A row that starts with one of the `known_labels` does not look like a header.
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
    name, rows = _read_rows(path, sheet, role, options)
    header_line, header = find_header(name, rows, known_labels)
    return CellTable(name, header, header_line, rows)


def _read_rows(
    path: File, sheet: str | int | None, role: str, options: ReadOptions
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
    return name, DelimitedRows(name, lines, find_delimiter(name, lines))
