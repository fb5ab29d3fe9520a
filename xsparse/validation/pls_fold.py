"""One fold of a PLS: add components on the training part, and follow them on the held-out one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, ratio
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.matrix.reduced import narrowed
from xsparse.engine.matrix.tile import LowRankTerm
from xsparse.engine.reading.opening import OpenData, resampled
from xsparse.engine.reading.source import Source
from xsparse.engine.resampling import held_out_matrix
from xsparse.engine.scan import Prepared
from xsparse.solvers.rank_one.partial_least_squares import Pls, Stage
from xsparse.solvers.rank_one.rules import Rule
from xsparse.solvers.scores.least_squares import regress_out
from xsparse.validation.base import Setup, Trial
from xsparse.validation.failures import Failure, attempt, successes
from xsparse.validation.splits import Split
from xsparse.validation.squared_error import SquaredError, in_units

_EMPTIED = Failure("The penalty sets everything to zero. Lower it.")


@dataclass(frozen=True)
class FoldScores:
    """The components so far, by their scores: of x and y in training, and of the held-out x."""

    x: Floats
    y: Floats
    held_out: Floats

    rules: tuple[Sequence[Rule], ...] = ()
    """Those of each component, kept where x has gaps, as a longer fit must then start anew."""

    def first(self, count: int) -> "FoldScores":
        return FoldScores(self.x[:count], self.y[:count], self.held_out[:count])

    def plus(self, x: Floats, y: Floats, held_out: Floats) -> "FoldScores":
        return FoldScores(
            np.vstack([self.x, x]), np.vstack([self.y, y]), np.vstack([self.held_out, held_out])
        )

    def padded(self, count: int) -> "FoldScores":
        """With empty components, up to so many in all."""
        rows = [(0, count - len(self.x)), (0, 0)]
        return FoldScores(
            np.pad(self.x, rows), np.pad(self.y, rows), np.pad(self.held_out, rows), self.rules
        )


class _Component(NamedTuple):
    """A new component. Only the non-zeros of x's vector are kept, as a grid holds many."""

    columns: Ints
    values: Floats
    x_scores: Floats
    y_scores: Floats
    converged: bool


class PlsFold:
    """The two parts of one fold. A trial's `n_selected` is that of its last component."""

    def __init__(self, data: OpenData, setup: Setup, split: Split, solver: Pls, *, reduce: bool):
        """With `reduce`, tall training data is replaced by its reduced matrix."""
        self.split = split
        self._setup = setup
        self._solver = solver
        x_columns = slice(0, solver.split)
        self._y_columns = slice(solver.split, setup.units.size)
        self._has_gaps = not setup.complete[x_columns].all()

        trained = setup.prepare(resampled(data, split.train))
        self._x, self._y = solver.blocks(trained.matrix, reduce=reduce)
        self._keep_y_scaling(trained, self._y_columns)

        units = np.append(trained.scaling.factor[x_columns], self._y_units)
        tested = resampled(data, split.test)
        correction = setup.correction_of(tested, trained)
        held_out = held_out_matrix(tested, correction, in_units(trained.scaling, units))
        self.y_correction = correction.at(None, self._y_columns)
        self._held_out_x = held_out.columns(x_columns)
        self._held_out_y = held_out.columns(self._y_columns)

    @property
    def _y_units(self) -> Floats:
        return self._setup.units[self._y_columns]

    def _keep_y_scaling(self, trained: Prepared, columns: slice) -> None:
        self._y_scaling = trained.scaling[columns]
        self.y_offset = trained.offset[columns]
        self.y_mean = trained.mean[columns]

    def replace_y(self, y: Source) -> None:
        """Go on with other values of y, which are preprocessed anew."""
        columns = self._y_columns
        setup = self._setup
        setup = replace(
            setup, used=setup.used[columns], correction=setup.correction.at(None, columns)
        )
        trained = setup.prepare(resampled(y, self.split.train))
        self._y = trained.matrix
        self._keep_y_scaling(trained, slice(None))

        tested = resampled(y, self.split.test)
        self.y_correction = setup.correction_of(tested, trained)
        scaling = in_units(trained.scaling, self._y_units)
        self._held_out_y = held_out_matrix(tested, self.y_correction, scaling)

    def y_patterns(self, scores: FoldScores) -> Floats:
        """The regression of the training y on the scores of x."""
        patterns, _ = regress_out(self._y, scores.x)
        return patterns

    def predictions(self, scores: FoldScores) -> Floats:
        """The held-out responses, in their own units, but without what `adjust` took out."""
        scaled = scores.held_out.T @ self.y_patterns(scores)
        return ratio(scaled, self._y_scaling.factor) + self._y_scaling.center

    def squared_error(self) -> SquaredError:
        """What measures a model on the held-out y. Making it costs a pass over that."""
        return SquaredError(self._held_out_y, self._y_units, self._y_scaling.factor)

    def no_components(self) -> FoldScores:
        training = np.empty((0, self._x.shape[0]))
        return FoldScores(training, training, np.empty((0, self.split.test.size)))

    def fit(self) -> Trial[FoldScores] | Failure:
        """All the solver's components. It is a failure if the first is empty."""
        rank = self._solver.rules[0].rank
        if self._has_gaps:
            return self._refit((self._solver.rules,) * rank, strict=False)

        so_far = Trial(self.no_components(), n_selected=0, converged=True)
        for _ in range(rank):
            (step,) = self.extend(so_far.outcome, [self._solver], strict=False)
            if isinstance(step, Failure):
                return step
            so_far = Trial(step.outcome, step.n_selected, so_far.converged and step.converged)
        return so_far

    def extend(
        self, scores: FoldScores, solvers: Sequence[Pls], *, strict: bool
    ) -> list[Trial[FoldScores] | Failure]:
        """The scores with one more component, under each solver's rules.

        A component that a penalty empties is a failure if it is the first, or if `strict`.
        """
        if self._has_gaps:
            return [self._refit((*scores.rules, solver.rules), strict=strict) for solver in solvers]

        stage = Stage(self._solver, [self._x, self._y], scores.x, scores.y)
        found = [attempt(self._next_component, stage, solver) for solver in solvers]
        held_out, columns = self._deflated_held_out(scores, successes(found))
        shrinks = any(rule.has_strengths for solver in solvers for rule in solver.rules)
        must_select = shrinks and (strict or not len(scores.x))

        def extended(new: _Component) -> Trial[FoldScores] | Failure:
            if not new.columns.size:
                if must_select and len(new.x_scores):  # with no scores, no covariance was left
                    return _EMPTIED
                return Trial(scores.padded(len(scores.x) + 1), n_selected=0, converged=True)
            places = (
                new.columns if isinstance(columns, slice) else columns.searchsorted(new.columns)
            )
            vector = np.zeros(held_out.shape[1])
            vector[places] = new.values
            longer = scores.plus(new.x_scores, new.y_scores, held_out.to_samples(vector))
            return Trial(longer, new.columns.size, new.converged)

        return [new if isinstance(new, Failure) else extended(new) for new in found]

    def _next_component(self, stage: Stage, solver: Pls) -> _Component:
        new = stage.next(solver.rules, 1)
        vector = new.sparse[:, : solver.split].ravel()
        columns = np.flatnonzero(vector != 0)
        converged = bool(new.converged.all())
        return _Component(columns, vector[columns], new.scores, new.y_scores, converged)

    def _deflated_held_out(
        self, scores: FoldScores, found: list[_Component]
    ) -> tuple[Matrix, Ints | slice]:
        """The held-out x less its components so far, in the columns that the new ones need."""
        needed = np.unique(np.concatenate([np.empty(0, int), *(new.columns for new in found)]))
        held_out, columns = narrowed(self._held_out_x, needed)
        if len(scores.x):
            trained = self._x if isinstance(columns, slice) else self._x.take(columns)
            patterns, _ = regress_out(trained, scores.x)
            held_out = held_out.plus(LowRankTerm(-scores.held_out, patterns))
        return held_out, columns

    def _refit(
        self, rules: tuple[Sequence[Rule], ...], *, strict: bool
    ) -> Trial[FoldScores] | Failure:
        """Gaps are filled from all components, so one more changes the earlier ones too."""
        fit = attempt(self._solver.components, [self._x, self._y], rules)
        if isinstance(fit, Failure):
            return fit
        sizes = np.count_nonzero(fit.sparse[:, : self._solver.split], axis=1)
        must_select = sizes if strict else sizes[:1]
        if not must_select.all() and any(rule.has_strengths for rule in rules[-1]):
            return _EMPTIED

        held_out = self.no_components().held_out
        if sizes.size:
            held_out = self._solver.filling(self._x, fit).of(self._held_out_x)
        scores = FoldScores(fit.scores, fit.y_scores, held_out, rules).padded(len(rules))
        n_selected = int(sizes[-1]) if sizes.size == len(rules) else 0
        return Trial(scores, n_selected, bool(fit.converged.all()))
