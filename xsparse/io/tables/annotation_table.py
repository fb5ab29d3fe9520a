"""Sample sheets and feature tables."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from xsparse.exceptions import GuessWarning, listing, warn
from xsparse.io.tables.annotations import as_text, typed_annotation
from xsparse.io.tables.cells import (
    NUMBER,
    SAMPLE_TITLE,
    cell_texts,
    number_repeats,
    with_plain_spaces,
)
from xsparse.io.tables.layouts.known import SHEET_LAYOUTS
from xsparse.io.tables.layouts.layout import NO_LAYOUT, Layout, matches
from xsparse.io.tables.options import ReadOptions
from xsparse.io.tables.parsing.cell_table import CellTable, TableSource, frame_name, read_cell_table
from xsparse.io.tables.parsing.grid import Grid
from xsparse.io.tables.sample_names import spellings


@dataclass(frozen=True)
class AnnotationTable:
    """A sample sheet or a feature table."""

    name: str
    frame: pd.DataFrame
    """A column per annotation, indexed by the labels of the samples or features."""
    units: Mapping[str, str] = field(default_factory=dict)

    def renamed(self, names: Mapping[str, str]) -> Self:
        return replace(self, frame=self.frame.rename(index=names))

    @property
    def labels(self) -> list[str]:
        return list(self.frame.index)

    def require_unique_labels(self, kind: str) -> None:
        """Refuse repeated and blank labels. The `kind` is "sample" or "feature"."""
        labels = self.frame.index
        is_bad = labels.duplicated() | (labels == "")
        if is_bad.any():
            raise ValueError(
                f"{self.name} has duplicate or blank {kind} labels: "
                f"{listing(labels[is_bad].unique())}. Keep one row for each."
            )


class _Column(NamedTuple):
    title: str
    cells: list[str]
    values: object = None
    """Those of a DataFrame, which keep their type."""
    is_text: bool = False


class AnnotationReader:
    """Reads the columns of a table, whose `role` is "design" or "annotations".

    Which of them holds the labels is settled later, by `indexed`.
    """

    def __init__(
        self, source: TableSource, role: str, known_labels: Collection[str], options: ReadOptions
    ):
        self._is_sheet = role == "design"
        self._is_file = not isinstance(source, pd.DataFrame)
        if isinstance(source, pd.DataFrame):
            self._name = frame_name(role)
            self._layout = NO_LAYOUT
            self._options = options
            self._columns = _columns_of_frame(source)
        else:
            layouts = SHEET_LAYOUTS if self._is_sheet else ()
            table = read_cell_table(source, role, options, layouts, known_labels)
            self._name = table.name
            self._layout = table.layout
            self._options = options.also_missing(table.missing_among_text)
            self._columns = _columns_of_file(table)

    @property
    def possible_labels(self) -> list[str]:
        """The cells of each column that could label the rows, as nearly all are distinct."""
        columns = (column.cells for column in self._columns if column.title)
        distinct = [cells for cells in columns if len(set(cells)) >= 0.9 * len(cells)]
        untitled = [cell for column in self._columns if not column.title for cell in column.cells]
        texts = [cell for cell in untitled if not cell.isdecimal()]
        return texts + [cell for cells in distinct for cell in cells]

    def indexed(self, known_labels: Collection[str]) -> AnnotationTable:
        """The table, indexed by the column that best matches the blocks' labels."""
        known = spellings(known_labels)
        label_column = _find_label_column(self._name, self._columns, known, self._layout)
        labels = self._columns[label_column].cells
        is_kept = [not matches(self._layout.annotation_rows, label) for label in labels]

        units = {}
        if self._is_file and not spellings(filter(None, labels[:1])) & known:
            units = _units_in_first_row(self._columns, labels[0], self._options)
            is_kept[0] &= not units
        rows = np.flatnonzero(is_kept)

        values = {}
        for position, column in enumerate(self._columns):
            # A first column with no title only numbers the rows.
            is_unused = not column.title and (position == 0 or not any(column.cells))
            if position == label_column or is_unused:
                continue
            title = column.title or f"column_{position + 1}"
            if title in values:
                raise ValueError(f"{self._name} has two columns {title!r}. Rename one.")
            values[title] = self._typed(column, rows) if self._is_file else column.values

        index = pd.Index([labels[row] for row in rows], dtype=object)
        frame = pd.DataFrame(values | _under_short_titles(values, self._layout), index)
        return AnnotationTable(self._name, frame, units)

    def _typed(self, column: _Column, rows: np.ndarray) -> np.ndarray:
        cells = [column.cells[row] for row in rows]
        place = f"{self._name}, column {column.title!r}"
        if column.is_text:
            return as_text(cells, place, self._options)
        values = typed_annotation(cells, place, self._options)
        if self._is_sheet and values.dtype.kind in "UO":
            _warn_of_stray_words(cells, place, self._options)
        return values


def _columns_of_frame(frame: pd.DataFrame) -> list[_Column]:
    columns = [_Column("", cell_texts(frame.index))]
    for position, title in enumerate(cell_texts(frame.columns)):
        series = frame.iloc[:, position]
        if pd.api.types.infer_dtype(series) == "string":
            series = series.map(with_plain_spaces, na_action="ignore")
        columns.append(_Column(title, cell_texts(series), series.values))
    return columns


def _columns_of_file(table: CellTable) -> list[_Column]:
    if notes := table.notes.of_samples:
        samples = list(dict.fromkeys(sample for cells in notes.values() for sample in cells))
        return [
            _Column("accession", samples),
            *(
                _Column(title, [cells.get(s, "") for s in samples])
                for title, cells in notes.items()
            ),
        ]

    grid = Grid(table)
    columns = []
    for k, numbered in enumerate(number_repeats(table.header)):
        title = table.header[k]
        if not matches(table.layout.repeated_titles, title):
            columns.append(_Column(title, grid.column(k), is_text=k in table.notes.text_columns))
        elif any(grid.column(k)) or table.header.count(title) == 1:
            columns.append(_Column(numbered, grid.column(k)))
    return columns


def _find_label_column(name: str, columns: list[_Column], known: set[str], layout: Layout) -> int:
    """The column with the most known labels. A tie goes to the first that is titled and filled.

    Numbers such as a run order may match as well as the labels do, in another order. Then the
    titles decide.
    """

    def merit(column: _Column) -> list[int]:
        n_known = len(known & spellings(filter(None, column.cells)))
        return [n_known, bool(column.title), any(column.cells)]

    def matched(column: _Column) -> list[set[str]]:
        return [known & spellings(filter(None, [cell])) for cell in column.cells]

    merits = list(map(merit, columns))
    tied = [k for k, own in enumerate(merits) if own == max(merits)]
    first = columns[tied[0]]
    rivals = [k for k in tied if k == tied[0] or matched(columns[k]) != matched(first)]
    if len(rivals) == 1 or not max(merits)[0]:
        return tied[0]

    for pattern in layout.ids, SAMPLE_TITLE, "id|name":
        if titled := [k for k in tied if matches(pattern, columns[k].title)]:
            return titled[0]
    warn(
        f"In {name}, the columns {listing(columns[k].title for k in rivals)} match the labels "
        f"equally well, and {first.title!r} was taken. Call the right one 'id'.",
        GuessWarning,
    )
    return tied[0]


def _units_in_first_row(columns: list[_Column], label: str, options: ReadOptions) -> dict[str, str]:
    """By title, the words that the first row has above columns of numbers, if it has only such.

    A sample's label mostly has a digit, and that of a row of units has none.
    """
    if any(map(str.isdecimal, label)):
        return {}
    units = {}
    for title, (first, *others), *_ in columns:
        present = [cell for cell in others if not options.is_missing(cell)]
        if title and present and all(map(NUMBER.fullmatch, present)):
            if first[:1].isdecimal() and "/" not in first:
                return {}
            if not options.is_missing(first) and first != label:
                units[title] = first.strip("()[]")
    return units


def _warn_of_stray_words(cells: list[str], place: str, options: ReadOptions) -> None:
    present = [cell for cell in cells if not options.is_missing(cell)]
    words = [cell for cell in present if not NUMBER.fullmatch(cell)]
    if words and len(words) <= max(1, len(present) / 10) and len(present) > 2:
        words = list(dict.fromkeys(words))
        warn(
            f"{place} has {listing(words)} among numbers, so all of it was read as text. Mend "
            f"that, or give missing={words}.",
            GuessWarning,
        )


def _under_short_titles(values: Mapping[str, object], layout: Layout) -> dict[str, object]:
    """The columns that the layout also names in short. Of two named alike, the later wins."""
    if layout.short_title is None:
        return {}
    found = ((re.fullmatch(layout.short_title, title), cells) for title, cells in values.items())
    return {match[1]: cells for match, cells in found if match and match[1] not in values}
