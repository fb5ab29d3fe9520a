"""Stability selection along a falling penalty (Van Deun et al. 2019).

1. Refit the same resamples at the next, weaker penalty.
2. A feature's probability is the highest share of resamples that chose it at any step so far.
3. A component is finished once enough of its features are stable. Repeat until all are.
"""

from typing import NamedTuple

import numpy as np

from xsparse.arrays import Bools, Floats, Ints
from xsparse.exceptions import GridWarning, listing, warn
from xsparse.selection.frequencies import (
    Frequencies,
    GroupFrequencies,
    Resamples,
    Selection,
    report_failures,
)
from xsparse.selection.grid import Axis, Grid, GridSpec
from xsparse.selection.study import Problem, Study
from xsparse.validation.failures import Failure

DEFAULT_LASSO = np.geomspace(0.9, 0.03, 16).round(3)


class Descent(NamedTuple):
    """The steps of a falling penalty, and the problem that each poses."""

    axis: Axis
    problems: list[Problem]

    @classmethod
    def of(cls, study: Study, spec: GridSpec | None) -> "Descent":
        """The values are put in order, from the sparsest fit on."""
        if spec is None:
            if study.probe().method.sparsity.selects:
                raise ValueError(
                    "n_stable lowers the penalty step by step, so none can be fixed. Move it to "
                    "the grid, as in grid={'keep': [10, 20, 40]}."
                )
            if study.given.get("penalty_scale", "relative") != "relative":
                raise ValueError("On this penalty_scale, n_stable needs a grid of strengths.")
            spec = {"lasso": DEFAULT_LASSO}

        grid = Grid(study, spec)
        axis, *others = grid.axes
        if others or not axis.is_by_component or axis.argument in ("l1_ratio", "ridge"):
            raise ValueError(
                "The grid of stability must hold the numbers of one strength, count or bound, as "
                "in {'lasso': [0.8, 0.6, 0.4]}."
            )
        values = sorted(axis.numbers, reverse=axis.argument.endswith("lasso"))
        problems = [study.problem(grid.changes([value])) for value in values]
        return cls(axis._replace(values=list(values)), problems)


class Descended(NamedTuple):
    """Each component's frequencies at the step at which it was finished."""

    highest: Frequencies
    of_union: Frequencies
    """Those of being chosen at any step, whose sums the bound on false positives takes."""
    last_steps: Ints
    n_stable: Floats
    """As (steps, components); NaN after a component was finished."""


def descend(
    resamples: Resamples, descent: Descent, threshold: float, enough: int, counted: slice
) -> Descended:
    """Go on until each component has `enough` stable features in the `counted` columns."""
    unions: list[Selection | Failure] = [Failure("")] * len(resamples.times_drawn)
    highest = resamples.frequencies(unions)
    of_union = highest
    n_components = len(highest.of_features)
    is_open = np.ones(n_components, bool)
    last_steps = np.zeros(n_components, int)
    n_stable = np.full((len(descent.problems), n_components), np.nan)

    for step, problem in enumerate(descent.problems):
        outcomes = resamples.refit(problem)
        unions = list(map(_united, unions, outcomes))
        highest = _raised(highest, resamples.frequencies(outcomes), is_open)
        of_union = _raised(of_union, resamples.frequencies(unions), is_open)

        counts = np.count_nonzero(highest.of_features[:, counted] >= threshold, axis=1)
        n_stable[step, is_open] = counts[is_open]
        last_steps[is_open] = step
        is_open &= counts < enough
        if not is_open.any():
            break

    report_failures(unions)  # that a strong penalty leaves nothing of a resample is no fault
    if is_open.any():
        warn(
            f"At the last step, {descent.axis.dim}={descent.axis.values[-1]:g}, component "
            f"{listing(np.flatnonzero(is_open) + 1)} still has fewer than {enough} stable "
            "features. Lower n_stable, or extend the grid.",
            GridWarning,
        )
    return Descended(highest, of_union, last_steps, n_stable)


def _united(so_far: Selection | Failure, new: Selection | Failure) -> Selection | Failure:
    if isinstance(so_far, Failure):
        return new
    return so_far if isinstance(new, Failure) else so_far.united(new)


def _raised(so_far: Frequencies, new: Frequencies, is_open: Bools) -> Frequencies:
    """The higher of the two, for the components that are not finished."""

    def higher(old: Floats, other: Floats) -> Floats:
        return np.maximum(old, other * is_open[:, None])

    of_groups = {
        block: GroupFrequencies(
            old.labels, higher(old.probability, new.of_groups[block].probability)
        )
        for block, old in so_far.of_groups.items()
    }
    return Frequencies(higher(so_far.of_features, new.of_features), of_groups)
