"""A block's table: its numbers, with the labels and annotations of its rows and its columns."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xsparse.arrays import Floats, Ints
from xsparse.exceptions import listing
from xsparse.io.tables.annotations import typed_annotation
from xsparse.io.tables.cell_table import CellTable, TableSource, frame_name, read_cell_table
from xsparse.io.tables.cells import cell_texts
from xsparse.io.tables.numbers import ParsedCells, parse_numbers
from xsparse.io.tables.options import ReadOptions
from xsparse.io.tables.roles import CellTexts, Roles, find_roles

Scalar = TypeVar("Scalar", bound=np.generic)


class StrayText(NamedTuple):
    """Text in the place of a number. It is an error only if its sample is kept."""

    label: str
    """The label of its row or of its column, whichever axis lists it."""
    description: str
    """Its place and its text, for a message."""


@dataclass(frozen=True)
class Axis:
    """What a table says about its rows of data, or about its columns of data."""

    labels: list[str]
    lines: Sequence[int] | None = None
    """The line number of each row; None for columns."""
    annotations: dict[str, np.ndarray] = field(default_factory=dict)
    strays: list[StrayText] = field(default_factory=list)

    def require_labels(self, table_name: str, kind: str) -> None:
        """Refuse a blank label. The `kind` is "sample" or "feature"."""
        if "" not in self.labels:
            return
        position = self.labels.index("")
        if self.lines is None:
            place = f"column {position + 1} of the numbers"
        else:
            place = f"line {self.lines[position]}"
        raise ValueError(
            f"{table_name}, {place}: a {kind} has no label. Give it one, or remove it."
        )

    def require_unique_labels(self, table_name: str, kind: str, remedy: str) -> None:
        """Refuse a repeated label."""
        repeated = [label for label, count in Counter(self.labels).items() if count > 1]
        if not repeated:
            return
        if self.lines is None:
            place = "in the header"
        else:
            rows = zip(self.lines, self.labels, strict=True)
            lines = [line for line, label in rows if label == repeated[0]]
            place = f"first in lines {listing(lines)}"
        raise ValueError(
            f"{table_name} has duplicate {kind} labels, {place}: {listing(repeated)}. {remedy}"
        )


@dataclass(frozen=True)
class BlockTable:
    """A block's data as it lies in its table, with the samples in either rows or columns."""

    name: str
    values: Floats
    rows: Axis
    columns: Axis


def read_block_table(source: TableSource, block: str, options: ReadOptions) -> BlockTable:
    """Read the table of the block with this name."""
    if isinstance(source, pd.DataFrame) and not options.coords and _is_numeric(source):
        return _from_numeric_frame(source, block)

    table = read_cell_table(source, block, options)
    parsed = parse_numbers(table, options)
    if not parsed.lines:
        raise ValueError(f"{table.name} has a header but no rows.")
    roles, texts = find_roles(table, parsed, options)

    values = _data_cells(parsed.values, roles)
    strays_by_row, strays_by_column = _find_strays(table, parsed, roles, texts)
    rows = Axis(
        labels=[roles.row_labels[row] for row in roles.data_rows],
        lines=[parsed.lines[row] for row in roles.data_rows],
        annotations=_annotation_columns(table, roles, texts, options),
        strays=strays_by_row,
    )
    columns = Axis(
        labels=[table.header[column] for column in roles.data_columns],
        annotations=_annotation_rows(table, parsed, roles, texts, options),
        strays=strays_by_column,
    )
    return BlockTable(table.name, values, rows, columns)


def _is_numeric(frame: pd.DataFrame) -> bool:
    return all(dtype.kind in "iuf" for dtype in frame.dtypes)


def _from_numeric_frame(frame: pd.DataFrame, block: str) -> BlockTable:
    """Such a frame needs no parsing. Its lines are numbered as in a CSV file."""
    rows = Axis(cell_texts(frame.index), lines=range(2, len(frame) + 2))
    columns = Axis(cell_texts(frame.columns))
    values = frame.to_numpy(float, na_value=np.nan, copy=True)
    return BlockTable(frame_name(block), values, rows, columns)


def _data_cells(matrix: NDArray[Scalar], roles: Roles) -> NDArray[Scalar]:
    """The part of a matrix of all the cells that lies in the data's rows and columns."""
    rows = matrix[_as_slice(roles.data_rows)]
    return rows[:, _as_slice(roles.data_columns)]


def _as_slice(positions: Ints) -> Ints | slice:
    """Sorted positions as a slice if they are consecutive, which spares a copy of the data."""
    if positions.size and positions[-1] - positions[0] == positions.size - 1:
        return slice(positions[0], positions[-1] + 1)
    return positions


def _annotation_columns(
    table: CellTable, roles: Roles, texts: CellTexts, options: ReadOptions
) -> dict[str, np.ndarray]:
    """The columns that annotate the rows of data, by title."""
    annotations = {}
    for column in roles.annotation_columns:
        title = table.header[column] or f"column_{column + 1}"
        cells = texts.in_column(column, roles.data_rows)
        annotations[title] = typed_annotation(cells, f"{table.name}, column {title!r}", options)
    return annotations


def _annotation_rows(
    table: CellTable, parsed: ParsedCells, roles: Roles, texts: CellTexts, options: ReadOptions
) -> dict[str, np.ndarray]:
    """The rows that annotate the columns of data, by title."""
    annotations = {}
    for row in roles.annotation_rows:
        line = parsed.lines[row]
        title = roles.row_labels[row] or f"row_{line}"
        cells = texts.in_row(row, roles.data_columns)
        annotations[title] = typed_annotation(cells, f"{table.name}, line {line}", options)
    return annotations


def _find_strays(
    table: CellTable, parsed: ParsedCells, roles: Roles, texts: CellTexts
) -> tuple[list[StrayText], list[StrayText]]:
    """The text among the data, listed once by its row's label and once by its column's."""
    is_stray = _data_cells(parsed.is_text, roles)
    stray_rows, stray_columns = np.nonzero(is_stray)
    rows = roles.data_rows[stray_rows].tolist()
    columns = roles.data_columns[stray_columns].tolist()

    by_row = []
    by_column = []
    for row, column in zip(rows, columns, strict=True):
        row_label = roles.row_labels[row]
        column_label = table.header[column]
        description = (
            f"{table.name}, line {parsed.lines[row]} ({row_label!r}), "
            f"column {column_label!r}: {texts.at(row, column)!r}"
        )
        by_row.append(StrayText(row_label, description))
        by_column.append(StrayText(column_label, description))
    return by_row, by_column
