"""Giving an annotation its type: numbers, or text."""

import re
from collections.abc import Collection

import numpy as np

from xsparse.exceptions import GuessWarning, listing, warn
from xsparse.io.tables.cells import NUMBER, NUMBER_UNDER, read_number
from xsparse.io.tables.options import ReadOptions

PLAIN_NUMBER = re.compile(r"[-+]?(0|[1-9]\d*)([.,]\d+)?([eE][-+]\d+)?")
"""Stricter than a number among the data: 007 and 1E5 may be codes."""

# A value beyond a limit, such as <LOD, or a spreadsheet's error, such as #DIV/0!
_CENSORED = re.compile(r"[<>]\s*lo[dq]|#[\w/]+[!?]", re.IGNORECASE)


def typed_annotation(cells: list[str], place: str, options: ReadOptions) -> np.ndarray:
    """An annotation as numbers if that loses nothing that was typed, or else as text."""
    present = {cell for cell in cells if not options.is_missing(cell)}
    numbers = _numbers(present, options)

    # Levels such as 1.1 and 1.10 would become one number, and so stay text.
    if len(set(numbers.values())) == len(present):
        values = np.array([numbers.get(cell, np.nan) for cell in cells])
        return values.astype(int) if all(map(_is_exact_integer, cells)) else values

    censored = sorted(filter(_CENSORED.fullmatch, present))
    if numbers and censored:
        raise ValueError(
            f"{place} has {listing(censored)} among numbers. Replace it, or list it in missing=."
        )
    return as_text(cells, place, options)


def _numbers(cells: Collection[str], options: ReadOptions) -> dict[str, float]:
    """The number in each of the cells that certainly holds one."""
    readable = [mark for mark, number in NUMBER_UNDER.items() if all(map(number.fullmatch, cells))]
    if len(readable) == 2 and any("," in cell for cell in cells):
        if options.decimal is None:
            return {}  # 1,234 could be read either way
        readable = [options.decimal]

    numbers = {}
    for cell in cells:
        is_plain = bool(PLAIN_NUMBER.fullmatch(cell))
        if readable and (is_plain or not NUMBER.fullmatch(cell)):
            numbers[cell] = read_number(cell, readable[0])
        elif is_plain:  # the column has words, or both decimal marks
            numbers[cell] = float(cell.replace(",", "."))
    return {cell: number for cell, number in numbers.items() if number is not None}


def _is_exact_integer(cell: str) -> bool:
    """Whether this is a whole number with few enough digits for a float to hold."""
    return cell.lstrip("+-").isdigit() and len(cell) < 16


def as_text(cells: list[str], place: str, options: ReadOptions) -> np.ndarray:
    """The cells, with NaN for the marks that can only mean a missing value."""
    marks = set(filter(options.is_missing, set(cells)))
    if kept := sorted(marks & options.maybe_levels):
        warn(
            f"{place}: {listing(kept)} is kept as a label. If it marks a missing one, give "
            f"missing={kept}.",
            GuessWarning,
        )

    missing = marks - options.maybe_levels
    if not missing:
        return np.array(cells)
    return np.array([np.nan if cell in missing else cell for cell in cells], object)
