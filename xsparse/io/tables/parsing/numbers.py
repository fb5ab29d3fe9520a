"""From cells to numbers, with a note of the cells that hold text.

There are three ways to parse, and each is the fallback of the quicker one before it: the whole
table at once, a row at once, and cell by cell.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Bools, Floats
from xsparse.io.tables.cell_table import CellTable
from xsparse.io.tables.cells import AMBIGUOUS_COMMA, NUMBER, first_filled
from xsparse.io.tables.formats.delimited import DelimitedRows
from xsparse.io.tables.options import DecimalMark, ReadOptions

_MOST_LEADING_COLUMNS = 12  # the row labels are in one of these

# Among decimal commas a point becomes a control character, so that its cell fails to parse.
_COMMA_TO_POINT = str.maketrans({",": ".", ".": "\1"})


class ParsedCells(NamedTuple):
    """The cells below a table's header, as numbers."""

    lines: list[int]
    """The line number of each row."""
    values: Floats
    """The numbers, with NaN for missing cells and for text."""
    is_text: Bools
    leading_columns: list[list[str]]
    """The first few columns as they were typed, because a label such as 007 is no number."""


class _OtherDecimalMark(Exception):
    """A cell holds a number with the other decimal mark. The message gives its place."""


@dataclass(frozen=True)
class _CellParser:
    """Parses single cells, with one decimal mark."""

    table_name: str
    missing: frozenset[str]
    decimal: DecimalMark
    is_guess: bool
    """Whether a number with the other mark disproves this one. If not, that number is text."""

    @property
    def has_numeric_missing(self) -> bool:
        """Whether a number such as -999 marks missing cells, which NumPy would not notice."""
        return any(map(NUMBER.fullmatch, self.missing))

    def parse(self, cell: str, line: int, column: int) -> float | None:
        """The cell's number, NaN if it is missing, or None if it is text."""
        cell = cell.strip().replace("\N{MINUS SIGN}", "-")
        if cell.casefold() in self.missing:
            return np.nan
        if not NUMBER.fullmatch(cell) and cell.lstrip("+-").casefold() != "inf":
            return None

        other_mark = "," if self.decimal == "." else "."
        if other_mark not in cell:
            return float(cell.replace(",", "."))
        if self.is_guess and column > 0:  # the first column holds labels, which prove nothing
            raise _OtherDecimalMark(f"{self.table_name}, line {line}, has {cell!r}")
        return None

    def parse_into(
        self, values: Floats, cells: list[str], line: int, columns: Iterable[int]
    ) -> list[int]:
        """Parse these columns of a row into `values`, and return those that hold text."""
        text_columns = []
        for column in columns:
            value = self.parse(cells[column], line, column)
            if value is None:
                text_columns.append(column)
                value = np.nan
            values[column] = value
        return text_columns


def parse_numbers(table: CellTable, options: ReadOptions) -> ParsedCells:
    """Parse with the user's decimal mark, or else with the one that all the numbers share."""

    def parse(decimal: DecimalMark, *, is_guess: bool) -> ParsedCells:
        parser = _CellParser(table.name, options.missing, decimal, is_guess)
        return _parse_whole_table(table, parser) or _parse_by_rows(table, parser)

    if options.decimal is not None:
        return parse(options.decimal, is_guess=False)

    try:
        return parse(".", is_guess=True)
    except _OtherDecimalMark as error:
        first_comma = str(error)

    try:
        parsed = parse(",", is_guess=True)
    except _OtherDecimalMark:
        # Both marks occur. The numbers with commas then count as text, and are reported as such.
        return parse(".", is_guess=False)

    if table.delimiter != ";" and _all_commas_are_ambiguous(table):
        raise ValueError(
            f"{first_comma}: the comma may be a decimal mark or set off thousands. Give "
            "decimal=',', or save the numbers without separators."
        )
    return parsed


def _all_commas_are_ambiguous(table: CellTable) -> bool:
    for _, cells in table.rows():
        with_comma = (cell.strip() for cell in cells[1:] if "," in cell)
        numbers = filter(NUMBER.fullmatch, with_comma)
        if not all(map(AMBIGUOUS_COMMA.fullmatch, numbers)):
            return False
    return True


def _parse_whole_table(table: CellTable, parser: _CellParser) -> ParsedCells | None:
    """Parse a text file that has only numbers after its leading columns; None for any other."""
    source = table.all_rows
    if not isinstance(source, DelimitedRows) or parser.decimal != "." or parser.has_numeric_missing:
        return None
    n_leading = _count_leading_columns(table)
    if n_leading is None:
        return None

    body = source.lines[table.header_line :]
    if not body[-1]:  # the file ends with a newline
        body.pop()
    loaded = _load_lines(body, source.delimiter, len(table.header), n_leading)
    if loaded is None:
        return None
    values, leading_columns = loaded

    first_line = table.header_line + 1
    lines = list(range(first_line, first_line + len(body)))
    is_text = np.zeros(values.shape, bool)
    for column, cells in enumerate(leading_columns):
        numbers = [parser.parse(cell, line, column) for line, cell in enumerate(cells, first_line)]
        values[:, column] = np.array(numbers, float)  # None becomes NaN
        is_text[:, column] = [number is None for number in numbers]
    return ParsedCells(lines, values, is_text, leading_columns)


def _count_leading_columns(table: CellTable) -> int | None:
    """How many columns come before the numbers in the first row; None if too many do."""
    first_row = next(table.rows(), None)
    if first_row is None:
        return None
    _, cells = first_row

    label_column = first_filled(cells)  # a label may look like a number
    not_numbers = [column for column, cell in enumerate(cells) if not NUMBER.fullmatch(cell)]
    n_leading = max([label_column, *not_numbers]) + 1
    if n_leading > _MOST_LEADING_COLUMNS or n_leading >= len(table.header):
        return None
    return n_leading


def _load_lines(
    lines: list[str], delimiter: str, n_columns: int, n_leading: int
) -> tuple[Floats, list[list[str]]] | None:
    """The numbers, and the leading columns as text; None unless each line is a plain row."""
    if any(line.lstrip('" ').startswith("#") for line in lines):
        return None

    leading_cells: list[str] = []

    def set_aside(cell: str) -> float:
        leading_cells.append(cell)
        return np.nan

    try:
        values = np.loadtxt(
            lines,
            delimiter=delimiter,
            converters=dict.fromkeys(range(n_leading), set_aside),
            comments=None,
            quotechar='"',
            ndmin=2,
        )
    except ValueError:
        return None

    # NumPy skips blank lines, and leaves the quotes on a cell that starts with a space.
    if values.shape != (len(lines), n_columns) or '"' in "".join(leading_cells):
        return None
    leading_columns = [leading_cells[column::n_leading] for column in range(n_leading)]
    return values, leading_columns


def _parse_by_rows(table: CellTable, parser: _CellParser) -> ParsedCells:
    """Parse each row at once if it can be, but cell by cell in the columns that have had text."""
    can_parse_at_once = not parser.has_numeric_missing
    as_nan = _nan_spellings(parser.missing)
    slow_columns = [0]

    lines = []
    rows = []
    leading_cells = []
    text_columns_by_row = []
    for line, cells in table.rows():
        values = None
        if can_parse_at_once:
            values = _parse_row(cells, slow_columns, parser.decimal, as_nan)

        if values is not None:
            text_columns = parser.parse_into(values, cells, line, slow_columns)
        else:
            values = np.empty(len(cells))
            text_columns = parser.parse_into(values, cells, line, range(len(cells)))
            # A row that is mostly text is an annotation, and says nothing about the columns.
            if len(text_columns) < len(cells) / 2:
                slow_columns = sorted({*slow_columns, *text_columns})

        lines.append(line)
        rows.append(values)
        leading_cells.append(cells[:_MOST_LEADING_COLUMNS])
        text_columns_by_row.append(text_columns)

    is_text = _mask(text_columns_by_row, len(table.header))
    leading_columns = [list(column) for column in zip(*leading_cells, strict=True)]
    return ParsedCells(lines, np.array(rows), is_text, leading_columns)


def _nan_spellings(missing: Iterable[str]) -> dict[str, str]:
    """Maps the usual spellings of each mark for a missing value to one that NumPy reads."""
    spellings = []
    for mark in missing:
        spellings += [mark, mark.upper(), mark.title()]
    return dict.fromkeys(spellings, "nan")


def _parse_row(
    cells: list[str], skipped_columns: list[int], decimal: DecimalMark, as_nan: dict[str, str]
) -> Floats | None:
    """Parse a row that has only numbers and missing cells; None for any other."""
    cells = cells.copy()
    for column in skipped_columns:
        cells[column] = "nan"

    # Most rows have no missing cell, so these are looked for only after a failure.
    try:
        return _to_floats(cells, decimal)
    except ValueError:
        cells = [as_nan.get(cell, cell) for cell in cells]
    try:
        return _to_floats(cells, decimal)
    except ValueError:
        return None


def _to_floats(cells: list[str], decimal: DecimalMark) -> Floats | None:
    """Convert by NumPy, which raises ValueError for text; None if it might misread a cell."""
    # One long string is searched and translated much faster than many short ones.
    joined = "\0".join(cells)
    if "_" in joined:  # Python reads 1_2 as 12
        return None
    if decimal == ",":
        cells = joined.translate(_COMMA_TO_POINT).split("\0")
    return np.array(cells, float)


def _mask(columns_by_row: Sequence[list[int]], n_columns: int) -> Bools:
    """A matrix that is True in the given columns of each row."""
    counts = [len(columns) for columns in columns_by_row]
    all_rows = np.repeat(np.arange(len(columns_by_row)), counts)
    all_columns = [column for columns in columns_by_row for column in columns]

    mask = np.zeros((len(columns_by_row), n_columns), bool)
    mask[all_rows, all_columns] = True
    return mask
