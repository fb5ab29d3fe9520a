"""Telling a table's data from the annotations around it, once its labels are found.

1. Propose as annotations the rows and columns that hold text and no number, or that `coords=` or
   the file's layout names.
2. Take back those whose text is all failed measurements, such as "<LOD". They are data.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Bools, Ints
from xsparse.exceptions import listing
from xsparse.io.tables.layouts.layout import Columns, matches
from xsparse.io.tables.options import ReadOptions
from xsparse.io.tables.parsing.numbers import ParsedTable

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

    data_rows: Ints
    data_columns: Ints
    annotation_rows: list[int]
    annotation_columns: list[int]


def find_roles(
    parsed: ParsedTable, row_labels: list[str], columns: Columns, options: ReadOptions
) -> Roles:
    """The role of each row and column. Those of the labels are among the ignored `columns`."""
    is_named_row = _named_rows(parsed, row_labels, options)
    is_named_column = np.isin(columns.roles, "annotation")
    is_open = np.isin(columns.roles, "open")
    _refuse_names_on_both_axes(parsed.table.name, row_labels, columns, options)

    is_number = ~np.isnan(parsed.values)
    is_number[is_named_row] = False
    is_number[:, ~is_open] = False
    row_has_number = is_number.any(axis=1)
    column_has_number = is_number.any(axis=0)
    if not row_has_number.any():
        raise ValueError(
            f"{parsed.table.name} holds no numbers. Pass a table of text as design= or "
            "annotations=."
        )

    # Text in an annotation column says nothing about its row, and the other way round.
    is_text_row = (parsed.is_text & column_has_number).any(axis=1) & ~row_has_number & ~is_named_row
    column_has_text = parsed.is_text[~(is_text_row | is_named_row)].any(axis=0)
    is_text_column = is_open & column_has_text & ~column_has_number

    has_title = np.array([bool(title) for title in columns.labels])
    is_in_use = is_open & (has_title | column_has_number | parsed.is_text.any(axis=0))
    data_columns = np.flatnonzero(is_in_use & ~is_text_column)
    for row in np.flatnonzero(is_text_row).tolist():
        is_text_row[row] = not _have_all_failed(parsed.grid.in_row(row, data_columns), options)

    data_rows = np.flatnonzero(~(is_text_row | is_named_row))
    for column in np.flatnonzero(is_text_column).tolist():
        cells = parsed.grid.in_column(column, data_rows)
        is_text_column[column] = not _have_all_failed(cells, options)

    return Roles(
        data_rows=data_rows,
        data_columns=np.flatnonzero(is_in_use & ~is_text_column),
        annotation_rows=np.flatnonzero(is_text_row | is_named_row).tolist(),
        annotation_columns=np.flatnonzero(is_text_column | is_named_column).tolist(),
    )


def _named_rows(parsed: ParsedTable, row_labels: list[str], options: ReadOptions) -> Bools:
    table = parsed.table
    is_named = np.array([label in options.coords for label in row_labels])
    is_named[: table.notes.n_annotation_rows] = True
    if table.layout.annotation_rows is not None:
        is_named |= [matches(table.layout.annotation_rows, label) for label in row_labels]
    return is_named


def _refuse_names_on_both_axes(
    table_name: str, row_labels: list[str], columns: Columns, options: ReadOptions
) -> None:
    titles = {columns.labels[column] for column in columns.having("annotation")}
    if on_both := sorted(titles.intersection(options.coords, row_labels)):
        raise ValueError(
            f"coords names {listing(on_both)}, which is both a row and a column of {table_name}. "
            "Rename the one that annotates."
        )


def _have_all_failed(cells: Iterable[str], options: ReadOptions) -> bool:
    present = (cell for cell in cells if not options.is_missing(cell))
    return all(map(_FAILED_MEASUREMENT.fullmatch, present))
