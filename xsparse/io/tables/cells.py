"""What a single cell says, and whether it looks like a number."""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable
from typing import TypeAlias

import pandas as pd

Row: TypeAlias = tuple[int, list[str]]
"""A line number, counted from 1, and the cells in that line."""

TOP_ROWS = 60
"""How many rows are examined to find a table, its delimiter and its header."""

NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
"""A number with either decimal mark."""

AMBIGUOUS_COMMA = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
"""A number such as 1,234, whose comma may be a decimal mark or set off thousands."""

# A byte-order mark, a zero-width space, and the end-of-file mark of DOS.
_INVISIBLE = "\ufeff\u200b\x1a"


def cell_text(cell: object) -> str:
    """A cell as the text that was typed, without the space around it."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell.strip().strip(_INVISIBLE))
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""

    # A workbook stores 7 as 7.0, and a date as its midnight.
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    if isinstance(cell, dt.datetime) and cell.time() == dt.time():
        return str(cell.date())
    return str(cell)


def cell_texts(cells: Iterable[object]) -> list[str]:
    """The text of each cell."""
    return list(map(cell_text, cells))


def loose_spelling(label: str) -> str:
    """A label without its case, spacing and leading zeros."""
    return "".join(label.split()).casefold().lstrip("0")


def count_filled(cells: list[str]) -> int:
    """The number of cells that are not blank."""
    return sum(map(bool, map(str.strip, cells)))


def first_filled(cells: list[str]) -> int:
    """The position of the first cell that is not blank. There must be one."""
    return next(column for column, cell in enumerate(cells) if cell.strip())
