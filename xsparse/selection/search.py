"""Scoring a grid on given folds. `tune` does it once, and `cross_validate` once per outer fold."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from xsparse.selection.grid import Candidates, Grid
from xsparse.selection.study import Study
from xsparse.validation.base import Folding, PartT, Round
from xsparse.validation.choice import ChoiceRule, choose
from xsparse.validation.failures import Failure


class Search:
    """The scores of a grid's points, and the choice among them.

    There is one round, or one for each component if those are tuned in turn.
    """

    def __init__(self, candidates: Candidates, n_rounds: int, folding: Folding[PartT]):
        n_points = len(candidates.grid.points)
        self.errors = np.full((n_rounds, n_points, *folding.shape), np.nan)
        self.n_selected = np.full((n_rounds, n_points), np.nan)
        self.failures = dict(candidates.invalid)
        self.n_unconverged = 0

        self.chosen: list[int] = []
        """The point that won each round."""

        self.best: dict[str, object] = {}
        """The arguments that those stand for."""

    def record(self, points: list[int], rounds: list[Round]) -> None:
        for r, scores in enumerate(one_round.scores for one_round in rounds):
            for k, score in zip(points, scores, strict=True):
                if isinstance(score, Failure):
                    self.failures[k] = score
                else:
                    self.errors[r, k] = score.errors
                    self.n_selected[r, k] = score.n_selected
                    self.n_unconverged += score.n_unconverged

    def first_failure(self) -> ValueError:
        return ValueError(next(iter(self.failures.values())).reason)


def search_grid(
    study: Study, candidates: Candidates, folding: Folding[PartT], rule: ChoiceRule
) -> Search:
    """Score every valid point in every fold, and choose by the rule."""

    def compare(points: list[int]) -> list[Round]:
        leader = candidates.problems[points[0]]
        rivals = [candidates.problems[k].validation for k in points]
        setup = study.setup(leader, reference=candidates.first)
        return leader.validation.compare(rivals, study.data(leader), setup, folding, rule)

    if candidates.first.validation.tunes_in_turn:
        search = Search(candidates, candidates.most_components, folding)
        _choose_in_turn(search, candidates, compare, rule)
    else:
        search = Search(candidates, 1, folding)
        _choose_at_once(search, candidates, compare, rule)
    return search


_Compare: TypeAlias = Callable[[list[int]], list[Round]]


def _choose_at_once(
    search: Search, candidates: Candidates, compare: _Compare, rule: ChoiceRule
) -> None:
    for points in candidates.batches():
        search.record(points, compare(points))
    if np.isnan(search.errors).all():
        raise search.first_failure()

    winner = choose(search.errors[0], search.n_selected[0], rule)
    search.chosen = [winner]
    search.best = candidates.grid.changes(candidates.grid.points[winner])


def _choose_in_turn(
    search: Search, candidates: Candidates, compare: _Compare, rule: ChoiceRule
) -> None:
    """A route is the winner for each component. The arguments that hold for all make one each."""
    lengths = {problem.n_components for problem in candidates.problems.values()}
    routes = []
    for points in _rivals_in_turn(candidates):
        rounds = compare(points)
        search.record(points, rounds)
        winners = [points[each.winner] for each in rounds if each.winner is not None]
        routes += [winners[:length] for length in sorted(lengths) if length <= len(winners)]
    if not routes:
        raise search.first_failure()

    final_errors = np.array([search.errors[len(route) - 1, route[-1]] for route in routes])
    sizes = np.array([search.n_selected[range(len(route)), route].sum() for route in routes])
    search.chosen = routes[choose(final_errors, sizes, rule)]
    search.best = _along_route(candidates.grid, search.chosen)
    if len(lengths) > 1:
        search.best["n_components"] = len(search.chosen)


def _rivals_in_turn(candidates: Candidates) -> list[list[int]]:
    """The points that differ only in what each component can choose for itself."""
    # A shorter fit is the start of a longer one, so only the longest are run.
    most = candidates.most_components
    longest = {k: p for k, p in candidates.problems.items() if p.n_components == most}
    shared_axes = [
        a
        for a, axis in enumerate(candidates.grid.axes)
        if not axis.is_by_component and axis.argument != "n_components"
    ]
    return replace(candidates, problems=longest).batches(equal_along=shared_axes)


def _along_route(grid: Grid, route: list[int]) -> dict[str, object]:
    """The route as arguments, with a list for each that can differ by component."""
    values = []
    for a, axis in enumerate(grid.axes):
        by_component = [grid.points[k][a] for k in route]
        values.append(by_component if axis.is_by_component else by_component[0])
    return grid.changes(values)
