"""From a file or a DataFrame to a header and rows of cells, whatever surrounds the table."""

import csv
import datetime as dt
import io
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from xsparse.arrays import Floats
from xsparse.exceptions import listing, optional, unknown
from xsparse.io.tables.text import decoded, read_bytes
from xsparse.io.tables.xlsx_extent import require_compact

File: TypeAlias = str | os.PathLike[str]
TableSource: TypeAlias = File | tuple[File, str | int] | pd.DataFrame
Row: TypeAlias = tuple[int, list[str]]
"""A line number and its cells."""

NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_WORKBOOK_MARKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_PEEK = 60
LEADING = 12  # the labels are in one of the first so many columns


def label(cell: Any) -> str:
    """A cell as the text that was typed; a workbook stores 7 as 7.0."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell.strip().strip("\ufeff\u200b\x1a"))
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    midnight = isinstance(cell, dt.datetime) and cell.time() == dt.time()
    return str(cell.date() if midnight else cell)


@dataclass
class Sheet:
    """The rows are as long as the header, and can be gone through more than once."""

    name: str
    header: list[str]
    header_line: int
    source: "_Rows"
    delimiter: str = ""

    def __iter__(self) -> Iterator[Row]:
        width = len(self.header)
        for line, cells in self.source:
            first = cells[0].strip() if cells else ""
            is_comment = first.startswith("#") and (len(cells) < width or not _filled(cells[1:]))
            if line <= self.header_line or is_comment or not (first or _filled(cells)):
                continue
            if len(cells) != width:
                if _filled(cells[width:]) or any(self.header[len(cells) :]):
                    raise ValueError(
                        f"{self.name}, line {line}: {len(cells)} fields, but the header in line "
                        f"{self.header_line} has {width}. Mend or remove the line, and put "
                        "quotes around text that holds the separator."
                    )
                cells = (cells + [""] * width)[:width]
            yield line, cells

    def in_bulk(self) -> tuple[list[list[str]], Floats] | None:
        """The first columns as text, and the numbers with NaN for those, if every row is plain."""
        first, source = next(iter(self), None), self.source
        if first is None or not isinstance(source, _Delimited):
            return None
        start = next(
            j for j, cell in enumerate(first[1]) if cell.strip()
        )  # a label, whatever it is
        lead = 1 + max(j for j, c in enumerate(first[1]) if j == start or not NUMBER.fullmatch(c))
        lines = source.lines[self.header_line : -1 if not source.lines[-1] else None]
        if lead > min(LEADING, len(self.header) - 1) or any(
            line.lstrip('" ')[:1] == "#" for line in lines
        ):
            return None
        texts: list[str] = []

        def set_aside(cell: str) -> float:
            texts.append(cell)
            return np.nan

        aside: Any = dict.fromkeys(range(lead), set_aside)
        try:
            values = np.loadtxt(lines, float, None, self.delimiter, aside, quotechar='"', ndmin=2)
        except ValueError:
            return None
        if values.shape != (len(lines), len(self.header)) or '"' in "".join(texts):
            return None
        return [texts[j::lead] for j in range(lead)], values


_Rows: TypeAlias = Iterable[Row]


@dataclass
class _Delimited:
    name: str
    lines: list[str]
    delimiter: str

    def __iter__(self) -> Iterator[Row]:
        lines, number = iter(self.lines), 0
        for line in lines:
            number += 1
            if '"' not in line or (line.startswith("#") and line.count('"') % 2):
                yield number, line.split(self.delimiter)
                continue
            # A quoted cell may go on over several lines.
            rest = (f"{own}\n" for own in chain([line], lines))
            reader = csv.reader(
                rest, delimiter=self.delimiter, skipinitialspace=self.delimiter != " "
            )
            try:
                cells = next(reader)
            except csv.Error as error:
                raise ValueError(
                    f"{self.name}, line {number}: {error}. Check its quotes."
                ) from None
            if reader.line_num > 1 and any(
                cell.count(self.delimiter) > 1 and cell.count("\n") > 1 for cell in cells
            ):
                raise ValueError(
                    f"{self.name}, line {number}: a quote is not closed. Remove or close it."
                )
            yield number, cells
            number += reader.line_num - 1


def _filled(cells: list[str]) -> int:
    return sum(map(bool, map(str.strip, cells)))


def open_sheet(
    source: TableSource, role: str, encoding: str | None, known: Collection[str] = ()
) -> Sheet:
    """The table for a block or sample sheet called `role`; `known` labels cannot be its header."""
    if isinstance(source, pd.DataFrame):
        header = ["", *map(label, source.columns)]
        rows = [(k, list(map(label, row))) for k, row in enumerate(source.itertuples(name=None), 2)]
        return Sheet(f"the table {role!r}", header, 1, rows)
    path, wanted = source if isinstance(source, tuple) else (source, None)
    if not isinstance(path, str | os.PathLike):
        raise TypeError(
            f"The table {role!r} must be a path or a DataFrame, not {type(path).__name__}."
        )
    name, content, delimiter = os.fspath(path), read_bytes(path), ""
    rows_of: _Rows
    if content.startswith(_WORKBOOK_MARKS):
        name, rows_of = _worksheet(name, content, wanted, role)
    elif wanted is not None:
        raise ValueError(f"{name} is not a workbook, so it has no sheet {wanted!r}.")
    else:
        lines = decoded(content, name, encoding).split("\n")
        delimiter = _delimiter(name, lines)
        rows_of = _Delimited(name, lines, delimiter)
    line, header = _header(name, rows_of, known)
    return Sheet(name, header, line, rows_of, delimiter)


def _worksheet(
    name: str, content: bytes, wanted: str | int | None, role: str
) -> tuple[str, list[Row]]:
    calamine = optional("python_calamine", "excel", "Reading a workbook")
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    except calamine.CalamineError as error:
        raise ValueError(
            f"{name} is damaged, or is not a workbook. Unpack it if it is a zip archive, or "
            "save it as xlsx or CSV."
        ) from error

    def rows(title: str) -> list[Row]:
        require_compact(content, title, name)
        cells = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        return [(k, list(map(label, row))) for k, row in enumerate(cells, 1)]

    titles = book.sheet_names
    if isinstance(wanted, int) and 0 <= wanted < len(titles):
        wanted = titles[wanted]
    elif wanted is None:
        named = [title for title in titles if title.strip().casefold() == role.casefold()]
        tables = {title: rows(title) for title in named or titles}
        tables = {
            t: own for t, own in tables.items() if sum(_filled(c) > 1 for _, c in own[:_PEEK]) > 1
        }
        if len(tables) == 1:
            return next((f"{name}, sheet {title!r}", own) for title, own in tables.items())
        raise ValueError(
            f"{name} has {len(tables)} sheets with a table, among {listing(titles, 9)}. Say which "
            f"holds {role!r}, as in ({name!r}, {titles[-1]!r})."
        )
    if wanted not in titles:
        raise unknown(f"sheet of {name}:", wanted, titles)
    return f"{name}, sheet {wanted!r}", rows(str(wanted))


def _delimiter(name: str, lines: list[str]) -> str:
    """The one that splits most lines into the same number of fields."""
    if lines[0].startswith("sep=") and len(lines[0]) == 5:
        return lines[0][-1]
    sample = [line for line in islice(filter(str.strip, lines), _PEEK) if not line.startswith("#")]
    sample = [re.sub(r'"[^"]*"', "", line) if '"' in line else line for line in sample]
    best, most = "", 0
    for delimiter in "\t;,| ":  # on a tie, commas are more likely decimal ones
        counts = Counter(count for line in sample if (count := line.count(delimiter)))
        agree = max(counts.values(), default=0)
        if agree > most + (1 if best and most > 2 else 0) and (delimiter != " " or not best):
            best, most = delimiter, agree
    if not best:
        raise ValueError(f"{name} holds no table: it needs a header, and labels beside the values.")
    return best


def _header(name: str, rows: _Rows, known: Collection[str]) -> tuple[int, list[str]]:
    """The first row that is about as wide as the table, and not a title or a comment."""
    top = list(islice(((k, cells) for k, cells in rows if _filled(cells)), _PEEK))
    plain = [cells for _, cells in top if not cells[0].lstrip().startswith("#")]
    if len(top) < 2 or not plain:
        raise ValueError(f"{name} holds no table: it needs a header and at least one row.")
    body = plain[len(plain) // 2 :]
    length, width = Counter(map(len, body)).most_common(1)[0][0], max(map(_filled, body))
    start = min(next(j for j, cell in enumerate(cells) if cell.strip()) for cells in body)

    def could_head(cells: list[str]) -> bool:
        own = [label(cell) for cell in cells if cell.strip()]
        is_text = not any(map(NUMBER.fullmatch, own[1:])) and own[0] not in known
        return len(own) >= width - 1 and is_text and len(set(own)) == len(own)

    for (line, cells), (_, below) in pairwise(top):
        count, full = _filled(cells), len(cells) >= length - 1
        has_corner = start < len(cells) and bool(cells[start].strip())
        is_title = count < max(2, 0.6 * width) and (has_corner or count < width - 1)
        is_short = has_corner and count < width
        if cells[0].lstrip().startswith("#"):  # such as "#OTU ID", unless a header follows
            is_title |= could_head(below) or below[0].lstrip().startswith("#")
        elif is_short and _filled(below) >= width - 1:
            is_title = could_head(below) or (is_title and len(cells) != length - 1)
        if full and not is_title and not cells[0].startswith("sep="):
            header = [label(cell) for cell in cells]
            # R leaves out the field above the row labels.
            lacks_corner = len(header) == length - 1 and any(cells[-1].strip() for cells in body)
            return line, [""] * lacks_corner + header
    raise ValueError(
        f"{name}: no header was found in the first {_PEEK} lines. Remove what is above it."
    )
