"""From the strengths that a user gives to the lambdas of the objective."""

from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from xsparse.arrays import Floats, ratio
from xsparse.solvers.penalties import CUT, ELITIST, GROUP, LASSO, RIDGE, Penalty

Scale: TypeAlias = Literal["relative", "absolute", "published"]

NAMES = {LASSO: "lasso", GROUP: "group_lasso"}


def to_absolute(
    penalty: Penalty, scale: Scale, pull: Floats, dense: Floats, total: float
) -> Penalty:
    """Rescale the penalty of a simultaneous model, or refuse it if it leaves nothing.

    `dense` is the unpenalised solution, `pull` what the first step thresholds (half the
    gradient at zero) and `total` the data's sum of squares.
    """
    units = np.ones(CUT + 1)
    groups = penalty.groups
    if scale != "absolute" and penalty.strengths.any():
        units[:CUT] = ratio(total, groups.terms(dense).sum(axis=(0, 1)))
        if scale == "relative":
            units[LASSO] = 2 * np.abs(pull).max()
            units[GROUP] = 2 * (np.sqrt(groups.sums(pull**2)) / groups.weight).max()
    absolute = replace(penalty, strengths=penalty.strengths * units)
    if penalty.strengths[..., [LASSO, GROUP]].any() and not _survives(absolute, pull, 1 + 1e-12):
        raise ValueError(_too_strong(penalty, absolute, pull))
    return absolute


def _survives(penalty: Penalty, pull: Floats, factor: float) -> bool:
    strengths = penalty.strengths * factor
    strengths[..., [RIDGE, ELITIST]] = 0
    return bool(replace(penalty, strengths=strengths).at(pull).prox(pull).any())


def _too_strong(given: Penalty, absolute: Penalty, pull: Floats) -> str:
    low, high = 0.5, 1.0
    while low > 1e-300 and not _survives(absolute, pull, low):
        low, high = low / 16, low
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if _survives(absolute, pull, middle) else (low, middle)
    now, limit = [], []
    for term, name in NAMES.items():
        if largest := given.strengths[..., term].max():
            now.append(f"{name}={largest:g}")
            limit.append(f"{name}={round_down(largest * low):g}")
    return (
        f"The penalty ({', '.join(now)}) sets everything to zero. The largest that does not "
        f"is {', '.join(limit)}; a useful one is usually well below it."
    )


def round_down(value: float) -> float:
    """The value cut to three significant digits."""
    unit = 10.0 ** (np.floor(np.log10(value)) - 2)
    return float(np.floor(value / unit * (1 - 1e-9)) * unit)
