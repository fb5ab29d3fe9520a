"""From cells to numbers, with a note of the cells that hold text.

Arrow converts the plain numbers of many rows at once. Each distinct other cell is read on its own.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from xsparse.arrays import Bools, Floats
from xsparse.io.tables.cells import read_number
from xsparse.io.tables.options import ReadOptions
from xsparse.io.tables.parsing.cell_table import CellTable
from xsparse.io.tables.parsing.decimal_mark import Notation, find_notation, points_set_off_thousands
from xsparse.io.tables.parsing.grid import N_THREADS, Grid, Texts

_PLAIN_NUMBER = r"^-?[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]+)?$"


@dataclass(frozen=True)
class ParsedTable:
    """A table with its cells both as text and as numbers."""

    table: CellTable
    grid: Grid
    values: Floats
    """The numbers, with NaN for missing cells and for text."""
    is_text: Bools


def parse_numbers(table: CellTable, options: ReadOptions, set_aside: Bools) -> ParsedTable:
    """Parse all columns but those `set_aside`, with the user's decimal mark or the table's own."""
    grid = Grid(table)
    if options.decimal is not None:
        return _parsed(table, grid, _Converter(options, Notation(options.decimal)), set_aside)

    examined = ~set_aside
    examined[0] = False  # it mostly holds labels, which prove nothing
    notation = find_notation(table, grid, examined)
    parsed = _parsed(table, grid, _Converter(options, notation), set_aside)
    if notation == Notation(".") and points_set_off_thousands(grid, examined, parsed.is_text):
        return _parsed(table, grid, _Converter(options, Notation(",")), set_aside)
    return parsed


def _parsed(table: CellTable, grid: Grid, converter: "_Converter", set_aside: Bools) -> ParsedTable:
    values = np.empty(grid.shape)
    is_text = np.zeros(grid.shape, bool)

    def convert(rows: slice, cells: Texts, has_text: Bools) -> None:
        shape = values[rows].shape
        is_doubtful = np.broadcast_to(has_text & ~set_aside, shape).ravel()
        is_skipped = np.broadcast_to(set_aside, shape).ravel()
        numbers, texts = converter.convert(cells, is_doubtful, is_skipped)
        values[rows] = numbers.reshape(shape)
        is_text[rows] = texts.reshape(shape)

    # The first rows show which columns hold text. Rows that annotate say nothing about that.
    (first_rows, first_cells), *others = grid.batches()
    is_first_column = np.arange(grid.width) == 0
    convert(first_rows, first_cells, is_first_column)
    top = is_text[first_rows]
    has_text = is_first_column | top[top.mean(axis=1) < 0.5].any(axis=0)
    with ThreadPoolExecutor(N_THREADS) as pool:
        list(pool.map(lambda batch: convert(batch[0], batch[1], has_text), others))
    return ParsedTable(table, grid, values, is_text)


class _Converter:
    """Converts cells under one notation."""

    def __init__(self, options: ReadOptions, notation: Notation):
        import pyarrow as pa

        self._options = options
        self._notation = notation
        marks = options.missing
        self._missing = pa.array({*marks, *map(str.upper, marks), *map(str.title, marks)}, "string")

    def convert(self, cells: Texts, is_doubtful: Bools, is_skipped: Bools) -> tuple[Floats, Bools]:
        """The cells' numbers, and which are text. The doubtful ones are not tried at once."""
        import pyarrow as pa
        import pyarrow.compute as pc

        is_blank = is_skipped | np.asarray(pc.is_in(cells, self._missing))
        is_odd = is_doubtful & ~is_blank
        plain = self._with_points(cells)
        try:
            values = _cast(plain, is_blank | is_odd)
        except pa.ArrowInvalid:
            cells = pc.utf8_trim_whitespace(cells)
            plain = self._with_points(cells)
            is_blank |= np.asarray(pc.is_in(cells, self._missing))
            is_odd = ~is_blank & ~np.asarray(pc.match_substring_regex(plain, _PLAIN_NUMBER))
            values = _cast(plain, is_blank | is_odd)

        odd = cells.filter(is_odd).dictionary_encode()
        numbers = [self._number(cell) for cell in odd.dictionary.to_pylist()]
        codes = np.asarray(odd.indices)
        values[is_odd] = np.array(numbers, float)[codes]  # None becomes NaN

        is_text = np.zeros(len(cells), bool)
        is_text[is_odd] = np.array([number is None for number in numbers], bool)[codes]
        return values, is_text

    def _with_points(self, cells: Texts) -> Texts:
        import pyarrow.compute as pc

        if self._notation.decimal == ".":
            return cells
        # Among decimal commas a point is no decimal mark, so its cell must fail to convert.
        return pc.replace_substring(pc.replace_substring(cells, ".", "?"), ",", ".")

    def _number(self, cell: str) -> float | None:
        """The cell's number, NaN if it is missing, or None if it is text."""
        cell = cell.strip().replace("\N{MINUS SIGN}", "-")
        if self._options.is_missing(cell):
            return np.nan
        if cell.casefold() in ("inf", "+inf", "-inf"):
            return float(cell)
        if "," in cell and not self._notation.has_thousands:
            return None
        return read_number(cell, self._notation.decimal)


def _cast(cells: Texts, is_left_out: Bools) -> Floats:
    """The numbers, with NaN for the cells that are left out. Any other text raises ArrowInvalid."""
    import pyarrow as pa

    # Marking those cells as null spares a copy of the text.
    _, offsets, text = cells.buffers()
    is_valid = pa.py_buffer(np.packbits(~is_left_out, bitorder="little"))
    masked = pa.StringArray.from_buffers(len(cells), offsets, text, is_valid)
    values: Floats = masked.cast("float64").to_numpy(zero_copy_only=False, writable=True)
    return values
