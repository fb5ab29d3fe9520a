"""From delimited text, such as CSV or TSV, to rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice

from xsparse.io.tables.cells import TOP_ROWS, Row

DELIMITER_LINE = "sep="
"""The start of a first line, such as "sep=;", that tells Excel the delimiter."""

# In order of preference. If semicolons fit as well as commas, the commas are decimal marks.
_DELIMITERS = "\t;,| "
_QUOTED = re.compile(r'"[^"]*"')


@dataclass(frozen=True)
class DelimitedRows:
    """Lines that are split anew on each pass, because all their cells would take much memory."""

    name: str
    lines: list[str]
    delimiter: str

    def __iter__(self) -> Iterator[Row]:
        remaining = iter(self.lines)
        number = 1
        for line in remaining:
            # A quote that a comment leaves open must not swallow the lines below it.
            if '"' not in line or (line.startswith("#") and line.count('"') % 2):
                cells = line.split(self.delimiter)
                n_lines = 1
            else:
                cells, n_lines = self._split_quoted(chain([line], remaining), number)
            yield number, cells
            number += n_lines

    def _split_quoted(self, lines: Iterable[str], number: int) -> tuple[list[str], int]:
        """The next row's cells, and how many lines it took: a quoted cell may span several."""
        reader = csv.reader(
            (f"{line}\n" for line in lines),
            delimiter=self.delimiter,
            skipinitialspace=self.delimiter != " ",
        )
        try:
            cells = next(reader)
        except csv.Error as error:
            raise ValueError(f"{self.name}, line {number}: {error}. Check its quotes.") from None

        if reader.line_num > 1 and any(map(self._holds_whole_rows, cells)):
            raise ValueError(
                f"{self.name}, line {number}: a quote is not closed. Remove or close it."
            )
        return cells, reader.line_num

    def _holds_whole_rows(self, cell: str) -> bool:
        return cell.count(self.delimiter) > 1 and cell.count("\n") > 1


def find_delimiter(name: str, lines: list[str]) -> str:
    """The delimiter that splits the most lines into the same number of fields."""
    declared = lines[0].removeprefix(DELIMITER_LINE)
    if lines[0].startswith(DELIMITER_LINE) and len(declared) == 1:
        return declared

    top_lines = islice(filter(str.strip, lines), TOP_ROWS)
    unquoted = [_without_quoted(line) for line in top_lines if not line.startswith("#")]

    best = ""
    best_agreement = 0
    for delimiter in _DELIMITERS:
        if delimiter == " " and best:  # labels hold spaces, so these are the last resort
            break
        agreement = _count_agreeing_lines(unquoted, delimiter)
        # One line more, such as a title, is not enough to beat a preferred delimiter.
        margin = 1 if best_agreement > 2 else 0
        if agreement > best_agreement + margin:
            best = delimiter
            best_agreement = agreement

    if not best:
        raise ValueError(f"{name} holds no table: it needs a header, and labels beside the values.")
    return best


def _without_quoted(line: str) -> str:
    return _QUOTED.sub("", line) if '"' in line else line


def _count_agreeing_lines(lines: list[str], delimiter: str) -> int:
    """The most lines that hold the delimiter equally often, and at least once."""
    lines_by_count = Counter(line.count(delimiter) for line in lines)
    del lines_by_count[0]
    return max(lines_by_count.values(), default=0)
