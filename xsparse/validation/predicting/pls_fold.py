"""One fold of a PLS: add components on the training part, and follow them on the held-out one.

All scores of x are (sides, components, samples), where linked blocks are a side each.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, ratio
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.matrix.reduced import narrowed
from xsparse.engine.matrix.tile import LowRankTerm
from xsparse.engine.reading.opening import OpenData, resampled
from xsparse.engine.reading.source import Source
from xsparse.engine.resampling import held_out_matrix
from xsparse.engine.scan import Prepared
from xsparse.solvers.latent.pls import Extensible, Pls
from xsparse.solvers.rank_one.rules import Rule
from xsparse.solvers.scores.discriminant import shares_of_blocks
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

    def __len__(self) -> int:
        return len(self.y)

    def first(self, count: int) -> "FoldScores":
        return FoldScores(self.x[:, :count], self.y[:count], self.held_out[:, :count])

    def plus(self, x: Floats, y: Floats, held_out: Floats) -> "FoldScores":
        return FoldScores(
            np.hstack([self.x, x]), np.vstack([self.y, y]), np.hstack([self.held_out, held_out])
        )

    def padded(self, count: int) -> "FoldScores":
        """With empty components, up to so many in all."""
        if count == len(self):
            return self
        rows = [(0, 0), (0, count - len(self)), (0, 0)]
        return FoldScores(
            np.pad(self.x, rows), np.pad(self.y, rows[1:]), np.pad(self.held_out, rows), self.rules
        )


class _Vector(NamedTuple):
    """The non-zeros of one side's vector. Only those are kept, as a grid holds many."""

    columns: Ints
    values: Floats


class _Component(NamedTuple):
    vectors: list[_Vector]
    x_scores: Floats
    y_scores: Floats
    converged: bool


class PlsFold:
    """The two parts of one fold. A trial's `n_selected` is that of its last component.

    Attributes
    ----------
    is_present
        By side of x and sample, whether the sample has that side.
    """

    def __init__(self, data: OpenData, setup: Setup, split: Split, solver: Pls, *, reduce: bool):
        """With `reduce`, tall training data is replaced by its reduced matrix."""
        self.split = split
        self._setup = setup
        self._solver = solver
        x_columns = slice(0, solver.split)
        self._y_columns = slice(solver.split, setup.units.size)
        self._has_gaps = not setup.complete[x_columns].all()

        n_sides = len(solver.x_spans)
        self.is_present: Bools = setup.presence[:n_sides] if n_sides > 1 else setup.has_data[None]

        trained = setup.prepare(resampled(data, split.train), split.moments)
        *self._x, self._y = solver.blocks(trained.matrix, reduce=reduce)
        self._keep_y_scaling(trained, self._y_columns)

        units = np.append(trained.scaling.factor[x_columns], self._y_units)
        tested = resampled(data, split.test)
        correction = setup.correction_of(tested, trained)
        scaling = in_units(trained.scaling, units)
        held_out = held_out_matrix(tested, correction, scaling, is_complete=setup.complete.all())
        self.y_correction = correction.at(None, self._y_columns)
        self._held_out_x = [held_out.columns(span) for span in solver.x_spans]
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
        """The regression of the training y on the scores of each side of x."""
        return np.array([regress_out(self._y, of_side)[0] for of_side in scores.x])

    def model(self, scores: FoldScores) -> tuple[Floats, Floats]:
        """The scores and patterns of the held-out, scaled y: the mean of the sides' models."""
        shares = shares_of_blocks(self.is_present[:, self.split.test])
        return np.vstack(list(scores.held_out * shares[:, None])), np.vstack(
            list(self.y_patterns(scores))
        )

    def predictions(self, scores: FoldScores) -> Floats:
        """The held-out responses, in their own units, but without what `adjust` took out."""
        held_out, patterns = self.model(scores)
        return self.in_own_units(held_out.T @ patterns)

    def in_own_units(self, scaled: Floats) -> Floats:
        return ratio(scaled, self._y_scaling.factor) + self._y_scaling.center

    def squared_error(self) -> SquaredError:
        """What measures a model on the held-out y. Making it costs a pass over that."""
        return SquaredError(self._held_out_y, self._y_units, self._y_scaling.factor)

    def no_components(self) -> FoldScores:
        n_sides = len(self._x)
        training = np.empty((n_sides, 0, self._y.shape[0]))
        return FoldScores(training, training[0], np.empty((n_sides, 0, self.split.test.size)))

    def fit(self) -> Trial[FoldScores] | Failure:
        """All the solver's components. It is a failure if the first is empty."""
        return self._refit((self._solver.rules,) * self._solver.rank, strict=False)

    def extend(
        self, scores: FoldScores, solvers: Sequence[Pls], *, strict: bool
    ) -> list[Trial[FoldScores] | Failure]:
        """The scores with one more component, under each solver's rules.

        A component that a penalty empties is a failure if it is the first, or if `strict`.
        """
        if self._has_gaps:
            return [self._refit((*scores.rules, solver.rules), strict=strict) for solver in solvers]

        stage = self._solver.stage([*self._x, self._y], scores.x, scores.y)
        found = [attempt(_next_component, stage, solver) for solver in solvers]
        sides = [
            self._deflated_held_out(k, scores, [new.vectors[k] for new in successes(found)])
            for k in range(len(self._x))
        ]
        shrinks = any(rule.has_strengths for solver in solvers for rule in solver.rules)
        must_select = shrinks and (strict or not len(scores))

        def extended(new: _Component) -> Trial[FoldScores] | Failure:
            n_selected = sum(vector.columns.size for vector in new.vectors)
            if not n_selected:
                if must_select and len(new.y_scores):  # with no scores, no covariance was left
                    return _EMPTIED
                return Trial(scores.padded(len(scores) + 1), n_selected=0, converged=True)
            held_out = np.array(
                [side.scores(v) for side, v in zip(sides, new.vectors, strict=True)]
            )
            longer = scores.plus(new.x_scores, new.y_scores, held_out[:, None])
            return Trial(longer, n_selected, new.converged)

        return [new if isinstance(new, Failure) else extended(new) for new in found]

    def _deflated_held_out(
        self, k: int, scores: FoldScores, found: list[_Vector]
    ) -> "_HeldOutSide":
        """Side k less its components so far, in the columns that the new vectors need."""
        needed = np.unique(np.concatenate([np.empty(0, int), *(new.columns for new in found)]))
        held_out, columns = narrowed(self._held_out_x[k], needed)
        if len(scores):
            trained = self._x[k] if isinstance(columns, slice) else self._x[k].take(columns)
            patterns, _ = regress_out(trained, scores.x[k])
            held_out = held_out.plus(LowRankTerm(-scores.held_out[k], patterns))
        return _HeldOutSide(held_out, columns)

    def _refit(
        self, rules: tuple[Sequence[Rule], ...], *, strict: bool
    ) -> Trial[FoldScores] | Failure:
        """All components at once. Gaps are filled from all, so one more changes the others too."""
        fit = attempt(self._solver.components, [*self._x, self._y], rules)
        if isinstance(fit, Failure):
            return fit
        sizes = np.count_nonzero(fit.sparse[:, : self._solver.split], axis=1)
        must_select = sizes if strict else sizes[:1]
        if not must_select.all() and any(rule.has_strengths for rule in rules[-1]):
            return _EMPTIED

        held_out = self.no_components().held_out
        if sizes.size:
            by_side = zip(self._solver.fillings(self._x, fit), self._held_out_x, strict=True)
            held_out = np.array([filling.of(side) for filling, side in by_side])
        scores = FoldScores(fit.scores, fit.y_scores, held_out, rules).padded(len(rules))
        n_selected = int(sizes[-1]) if sizes.size == len(rules) else 0
        return Trial(scores, n_selected, bool(fit.converged.all()))


class _HeldOutSide(NamedTuple):
    """Some `columns` of one side's held-out samples."""

    matrix: Matrix
    columns: Ints | slice

    def scores(self, vector: _Vector) -> Floats:
        places = vector.columns
        if not isinstance(self.columns, slice):
            places = self.columns.searchsorted(places)
        values = np.zeros(self.matrix.shape[1])
        values[places] = vector.values
        return self.matrix.to_samples(values)


def _next_component(stage: Extensible, solver: Pls) -> _Component:
    new = stage.next(solver.rules, 1)
    vectors = []
    for span in solver.x_spans:
        values = new.sparse[:, span].ravel()
        columns = np.flatnonzero(values != 0)
        vectors.append(_Vector(columns, values[columns]))
    return _Component(vectors, new.scores, new.y_scores, bool(new.converged.all()))
