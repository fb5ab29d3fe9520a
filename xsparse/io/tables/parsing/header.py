"""Finding a table's header below any titles and comments."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from itertools import islice, pairwise
from typing import NamedTuple

from xsparse.exceptions import GuessWarning, warn
from xsparse.io.tables.cells import (
    NUMBER_UNDER,
    SAMPLE_TITLE,
    TOP_ROWS,
    USUAL_MISSING,
    Row,
    cell_texts,
    count_filled,
    first_filled,
    has_filled,
)
from xsparse.io.tables.formats.delimited import DELIMITER_LINE

_CORNER = re.compile(
    rf"{SAMPLE_TITLE}|.*(id|name|symbol|gene|feature|probe|protein|metabolite|compound)s?|#.*",
    re.IGNORECASE,
)


class _BodyShape(NamedTuple):
    """The shape of the rows of data, against which a possible header is measured."""

    n_fields: int
    """The commonest number of cells in a row, blank or not."""
    n_filled: int
    """The largest number of filled cells in a row."""
    first_column: int
    """The first column that is filled. The header's cell above it is the corner."""
    fills_last_field: bool


def find_header(name: str, rows: Iterable[Row], known_labels: Collection[str]) -> Row:
    """The first row that is about as wide as the table, and is not a title or a comment."""
    filled_rows = ((line, cells) for line, cells in rows if has_filled(cells))
    top_rows = list(islice(filled_rows, TOP_ROWS))
    uncommented = [cells for _, cells in top_rows if not _starts_with_hash(cells)]
    if len(top_rows) < 2 or not uncommented:
        raise ValueError(f"{name} holds no table: it needs a header and at least one row.")

    lower_half = uncommented[len(uncommented) // 2 :]
    body = _body_shape(lower_half)

    for (line, cells), (_, below) in pairwise(top_rows):
        if len(cells) < body.n_fields - 1 or cells[0].startswith(DELIMITER_LINE):
            continue
        if _is_title(cells, below, body, known_labels):
            continue
        if _starts_with_hash(cells) and _starts_with_hash(below):
            later = [row for number, row in top_rows if number > line]
            if not _is_data_to_the_end(later, body, known_labels):
                continue
        header = cell_texts(cells)
        is_one_short = len(header) == body.n_fields - 1
        if is_one_short and (body.fills_last_field or _starts_a_series(header)):
            header.insert(0, "")  # R leaves out the corner
        elif is_one_short and header[0] and not _CORNER.fullmatch(header[0]):
            warn(
                f"The rows of {name} have one blank field more than its header. That was dropped, "
                f"so {header[0]!r} is the title of the labels. If it is that of the first numbers, "
                "add a title before it.",
                GuessWarning,
            )
        return line, header
    raise ValueError(
        f"{name}: no header was found in the first {TOP_ROWS} lines. Remove what is above it."
    )


def _starts_a_series(header: list[str]) -> bool:
    """Whether the first two titles differ only in their numbers, so that neither is the corner.

    Otherwise a last field that is always blank is taken for a delimiter that ends each row.
    """
    return len(header) > 1 and len({re.sub(r"\d+", "0", title) for title in header[:2]}) == 1


def _body_shape(rows: list[list[str]]) -> _BodyShape:
    lengths = Counter(map(len, rows))
    return _BodyShape(
        n_fields=max(lengths, key=lambda length: lengths[length]),
        n_filled=max(map(count_filled, rows)),
        first_column=min(map(first_filled, rows)),
        fills_last_field=any(cells[-1].strip() for cells in rows),
    )


def _is_title(
    cells: list[str], below: list[str], body: _BodyShape, known_labels: Collection[str]
) -> bool:
    """Whether a row is a title or a comment, judged by how full it is and by the row below."""
    n_filled = count_filled(cells)
    has_corner = body.first_column < len(cells) and bool(cells[body.first_column].strip())
    lacks_only_corner = not has_corner and n_filled >= body.n_filled - 1
    is_mostly_blank = n_filled < max(2, 0.6 * body.n_filled) and not lacks_only_corner

    # A header may start with a hash, as in "#OTU ID", unless a better one follows.
    if _starts_with_hash(cells):
        return is_mostly_blank or _looks_like_header(below, body, known_labels)

    # A short row above a full one is a title, or a header with blank cells or no corner.
    is_short = has_corner and n_filled < body.n_filled
    if is_short and count_filled(below) >= body.n_filled - 1:
        if _looks_like_header(below, body, known_labels):
            return True
        is_one_field_short = len(cells) == body.n_fields - 1
        return is_mostly_blank and not is_one_field_short

    return is_mostly_blank


def _is_data_to_the_end(
    rows: list[list[str]], body: _BodyShape, known_labels: Collection[str]
) -> bool:
    """Whether the first row is data with a label such as "#1", and no header follows it."""
    first = rows[0]
    holds_values = len(first) == body.n_fields and all(map(_is_value, cell_texts(first[1:])))
    unmarked = next((row for row in rows if not _starts_with_hash(row)), first)
    return (
        holds_values
        and count_filled(first) > 1
        and not _looks_like_header(unmarked, body, known_labels)
    )


def _looks_like_header(cells: list[str], body: _BodyShape, known_labels: Collection[str]) -> bool:
    """Whether a row is full of distinct words."""
    titles = cell_texts(cell for cell in cells if cell.strip())
    is_full = len(titles) >= body.n_filled - 1
    is_distinct = len(set(titles)) == len(titles)
    # R puts row numbers before the labels.
    has_label = any(title in known_labels for title in titles[:2])
    is_data = has_label or any(map(_is_value, titles))
    return is_full and is_distinct and not is_data


def _is_value(cell: str) -> bool:
    is_number = any(number.fullmatch(cell) for number in NUMBER_UNDER.values())
    return is_number or cell.casefold() in USUAL_MISSING


def _starts_with_hash(cells: list[str]) -> bool:
    return cells[0].lstrip().startswith("#")
