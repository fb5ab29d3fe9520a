"""The arguments that say how the blocks are centred and scaled."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from xsparse.engine.reading.scaling import Recipe
from xsparse.labels.arguments.checks import choice

Center: TypeAlias = bool | Literal["global"]
Scale: TypeAlias = bool | Literal["norm", "pareto"]
BlockScale: TypeAlias = Literal["size", "norm", "mfa"] | None


@dataclass(frozen=True)
class Preprocessing:
    """The steps as the user gave them, in the order in which they are applied."""

    center: Center = True
    scale: Scale = False
    block_scale: BlockScale = None

    def recipe(self, *, fill: bool = False, intercept: bool = False) -> Recipe:
        """The checked steps, for the engine; `Recipe` explains the two flags."""
        return Recipe(
            center=choice("center", self.center, [True, "global", False]),
            scale=choice("scale", self.scale, [True, "norm", "pareto", False]),
            block_scale=choice("block_scale", self.block_scale, [None, "size", "norm", "mfa"]),
            fill=fill,
            intercept=intercept,
        )
