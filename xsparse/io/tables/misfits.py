"""Warning of rows and columns of numbers that were read as data, but do not look like it."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import filterfalse, islice
from typing import Literal

import numpy as np

from xsparse.arrays import Floats
from xsparse.exceptions import GuessWarning, warn
from xsparse.io.tables.cells import NUMBER
from xsparse.io.tables.orientation import Block

_SUMMARY = r"(grand |row |column )?(totals?|sums?|averages?|avg|means?|medians?)|std\.? ?dev"
_ID = r"(.*[ _.])?ids?|geneid|entrez.*|index|no\.|#|unnamed: \d+"
_POSITION = (
    r"chr(om(osome)?)?|(gene[ _.]?)?(start|end|length)|stop|pos(ition)?"
    r"|(.+ )?m[/_.]?z|(mz|rt)(med|min|max)|mass|ppm|wave(length|number)"
    r"|(.+ )?(rt|retention[ _.]?(time|index))( ?[(\[].*)?"
)
_OF_A_SAMPLE = r"batch|plate|class|label|group|(run|injection)[ _.]?order|order"
_TITLES = {
    "sample": {
        "a total or an average": re.compile(rf"{_SUMMARY}|sd|min|max", re.IGNORECASE),
        "an id": re.compile(_ID, re.IGNORECASE),
        "a position": re.compile(_POSITION, re.IGNORECASE),
    },
    "feature": {
        "a total or an average": re.compile(_SUMMARY, re.IGNORECASE),
        "an id": re.compile(_ID, re.IGNORECASE),
        "a fact about the samples": re.compile(_OF_A_SAMPLE, re.IGNORECASE),
    },
}
# Annotations are looked for by their values within so many places of an end, in so many cells.
_MOST_FROM_AN_END = 4
_MOST_CELLS = 300


def warn_of_misfits(block: Block, samples: Collection[str], vouched: Collection[str]) -> None:
    """Name those among the features, and among the kept `samples` that are not `vouched` for."""
    doubted = set(samples) - set(vouched)
    sides = (
        _Side("sample", block.samples.labels, block.values),
        _Side("feature", block.features.labels, block.values.T),
    )
    for side in sides:
        found: dict[str, str] = {}
        for label, reason in side.misfits():
            if side.kind == "feature" or label in doubted:
                found.setdefault(label, reason)
        if found:
            clauses = [f"{label!r} looks like {reason}" for label, reason in found.items()]
            warn(
                f"In {block.table_name}, {', and '.join(clauses[:5])}, but was read as a "
                f"{side.kind}. To make it a coord, give coords={list(found)[:12]}.",
                GuessWarning,
            )

    header = block.samples if block.samples.lines is None else block.features
    if block.is_plain and not set(header.labels) & set(vouched):
        _warn_if_data(block.table_name, header.labels, block.values)


@dataclass(frozen=True)
class _Side:
    """The samples or the features, each as a row of the values."""

    kind: Literal["sample", "feature"]
    labels: list[str]
    values: Floats

    def misfits(self) -> Iterator[tuple[str, str]]:
        """Each label that looks wrong, with what it looks like."""
        for reason, title in _TITLES[self.kind].items():
            yield from ((label, reason) for label in filter(title.fullmatch, self.labels))

        words = list(islice(filterfalse(NUMBER.fullmatch, self.labels), 6))
        if len(words) <= min(5, len(self.labels) / 4):
            yield from ((word, "a word among numeric labels") for word in words)

        for k, others in self._near_ends():
            if look := self._by_values(k, others):
                yield self.labels[k], look

    def _near_ends(self) -> Iterator[tuple[int, slice]]:
        """The outermost places, each with those further in, if they are at least two."""
        n = len(self.labels)
        for k in range(min(_MOST_FROM_AN_END, n - 2)):
            yield k, slice(k + 1, n)
            yield n - 1 - k, slice(0, n - 1 - k)

    @np.errstate(all="ignore")  # sums of huge numbers may overflow, and then show nothing
    def _by_values(self, k: int, others: slice) -> str | None:
        own = self.values[k, :_MOST_CELLS]
        if own.size < 3 or not np.isfinite(own).all():
            return None
        if own.size >= 5 and (np.diff(own) == 1).all() and own[0] in (0, 1):
            return "a running number"

        # A few columns are enough to tell a summary, and these may be very long.
        rest = np.ma.masked_invalid(self.values[others, :12])
        spread = np.sqrt(rest.var(axis=0).mean())
        for summary, reason in (rest.sum(axis=0), "a total"), (rest.mean(axis=0), "an average"):
            if np.abs(own[:12] - summary).max() < 0.02 * spread:
                return f"{reason} of the others"

        # Samples are measured alike, so whole numbers among fractions are something else.
        are_ids = (own == np.round(own)).all() and np.unique(own).size == own.size
        if self.kind == "sample" and are_ids and np.mean(rest != np.round(rest)) > 0.5:
            is_far_larger = np.median(np.abs(own)) > 50 * np.median(np.abs(rest.compressed()))
            return "an id or a position" if own.size >= 10 or is_far_larger else None
        return None


def _warn_if_data(table_name: str, header: list[str], values: Floats) -> None:
    """Warn if the header holds numbers in no order, of the size of those below."""
    if len(header) < 3 or not all(map(NUMBER.fullmatch, header)):
        return
    numbers = np.array([float(title.replace(",", ".")) for title in header])
    steps = np.diff(numbers)
    is_in_order = (steps > 0).all() or (steps < 0).all()
    is_alike = np.nanmin(values) <= np.median(numbers) <= np.nanmax(values)
    if is_alike and not is_in_order:
        warn(
            f"The first line of {table_name} was read as its header, but looks like data: "
            f"{', '.join(header[:3])}. If it is, give header=False.",
            GuessWarning,
        )
