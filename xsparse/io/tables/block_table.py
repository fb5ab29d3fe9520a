"""Telling a sheet's numbers from its labels and annotations."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xsparse.arrays import Bools, Floats, Ints
from xsparse.io.tables.annotations import THOUSANDS, Options, typed
from xsparse.io.tables.cells import LEADING, NUMBER, Sheet, TableSource, label, open_sheet

# Text that stands where a number should, and so is never an annotation.
_FAILED_NUMBER = re.compile(
    r"[<>\u2264\u2265].*|#[\w/]+[!?]|(b|below |l|u)?lo[dq]|b[dq]l|[.?*]+"
    r"|[-+$\u20ac(]?[\d.,' \u00a0]*\d[ %)]*",
    re.IGNORECASE,
)
_TO_POINT = str.maketrans({",": ".", ".": "\1"})


class Stray(NamedTuple):
    """Text in the place of a number."""

    labels: tuple[str, str]
    place: str


@dataclass
class Table:
    """Numbers, and along each of their two axes the labels, their places and the annotations."""

    name: str
    values: Floats
    labels: tuple[list[str], list[str]]
    lines: Sequence[int]
    notes: tuple[dict[str, Any], dict[str, Any]] = field(default_factory=lambda: ({}, {}))
    strays: list[Stray] = field(default_factory=list)


class _OtherDecimal(Exception):
    """The sheet has a number with the other decimal mark."""


def read_table(source: TableSource, block: str, options: Options) -> Table:
    """A block's table, not yet oriented."""
    if (
        isinstance(source, pd.DataFrame)
        and not options.coords
        and all(d.kind in "iuf" for d in source.dtypes)
    ):
        labels = list(map(label, source.index)), list(map(label, source.columns))
        values = source.to_numpy(float, na_value=np.nan, copy=True)
        return Table(f"the table {block!r}", values, labels, range(2, len(source) + 2))
    sheet = open_sheet(source, block, options.encoding)
    parsed = _parse_either(sheet, options)
    if not parsed.lines:
        raise ValueError(f"{sheet.name} has a header but no rows.")
    return _split(sheet, parsed, options)


class _Parsed(NamedTuple):
    """The numbers, NaN elsewhere; where there is text; and the first columns as typed."""

    lines: list[int]
    values: Floats
    is_text: Bools
    leading: list[list[str]]


def _parse_either(sheet: Sheet, options: Options) -> _Parsed:
    if options.decimal is not None:
        return _parse(sheet, options, options.decimal, strict=False)
    try:
        return _parse(sheet, options, ".", strict=True)
    except _OtherDecimal as first:
        try:
            parsed = _parse(sheet, options, ",", strict=True)
        except _OtherDecimal:  # with both marks, the commas are text, and are reported as such
            return _parse(sheet, options, ".", strict=False)
        cells = (cell.strip() for _, row in sheet for cell in row[1:] if "," in cell)
        if sheet.delimiter != ";" and all(
            map(THOUSANDS.fullmatch, filter(NUMBER.fullmatch, cells))
        ):
            raise ValueError(
                f"{first}: the comma may be a decimal mark or set off thousands. Give "
                "decimal=',', or save the numbers without separators."
            ) from None
        return parsed


def _parse(sheet: Sheet, options: Options, decimal: str, *, strict: bool) -> _Parsed:
    """All at once where it can, or else by rows; cell by cell in columns that have had text."""

    def number(cell: str, line: int, column: int) -> float | None:
        cell = cell.strip().replace("\u2212", "-")
        if cell.casefold() in options.missing:
            return np.nan
        is_number = NUMBER.fullmatch(cell) or cell.lstrip("+-").casefold() == "inf"
        if is_number and ("," if decimal == "." else ".") not in cell:
            return float(cell.replace(",", "."))
        if is_number and strict and column:
            raise _OtherDecimal(f"{sheet.name}, line {line}, has {cell!r}")
        return None

    has_codes = any(map(NUMBER.fullmatch, options.missing))  # such as -999
    if decimal == "." and not has_codes and (bulk := sheet.in_bulk()):
        (columns, table), first = bulk, sheet.header_line + 1
        is_text = np.zeros(table.shape, bool)
        for j, column in enumerate(columns):
            own = [number(cell, line, j) for line, cell in enumerate(column, first)]
            table[:, j], is_text[:, j] = np.array(own, float), [value is None for value in own]
        return _Parsed(list(range(first, first + len(table))), table, is_text, columns)

    blanks = {
        form: "nan" for mark in options.missing for form in (mark, mark.upper(), mark.title())
    }
    lines, rows, leading, text_at, wary = [], [], [], [], [0]
    for line, cells in sheet:
        values = None if has_codes else _at_once(cells.copy(), wary, decimal, blanks)
        slow = wary if values is not None else range(len(cells))
        values, found = np.empty(len(cells)) if values is None else values, []
        for j in slow:
            value = number(cells[j], line, j)
            values[j] = np.nan if value is None else value
            if value is None:
                found.append(j)
        if slow is not wary and len(found) < len(cells) / 2:
            wary = sorted({*wary, *found})
        lines.append(line)
        rows.append(values)
        leading.append(cells[:LEADING])
        text_at.append(found)
    is_text = np.zeros((len(rows), len(sheet.header)), bool)
    is_text[np.repeat(np.arange(len(rows)), list(map(len, text_at))), list(chain(*text_at))] = True
    return _Parsed(lines, np.array(rows), is_text, list(map(list, zip(*leading, strict=True))))


def _at_once(
    cells: list[str], skip: list[int], decimal: str, blanks: dict[str, str]
) -> Floats | None:
    """A row of nothing but numbers and the usual marks for missing ones, or None."""
    for j in skip:
        cells[j] = "nan"
    for attempt in range(2):
        own = [blanks.get(cell, cell) for cell in cells] if attempt else cells
        joined = "\0".join(own)
        if "_" in joined:  # Python reads 1_2 as 12
            return None
        with suppress(ValueError):
            return np.array(
                own if decimal == "." else joined.translate(_TO_POINT).split("\0"), float
            )
    return None


def _label_column(header: list[str], columns: list[list[str]], is_text: Bools) -> int:
    """The first that is not empty, unless it only numbers the rows and names follow."""
    count = len(is_text)
    key = next((j for j, own in enumerate(columns) if any(map(label, own))), 0)
    if header[key] or key + 1 == len(columns) or not is_text[:, key + 1].any():
        return key
    numbers, names = (list(map(label, own)) for own in columns[key : key + 2])
    counts = numbers in ([str(k + first) for k in range(count)] for first in (0, 1))
    return key + (counts and len(set(names)) == count)


def _split(sheet: Sheet, parsed: _Parsed, options: Options) -> Table:
    (lines, values, is_text, leading), header = parsed, sheet.header
    key = _label_column(header, leading, is_text)
    names = list(map(label, leading[key]))
    is_number = ~np.isnan(values)
    is_number[:, : key + 1] = is_text[:, : key + 1] = False
    rows, columns = (np.array([n in options.coords for n in own]) for own in (names, header))
    is_number[rows], is_number[:, columns] = False, False
    note_rows = np.flatnonzero(
        rows | (~is_number.any(axis=1) & is_text[:, is_number.any(axis=0)].any(axis=1))
    )
    body = np.delete(np.arange(len(lines)), note_rows)
    note_columns = np.flatnonzero(columns | (~is_number.any(axis=0) & is_text[body].any(axis=0)))
    empty = ~is_number.any(axis=0) & ~is_text.any(axis=0) & ~np.array(header, bool)
    kept = np.setdiff1d(np.flatnonzero(~empty), [*range(key + 1), *note_columns])

    by_row: dict[int, list[str]] = {}
    by_column: dict[int, list[str]] = {j: [] for j in note_columns.tolist()}
    for i, (_, cells) in enumerate(sheet if is_text.any() or options.coords else ()):
        if is_text[i, kept].any() or rows[i]:
            by_row[i] = [label(cell) for cell in cells]
        for j, own in by_column.items():
            own.append(label(cells[j]))
    # A row or column of failed measurements is still data.
    noted = [
        i
        for i in note_rows.tolist()
        if rows[i] or not _all_failed([by_row[i][j] for j in kept], options)
    ]
    body = np.delete(np.arange(len(lines)), noted)
    failed = [
        j
        for j, own in by_column.items()
        if not columns[j] and _all_failed([own[i] for i in body], options)
    ]
    kept = np.union1d(kept, failed).astype(int)
    if not is_number.any():
        raise ValueError(
            f"{sheet.name} holds no numbers. Pass a table of text as design= or annotations=."
        )

    table = Table(
        sheet.name,
        values[_run(body)][:, _run(kept)],
        ([names[i] for i in body], [header[j] for j in kept]),
        [lines[i] for i in body],
    )
    for j in sorted(by_column.keys() - failed):
        title = header[j] or f"column_{j + 1}"
        table.notes[0][title] = typed(
            [by_column[j][i] for i in body], f"{sheet.name}, column {title!r}", options
        )
    for i in noted:
        title = names[i] or f"row_{lines[i]}"
        table.notes[1][title] = typed(
            [by_row[i][j] for j in kept], f"{sheet.name}, line {lines[i]}", options
        )
    for a, b in np.argwhere(is_text[np.ix_(body, kept)]) if is_text.any() else ():
        i, j = int(body[a]), int(kept[b])
        text = by_column[j][i] if j in by_column else by_row[i][j]
        place = f"{sheet.name}, line {lines[i]} ({names[i]!r}), column {header[j]!r}: {text!r}"
        table.strays.append(Stray((names[i], header[j]), place))
    return table


def _run(places: Ints) -> Ints | slice:
    """Sorted positions, as a slice if they adjoin, which spares a copy."""
    adjoin = places.size and places[-1] - places[0] == places.size - 1
    return slice(places[0], places[-1] + 1) if adjoin else places


def _all_failed(cells: list[str], options: Options) -> bool:
    return all(
        _FAILED_NUMBER.fullmatch(cell) for cell in cells if cell.casefold() not in options.missing
    )
