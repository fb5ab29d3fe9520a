"""From delimited text, such as CSV or TSV, to rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

from xsparse.io.tables.cells import SEPARATOR, TOP_ROWS, Row, has_filled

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
        return ((number, text.split(SEPARATOR)) for number, text in self.packed())

    def packed(self) -> Iterator[tuple[int, str]]:
        """Each row's line number, and its cells joined by the `SEPARATOR`."""
        delimiter = self.delimiter
        plain_field = rf'"[^"]*"|[^"{re.escape(delimiter)}]*'
        whole_fields = re.compile(rf"(?:(?:{plain_field}){re.escape(delimiter)})+")

        remaining = iter(self.lines)
        number = 1
        for line in remaining:
            n_lines = 1
            end_of_quotes = line.rfind('"') + 2
            # A quote that a comment leaves open must not swallow the lines below it.
            if '"' not in line or (line.startswith("#") and line.count('"') % 2):
                text = line.replace(delimiter, SEPARATOR)
            elif end_of_quotes < min(len(line), 1000) and whole_fields.fullmatch(
                line, 0, end_of_quotes
            ):
                # Mostly only the labels are quoted, and the numbers need not be split one by one.
                labels, _ = self._split_quoted([line[:end_of_quotes]], number)
                text = SEPARATOR.join(labels) + line[end_of_quotes:].replace(delimiter, SEPARATOR)
            else:
                cells, n_lines = self._split_quoted(chain([line], remaining), number)
                text = SEPARATOR.join(cells)
            yield number, text
            number += n_lines

    def quotes_all_but(self, word: str, header_line: int) -> bool:
        """Whether the titles are all quoted, as all text is by R, and yet this word never is."""
        header = self.lines[header_line - 1]
        has_quoted_titles = '"' in header and not _without_quoted(header).strip(
            f"{self.delimiter} "
        )
        return has_quoted_titles and not any(f'"{word}"' in line for line in self.lines)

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


def packed(rows: Iterable[Row]) -> Iterator[tuple[int, str]]:
    """Rows of any kind, each with its cells joined by the `SEPARATOR`."""
    if isinstance(rows, DelimitedRows):
        return rows.packed()
    return ((line, SEPARATOR.join(cells)) for line, cells in rows)


def last_rows(rows: Iterable[Row]) -> list[Row]:
    """The last few that are not blank. A text file is not gone through for them."""
    if isinstance(rows, DelimitedRows):
        lines = [line.replace('"', "") for line in rows.lines[-6:]]
        rows = DelimitedRows(rows.name, lines, rows.delimiter)
    return [row for row in rows if has_filled(row[1])][-3:]


def find_delimiter(name: str, lines: list[str]) -> str:
    """The delimiter that splits the most lines into the same number of fields."""
    declared = lines[0].removeprefix(DELIMITER_LINE)
    if lines[0].startswith(DELIMITER_LINE) and len(declared) == 1:
        return declared

    top_lines = islice(filter(str.strip, lines), TOP_ROWS)
    unquoted = [_without_quoted(line) for line in top_lines if not line.startswith("#")]

    best = ""
    best_split = _Split(n_lines=0, n_delimiters=0)
    for delimiter in _DELIMITERS:
        if delimiter == " " and best:  # labels hold spaces, so these are the last resort
            break
        split = _commonest_split(unquoted, delimiter)
        # One line more, such as a title, beats a preferred delimiter but not with fewer fields.
        margin = best_split.n_lines > 2 and split.n_delimiters < best_split.n_delimiters
        # Commas that fit as many lines, and give fewer fields, are decimal marks.
        has_more_fields = split.n_delimiters > best_split.n_delimiters
        beats_commas = best == "," and has_more_fields and split.n_lines == best_split.n_lines
        if split.n_lines > best_split.n_lines + margin or beats_commas:
            best = delimiter
            best_split = split

    if not best:
        raise ValueError(f"{name} holds no table: it needs a header, and labels beside the values.")
    return best


def _without_quoted(line: str) -> str:
    return _QUOTED.sub("", line) if '"' in line else line


class _Split(NamedTuple):
    """So many lines hold a delimiter so many times."""

    n_lines: int
    n_delimiters: int


def _commonest_split(lines: list[str], delimiter: str) -> _Split:
    """The line above them counts too if it is one short, as a header without a corner is."""
    counts = [line.count(delimiter) for line in lines]
    best = _Split(0, 0)
    for count, n_lines in Counter(filter(None, counts)).items():
        first = counts.index(count)
        has_short_header = count > 1 and first > 0 and counts[first - 1] == count - 1
        best = max(best, _Split(n_lines + has_short_header, count))
    return best
