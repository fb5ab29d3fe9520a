"""What a single cell says, and whether it looks like a number."""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Literal, TypeAlias

import pandas as pd

Row: TypeAlias = tuple[int, list[str]]
"""A line number, counted from 1, and the cells in that line."""

DecimalMark: TypeAlias = Literal[".", ","]
SampleAxis: TypeAlias = Literal["rows", "columns"]

SEPARATOR = "\0"
"""What joins the cells of a row that is kept as one string."""

SAMPLE_TITLE = r"(samples?|patient|subject|specimen|mouse|animal|file)([ _.-]?(id|name|no\.?))?"
"""The pattern of a title above the labels of samples."""

TOP_ROWS = 60
"""How many rows are examined to find a table, its delimiter and its header."""

USUAL_MISSING = ("", "na", "n/a", "nan", "#n/a", "n.d.", "n.d", "nd", "n.a.", "null", "<na>")
"""The marks for a missing value, case-folded."""

NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
"""A number with either decimal mark."""


def _number_under(decimal: str, other_mark: str) -> re.Pattern[str]:
    separators = [re.escape(other_mark), " ", "\u00a0", "\u202f", "'", "\u2019"]
    grouped = "|".join(rf"[1-9]\d{{0,2}}({separator}\d{{3}})+" for separator in separators)
    plain = rf"(\d+[{decimal}]?\d*|[{decimal}]\d+)([eE][-+]?\d+)?"
    return re.compile(rf"[-+]?({plain}|({grouped})([{decimal}]\d+)?)")


NUMBER_UNDER: dict[DecimalMark, re.Pattern[str]] = {
    ".": _number_under(".", ","),
    ",": _number_under(",", "."),
}
"""For each decimal mark, a number that is written with it, and may have its thousands set off."""

AMBIGUOUS_COMMA = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
"""A number such as 1,234, whose comma may be a decimal mark or set off thousands."""

# A byte-order mark, a zero-width space, and the end-of-file mark of DOS.
_INVISIBLE = "\ufeff\u200b\x1a"


def cell_text(cell: object) -> str:
    """A cell as the text that was typed, without the space around it."""
    if isinstance(cell, str):
        if cell.isascii():
            return cell.strip().strip(_INVISIBLE)
        return unicodedata.normalize("NFC", with_plain_spaces(cell).strip().strip(_INVISIBLE))
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""

    # A workbook stores 7 as 7.0, and a date as its midnight.
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    if isinstance(cell, dt.datetime) and cell.time() == dt.time():
        return str(cell.date())
    return str(cell)


def with_plain_spaces(text: str) -> str:
    """The text without the no-break spaces that look like any other."""
    return text.replace("\u00a0", " ").replace("\u202f", " ")


def read_number(cell: str, decimal: DecimalMark) -> float | None:
    """The number in a cell, or None if it holds none that has this decimal mark."""
    if not NUMBER_UNDER[decimal].fullmatch(cell):
        return None
    return float(re.sub(rf"[^-+\deE{decimal}]", "", cell).replace(",", "."))


def cell_texts(cells: Iterable[object]) -> list[str]:
    """The text of each cell."""
    return list(map(cell_text, cells))


def loose_spelling(label: str) -> str:
    """A label without its case, spacing and leading zeros."""
    return "".join(label.split()).casefold().lstrip("0")


def count_filled(cells: list[str]) -> int:
    """The number of cells that are not blank."""
    return sum(map(bool, map(str.strip, cells)))


def has_filled(cells: list[str]) -> bool:
    """Whether any cell is not blank."""
    return any(map(str.strip, cells))


def first_filled(cells: list[str]) -> int:
    """The position of the first cell that is not blank. There must be one."""
    return next(column for column, cell in enumerate(cells) if cell.strip())


def number_repeats(labels: Sequence[str]) -> list[str]:
    """The labels, with each repeat of "name" changed to the first free "name.2", "name.3", ..."""
    taken = set(labels)
    last_numbers: dict[str, int] = {}
    numbered = []
    for label in labels:
        number = last_numbers.get(label, 0) + 1
        while number > 1 and f"{label}.{number}" in taken:
            number += 1
        last_numbers[label] = number
        numbered.append(f"{label}.{number}" if number > 1 else label)
        taken.add(numbered[-1])
    return numbered
