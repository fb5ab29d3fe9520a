"""From labelled blocks to a vetted, centred and scaled matrix."""

from typing import Literal, TypeAlias

import numpy as np

from xsparse.arrays import Bools, Raw
from xsparse.engine.reading.moments import Moments, Recipe
from xsparse.engine.reading.source import Source
from xsparse.engine.resampling import OpenData, resampled
from xsparse.engine.scan import Prepared, Scan, opened
from xsparse.exceptions import ConstantFeatureWarning, warn
from xsparse.labels.arguments.checks import choice
from xsparse.labels.inputs.blocks import Data
from xsparse.labels.inputs.missing import warn_of_empty, warn_of_filling

Center: TypeAlias = bool | Literal["global"]
Scale: TypeAlias = bool | Literal["norm", "pareto"]
BlockScale: TypeAlias = Literal["size", "norm", "mfa"] | None


def recipe(
    center: Center,
    scale: Scale,
    block_scale: BlockScale,
    *,
    fill: bool = False,
    intercept: bool = False,
) -> Recipe:
    """The checked preprocessing arguments."""
    return Recipe(
        choice("center", center, [True, "global", False]),
        choice("scale", scale, [True, "norm", "pareto", False]),
        choice("block_scale", block_scale, [None, "size", "norm", "mfa"]),
        fill=fill,
        intercept=intercept,
    )


def prepare(
    data: Data,
    how: Recipe,
    used: Bools | None = None,
    weights: Raw = None,
    n_inputs: int | None = None,
) -> Prepared:
    """Read the data once. Features that are not `used` are treated as absent."""
    used = np.ones(data.n_features, bool) if used is None else used
    return scanned(data, opened(Source(data.arrays, weights)), how, used, n_inputs).prepared()


def scanned(data: Data, cells: OpenData, how: Recipe, used: Bools, n_inputs: int | None) -> Scan:
    """The vetted scan of the samples that have a cell in the first `n_inputs` blocks."""
    scan = Scan(cells, how, used)
    vet(data, scan.moments, how, used)
    has_data = scan.presence()[:n_inputs].any(axis=0)
    if has_data.any() and not has_data.all():  # if none has, the method will say why
        warn_of_empty(data.sample_labels[~has_data])
        scan = Scan(resampled(cells, np.flatnonzero(has_data)), how, used)
    missing = int((scan.shape[0] - scan.moments.count)[used].sum())
    if missing and (how.fill or how.intercept):
        warn_of_filling(missing, by_design=how.intercept)
    return scan


def vet(data: Data, moments: Moments, how: Recipe, used: Bools) -> None:
    """Refuse values that cannot be fitted, and warn of features that take no part."""
    if moments.invalid_weights.any():
        raise ValueError(
            f"There are {moments.invalid_weights.sum():,.0f} negative or infinite weights, at "
            f"{data.describe(np.flatnonzero(moments.invalid_weights))}. A weight is one over the "
            "noise's standard deviation; use 0 to leave a cell out."
        )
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
