"""The arguments that say how the blocks are normalised, adjusted, centred and scaled."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from xsparse.engine.reading.scaling import Recipe
from xsparse.labels.arguments.checks import choice
from xsparse.labels.arguments.normalization import Normalize, Pseudocount

Center: TypeAlias = bool | Literal["global"]
Scale: TypeAlias = bool | Literal["norm", "pareto"]
BlockScale: TypeAlias = Literal["size", "norm", "mfa"] | None

CORRECTIONS = ("normalize", "pseudocount", "adjust")
"""The arguments that change what the cells are, and not only their weight in a fit."""


@dataclass(frozen=True, kw_only=True)
class Preprocessing:
    """The steps as the user gave them, in the order in which they are applied."""

    normalize: Normalize = None
    pseudocount: Pseudocount = 0
    adjust: str | None = None
    center: Center = True
    scale: Scale = False
    block_scale: BlockScale = None

    def recipe(self, *, fill: bool = False, intercept: bool = False) -> Recipe:
        """The checked centring and scaling, for the engine; `Recipe` explains the two flags."""
        return Recipe(
            center=choice("center", self.center, [True, "global", False]),
            scale=choice("scale", self.scale, [True, "norm", "pareto", False]),
            block_scale=choice("block_scale", self.block_scale, [None, "size", "norm", "mfa"]),
            fill=fill,
            intercept=intercept,
        )
