"""The penalised rank-one iteration behind `spca`, `pmd`, `cca`, `pls` and `plsda`.

It maximises the sum over pairs of sides of w_k' M_kl w_l, where each w_k is a unit vector under its
side's rule, and M_kl is X_k'X_l less the earlier components. No M_kl is formed. A single matrix is
the case of two sides, of which one is the identity.

1. Start each side from a vector and its score.
2. For each side in turn, add up the other sides' scores. That is its target s.
3. Give the side the best unit vector for its covariances X's, less the earlier components.
4. Repeat from 2 until no score moves.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats
from xsparse.engine.running.jit import jit
from xsparse.engine.running.progress import Progress
from xsparse.solvers.base import Limits
from xsparse.solvers.rank_one.rules import Thresholds
from xsparse.solvers.rank_one.sides import Side, Start

SWEEPS_BEFORE_CYCLE_CHECK = 16


class Component(NamedTuple):
    """Each side's vector, score and thresholds, and the (sides, sides) values w_k' M_kl w_l."""

    vectors: list[Floats]
    scores: list[Floats]
    thresholds: list[Thresholds]
    values: Floats
    n_iter: int
    converged: bool


def extract(
    sides: Sequence[Side],
    starts: Sequence[Start],
    component: int,
    limits: Limits,
    deflate_by: Sequence[Component] = (),
) -> Component:
    """One component, from each side's start.

    Each M_kl loses the components in `deflate_by`, whose vectors must be the sides' `found`.
    """
    earlier_values = np.dstack([earlier.values for earlier in deflate_by]) if deflate_by else None

    def run(sign: int) -> Component:
        for side, start in zip(sides, starts, strict=True):
            side.begin(Start(sign * start.vector, sign * start.score))
        for k, side in enumerate(sides):
            target, deflation = _target(sides, k, earlier_values)
            side.set_step(component, target, deflation)
        n_iter, converged = _iterate(sides, limits, earlier_values)
        return _component(sides, earlier_values, n_iter, converged)

    result = run(1)
    if all(side.rule.nonnegative is None for side in sides):
        return result

    # The sign of a start is arbitrary, but under a sign constraint it decides what is found.
    flipped = run(-1)
    return flipped if flipped.values.sum() > result.values.sum() * (1 + 1e-9) else result


def _target(
    sides: Sequence[Side], k: int, earlier_values: Floats | None
) -> tuple[Floats, Floats | None]:
    """Side k's target, and how much of each of its earlier vectors its covariances lose."""
    first, *others = [j for j in range(len(sides)) if j != k]
    target = sides[first].score
    for j in others:
        target = target + sides[j].score
    if earlier_values is None:
        return target, None

    deflation = earlier_values[k, first] * sides[first].overlap
    for j in others:
        deflation += earlier_values[k, j] * sides[j].overlap
    return target, deflation


def _iterate(
    sides: Sequence[Side], limits: Limits, earlier_values: Floats | None
) -> tuple[int, bool]:
    """Update the sides in turn. It returns the number of sweeps, and whether they converged."""
    n_iter = 0
    converged = False
    checkpoint: list[Floats] = []
    with Progress("Iterating") as bar:
        while not converged and n_iter < limits.max_iter:
            n_iter += 1
            converged = True
            for k, side in enumerate(sides):
                before = side.score
                target, deflation = _target(sides, k, earlier_values)
                side.update(target, deflation)
                converged = converged and _has_settled(before, side.score, limits.tol)

            # Under a count, the steps can cycle for ever. A checkpoint at each power of two finds
            # a cycle of any length (Brent's method).
            if not converged and n_iter > SWEEPS_BEFORE_CYCLE_CHECK:
                if checkpoint and _is_back_at(checkpoint, sides):
                    break
                if n_iter.bit_count() == 1:
                    checkpoint = [side.score for side in sides]
            bar.advance()

    # The vector of an identity side must be exactly what new samples would get from the others.
    if sides[0].matrix is None:
        target, deflation = _target(sides, 0, earlier_values)
        sides[0].update(target, deflation)
    return n_iter, converged


def _is_back_at(scores: list[Floats], sides: Sequence[Side]) -> bool:
    pairs = zip(scores, sides, strict=True)
    return all(_has_settled(score, side.score, 0.0) for score, side in pairs)


@jit
def _has_settled(before: Floats, after: Floats, tol: float) -> bool:
    """Whether a vector moved by no more than `tol` of its length."""
    squared_move = 0.0
    squared_length = 0.0
    for j in range(after.size):
        squared_move += (after[j] - before[j]) ** 2
        squared_length += after[j] ** 2
    return squared_move <= tol * tol * squared_length


def _component(
    sides: Sequence[Side], earlier_values: Floats | None, n_iter: int, converged: bool
) -> Component:
    """The component at which the sides now stand."""
    scores = np.array([side.score for side in sides])
    values = scores @ scores.T
    if earlier_values is not None:
        overlaps = np.array([side.overlap for side in sides])
        values -= np.einsum("klh,kh,lh->kl", earlier_values, overlaps, overlaps)
    np.fill_diagonal(values, 0)

    vectors = [side.vector for side in sides]
    thresholds = [side.thresholds for side in sides]
    return Component(vectors, list(scores), thresholds, values, n_iter, converged)
