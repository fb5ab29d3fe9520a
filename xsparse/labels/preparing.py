"""From labelled blocks to a vetted, centred and scaled matrix."""

import numpy as np

from xsparse.arrays import Bools
from xsparse.engine.correcting.estimating import announce_cost
from xsparse.engine.reading.moments import Moments
from xsparse.engine.reading.opening import OpenData, resampled
from xsparse.engine.reading.scaling import Recipe
from xsparse.engine.scan import Prepared, Scan
from xsparse.exceptions import ConstantFeatureWarning, warn
from xsparse.labels.correction_checks import check_adjustment, warn_of_correction
from xsparse.labels.inputs.blocks import Data
from xsparse.labels.inputs.missing import warn_of_empty, warn_of_filling
from xsparse.labels.resolved import Inputs


def prepare(inputs: Inputs, recipe: Recipe) -> Prepared:
    """Read the data once, vet it, and preprocess it."""
    return vetted_scan(inputs, inputs.open(), recipe).prepared()


def vetted_scan(inputs: Inputs, cells: OpenData, recipe: Recipe) -> Scan:
    """The scan of the samples that can be scored: those with an observed cell in x."""
    correction = inputs.correction.steps
    check_adjustment(inputs)
    announce_cost(correction, cells)
    scan = Scan(cells, recipe, inputs.used, correction, looks_for_counts=True)
    _refuse_invalid(inputs.data, scan.moments, inputs.used)
    warn_of_correction(inputs, scan)
    _warn_of_constant(inputs.data, scan.moments, recipe, inputs.used)

    has_data = scan.presence()[: inputs.n_x].any(axis=0)
    if has_data.any() and not has_data.all():  # if none has, the method will say why
        warn_of_empty(inputs.data.sample_labels[~has_data])
        scan = Scan(resampled(cells, np.flatnonzero(has_data)), recipe, inputs.used, correction)

    missing_by_feature = scan.shape[0] - scan.moments.count
    n_missing = int(missing_by_feature[inputs.used].sum())
    if n_missing and (recipe.fill or recipe.intercept):
        warn_of_filling(n_missing, by_design=recipe.intercept)
    return scan


def _refuse_invalid(data: Data, moments: Moments, used: Bools) -> None:
    if moments.invalid_weights.any():
        raise ValueError(
            f"There are {moments.invalid_weights.sum():,.0f} negative or infinite weights, at "
            f"{data.describe(np.flatnonzero(moments.invalid_weights))}. A weight is one over the "
            "noise's standard deviation; use 0 to leave a cell out."
        )
    infinite = moments.infinite * used
    if infinite.any():
        raise ValueError(
            f"There are {infinite.sum():,.0f} infinite values, at "
            f"{data.describe(np.flatnonzero(infinite))}. Replace them, or mark them as missing "
            "with .where(np.isfinite)."
        )


def _warn_of_constant(data: Data, moments: Moments, recipe: Recipe, used: Bools) -> None:
    """Name the features that take no part. It is an error if that is all of them."""
    left_out = recipe.left_out(moments) & used
    is_all_zero = not (moments.sum_of_squares.any() or moments.mean.any())
    if left_out[used].all() or is_all_zero:
        raise ValueError("Every feature is constant or missing, so there is nothing to analyse.")
    if left_out.any():
        warn(
            f"{left_out.sum():,} constant or wholly missing features get a zero loading: "
            f"{data.describe(np.flatnonzero(left_out))}.",
            ConstantFeatureWarning,
        )
