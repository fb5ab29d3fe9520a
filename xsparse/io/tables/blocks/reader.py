"""From a block's file or frame to its `BlockTable`."""

from collections.abc import Collection
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xsparse.arrays import Ints
from xsparse.io.tables.annotations import typed_annotation
from xsparse.io.tables.blocks.axes import Axis, BlockTable, StrayText
from xsparse.io.tables.blocks.label_column import (
    RowLabels,
    better_labels,
    first_labels,
    only_numbers_rows,
    stated_labels,
)
from xsparse.io.tables.blocks.long_table import pivoted, refuse_long
from xsparse.io.tables.blocks.roles import Roles, find_roles
from xsparse.io.tables.cells import cell_texts, number_repeats
from xsparse.io.tables.layouts.known import BLOCK_LAYOUTS
from xsparse.io.tables.layouts.layout import ByLabel, Columns, declared_columns
from xsparse.io.tables.options import ReadOptions
from xsparse.io.tables.parsing.cell_table import CellTable, TableSource, frame_name, read_cell_table
from xsparse.io.tables.parsing.numbers import parse_numbers

Scalar = TypeVar("Scalar", bound=np.generic)


class BlockReader:
    """Reads one block's `table`. The labels of other tables may then lead it to better ones."""

    def __init__(self, source: TableSource, block: str, options: ReadOptions):
        self._guessed: RowLabels | None = None
        if isinstance(source, pd.DataFrame) and _needs_no_parsing(source, options):
            self.table = _from_numeric_frame(source, block, options)
            return

        cells = read_cell_table(source, block, options, BLOCK_LAYOUTS)
        self._options = options.also_missing(cells.missing_among_text)
        self._columns = _declared_columns(cells, options)
        # The first column is parsed in any case, as its numbers tell whether it can hold labels.
        set_aside = ~np.isin(self._columns.roles, "open") & (np.arange(len(cells.header)) > 0)
        if options.long is not None:
            set_aside = ~np.isin(cells.header, options.long.value)
        self._parsed = parse_numbers(cells, options, set_aside)

        if options.long is not None:
            self.table = pivoted(self._parsed, options.long, self._options)
            return

        labels = stated_labels(self._parsed, options)
        if labels is None:
            labels = self._guessed = first_labels(self._parsed)
        self.table = self._assemble(labels)
        refuse_long(self._parsed, self.table, labels.column)

    def reconsider(self, known: Collection[str]) -> None:
        """Take other labels if the first cannot be right, or if those are among the `known`."""
        if self._guessed is None or self._parsed.table.layout.is_distinctive:
            return
        rows = self._roles.data_rows
        if better := better_labels(self._parsed, self._guessed, rows, known, self._options):
            self.table = self._assemble(better)

    def _assemble(self, row_labels: RowLabels) -> BlockTable:
        parsed = self._parsed
        labels = row_labels.labels
        self._roles = find_roles(parsed, labels, self._beside(row_labels), self._options)
        roles = self._roles

        strays_by_row, strays_by_column = self._find_strays(labels, roles)
        rows = Axis(
            labels=[labels[row] for row in roles.data_rows],
            lines=[parsed.grid.lines[row] for row in roles.data_rows],
            annotations=self._annotation_columns(roles),
            strays=strays_by_row,
        )
        columns = Axis(
            labels=[self._columns.labels[column] for column in roles.data_columns],
            annotations=self._annotation_rows(labels, roles),
            strays=strays_by_column,
        )
        table = BlockTable(parsed.table.name, _data_cells(parsed.values, roles), rows, columns)
        return _with_layout(table, parsed.table, self._options)

    def _beside(self, row_labels: RowLabels) -> Columns:
        """The columns, without the labels and without one that only numbers the rows."""
        roles = list(self._columns.roles)
        header = self._parsed.table.header
        column = row_labels.column
        if column is not None:
            is_kept = row_labels.is_altered or header[column] in self._options.coords
            roles[column] = "annotation" if is_kept else "ignored"
            if column and only_numbers_rows(self._parsed, column - 1):
                roles[column - 1] = "ignored"
        if only_numbers_rows(self._parsed, 0):
            roles[0] = "ignored"
        return self._columns._replace(roles=roles)

    def _annotation_columns(self, roles: Roles) -> dict[str, np.ndarray]:
        """The columns that annotate the rows of data, by title. Programs leave many empty."""
        table = self._parsed.table
        titles = [table.header[k] or f"column_{k + 1}" for k in roles.annotation_columns]
        annotations = {}
        for column, title in zip(roles.annotation_columns, number_repeats(titles), strict=True):
            cells = self._parsed.grid.in_column(column, roles.data_rows)
            if any(cells) or title in self._options.coords:
                place = f"{table.name}, column {title!r}"
                annotations[title] = typed_annotation(cells, place, self._options)
        return annotations

    def _annotation_rows(self, labels: list[str], roles: Roles) -> dict[str, np.ndarray]:
        """The rows that annotate the columns of data, by title."""
        grid = self._parsed.grid
        titles = [labels[row] or f"row_{grid.lines[row]}" for row in roles.annotation_rows]
        annotations = {}
        for row, title in zip(roles.annotation_rows, number_repeats(titles), strict=True):
            place = f"{self._parsed.table.name}, line {grid.lines[row]}"
            cells = grid.in_row(row, roles.data_columns)
            annotations[title] = typed_annotation(cells, place, self._options)
        return annotations

    def _find_strays(
        self, labels: list[str], roles: Roles
    ) -> tuple[list[StrayText], list[StrayText]]:
        """The text among the data, listed once by its row's label and once by its column's."""
        parsed = self._parsed
        is_stray = _data_cells(parsed.is_text, roles)
        by_row = []
        by_column = []
        for position in np.flatnonzero(is_stray.any(axis=1)):
            row = roles.data_rows[position]
            columns = roles.data_columns[is_stray[position]]
            for column, text in zip(columns, parsed.grid.in_row(row, columns), strict=True):
                description = (
                    f"{parsed.table.name}, line {parsed.grid.lines[row]} ({labels[row]!r}), "
                    f"column {parsed.table.header[column]!r}: {text!r}"
                )
                by_row.append(StrayText(labels[row], description))
                by_column.append(StrayText(self._columns.labels[column], description))
        return by_row, by_column


def _declared_columns(cells: CellTable, options: ReadOptions) -> Columns:
    """What the layout and the user say of each column."""
    layout = cells.layout
    if options.sample_columns is not None:
        layout = replace(layout, samples=[options.sample_columns])

    columns = declared_columns(layout, cells.notes, cells.header, cells.name)
    for column, title in enumerate(cells.header):
        if title in options.coords:
            columns.roles[column] = "annotation"
    return columns


def _with_layout(table: BlockTable, cells: CellTable, options: ReadOptions) -> BlockTable:
    """The table with what its file says beside it, and with where its samples are."""
    layout = cells.layout
    notes = cells.notes
    if notes.shape not in (None, table.values.shape):
        raise ValueError(
            f"{table.name} announces {notes.shape} rows and columns of data, but has "
            f"{table.values.shape}. Fetch it again, or mend that line if you have edited it."
        )

    # A layout that is only suggested is believed if it has classes, which samples share.
    samples = table.rows if layout.samples_in == "rows" else table.columns
    classes = next(iter(samples.annotations.values()), np.empty(0))
    has_classes = 0 < len(set(classes)) < len(classes)
    return replace(
        table,
        rows=_with_notes(table.rows, notes.of_features, table.name, options),
        columns=_with_notes(table.columns, notes.of_samples, table.name, options),
        samples_in=options.samples_in or (layout.samples_in if layout.is_distinctive else None),
        likely_samples_in=layout.samples_in if has_classes else None,
        is_plain=options.header and not layout.is_distinctive,
    )


def _with_notes(axis: Axis, notes: ByLabel, table_name: str, options: ReadOptions) -> Axis:
    annotations = {}
    for title, by_label in notes.items():
        cells = [by_label.get(label, "") for label in axis.labels]
        annotations[title] = typed_annotation(cells, f"{table_name}, {title!r}", options)
    return replace(axis, annotations=annotations | axis.annotations)


def _needs_no_parsing(frame: pd.DataFrame, options: ReadOptions) -> bool:
    names_columns = options.coords or options.label_column or options.sample_columns or options.long
    return not names_columns and all(dtype.kind in "iuf" for dtype in frame.dtypes)


def _from_numeric_frame(frame: pd.DataFrame, block: str, options: ReadOptions) -> BlockTable:
    """Its lines are numbered as in a CSV file."""
    rows = Axis(cell_texts(frame.index), lines=range(2, len(frame) + 2))
    columns = Axis(cell_texts(frame.columns))
    values = frame.to_numpy(float, na_value=np.nan, copy=True)
    return BlockTable(frame_name(block), values, rows, columns, options.samples_in)


def _data_cells(matrix: NDArray[Scalar], roles: Roles) -> NDArray[Scalar]:
    """The part of a matrix of all the cells that lies in the data's rows and columns."""
    rows = matrix[_as_slice(roles.data_rows)]
    return rows[:, _as_slice(roles.data_columns)]


def _as_slice(positions: Ints) -> Ints | slice:
    """Sorted positions as a slice if they are consecutive, which spares a copy of the data."""
    if positions.size and positions[-1] - positions[0] == positions.size - 1:
        return slice(positions[0], positions[-1] + 1)
    return positions
