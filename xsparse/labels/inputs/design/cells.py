"""The cells of a design, and the checks that its effects can be estimated.

A cell is one combination of the levels of an effect's factors. An effect's cells are held as
level codes in an array of (cells, factors).
"""

from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd

from xsparse.arrays import Floats, Ints, beyond, orthonormal
from xsparse.exceptions import listing
from xsparse.labels.inputs.design.formula import Effect
from xsparse.solvers.designed.anova import Term, sum_to_zero


def distinct_rows(codes: Ints) -> tuple[Ints, Ints]:
    """The sorted distinct rows of a table of codes, and which of them each row is."""
    # Renumbering after each column keeps the keys small, however many factors there are.
    keys = np.zeros(len(codes), int)
    for column in codes.T:
        n_levels = column.max() + 1
        _, keys = np.unique(keys * n_levels + column, return_inverse=True)

    _, first_rows = np.unique(keys, return_index=True)
    return codes[first_rows], keys


def crossed_factors(effect: Effect, effects: list[Effect]) -> list[str]:
    """The factors without which the effect is still in the model. It is nested in the others."""
    margins = [set(other.factors) for other in effects if effect.contains(other)]
    return [name for name in effect.factors if set(effect.factors) - {name} in margins]


def cell_coding(effect: Effect, effects: list[Effect], cells: Ints) -> Floats:
    """The (df, cells) contrasts that sum to zero over each of the effect's margins."""
    margins = []
    for other in effects:
        if effect.contains(other):
            columns = [effect.factors.index(name) for name in other.factors]
            _, margin_of_cell = distinct_rows(cells[:, columns])
            margins.append(margin_of_cell)
    return sum_to_zero(len(cells), margins)


def require_all_cells(
    effect: Effect, effects: list[Effect], cells: Ints, levels: Mapping[str, pd.Index]
) -> None:
    """Crossed factors need every combination of their levels, within each level they nest in."""
    is_crossed = np.isin(effect.factors, crossed_factors(effect, effects))
    if is_crossed.sum() < 2:
        return

    nests, nest_of_cell = distinct_rows(cells[:, ~is_crossed])
    for nest in range(len(nests)):
        empty_cell = _first_absent_combination(cells[nest_of_cell == nest])
        if empty_cell is None:
            continue
        where = ", ".join(
            f"{name}={listing([levels[name][code]])}"
            for name, code in zip(effect.factors, empty_cell, strict=True)
        )
        raise ValueError(
            f"The design has an empty cell: no sample has {where}, so {effect.name!r} "
            "cannot be estimated and is confounded with its factors. Drop the interaction "
            "or a level, or write a / b if b is nested in a."
        )


def _first_absent_combination(cells: Ints) -> tuple[int, ...] | None:
    present = {tuple(cell) for cell in cells}
    codes_by_factor = [np.unique(column) for column in cells.T]
    for combination in product(*codes_by_factor):
        if combination not in present:
            return combination
    return None


def require_no_confounding(effects: list[Effect], terms: list[Term]) -> None:
    """Each term must add all its degrees of freedom to the terms before it."""
    basis = terms[0].basis
    for k in range(1, len(terms)):
        added = beyond(terms[k].basis, basis)
        if len(added) < _needed_df(terms[k]):
            raise ValueError(
                f"The effect {effects[k].name!r} is confounded with "
                f"{listing(_confounders(effects, terms, k))}: the design cannot "
                "tell them apart. Drop one, write a / b if b is nested in a, or name "
                "subjects with (1|subject) instead."
            )
        basis = np.vstack([basis, added])


def _needed_df(term: Term) -> int:
    return max(1, len(term.coding))


def _confounders(effects: list[Effect], terms: list[Term], k: int) -> list[str]:
    """The earlier effects that overlap with term k on their own, or else all of them together."""
    overlapping = []
    for j in range(1, k):
        together = orthonormal(np.vstack([terms[0].basis, terms[j].basis, terms[k].basis]))
        if len(together) < 1 + len(terms[j].basis) + _needed_df(terms[k]):
            overlapping.append(effects[j].name)

    earlier = [effect.name for effect in effects[1:k]]
    return overlapping or earlier or ["the mean"]
