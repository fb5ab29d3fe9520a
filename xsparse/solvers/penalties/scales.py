"""From the strengths that a user gives to the lambdas of the objective."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, TypeAlias, get_args

import numpy as np

from xsparse.arrays import Floats, ratio
from xsparse.solvers.penalties.penalty import ELITIST, GROUP, HARD_THRESHOLD, LASSO, RIDGE, Penalty

Scale: TypeAlias = Literal["relative", "absolute", "published"]

SCALES = get_args(Scale)
NAMES = {LASSO: "lasso", GROUP: "group_lasso"}


def to_absolute(
    penalty: Penalty, scale: Scale, pull: Floats, dense: Floats, total: float
) -> Penalty:
    """Rescale the penalty of a simultaneous model, or refuse it if it leaves nothing.

    `dense` is the unpenalised solution, `pull` what the first step thresholds (half the
    gradient at zero) and `total` the data's sum of squares.
    """
    units = np.ones(HARD_THRESHOLD + 1)
    groups, costs = penalty.groups, 1 if penalty.costs is None else penalty.costs
    if scale != "absolute" and penalty.strengths.any():
        if scale == "published" or penalty.strengths[..., [RIDGE, ELITIST]].any():
            units[:HARD_THRESHOLD] = ratio(total, groups.terms(dense * costs).sum(axis=(0, 1)))
        if scale == "relative":
            units[LASSO] = 2 * ratio(np.abs(pull), costs).max()
            units[GROUP] = 2 * groups.largest_norm(pull).max()
    absolute = replace(penalty, strengths=penalty.strengths * units)
    if penalty.strengths[..., [LASSO, GROUP]].any() and not _survives(absolute, pull, 1 + 1e-12):
        raise too_strong([penalty], largest_factor(partial(_survives, absolute, pull)))
    return absolute


def _survives(penalty: Penalty, pull: Floats, factor: float) -> bool:
    strengths = penalty.strengths * factor
    strengths[..., [RIDGE, ELITIST]] = 0
    return bool(replace(penalty, strengths=strengths).at(pull).prox(pull).any())


def largest_factor(survives: Callable[[float], bool], high: float = 1.0) -> float:
    """Nearly the largest factor below `high` on the strengths that leaves something."""
    low = high * 0.999
    while low > 1e-300 and not survives(low):
        low, high = low / 4, low
    while high - low > 2e-3 * high:
        middle = (low + high) / 2
        low, high = (middle, high) if survives(middle) else (low, middle)
    return low


def too_strong(given: Sequence[Penalty], factor: float) -> ValueError:
    """The error for penalties that leave nothing until they are multiplied by `factor`."""
    now, limit = [], []
    for term, name in NAMES.items():
        if largest := max(penalty.strengths[..., term].max() for penalty in given):
            unit = 10.0 ** (np.floor(np.log10(largest * factor)) - 2)
            now.append(f"{name}={largest:g}")
            limit.append(f"{name}={np.floor(largest * factor / unit + 1e-9) * unit:g}")
    return ValueError(
        f"The penalty ({', '.join(now)}) sets everything to zero. The largest that does not "
        f"is {', '.join(limit)}; a useful one is usually well below it."
    )
