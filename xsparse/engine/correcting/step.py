"""One step of a correction, which learns some numbers from the data and then applies them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self, TypeAlias

from xsparse.arrays import Floats, Ints
from xsparse.engine.reading.source import Cells
from xsparse.engine.reading.tiling import Layout

Extent: TypeAlias = Layout | Literal["everything"]
"""What a piece of the data holds whole."""

Sums: TypeAlias = Any
"""What a step gathers from a tile. Each kind of step has its own type, which can be added."""

# Steps work on so many cells at a time, which keeps their temporaries small.
BATCH_CELLS = 1_000_000


class Need(NamedTuple):
    """Some numbers that a step lacks, of which there are a few `per` row or column."""

    per: Literal["rows", "columns"]
    is_additive: bool = True
    """Whether they follow from sums over tiles. A median does not."""
    is_pooled: bool = False
    """Whether the step must have those of all rows before it can be applied to any."""

    def is_met_by(self, extent: Extent) -> bool:
        """Whether such a piece is enough to find its own numbers, and to go on to the next step."""
        return extent == "everything" or (extent == self.per and not self.is_pooled)


@dataclass(frozen=True, kw_only=True)
class Step(ABC):
    """A step is never changed: `learned` gives a new one. These defaults are for one that is known.

    Its numbers are arrays whose last axis runs along the rows or the columns.
    """

    @property
    def needs(self) -> list[Need]:
        """What it still lacks, in the order in which that is learnt."""
        return []

    def sums(self, cells: Cells) -> Sums:
        """A tile's part of what its first need follows from."""
        raise NotImplementedError

    def numbers(self, sums: Sums) -> Floats:
        """The numbers of its first need, from the sums over whole rows or columns."""
        raise NotImplementedError

    def estimate(self, cells: Cells) -> Floats:
        """The same from cells that hold those rows or columns whole."""
        return self.numbers(self.sums(cells))

    def learned(self, numbers: Floats) -> Self:
        """The step with its first need met."""
        raise NotImplementedError

    @abstractmethod
    def apply(self, values: Floats) -> None:
        """Change the values in place."""

    def at(self, rows: slice | Ints, columns: slice | Ints) -> Self:
        """The same for a part of the block."""
        return self

    def after_training(self, trained: Self) -> list["Step"]:
        """The steps for new samples, which take from `trained` all that is not their own."""
        return [self]
