"""From a spreadsheet workbook to the rows of cells in one of its sheets."""

import io
import re
import zipfile
from xml.etree import ElementTree

from xsparse.exceptions import listing, optional, unknown
from xsparse.io.tables.cells import TOP_ROWS, Row, cell_texts, count_filled
from xsparse.io.tables.formats.text import ZIP_SIGNATURE
from xsparse.limits import ALWAYS_SPANS, MOST_SPAN

_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
# The XML tag of a cell that is not empty, such as <c r="AB12"> with a value inside.
_FILLED_CELL = re.compile(
    rb'<(?:\w+:)?c\s[^>]*?\br="(?P<column>[A-Z]+)(?P<row>\d+)"[^>]*(?<!/)>(?!</)'
)


def is_workbook(content: bytes) -> bool:
    """Whether the file starts as a workbook does, whatever its name."""
    return content.startswith((ZIP_SIGNATURE, _XLS_SIGNATURE))


def read_sheet(
    name: str, content: bytes, sheet: str | int | None, role: str
) -> tuple[str, list[Row]]:
    """The title and rows of a sheet, given by title or position, or else found for the `role`."""
    workbook = _Workbook(name, content)
    if sheet is None:
        return _find_sheet(workbook, role)

    if isinstance(sheet, int) and 0 <= sheet < len(workbook.titles):
        sheet = workbook.titles[sheet]
    if not isinstance(sheet, str) or sheet not in workbook.titles:
        raise unknown(f"sheet of {name}:", sheet, workbook.titles)
    return sheet, workbook.rows(str(sheet))


class _Workbook:
    """An open workbook."""

    def __init__(self, name: str, content: bytes) -> None:
        calamine = optional("python_calamine", "excel", "Reading a workbook")
        try:
            self._book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        except calamine.CalamineError as error:
            raise ValueError(
                f"{name} is damaged, or is not a workbook. Unpack it if it is a zip archive, or "
                "save it as xlsx or CSV."
            ) from error
        self._content = content
        self.name = name
        self.titles: list[str] = self._book.sheet_names

    def rows(self, title: str) -> list[Row]:
        _require_compact(self._content, title, self.name)
        rows = self._book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        return [(line, cell_texts(cells)) for line, cells in enumerate(rows, 1)]


def _find_sheet(workbook: _Workbook, role: str) -> tuple[str, list[Row]]:
    """The sheet whose title is the role, or else the only one that holds a table."""
    titles = workbook.titles
    named = [title for title in titles if title.strip().casefold() == role.casefold()]
    candidates = {title: workbook.rows(title) for title in named or titles}
    tables = {title: rows for title, rows in candidates.items() if _holds_table(rows)}
    if len(tables) != 1:
        raise ValueError(
            f"{workbook.name} has {len(tables)} sheets with a table, among {listing(titles, 9)}. "
            f"Say which holds {role!r}, as in ({workbook.name!r}, {titles[-1]!r})."
        )
    return tables.popitem()


def _holds_table(rows: list[Row]) -> bool:
    """Whether at least two rows have at least two cells each."""
    return sum(count_filled(cells) > 1 for _, cells in rows[:TOP_ROWS]) > 1


def _require_compact(content: bytes, title: str, name: str) -> None:
    """Refuse an xlsx sheet that a stray cell stretches over millions of empty ones.

    The workbook's reader would build that whole rectangle in memory.
    """
    n_filled = 0
    last_row = 0
    last_column = b""
    for cell in _FILLED_CELL.finditer(_sheet_xml(content, title)):
        n_filled += 1
        last_row = max(last_row, int(cell["row"]))
        column = cell["column"]
        if (len(column), column) > (len(last_column), last_column):  # AA comes after Z
            last_column = column

    if last_row * _column_number(last_column) > max(ALWAYS_SPANS, MOST_SPAN * n_filled):
        raise ValueError(
            f"{name}, sheet {title!r}, has {n_filled:,} cells but reaches to column "
            f"{last_column.decode()} and row {last_row}, which is past the limit. Delete the stray "
            "cells, or save the table as CSV."
        )


def _column_number(letters: bytes) -> int:
    """A is 1, Z is 26 and AA is 27."""
    number = 0
    for letter in letters:
        number = 26 * number + (letter - ord("A") + 1)
    return number


def _sheet_xml(content: bytes, title: str) -> bytes:
    """The sheet's XML, or nothing if this is not xlsx or is damaged, which its reader reports."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return archive.read(_sheet_path(archive, title))
    except (zipfile.BadZipFile, ElementTree.ParseError, KeyError, StopIteration):
        return b""


def _sheet_path(archive: zipfile.ZipFile, title: str) -> str:
    """An xlsx archive lists each sheet with the id of a link, and each link with a path."""
    workbook = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    sheets = {sheet.get("name"): sheet for sheet in workbook.findall(".//{*}sheet")}
    link_id = next(value for key, value in sheets[title].items() if key.endswith("}id"))

    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    paths = {link.get("Id"): link.attrib["Target"] for link in links}
    path = paths[link_id]
    return path.removeprefix("/") if path.startswith("/") else f"xl/{path}"
