"""The user's choices of how tables are read, checked once and handed to every step."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal, Self, TypeAlias, get_args

from xsparse.labels.arguments.checks import by_key, choice

Join: TypeAlias = Literal["inner", "outer", "exact"]
Duplicates: TypeAlias = Literal["error", "mean", "number"]
DecimalMark: TypeAlias = Literal[".", ","]
SampleAxis: TypeAlias = Literal["rows", "columns"]

_USUAL_MISSING = ("", "na", "n/a", "nan", "#n/a", "n.d.", "n.d", "nd", "n.a.", "null", "<na>")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The arguments of `read_blocks` that hold for all its tables; it describes each."""

    join: Join
    duplicates: Duplicates
    coords: tuple[str, ...]
    missing: frozenset[str]
    """The usual marks for a missing value and the user's, all case-folded."""
    decimal: DecimalMark | None
    encoding: str | None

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
        """The options from the arguments as the user gave them."""
        return cls(
            join=choice("join", join, get_args(Join)),
            duplicates=choice("duplicates", duplicates, get_args(Duplicates)),
            missing=_missing_marks(missing),
            decimal=choice("decimal", decimal, [*get_args(DecimalMark), None]),
            coords=_as_tuple(coords),
            encoding=encoding,
        )

    def is_missing(self, cell: str) -> bool:
        """Whether the cell holds a mark for a missing value."""
        return cell.casefold() in self.missing


def sample_axes(samples_in: str | Mapping[str, str], blocks: list[str]) -> dict[str, SampleAxis]:
    """The axis that holds the samples, for each block for which the user named one."""
    axes = {}
    given = by_key("samples_in", samples_in, blocks, "block", "auto")
    for block, axis in zip(blocks, given, strict=True):
        if choice("samples_in", axis, [*get_args(SampleAxis), "auto"]) != "auto":
            axes[block] = axis
    return axes


def _missing_marks(missing: Collection[str]) -> frozenset[str]:
    given = [str(mark).strip().casefold() for mark in _as_tuple(missing)]
    return frozenset([*_USUAL_MISSING, *given])


def _as_tuple(names: Collection[str]) -> tuple[str, ...]:
    """A bare string counts as one name."""
    return (names,) if isinstance(names, str) else tuple(names)
