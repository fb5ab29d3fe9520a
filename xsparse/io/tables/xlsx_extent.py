"""How far the cells of an xlsx sheet reach. Its reader builds the whole rectangle in memory."""

import io
import re
import zipfile
from xml.etree import ElementTree

from xsparse.limits import ALWAYS_SPANS, MOST_SPAN

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)')


def require_compact(content: bytes, title: str, name: str) -> None:
    """Refuse a sheet that a stray cell stretches over millions of empty ones."""
    rows, columns, filled = 0, b"", 0
    for cell in _FILLED_CELL.finditer(_sheet_xml(content, title)):
        filled += 1
        rows = max(rows, int(cell[2]))
        if (len(cell[1]), cell[1]) > (len(columns), columns):
            columns = cell[1]
    width = sum((letter - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(columns)))
    if rows * width > max(ALWAYS_SPANS, MOST_SPAN * filled):
        raise ValueError(
            f"{name}, sheet {title!r}, has {filled:,} cells but reaches to column "
            f"{columns.decode()} and row {rows}, which is past the limit. Delete the stray cells, "
            "or save the table as CSV."
        )


def _sheet_xml(content: bytes, title: str) -> bytes:
    """Empty if the workbook is of another kind, or is damaged: its reader will say which."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).findall(".//{*}sheet")
            links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
            sheet = {sheet.get("name"): sheet for sheet in sheets}[title]
            link_id = next(value for key, value in sheet.items() if key.endswith("}id"))
            target = {link.get("Id"): link.attrib["Target"] for link in links}[link_id]
            return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    except (zipfile.BadZipFile, ElementTree.ParseError, KeyError, StopIteration):
        return b""
