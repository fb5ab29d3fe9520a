"""The penalised rank-one iteration behind `spca`, `pmd`, `cca`, and `pls` and its kin.

It maximises the sum over pairs of sides of c_kl w_k' M_kl w_l, where each w_k is a unit vector
under its side's rule, and M_kl is X_k'X_l less the earlier components. No M_kl is formed. The links
c_kl are 1 unless they are given. A single matrix is the case of two sides, one being the identity.

1. Start each side from a vector and its score.
2. For each side in turn, add up the other sides' scores times their links. That is its target s.
3. Give the side the best unit vector for its covariances X's, less the earlier components.
4. Repeat from 2 until no score moves.
5. Repeat from 1 for any random starts, and keep the highest objective.

Several runs can take these steps side by side, such as the points of a grid or the permutations of
a test. Each is a row of every array, so that they share each product with a matrix and each call
from Python. A run drops out when it has converged. A single fit is the case of one run.
"""

from collections.abc import Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, normalized
from xsparse.engine.running.jit import jit
from xsparse.engine.running.progress import Progress
from xsparse.solvers.base import Limits
from xsparse.solvers.rank_one.sides import Side, Start

SWEEPS_BEFORE_CYCLE_CHECK = 16


class Component(NamedTuple):
    """Each side's vector, score and thresholds, and each pair's value c_kl w_k' M_kl w_l."""

    vectors: Sequence[Floats]
    scores: Floats
    thresholds: Sequence[Floats]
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
) -> list[Component]:
    """One component for each run, from each side's start and from the last side's `restarts`.

    Each M_kl loses the components in `deflate_by`, whose vectors must be the sides' `found`.
    """
    earlier_values = np.dstack([earlier.values for earlier in deflate_by]) if deflate_by else None
    restarts = [_random_starts(sides, starts, score) for score in sides[-1].restarts]

    # The sign of a start is arbitrary, but under a sign constraint it decides what is found.
    signs = [1, -1] if any(side.rule.nonnegative is not None for side in sides) else [1]

    by_start = []
    for sign in signs:
        for side_starts in [starts, *restarts]:
            state = _State(sides, side_starts, sign, links, earlier_values)
            if side_starts is starts:  # Random ones share its steps, so that objectives compare.
                for k, side in enumerate(sides):
                    side.set_steps(component, *state.targets(k))
            found = _iterate(state, limits)
            if len(signs) == 1 and not restarts:
                return found
            by_start.append(_outcomes(sides, found, penalised=bool(restarts)))

    # Starts that reach the same optimum differ by the tolerance.
    slack = 10 * limits.tol if restarts else 1e-9
    return [_earliest_best(of_run, slack) for of_run in zip(*by_start, strict=True)]


def _random_starts(sides: Sequence[Side], usual: Sequence[Start], score: Floats) -> list[Start]:
    """The last side starts from this score, at its usual length, and the others from nothing."""
    scores = [np.zeros_like(start.score) for start in usual]
    scores[-1] = normalized(score) * np.linalg.norm(usual[-1].score, axis=-1, keepdims=True)
    return [side.start_from_score(own) for side, own in zip(sides, scores, strict=True)]


class _Outcome(NamedTuple):
    component: Component
    objective: float


def _outcomes(sides: Sequence[Side], found: list[Component], *, penalised: bool) -> list[_Outcome]:
    outcomes = []
    for run, component in enumerate(found):
        objective = float(component.values.sum()) / 2
        if penalised:
            for side, vector in zip(sides, component.vectors, strict=True):
                objective -= side.steps.of_run[run].penalty(vector)
        outcomes.append(_Outcome(component, objective))
    return outcomes


def _earliest_best(outcomes: Sequence[_Outcome], slack: float) -> Component:
    highest = max(outcome.objective for outcome in outcomes)
    least = highest - slack * abs(highest)
    return next(outcome.component for outcome in outcomes if outcome.objective >= least)


class _State:
    """Where the numbered `runs` stand: each side's scores, and its overlaps with earlier vectors.

    `links` is (sides, sides), and `earlier_values` is (sides, sides, earlier components).
    """

    def __init__(
        self,
        sides: Sequence[Side],
        starts: Sequence[Start],
        sign: int,
        links: Floats | None,
        earlier_values: Floats | None,
    ):
        self.sides = sides
        self._links = links
        self._pair_weights = (1 - np.eye(len(sides))) * (1 if links is None else links)
        self._earlier_values = earlier_values
        self._others = [[j for j in range(len(sides)) if j != k] for k in range(len(sides))]

        self.runs = np.arange(len(sides[0].rules))
        by_run = np.full((self.runs.size, 1), float(sign))
        self.scores: list[Floats] = [by_run * start.score for start in starts]
        self._overlaps: list[Floats] = []
        if earlier_values is not None:
            for side, start in zip(sides, starts, strict=True):
                self._overlaps.append(by_run * (start.vector @ side.found.T))

    def targets(self, k: int) -> tuple[Floats, Floats | None]:
        """Side k's targets, and how much of each of its earlier vectors its covariances lose."""
        first, *others = self._others[k]
        scores = self.scores
        if self._links is not None:
            scores = [link * of_side for link, of_side in zip(self._links[k], scores, strict=True)]
        targets = scores[first]
        for j in others:
            targets = targets + scores[j]
        if self._earlier_values is None:
            return targets, None

        deflation = self._earlier_values[k, first] * self._overlaps[first]
        for j in others:
            deflation += self._earlier_values[k, j] * self._overlaps[j]
        return targets, deflation

    def update(self, k: int) -> None:
        """Take a step on side k."""
        self.scores[k] = self.sides[k].update(*self.targets(k))
        if self._overlaps:
            self._overlaps[k] = self.sides[k].overlaps()

    def components(self, rows: Ints, n_iter: int, converged: Bools) -> list[Component]:
        """Where some runs now stand. `converged` has an entry for each of them."""
        scores = np.array([of_side[rows] for of_side in self.scores]).swapaxes(0, 1)
        values = scores @ scores.mT
        if self._earlier_values is not None:
            overlaps = np.array([of_side[rows] for of_side in self._overlaps])
            values -= np.einsum("klh,krh,lrh->rkl", self._earlier_values, overlaps, overlaps)
        values *= self._pair_weights

        vectors = zip(*[side.vectors(rows) for side in self.sides], strict=True)
        thresholds = zip(*[side.thresholds[rows] for side in self.sides], strict=True)
        by_run = vectors, scores, thresholds, values, repeat(n_iter), converged.tolist()
        return list(map(Component, *by_run))

    def keep_runs(self, rows: Ints) -> None:
        self.runs = self.runs[rows]
        self.scores = [scores[rows] for scores in self.scores]
        self._overlaps = [overlaps[rows] for overlaps in self._overlaps]
        for side in self.sides:
            side.keep_runs(rows)


def _iterate(state: _State, limits: Limits) -> list[Component]:
    """Update the sides in turn, and give the component at which each run stops."""
    found: dict[int, Component] = {}
    checkpoint: list[Floats] = []
    for side in state.sides:
        side.begin()
    with Progress("Iterating") as bar:
        for n_iter in range(1, limits.max_iter + 1):
            before = state.scores.copy()
            for k in range(len(state.sides)):
                state.update(k)
            has_moved = _has_moved(before, state.scores, limits.tol)
            goes_on = has_moved if n_iter < limits.max_iter else np.zeros_like(has_moved)

            # Under a count, the steps can cycle for ever. A checkpoint at each power of two finds
            # a cycle of any length (Brent's method).
            if checkpoint:
                goes_on = goes_on & _has_moved(checkpoint, state.scores, 0.0)
            if n_iter > SWEEPS_BEFORE_CYCLE_CHECK and n_iter.bit_count() == 1:
                checkpoint = state.scores.copy()

            if np.count_nonzero(goes_on) < goes_on.size:
                first_scores = state.scores[0]
                # An identity side's vector must be just what new samples would get from the others.
                if state.sides[0].matrix is None:
                    state.update(0)
                (stopped,) = (~goes_on).nonzero()
                components = state.components(stopped, n_iter, ~has_moved[stopped])
                found.update(zip(state.runs[stopped].tolist(), components, strict=True))

                (going,) = goes_on.nonzero()
                if not going.size:
                    break
                state.scores[0] = first_scores  # the other runs go on as they would alone
                state.keep_runs(going)
                checkpoint = [scores[going] for scores in checkpoint]
            bar.advance()
    return [found[run] for run in range(len(found))]


def _has_moved(before: list[Floats], after: list[Floats], tol: float) -> Bools:
    """For each row, whether any side's score moved by more than `tol` of its length."""
    has_moved = np.zeros(len(after[0]), bool)
    for k in range(len(after)):
        if _mark_moves(before[k], after[k], tol, has_moved):
            break
    return has_moved


@jit
def _mark_moves(before: Floats, after: Floats, tol: float, have_moved: Bools) -> bool:
    """Mark the rows that moved by more than `tol` of their length. True if all are marked."""
    n_marked = 0
    for row in range(len(after)):
        squared_move = 0.0
        squared_length = 0.0
        for j in range(after.shape[1]):
            squared_move += (after[row, j] - before[row, j]) ** 2
            squared_length += after[row, j] ** 2
        have_moved[row] |= not squared_move <= tol * tol * squared_length
        n_marked += int(have_moved[row])
    return n_marked == len(after)
