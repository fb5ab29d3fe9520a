"""Annotations: the type of each, and the sample sheets and feature tables that hold them."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from xsparse.exceptions import GuessWarning, listing, warn
from xsparse.io.tables.cell_table import TableSource, frame_name, read_cell_table
from xsparse.io.tables.cells import AMBIGUOUS_COMMA, cell_texts, loose_spelling
from xsparse.io.tables.options import ReadOptions

# Stricter than a number among the data: 007 and 1E5 may be codes.
_PLAIN_NUMBER = re.compile(r"[-+]?(0|[1-9]\d*)([.,]\d+)?([eE][-+]\d+)?")
# A value beyond a limit, such as <LOD, or a spreadsheet's error, such as #DIV/0!
_CENSORED = re.compile(r"[<>]\s*lo[dq]|#[\w/]+[!?]", re.IGNORECASE)
# Among text these may be levels, such as North America or sodium.
_MISSING_OR_LEVEL = {"NA", "Na", "ND", "Nd", "na", "nd"}


def typed_annotation(cells: list[str], place: str, options: ReadOptions) -> np.ndarray:
    """An annotation as numbers if that loses nothing that was typed, or else as text."""
    present = {cell for cell in cells if not options.is_missing(cell)}
    plain_numbers = filter(_PLAIN_NUMBER.fullmatch, present)
    numbers = {cell: float(cell.replace(",", ".")) for cell in plain_numbers}

    # Levels such as 1.1 and 1.10 would become one number, and so stay text.
    is_lossless = len(set(numbers.values())) == len(present)
    if is_lossless and not _has_ambiguous_commas(numbers, options):
        values = np.array([numbers.get(cell, np.nan) for cell in cells])
        return values.astype(int) if all(map(_is_exact_integer, cells)) else values

    censored = sorted(filter(_CENSORED.fullmatch, present))
    if numbers and censored:
        raise ValueError(
            f"{place} has {listing(censored)} among numbers. Replace it, or list it in missing=."
        )
    return _as_text(cells, set(cells) - present, place)


def _has_ambiguous_commas(numbers: Collection[str], options: ReadOptions) -> bool:
    with_comma = [number for number in numbers if "," in number]
    if options.decimal == "," or not with_comma:
        return False
    return all(map(AMBIGUOUS_COMMA.fullmatch, with_comma))


def _is_exact_integer(cell: str) -> bool:
    """Whether this is a whole number with few enough digits for a float to hold."""
    return cell.lstrip("+-").isdigit() and len(cell) < 16


def _as_text(cells: list[str], missing_marks: set[str], place: str) -> np.ndarray:
    """The cells, with NaN for the marks that can only mean a missing value."""
    kept_marks = missing_marks & _MISSING_OR_LEVEL
    if kept_marks:
        warn(
            f"{place}: {listing(sorted(kept_marks))} is kept as a label. "
            "Leave a missing one blank.",
            GuessWarning,
        )

    missing = missing_marks - kept_marks
    if not missing:
        return np.array(cells)
    return np.array([np.nan if cell in missing else cell for cell in cells], object)


class AnnotationTable(NamedTuple):
    """A sample sheet or a feature table."""

    name: str
    frame: pd.DataFrame
    """A column per annotation, indexed by the labels of the samples or features."""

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


def read_annotation_table(
    source: TableSource, role: str, known_labels: Collection[str], options: ReadOptions
) -> AnnotationTable:
    """Read a table, and index it by the column that best matches the blocks' `known_labels`."""
    name, columns = _read_columns(source, role, known_labels, options)
    label_column = _find_label_column(columns, known_labels)

    frame = pd.DataFrame(index=pd.Index(columns[label_column].cells, dtype=object))
    for position, (title, cells) in enumerate(columns):
        # A first column with no title only numbers the rows.
        is_unused = not title and (position == 0 or not any(cells))
        if position == label_column or is_unused:
            continue
        if title in frame:
            raise ValueError(f"{name} has two columns {title!r}. Rename one.")

        if isinstance(source, pd.DataFrame):  # its index came first, and its types are kept
            values = source.iloc[:, position - 1].values
        else:
            values = typed_annotation(cells, f"{name}, column {title!r}", options)
        frame[title or f"column_{position + 1}"] = values
    return AnnotationTable(name, frame)


def _read_columns(
    source: TableSource, role: str, known_labels: Collection[str], options: ReadOptions
) -> tuple[str, list[_Column]]:
    """The table's name for messages, and its columns as text."""
    if isinstance(source, pd.DataFrame):
        columns = [_Column("", cell_texts(source.index))]
        for position, title in enumerate(cell_texts(source.columns)):
            columns.append(_Column(title, cell_texts(source.iloc[:, position])))
        return frame_name(role), columns

    table = read_cell_table(source, role, options, known_labels)
    rows = [cells for _, cells in table.rows()]
    if not rows:
        raise ValueError(f"{table.name} has a header but no rows.")
    cells_by_column = map(cell_texts, zip(*rows, strict=True))
    return table.name, list(map(_Column, table.header, cells_by_column))


def _find_label_column(columns: list[_Column], known_labels: Collection[str]) -> int:
    """The column with the most known labels. A tie goes to the first that is titled and filled."""
    known = set(map(loose_spelling, known_labels))

    def merit(position: int) -> list[int]:
        title, cells = columns[position]
        n_known = len(known.intersection(map(loose_spelling, cells)))
        return [n_known, bool(title), any(cells)]

    return max(range(len(columns)), key=merit)
