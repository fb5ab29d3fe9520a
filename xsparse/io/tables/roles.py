"""Telling a table's data from the labels and annotations around it.

1. Find the column that holds the row labels. The header holds the column labels.
2. Propose as annotations the rows and columns that hold text and no number, or that `coords=`
   names.
3. Take back those whose text is all failed measurements, such as "<LOD". They are data.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Ints
from xsparse.io.tables.cell_table import CellTable
from xsparse.io.tables.cells import cell_text, cell_texts
from xsparse.io.tables.numbers import ParsedCells
from xsparse.io.tables.options import ReadOptions

_FAILED_MEASUREMENT = re.compile(
    r"[<>\u2264\u2265].*"  # a bound, such as <0.1
    r"|#[\w/]+[!?]"  # a spreadsheet's error, such as #DIV/0!
    r"|(b|below |l|u)?lo[dq]|b[dq]l"  # a limit of detection or quantification
    r"|[.?*]+"  # a placeholder
    r"|[-+$\u20ac(]?[\d.,' \u00a0]*\d[ %)]*",  # a formatted number, such as $1,200 or 12 %
    re.IGNORECASE,
)


class Roles(NamedTuple):
    """Which rows and columns hold what. Rows are counted from the first below the header."""

    row_labels: list[str]
    """The label of every row, whatever its role."""
    data_rows: Ints
    data_columns: Ints
    annotation_rows: list[int]
    annotation_columns: list[int]


class CellTexts(NamedTuple):
    """The text of the annotations, and of the rows that have text among their data."""

    rows: dict[int, list[str]]
    columns: dict[int, list[str]]

    def in_row(self, row: int, columns: Ints) -> list[str]:
        cells = self.rows[row]
        return [cells[column] for column in columns]

    def in_column(self, column: int, rows: Ints) -> list[str]:
        cells = self.columns[column]
        return [cells[row] for row in rows]

    def at(self, row: int, column: int) -> str:
        return self.columns[column][row] if column in self.columns else self.rows[row][column]


def find_roles(
    table: CellTable, parsed: ParsedCells, options: ReadOptions
) -> tuple[Roles, CellTexts]:
    """The role of each row and column, and the text that had to be read to settle them."""
    label_column = _find_label_column(table.header, parsed)
    proposed = _propose_roles(table, parsed, label_column, options)
    texts = _reread_texts(table, parsed, proposed)
    roles = _take_back_failed_measurements(proposed, table.header, texts, options)
    return roles, texts


def _find_label_column(header: list[str], parsed: ParsedCells) -> int:
    """The first column that is not empty, unless it only numbers the rows and names follow."""
    columns = parsed.leading_columns
    filled = (column for column, cells in enumerate(columns) if any(map(cell_text, cells)))
    first = next(filled, 0)
    second = first + 1
    if header[first] or second == len(columns) or not parsed.is_text[:, second].any():
        return first

    n_rows = len(parsed.lines)
    from_zero = [str(row) for row in range(n_rows)]
    from_one = [str(row + 1) for row in range(n_rows)]
    first_numbers_the_rows = cell_texts(columns[first]) in (from_zero, from_one)
    second_is_unique = len(set(cell_texts(columns[second]))) == n_rows
    return second if first_numbers_the_rows and second_is_unique else first


def _propose_roles(
    table: CellTable, parsed: ParsedCells, label_column: int, options: ReadOptions
) -> Roles:
    """Take for an annotation each row and column that is named, or has text and no number."""
    row_labels = cell_texts(parsed.leading_columns[label_column])
    is_named_row = np.array([label in options.coords for label in row_labels])
    is_named_column = np.array([title in options.coords for title in table.header])
    is_after_labels = np.arange(len(table.header)) > label_column

    is_number = ~np.isnan(parsed.values)
    is_number[is_named_row] = False
    is_number[:, is_named_column | ~is_after_labels] = False
    row_has_number = is_number.any(axis=1)
    column_has_number = is_number.any(axis=0)
    if not row_has_number.any():
        raise ValueError(
            f"{table.name} holds no numbers. Pass a table of text as design= or annotations=."
        )

    # Text in an annotation column says nothing about its row, and the other way round.
    row_has_text = parsed.is_text[:, column_has_number].any(axis=1)
    is_annotation_row = is_named_row | (row_has_text & ~row_has_number)
    column_has_text = parsed.is_text[~is_annotation_row].any(axis=0) & is_after_labels
    is_annotation_column = is_named_column | (column_has_text & ~column_has_number)

    has_title = np.array([bool(title) for title in table.header])
    is_in_use = has_title | column_has_number | parsed.is_text.any(axis=0)
    return Roles(
        row_labels,
        data_rows=np.flatnonzero(~is_annotation_row),
        data_columns=np.flatnonzero(is_after_labels & is_in_use & ~is_annotation_column),
        annotation_rows=np.flatnonzero(is_annotation_row).tolist(),
        annotation_columns=np.flatnonzero(is_annotation_column).tolist(),
    )


def _reread_texts(table: CellTable, parsed: ParsedCells, roles: Roles) -> CellTexts:
    """Go through the cells again, because parsing kept only their numbers."""
    has_text = parsed.is_text[:, roles.data_columns].any(axis=1)
    wanted_rows = {*roles.annotation_rows, *np.flatnonzero(has_text).tolist()}
    texts = CellTexts(rows={}, columns={column: [] for column in roles.annotation_columns})
    if not wanted_rows and not texts.columns:
        return texts

    for row, (_, cells) in enumerate(table.rows()):
        if row in wanted_rows:
            texts.rows[row] = cell_texts(cells)
        for column, column_texts in texts.columns.items():
            column_texts.append(cell_text(cells[column]))
    return texts


def _take_back_failed_measurements(
    proposed: Roles, header: list[str], texts: CellTexts, options: ReadOptions
) -> Roles:
    """Count a row or column of failed measurements as data, unless `coords=` names it."""

    def is_data(label: str, cells: Iterable[str]) -> bool:
        present = (cell for cell in cells if not options.is_missing(cell))
        return label not in options.coords and all(map(_FAILED_MEASUREMENT.fullmatch, present))

    failed_rows = [
        row
        for row in proposed.annotation_rows
        if is_data(proposed.row_labels[row], texts.in_row(row, proposed.data_columns))
    ]
    data_rows = np.union1d(proposed.data_rows, failed_rows).astype(int)

    failed_columns = [
        column
        for column in proposed.annotation_columns
        if is_data(header[column], texts.in_column(column, data_rows))
    ]
    data_columns = np.union1d(proposed.data_columns, failed_columns).astype(int)

    return proposed._replace(
        data_rows=data_rows,
        data_columns=data_columns,
        annotation_rows=sorted(set(proposed.annotation_rows) - set(failed_rows)),
        annotation_columns=sorted(set(proposed.annotation_columns) - set(failed_columns)),
    )
