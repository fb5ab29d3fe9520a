"""What can be said of a layout, and what that means for the columns of one table."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from xsparse.exceptions import listing
from xsparse.io.tables.cells import Row, SampleAxis

ByLabel: TypeAlias = dict[str, dict[str, str]]
"""Annotations by their title, each with its text by the label of a sample or a feature."""


@dataclass(frozen=True, kw_only=True)
class Notes:
    """What a file says outside its table."""

    of_samples: ByLabel = field(default_factory=dict)
    of_features: ByLabel = field(default_factory=dict)
    annotation_columns: Sequence[int] = ()
    ignored_columns: Sequence[int] = ()
    text_columns: Sequence[int] = ()
    n_annotation_rows: int = 0
    shape: tuple[int, int] | None = None
    """The rows and columns of data that the table should have."""


def matches(pattern: str | None, text: str) -> bool:
    """Whether the whole text fits the pattern, in any case. None fits nothing."""
    return pattern is not None and re.fullmatch(pattern, text, re.IGNORECASE) is not None


@dataclass(frozen=True, kw_only=True)
class Layout:
    """One program's files. Every text but the name is a pattern for whole cells, in any case."""

    name: str = ""

    # How it identifies itself. All that is given must hold.

    first_cell: str | None = None
    """The file's very first cell."""
    titles: Sequence[str] = ()
    """Titles that its header has."""
    leading_titles: Sequence[str] = ()
    """The first titles of its header."""
    below_header: str | None = None
    """The whole row below the header, with tabs between its cells."""
    last_label: str | None = None
    """The first cell of the file's last row. Such a table may lack a header."""

    # Where its table is.

    after: str | None = None
    """The first cell of the row above the header."""
    before: str | None = None
    """That of the row below the table."""
    drops_last_blanks: bool = False
    """Whether a row may end early, if its other cells are blank."""

    # What its rows and columns hold.

    samples_in: SampleAxis | None = "columns"
    is_distinctive: bool = True
    """If not, any other evidence of where the samples are goes first."""
    ids: str | None = None
    """The column with the labels, provided that each row has its own."""
    names: Sequence[str] = ()
    """Otherwise a row's label is the first of these columns that it fills, numbered if repeated."""
    samples: Sequence[str] = ()
    """The titles of sample columns, with the label as a group. The first that any title fits is
    used. All other columns then annotate, unless they name a sample."""
    annotation_columns: str | None = None
    annotation_rows: str | None = None
    """The labels of such rows. A sample sheet leaves them out."""
    missing: Sequence[str] = ("NA", "na")
    """Marks that mean a missing value even among text."""
    notes: Callable[[str, Row, Iterable[Row]], Notes] | None = None
    """Reads the rest of the file, from its name, its header and all its rows."""

    # For a sample sheet.

    short_title: str | None = None
    """Titles that are also offered under a shorter name, which is the pattern's group."""
    repeated_titles: str | None = None
    """Titles that may recur, as they only qualify the column before them. They are numbered."""


NO_LAYOUT = Layout(samples_in=None, is_distinctive=False, missing=())


Role: TypeAlias = Literal["open", "annotation", "ignored"]
"""What a layout says of a column. If it is open, its cells decide."""


class Columns(NamedTuple):
    """Each column's label and its role."""

    labels: list[str]
    roles: list[Role]

    def having(self, role: Role) -> list[int]:
        return [column for column, own in enumerate(self.roles) if own == role]


def declared_columns(layout: Layout, notes: Notes, header: list[str], name: str) -> Columns:
    """What the layout, and the notes of the file with this name, say of each column."""
    roles: list[Role] = ["open"] * len(header)
    columns = (
        _by_pattern(layout.samples, header, name) if layout.samples else Columns(header, roles)
    )
    if layout.annotation_columns is not None:
        for column, title in enumerate(header):
            if matches(layout.annotation_columns, title):
                columns.roles[column] = "annotation"
    for column in notes.annotation_columns:
        columns.roles[column] = "annotation"
    for column in notes.ignored_columns:
        columns.roles[column] = "ignored"
    return columns


def _by_pattern(patterns: Sequence[str], header: list[str], name: str) -> Columns:
    """The columns under the first pattern that fits any title."""
    for pattern in patterns:
        found = [re.fullmatch(pattern, title, re.IGNORECASE) for title in header]
        if not any(found):
            continue
        labels = [
            title if match is None else match[1 if match.re.groups else 0] or title
            for title, match in zip(header, found, strict=True)
        ]
        samples = [label for label, match in zip(labels, found, strict=True) if match]
        # Programs write several quantities for each sample, such as its area and its height.
        names_a_sample = re.compile(rf"(^|[ :])({'|'.join(map(re.escape, samples))})($|[ :])")
        roles: list[Role] = [
            "open" if match else "ignored" if names_a_sample.search(title) else "annotation"
            for title, match in zip(header, found, strict=True)
        ]
        return Columns(labels, roles)
    raise ValueError(
        f"The pattern of the samples' columns, {listing(patterns)}, fits no whole title of {name}, "
        f"whose last are {listing(header[-3:])}. Give one in sample_columns=, with '.+' for the "
        "part that differs."
    )
