"""From labelled blocks to a vetted, centred and scaled matrix."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from xsparse.arrays import Bools, Floats
from xsparse.engine.matrix import Matrix
from xsparse.engine.moments import Recipe, Scaling
from xsparse.engine.scan import Scan
from xsparse.exceptions import ConstantFeatureWarning, MissingDataWarning, warn
from xsparse.labels.arguments import choice
from xsparse.labels.blocks import Data

Center: TypeAlias = bool | Literal["global"]
Scale: TypeAlias = bool | Literal["norm", "pareto"]
BlockScale: TypeAlias = Literal["size", "norm", "mfa"] | None


def recipe(center: Center, scale: Scale, block_scale: BlockScale, *, fill: bool = False) -> Recipe:
    """The checked preprocessing arguments."""
    return Recipe(
        choice("center", center, [True, "global", False]),
        choice("scale", scale, [True, "norm", "pareto", False]),
        choice("block_scale", block_scale, [None, "size", "norm", "mfa"]),
        fill,
    )


@dataclass(frozen=True)
class Prepared:
    """The matrix, how it was made, and how many cells of each feature took part."""

    matrix: Matrix
    scaling: Scaling
    count: Floats
    recipe: Recipe


def prepare(data: Data, how: Recipe, used: Bools | None = None) -> Prepared:
    """Read the data once. Features that are not `used` are treated as absent."""
    used = np.ones(data.n_features, bool) if used is None else used
    scan = Scan(data.arrays, how, used)
    moments = scan.moments
    if (infinite := moments.infinite * used).any():
        raise ValueError(
            f"There are {infinite.sum():,.0f} infinite values, at "
            f"{data.describe(np.flatnonzero(infinite))}. Replace them, or mark them as missing "
            "with .where(np.isfinite)."
        )
    idle = how.left_out(moments) & used
    if idle[used].all() or not (moments.scatter.any() or moments.mean.any()):
        raise ValueError("Every feature is constant or missing, so there is nothing to analyse.")
    if idle.any():
        warn(
            f"{idle.sum():,} constant or wholly missing features get a zero loading: "
            f"{data.describe(np.flatnonzero(idle))}.",
            ConstantFeatureWarning,
        )
    if how.fill and (missing := (data.n_samples - moments.count)[used].sum()):
        warn_of_filling(int(missing))
    return Prepared(*scan.matrix(), moments.count * used, how)


def warn_of_filling(count: int) -> None:
    """Say how many missing cells are replaced."""
    warn(f"{count:,} missing cells are filled with their feature's mean.", MissingDataWarning)
