"""From the strengths that a user gives to the lambdas of the objective.

This is for the simultaneous models. The rank-one methods find their units anew for each
component, in `rank_one.rules.Rule.units`, and share only the error for a penalty that is too high.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, TypeAlias, get_args

import numpy as np

from xsparse.arrays import Floats, ratio
from xsparse.solvers.penalties.bisection import bracket
from xsparse.solvers.penalties.penalty import (
    ELITIST,
    GROUP,
    HARD_THRESHOLD,
    LASSO,
    N_TERMS,
    RIDGE,
    Penalty,
    term_values,
)

Scale: TypeAlias = Literal["relative", "absolute", "published"]

SCALES = get_args(Scale)

EMPTYING_TERMS = {LASSO: "lasso", GROUP: "group_lasso"}
"""The terms that can set everything to zero, with the names of their arguments."""


def to_absolute(
    penalty: Penalty, scale: Scale, gradient: Floats, dense: Floats, total: float
) -> Penalty:
    """Rescale the penalty of a simultaneous model, or refuse it if it leaves nothing.

    `gradient` is what the first step thresholds: half the gradient of the fit at zero. `dense` is
    the unpenalised solution, and `total` is the data's sum of squares.
    """
    units = _units(penalty, scale, gradient, dense, total)
    absolute = replace(penalty, strengths=penalty.strengths * units)

    survives = partial(_survives, absolute, gradient)
    can_empty = penalty.strengths[..., list(EMPTYING_TERMS)].any()
    if can_empty and not survives(1 + 1e-12):
        raise too_strong([penalty], largest_factor(survives))
    return absolute


def _units(penalty: Penalty, scale: Scale, gradient: Floats, dense: Floats, total: float) -> Floats:
    """For each term, the lambda that a strength of 1 stands for."""
    units = np.ones(N_TERMS)
    if scale == "absolute" or not penalty.strengths.any():
        return units
    costs = 1 if penalty.costs is None else penalty.costs

    # At 1, a term costs the unpenalised solution as much as the data's whole sum of squares.
    if scale == "published" or not penalty.uses_only(LASSO, GROUP):
        dense_values = term_values(dense * costs, penalty.groups).sum(axis=(0, 1))
        units[:HARD_THRESHOLD] = ratio(total, dense_values)

    # On the relative scale, 1 is instead the least lasso or group lasso that leaves nothing.
    if scale == "relative":
        units[LASSO] = 2 * ratio(np.abs(gradient), costs).max()
        units[GROUP] = 2 * penalty.groups.largest_norm(gradient).max()
    return units


def _survives(penalty: Penalty, gradient: Floats, factor: float) -> bool:
    """Whether the first step leaves anything, with the strengths multiplied by `factor`."""
    strengths = penalty.strengths * factor
    strengths[..., [RIDGE, ELITIST]] = 0  # These never remove the last entry.
    scaled = replace(penalty, strengths=strengths)
    return bool(scaled.at(gradient).prox(gradient).any())


def largest_factor(survives: Callable[[float], bool], high: float = 1.0) -> float:
    """Nearly the largest factor on the strengths, below `high`, that leaves something."""
    low, _ = bracket(survives, high * 0.999, high, step=0.25, tol=2e-3, floor=1e-300)
    return low


def too_strong(given: Sequence[Penalty], factor: float) -> ValueError:
    """The error for penalties that leave nothing until they are multiplied by `factor`."""
    current = []
    limits = []
    for term, name in EMPTYING_TERMS.items():
        strength = max(penalty.strengths[..., term].max() for penalty in given)
        if strength:
            current.append(f"{name}={strength:g}")
            limits.append(f"{name}={_rounded_down(strength * factor):g}")
    return ValueError(
        f"The penalty ({', '.join(current)}) sets everything to zero. The largest that does not "
        f"is {', '.join(limits)}; a useful one is usually well below it."
    )


def _rounded_down(value: float) -> float:
    """The value to three significant digits."""
    last_digit = 10.0 ** (np.floor(np.log10(value)) - 2)
    return float(np.floor(value / last_digit + 1e-9) * last_digit)
