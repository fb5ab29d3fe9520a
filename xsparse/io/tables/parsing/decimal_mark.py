"""Finding whether a table's commas are decimal marks, or set off thousands."""

from typing import NamedTuple

import numpy as np

from xsparse.arrays import Bools
from xsparse.io.tables.cells import NUMBER_UNDER, DecimalMark
from xsparse.io.tables.parsing.cell_table import CellTable
from xsparse.io.tables.parsing.grid import Grid


class Notation(NamedTuple):
    """How a table writes its numbers."""

    decimal: DecimalMark
    has_thousands: bool = True
    """Whether the other mark may set off thousands. It may not if the table contradicts itself."""


def find_notation(table: CellTable, grid: Grid, examined: Bools) -> Notation:
    """The one notation under which all the numbers in the `examined` columns can be read."""
    with_comma = _Evidence.of(grid, examined, ",")
    if with_comma.first is None:
        return Notation(".")

    with_point = _Evidence.of(grid, examined, ".")
    proven = with_comma.proven | with_point.proven
    if len(proven) == 2:  # the numbers with commas then count as text, and are reported as such
        return Notation(".", has_thousands=False)
    if proven:
        return Notation(proven.pop())
    if table.delimiter == ";" and with_point.first is None:
        return Notation(",")

    row, column = with_comma.first
    raise ValueError(
        f"{table.name}, line {grid.lines[row]}, has {grid.column(column)[row]!r}: the comma may be "
        "a decimal mark or set off thousands. Give decimal=',' or decimal='.'."
    )


def points_set_off_thousands(grid: Grid, examined: Bools, is_text: Bools) -> bool:
    """Whether a table without decimal commas has numbers such as 1.234.567, and none such as 1.5.

    Looking at every point is slow, so that is done only if the first text of a column suggests it.
    """
    columns = np.flatnonzero(is_text.any(axis=0) & examined)[:50]
    firsts = (grid.in_row(int(is_text[:, k].argmax()), np.array([k]))[0] for k in columns)
    is_suggested = any("." in cell and NUMBER_UNDER[","].fullmatch(cell) for cell in firsts)
    return is_suggested and _Evidence.of(grid, examined, ".").proven == {","}


class _Evidence(NamedTuple):
    """What the numbers that hold one mark show."""

    first: tuple[int, int] | None
    """The row and column of the first."""
    proven: set[DecimalMark]
    """The decimal marks under which alone one of them can be read."""

    @classmethod
    def of(cls, grid: Grid, examined: Bools, mark: str) -> "_Evidence":
        import pyarrow.compute as pc

        first = None
        proven: set[DecimalMark] = set()
        for rows, cells in grid.batches():
            if mark.encode() not in cells.buffers()[-1].to_pybytes():
                continue
            has_mark = np.asarray(pc.match_substring(cells, mark)).reshape(-1, grid.width)
            places = np.flatnonzero(has_mark & examined)
            marked = pc.replace_substring(cells.take(places), "\N{MINUS SIGN}", "-")
            fits = {
                decimal: np.asarray(pc.match_substring_regex(marked, rf"^\s*{number.pattern}\s*$"))
                for decimal, number in NUMBER_UNDER.items()
            }
            fits_both = fits["."] & fits[","]
            proven |= {decimal for decimal, fit in fits.items() if (fit & ~fits_both).any()}

            numbers = places[fits["."] | fits[","]]
            if first is None and numbers.size:
                row, column = divmod(int(numbers[0]), grid.width)
                first = rows.start + row, column
        return cls(first, proven)
