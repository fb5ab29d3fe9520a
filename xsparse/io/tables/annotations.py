"""Sample sheets and feature tables, and the types of their columns."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xsparse.exceptions import GuessWarning, listing, warn
from xsparse.io.tables.cells import TableSource, label, open_sheet

MISSING = ("", "na", "n/a", "nan", "#n/a", "n.d.", "n.d", "nd", "n.a.", "null", "<na>")
_PLAIN_NUMBER = re.compile(r"[-+]?(0|[1-9]\d*)([.,]\d+)?([eE][-+]\d+)?")
THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_CENSORED = re.compile(r"[<>]\s*lo[dq]|#[\w/]+[!?]", re.IGNORECASE)


@dataclass(frozen=True)
class Options:
    """How to read what a file does not say about itself."""

    encoding: str | None = None
    decimal: str | None = None
    missing: Collection[str] = MISSING
    coords: Collection[str] = ()


def typed(cells: list[str], where: str, options: Options) -> np.ndarray:
    """Annotations as numbers if nothing that was typed is lost by it, or else as text."""
    present = {cell for cell in cells if cell.casefold() not in options.missing}
    numbers = {
        cell: float(cell.replace(",", ".")) for cell in present if _PLAIN_NUMBER.fullmatch(cell)
    }
    with_commas = [cell for cell in numbers if "," in cell]
    unclear = options.decimal != "," and with_commas and all(map(THOUSANDS.fullmatch, with_commas))
    if len(set(numbers.values())) == len(present) and not unclear:
        values = np.array([numbers.get(cell, np.nan) for cell in cells])
        whole = all(cell.lstrip("+-").isdigit() and len(cell) < 16 for cell in cells)
        return values.astype(int) if whole else values
    if numbers and (
        censored := sorted(cell for cell in present - numbers.keys() if _CENSORED.fullmatch(cell))
    ):
        raise ValueError(
            f"{where} has {listing(censored)} among numbers. Replace it, or list it in missing=."
        )
    marks = {cell for cell in cells if cell not in present}
    if kept := marks & {"NA", "Na", "ND", "Nd", "na", "nd"}:
        warn(
            f"{where}: {listing(sorted(kept))} is kept as a label. Leave a missing one blank.",
            GuessWarning,
        )
    if marks == kept:
        return np.array(cells)
    return np.array([np.nan if cell in marks - kept else cell for cell in cells], object)


def read_annotations(
    source: TableSource, role: str, known: Collection[str], options: Options
) -> tuple[str, pd.DataFrame]:
    """A sample sheet or feature table, indexed by the column that best matches `known` labels."""
    if isinstance(source, pd.DataFrame):
        name, titles = f"the table {role!r}", [label(title) for title in source.columns]
        texts = [
            list(map(label, own))
            for own in (source.index, *(source.iloc[:, j] for j in range(len(titles))))
        ]
        titles = ["", *titles]
    else:
        sheet = open_sheet(source, role, options.encoding, known)
        name, titles = sheet.name, sheet.header
        texts = [list(map(label, own)) for own in zip(*(cells for _, cells in sheet), strict=True)]
    loose = set(map(loosely, known))
    merits = [
        (len(loose & set(map(loosely, own))), bool(t), any(own))
        for t, own in zip(titles, texts, strict=False)
    ]
    if not merits:
        raise ValueError(f"{name} has a header but no rows.")
    key = merits.index(max(merits))
    frame = pd.DataFrame(index=pd.Index(texts[key], dtype=object))
    for j, (title, own) in enumerate(zip(titles, texts, strict=True)):
        if j == key or not (title or (j and any(own))):
            continue
        if title in frame:
            raise ValueError(f"{name} has two columns {title!r}. Rename one.")
        values = source.iloc[:, j - 1].values if isinstance(source, pd.DataFrame) else None
        frame[title or f"column_{j + 1}"] = (
            typed(own, f"{name}, column {title!r}", options) if values is None else values
        )
    return name, frame


def loosely(text: str) -> str:
    """A label without its case, spacing and leading zeros."""
    return "".join(text.split()).casefold().lstrip("0")
