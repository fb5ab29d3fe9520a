"""The user's choices of how tables are read, checked once and handed to every step."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self, TypeAlias, TypeVar, get_args

from xsparse.io.tables.cells import USUAL_MISSING, DecimalMark, SampleAxis
from xsparse.labels.arguments.checks import by_key, choice

T = TypeVar("T")
ByBlock: TypeAlias = T | Mapping[str, T]

Join: TypeAlias = Literal["inner", "outer", "exact"]
Duplicates: TypeAlias = Literal["error", "mean", "number"]
LabelColumn: TypeAlias = str | Literal[False] | None

# Among text these may be levels, such as North America or sodium.
_MISSING_OR_LEVEL = ("NA", "Na", "ND", "Nd", "na", "nd")


class LongColumns(NamedTuple):
    """The titles of the three columns of a table that has a row for each cell."""

    sample: str
    feature: str
    value: str


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The arguments of `read_blocks`, which describes each."""

    join: Join
    duplicates: Duplicates
    coords: tuple[str, ...]
    decimal: DecimalMark | None
    encoding: str | None
    missing: frozenset[str] = frozenset(USUAL_MISSING)
    """The marks for a missing value, all case-folded."""
    maybe_levels: frozenset[str] = frozenset(_MISSING_OR_LEVEL)
    """Those of their spellings that are kept as labels among text."""

    # These can differ by block. Sample sheets and feature tables have the defaults.

    samples_in: SampleAxis | None = None
    label_column: LabelColumn = None
    sample_columns: str | None = None
    long: LongColumns | None = None
    header: bool = True

    @classmethod
    def checked(
        cls,
        *,
        join: Join,
        duplicates: Duplicates,
        coords: Collection[str],
        missing: Collection[str],
        decimal: DecimalMark | None,
        encoding: str | None,
    ) -> Self:
        """The options that hold for all tables, from the arguments as the user gave them."""
        options = cls(
            join=choice("join", join, get_args(Join)),
            duplicates=choice("duplicates", duplicates, get_args(Duplicates)),
            decimal=choice("decimal", decimal, [*get_args(DecimalMark), None]),
            coords=_as_tuple(coords),
            encoding=encoding,
        )
        return options.also_missing(_as_tuple(missing))

    def for_blocks(
        self,
        blocks: list[str],
        *,
        samples_in: ByBlock[str],
        label_column: ByBlock[LabelColumn],
        sample_columns: ByBlock[str | None],
        long: ByBlock[Sequence[str] | None],
        header: ByBlock[bool],
    ) -> dict[str, Self]:
        """The options of each block."""
        given = zip(
            blocks,
            by_key("samples_in", samples_in, blocks, "block", "auto"),
            by_key("label_column", label_column, blocks, "block"),
            by_key("sample_columns", sample_columns, blocks, "block"),
            by_key("long", long, blocks, "block"),
            by_key("header", header, blocks, "block", True),
            strict=True,
        )
        return {
            block: replace(
                self,
                samples_in=_checked_axis(axis, has_pattern=pattern is not None),
                label_column=_checked_label_column(label),
                sample_columns=_checked_pattern(pattern),
                long=_checked_long(titles),
                header=choice("header", has_header, [True, False]),
            )
            for block, axis, label, pattern, titles, has_header in given
        }

    def also_missing(self, marks: Iterable[str]) -> Self:
        """The same with more marks, which mean a missing value among text too."""
        marks = {str(mark).strip() for mark in marks}
        missing = self.missing | {mark.casefold() for mark in marks}
        return replace(self, missing=missing, maybe_levels=self.maybe_levels - marks)

    def is_missing(self, cell: str) -> bool:
        """Whether the cell holds a mark for a missing value."""
        return cell.casefold() in self.missing


def _checked_axis(axis: SampleAxis | Literal["auto"], *, has_pattern: bool) -> SampleAxis | None:
    choice("samples_in", axis, [*get_args(SampleAxis), "auto"])
    if has_pattern and axis == "rows":
        raise ValueError("sample_columns contradicts samples_in='rows'. Give each by block.")
    if has_pattern:
        return "columns"
    return None if axis == "auto" else axis


def _checked_label_column(title: object) -> LabelColumn:
    if title is None or title is False or isinstance(title, str):
        return title
    raise ValueError(f"label_column must be a column's title or False, not {title!r}.")


def _checked_pattern(pattern: str | None) -> str | None:
    try:
        return None if pattern is None else re.compile(pattern).pattern
    except (re.error, TypeError) as error:
        raise ValueError(
            f"sample_columns={pattern!r} is no regular expression: {error}. Write one such as "
            "'Area (.+)'."
        ) from None


def _checked_long(titles: object) -> LongColumns | None:
    if titles is None:
        return None
    if not isinstance(titles, list | tuple) or len(titles) != 3 or len(set(titles)) != 3:
        raise ValueError(
            f"long must name three columns, as in ('sample', 'feature', 'value'), not {titles!r}."
        )
    return LongColumns(*map(str, titles))


def _as_tuple(names: Collection[str]) -> tuple[str, ...]:
    """A bare string counts as one name."""
    return (names,) if isinstance(names, str) else tuple(map(str, names))
