"""The penalised rank-one iteration behind `spca`, `pmd`, `cca`, and `pls` and its kin.

It maximises the sum over pairs of sides of c_kl w_k' M_kl w_l, where each w_k is a unit vector
under its side's rule, and M_kl is X_k'X_l less the earlier components. No M_kl is formed. The links
c_kl are 1 unless they are given. A single matrix is the case of two sides, one being the identity.

1. Start each side from a vector and its score.
2. For each side in turn, add up the other sides' scores times their links. That is its target s.
3. Give the side the best unit vector for its covariances X's, less the earlier components.
4. Repeat from 2 until no score moves.
5. Repeat from 1 for any random starts, and keep the highest objective.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, normalized
from xsparse.engine.running.jit import jit
from xsparse.engine.running.progress import Progress
from xsparse.solvers.base import Limits
from xsparse.solvers.rank_one.rules import Thresholds
from xsparse.solvers.rank_one.sides import Side, Start

SWEEPS_BEFORE_CYCLE_CHECK = 16


class Component(NamedTuple):
    """Each side's vector, score and thresholds, and each pair's value c_kl w_k' M_kl w_l."""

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
    links: Floats | None = None,
) -> Component:
    """One component, from each side's start and from the last side's `restarts`.

    Each M_kl loses the components in `deflate_by`, whose vectors must be the sides' `found`.
    """
    earlier_values = np.dstack([earlier.values for earlier in deflate_by]) if deflate_by else None
    pairs = _Pairs(sides, links, earlier_values)

    def run(sign: int) -> tuple[Component, list[_Outcome]]:
        _begin(sides, starts, sign)
        for k, side in enumerate(sides):
            side.set_step(component, *pairs.target(k))
        first = _iterate(pairs, limits)
        if not sides[-1].restarts:
            return first, []

        # All starts share the steps of the first, so that their objectives compare.
        outcomes = [_outcome(sides, first)]
        for score in sides[-1].restarts:
            _begin(sides, _random_starts(sides, starts, score), sign)
            outcomes.append(_outcome(sides, _iterate(pairs, limits)))
        return first, outcomes

    result, outcomes = run(1)
    if any(side.rule.nonnegative is not None for side in sides):
        # The sign of a start is arbitrary, but under a sign constraint it decides what is found.
        flipped, more = run(-1)
        outcomes += more
        if flipped.values.sum() > result.values.sum() * (1 + 1e-9):
            result = flipped
    if not outcomes:
        return result

    # Starts that reach the same optimum differ by the tolerance, and the earliest of them wins.
    highest = max(outcome.objective for outcome in outcomes)
    least = highest - 10 * limits.tol * abs(highest)
    return next(outcome.component for outcome in outcomes if outcome.objective >= least)


class _Outcome(NamedTuple):
    component: Component
    objective: float


def _outcome(sides: Sequence[Side], component: Component) -> _Outcome:
    penalties = sum(side.penalty() for side in sides)
    return _Outcome(component, float(component.values.sum()) / 2 - penalties)


def _begin(sides: Sequence[Side], starts: Sequence[Start], sign: int) -> None:
    for side, start in zip(sides, starts, strict=True):
        side.begin(Start(sign * start.vector, sign * start.score))


def _random_starts(sides: Sequence[Side], usual: Sequence[Start], score: Floats) -> list[Start]:
    """The last side starts from this score, at its usual length, and the others from nothing."""
    scores = [np.zeros_like(start.score) for start in usual]
    scores[-1] = normalized(score) * np.linalg.norm(usual[-1].score)
    return [side.start_from_score(own) for side, own in zip(sides, scores, strict=True)]


class _Pairs(NamedTuple):
    """The sides, with the (sides, sides) links and the earlier components' values between them."""

    sides: Sequence[Side]
    links: Floats | None
    earlier_values: Floats | None

    def target(self, k: int) -> tuple[Floats, Floats | None]:
        """Side k's target, and how much of each of its earlier vectors its covariances lose."""
        sides = self.sides
        first, *others = [j for j in range(len(sides)) if j != k]
        if self.links is None:
            target = sides[first].score
            for j in others:
                target = target + sides[j].score
        else:
            target = self.links[k] @ np.array([side.score for side in sides])
        if self.earlier_values is None:
            return target, None

        deflation = self.earlier_values[k, first] * sides[first].overlap
        for j in others:
            deflation += self.earlier_values[k, j] * sides[j].overlap
        return target, deflation

    def values(self) -> Floats:
        """Each pair's part of the objective, where the sides now stand."""
        scores = np.array([side.score for side in self.sides])
        values: Floats = scores @ scores.T
        if self.earlier_values is not None:
            overlaps = np.array([side.overlap for side in self.sides])
            values -= np.einsum("klh,kh,lh->kl", self.earlier_values, overlaps, overlaps)
        np.fill_diagonal(values, 0)
        return values if self.links is None else values * self.links


def _iterate(pairs: _Pairs, limits: Limits) -> Component:
    """Update the sides in turn, and give the component at which they stop."""
    sides = pairs.sides
    n_iter = 0
    converged = False
    checkpoint: list[Floats] = []
    with Progress("Iterating") as bar:
        while not converged and n_iter < limits.max_iter:
            n_iter += 1
            converged = True
            for k, side in enumerate(sides):
                before = side.score
                side.update(*pairs.target(k))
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
        sides[0].update(*pairs.target(0))

    vectors = [side.vector for side in sides]
    scores = [side.score for side in sides]
    thresholds = [side.thresholds for side in sides]
    return Component(vectors, scores, thresholds, pairs.values(), n_iter, converged)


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
