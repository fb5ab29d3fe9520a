"""A block's table: its numbers, with the labels and annotations of its rows and its columns."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from xsparse.arrays import Floats
from xsparse.exceptions import listing
from xsparse.io.tables.cells import SampleAxis


class StrayText(NamedTuple):
    """Text in the place of a number. It is an error only if its sample is kept."""

    label: str
    """The label of its row or of its column, whichever axis lists it."""
    description: str
    """Its place and its text, for a message."""


@dataclass(frozen=True)
class Axis:
    """What a table says about its rows of data, or about its columns of data."""

    labels: list[str]
    lines: Sequence[int] | None = None
    """The line number of each row; None for columns."""
    annotations: dict[str, np.ndarray] = field(default_factory=dict)
    strays: list[StrayText] = field(default_factory=list)

    def renamed(self, names: Mapping[str, str]) -> Self:
        labels = [names.get(label, label) for label in self.labels]
        strays = [
            stray._replace(label=names.get(stray.label, stray.label)) for stray in self.strays
        ]
        return replace(self, labels=labels, strays=strays)

    def require_labels(self, table_name: str, kind: str) -> None:
        """Refuse a blank label. The `kind` is "sample" or "feature"."""
        if "" not in self.labels:
            return
        position = self.labels.index("")
        if self.lines is None:
            place = f"column {position + 1} of the numbers"
        else:
            place = f"line {self.lines[position]}"
        raise ValueError(
            f"{table_name}, {place}: a {kind} has no label. Give it one, remove it, or choose "
            "other labels with label_column=."
        )

    def require_unique_labels(self, table_name: str, kind: str, remedy: str) -> None:
        """Refuse a repeated label."""
        repeated = [label for label, count in Counter(self.labels).items() if count > 1]
        if not repeated:
            return
        if self.lines is None:
            place = "in the header"
        else:
            rows = zip(self.lines, self.labels, strict=True)
            lines = [line for line, label in rows if label == repeated[0]]
            place = f"first in lines {listing(lines)}"
        raise ValueError(
            f"{table_name} has duplicate {kind} labels, {place}: {listing(repeated)}. {remedy}"
        )


@dataclass(frozen=True)
class BlockTable:
    """A block's data as it lies in its table, with the samples in either rows or columns."""

    name: str
    values: Floats
    rows: Axis
    columns: Axis
    samples_in: SampleAxis | None = None
    """Where the samples are, if the user or the file's layout says so."""
    likely_samples_in: SampleAxis | None = None
    """Where they are if nothing else tells."""
    is_plain: bool = True
    """Whether it is a file or a frame that no known layout describes, with a header of its own."""
