"""What a method tells the code that reads its fits."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Traits:
    """The facts about a method that tables, plots and `transform` depend on.

    They are stored in each fit, so that reading a fit never needs the method that made it.
    """

    scores: Literal["joint", "per_block", "per_effect"] = "joint"
    """Whether all blocks share one set of scores, or each block or each effect has its own."""

    response: Literal["values", "classes"] | None = None
    """What the last blocks hold, if the fit predicts them from the first."""

    takes_cell_weights: bool = False
    """Whether new samples may come with weights."""
