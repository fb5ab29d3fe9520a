"""Finding the column that labels a table's rows. The first of these that gives an answer decides.

1. The user's `label_column=`.
2. The file's layout.
3. The first column that is not empty, or the one after row numbers, if other tables share the
   labels that this gives to either axis.
4. The column whose cells other tables share.
5. If the first column cannot hold labels: a later one that can, or else the rows' numbers.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints
from xsparse.exceptions import GuessWarning, unknown, warn
from xsparse.io.tables.cells import SAMPLE_TITLE, number_repeats
from xsparse.io.tables.layouts.layout import matches
from xsparse.io.tables.options import ReadOptions
from xsparse.io.tables.parsing.numbers import ParsedTable
from xsparse.io.tables.sample_names import share_known

_LABEL_TITLE = rf"|{SAMPLE_TITLE}|(.*[ _.])?(id|name|no\.?|nr\.?|number|code|index|label)|#"
# Whole numbers may be labels too, but only so near the ends of a row.
_MOST_FROM_AN_END = 12


class RowLabels(NamedTuple):
    """The labels of the rows, and the column that they come from, if one does."""

    labels: list[str]
    column: int | None
    is_altered: bool = False
    """Whether some differ from that column's cells, so that it is kept as an annotation too."""


def stated_labels(parsed: ParsedTable, options: ReadOptions) -> RowLabels | None:
    """The labels that the user or the layout has named."""
    table = parsed.table
    if options.label_column is False:
        return _numbered(parsed)
    if options.label_column is not None:
        if options.label_column not in table.header:
            raise unknown(f"label_column of {table.name}:", options.label_column, table.header)
        return _in_column(parsed, table.header.index(options.label_column))

    ids = _columns_titled(parsed, [table.layout.ids])
    if ids and _is_distinct(parsed.grid.column(ids[0])):
        return _in_column(parsed, ids[0])
    names = _columns_titled(parsed, list(table.layout.names))
    if not names:
        return None

    by_row = zip(*map(parsed.grid.column, names), strict=True)
    blank = ("", *table.layout.missing)
    labels = [next((cell for cell in cells if cell not in blank), "unnamed") for cells in by_row]
    if options.duplicates == "error":
        labels = number_repeats(labels)
    return RowLabels(labels, names[0], is_altered=labels != parsed.grid.column(names[0]))


def first_labels(parsed: ParsedTable) -> RowLabels:
    """The first column that is not empty, unless it only numbers the rows and names follow."""
    grid = parsed.grid
    first = next((column for column in range(grid.width) if any(grid.column(column))), 0)
    second = first + 1
    is_before_names = (
        second < grid.width
        and only_numbers_rows(parsed, first)
        and parsed.is_text[:, second].any()
        and len(set(grid.column(second))) == len(grid.lines)
    )
    return _in_column(parsed, second if is_before_names else first)


def only_numbers_rows(parsed: ParsedTable, column: int) -> bool:
    """Whether a column has no title, and counts from 0 or from 1."""
    numbers = [str(row) for row in range(len(parsed.grid.lines) + 1)]
    return not parsed.table.header[column] and parsed.grid.column(column) in (
        numbers[:-1],
        numbers[1:],
    )


def better_labels(
    parsed: ParsedTable,
    first: RowLabels,
    rows: Ints,
    known: Collection[str],
    options: ReadOptions,
) -> RowLabels | None:
    """Labels for the `rows` of data that suit them better than the `first`, if there are any."""
    assert first.column is not None
    header = parsed.table.header
    own = [first.labels[row] for row in rows]
    if _is_distinct(own) and (share_known(own, known) or share_known(header, known)):
        return None

    candidates = _candidates(parsed, rows, first.column)
    shares = {
        column: share_known(parsed.grid.in_column(column, rows), known) for column in candidates
    }
    if max(shares.values(), default=0) >= 0.5:
        return _in_column(parsed, max(shares, key=lambda column: shares[column]))

    title = header[first.column]
    numbers = parsed.values[rows, first.column]
    are_samples = options.samples_in == "rows"
    may_be_data = are_samples and not parsed.is_text[rows, first.column].any()
    may_be_data &= not matches(_LABEL_TITLE, title)
    is_refused = not _is_distinct(own) and (are_samples or options.duplicates == "error")
    if not (may_be_data or is_refused):
        return None

    titled = [k for k in candidates if header[k] and matches(_LABEL_TITLE, header[k])]
    if titled:
        return _in_column(parsed, titled[0])
    if may_be_data and title in options.coords and not _are_ids(numbers):
        return _numbered(parsed)
    return _guess(parsed, first.column, rows, candidates, may_be_data) if are_samples else None


def _guess(
    parsed: ParsedTable, first: int, rows: Ints, candidates: list[int], may_be_data: bool
) -> RowLabels | None:
    """The labels of samples, where neither a title nor another table says which those are."""
    table = parsed.table
    numbers = parsed.values[rows, first]
    texts = [column for column in candidates if parsed.is_text[rows, column].any()]
    if may_be_data and _are_ids(numbers):
        if (np.diff(numbers) > 0).all():
            return None
        guess = None
        choice = f"its numbers under {table.header[first]!r} label the samples, and are no data"
    elif texts:
        guess = _in_column(parsed, texts[0])
        choice = f"{table.header[texts[0]]!r} labels the samples, as its first column cannot"
    elif may_be_data:
        guess = _numbered(parsed)
        choice = f"{table.header[first]!r} holds data and no labels, so the samples are numbered"
    else:
        return None
    warn(
        f"{table.name} was read as if {choice}. To be sure, give label_column= a title, or False "
        "if the table has no labels.",
        GuessWarning,
    )
    return guess


def _candidates(parsed: ParsedTable, rows: Ints, first: int) -> list[int]:
    """The other columns of text or whole numbers in which each row has a cell of its own."""
    places = np.arange(parsed.grid.width)
    is_near_an_end = (places < _MOST_FROM_AN_END) | (places[::-1] < _MOST_FROM_AN_END)
    has_text = np.asarray(parsed.is_text[rows].any(axis=0))
    return [
        column
        for column in np.flatnonzero((has_text | is_near_an_end) & (places != first)).tolist()
        if (has_text[column] or _are_ids(parsed.values[rows, column]))
        and _is_distinct(parsed.grid.in_column(column, rows))
    ]


def _are_ids(numbers: Floats) -> bool:
    return bool((numbers == np.round(numbers)).all()) and len(np.unique(numbers)) == len(numbers)


def _is_distinct(labels: list[str]) -> bool:
    return all(labels) and len(set(labels)) == len(labels)


def _columns_titled(parsed: ParsedTable, patterns: list[str | None]) -> list[int]:
    """For each pattern that a title fits, the first such column."""
    titles = list(enumerate(parsed.table.header))
    found = (
        next((k for k, title in titles if matches(p, title)), None) for p in filter(None, patterns)
    )
    return [column for column in found if column is not None]


def _in_column(parsed: ParsedTable, column: int) -> RowLabels:
    return RowLabels(parsed.grid.column(column), column)


def _numbered(parsed: ParsedTable) -> RowLabels:
    return RowLabels([str(row + 1) for row in range(len(parsed.grid.lines))], None)
