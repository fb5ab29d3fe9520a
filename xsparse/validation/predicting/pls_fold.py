"""One fold of a PLS: add components on the training part, and follow them on the held-out one."""

from collections import defaultdict
from collections.abc import Sequence
from copy import copy

import numpy as np

from xsparse.arrays import Bools, Floats, batches, ratio, squares
from xsparse.engine.matrix.base import InMemory, Matrix
from xsparse.engine.reading.opening import OpenData, resampled
from xsparse.engine.resampling import held_out_matrix
from xsparse.engine.running.budget import budget
from xsparse.engine.scan import Prepared
from xsparse.solvers.latent.narrow import NarrowStage, is_narrow
from xsparse.solvers.latent.pls import Pls, next_of_each
from xsparse.solvers.rank_one.rules import Rule
from xsparse.solvers.scores.discriminant import shares_of_blocks
from xsparse.solvers.scores.least_squares import regress_out
from xsparse.validation.base import Setup, Trial
from xsparse.validation.failures import Failure, attempt
from xsparse.validation.predicting.fold_scores import FoldScores, NewComponents
from xsparse.validation.splits import Split
from xsparse.validation.squared_error import SquaredError, in_units

EMPTIED = Failure("The penalty sets everything to zero. Lower it.")

CACHED_CELLS = 500_000
"""Runs on data in memory go side by side only while their arrays stay in the processor's cache."""


class PlsFold:
    """The two parts of one fold. A trial's `n_selected` is that of its last component.

    Attributes
    ----------
    is_present
        By side of x and sample, whether the sample has that side.
    """

    def __init__(
        self,
        data: OpenData,
        setup: Setup,
        split: Split,
        solver: Pls,
        *,
        trained: Prepared,
        sides: list[Matrix],
    ):
        self.split = split
        self._solver = solver
        x_columns = slice(0, solver.split)
        y_columns = slice(solver.split, setup.units.size)
        self._has_gaps = not setup.complete[x_columns].all()

        n_sides = len(solver.x_spans)
        self.is_present: Bools = setup.presence[:n_sides] if n_sides > 1 else setup.has_data[None]

        *self._x, self._y = sides
        self._y_scaling = trained.scaling[y_columns]
        self._y_units = setup.units[y_columns]
        self.y_mean = trained.mean[y_columns]

        units = np.append(trained.scaling.factor[x_columns], self._y_units)
        tested = resampled(data, split.test)
        correction = setup.correction_of(tested, trained)
        scaling = in_units(trained.scaling, units)
        held_out = held_out_matrix(tested, correction, scaling, is_complete=setup.complete.all())
        self.y_correction = correction.at(None, y_columns)
        self._held_out_x = [held_out.columns(span) for span in solver.x_spans]
        self._held_out_y = held_out.columns(y_columns)

    @classmethod
    def open(
        cls, data: OpenData, setup: Setup, split: Split, solver: Pls, *, reduce: bool
    ) -> "PlsFold":
        """With `reduce`, tall training data is replaced by its reduced matrix."""
        trained = setup.prepare(resampled(data, split.train), split.moments)
        sides = solver.blocks(trained.matrix, reduce=reduce)
        return cls(data, setup, split, solver, trained=trained, sides=sides)

    # What the scores predict.

    def y_patterns(self, scores: FoldScores) -> Floats:
        """The regression of the training y on the scores, as (sides, fits, components, y)."""
        patterns, _ = regress_out(self._y, scores.x)
        return patterns

    def weighted_held_out(self, scores: FoldScores) -> Floats:
        """The held-out scores, each times its side's share in the sample's prediction."""
        shares = shares_of_blocks(self.is_present[:, self.split.test])
        return np.asarray(scores.held_out * shares[:, None, None])

    def _scaled_predictions(self, scores: FoldScores) -> Floats:
        """Those of one fit with 1, 2... components, as (components, samples, responses)."""
        held_out = self.weighted_held_out(scores)[:, 0]
        added = np.einsum("krn,krq->rnq", held_out, self.y_patterns(scores)[:, 0])
        return np.cumsum(added, axis=0)

    def predictions(self, scores: FoldScores) -> Floats:
        """Those of one fit with 0, 1... components, without what `adjust` took out."""
        mean = np.tile(self.y_mean, (1, self.split.test.size, 1))
        return np.concatenate([mean, self.in_own_units(self._scaled_predictions(scores))])

    def in_own_units(self, scaled: Floats) -> Floats:
        return scaled * ratio(1, self._y_scaling.factor) + self._y_scaling.center

    def squared_error(self) -> SquaredError:
        """What measures a model on the held-out y. Making it costs a pass over that."""
        return SquaredError(self._held_out_y, self._y_units, self._y_scaling.factor)

    # One fit.

    def no_components(self) -> FoldScores:
        n_sides = len(self._x)
        training = np.empty((n_sides, 1, 0, self._y.shape[0]))
        return FoldScores(training, training[0], np.empty((n_sides, 1, 0, self.split.test.size)))

    def fit(self) -> Trial[FoldScores] | Failure:
        """All the solver's components. It is a failure if the first is empty."""
        return self._refit((self._solver.rules,) * self._solver.rank, strict=False)

    def _refit(
        self, rules: tuple[Sequence[Rule], ...], *, strict: bool
    ) -> Trial[FoldScores] | Failure:
        """All components at once. With `strict`, it is a failure if a penalty empties any."""
        fit = attempt(self._solver.components, [*self._x, self._y], rules)
        if isinstance(fit, Failure):
            return fit
        sizes = np.count_nonzero(fit.sparse[:, : self._solver.split], axis=1)
        must_select = sizes if strict else sizes[:1]
        if not must_select.all() and shrinks(rules[-1]):
            return EMPTIED

        held_out = self.no_components().held_out
        if sizes.size:
            by_side = zip(self._solver.fillings(self._x, fit), self._held_out_x, strict=True)
            held_out = np.array([filling.of(side)[None] for filling, side in by_side])
        scores = FoldScores(fit.scores[:, None], fit.y_scores[None], held_out, rules)
        n_selected = int(sizes[-1]) if sizes.size == len(rules) else 0
        return Trial(scores.padded(len(rules)), n_selected, bool(fit.converged.all()))

    # Many fits side by side.

    @staticmethod
    def extend_each(
        folds: Sequence["PlsFold"], scores: Sequence[FoldScores], rivals: Sequence[Sequence[Rule]]
    ) -> list[list[Trial[FoldScores] | Failure]]:
        """For each fold, its fit with one more component under each list of rules."""
        first = folds[0]
        by_fold = list(zip(folds, scores, strict=True))
        if first._has_gaps:  # They are filled from all components, so one more changes the others.
            return [
                [fold._refit((*own.rules, rules), strict=True) for rules in rivals]
                for fold, own in by_fold
            ]

        # Rivals go together if they can run on the same reduced matrices and working sets.
        alike = defaultdict(list)
        for k, rules in enumerate(rivals):
            alike[tuple((rule.is_dense, rule.allows_working_set) for rule in rules)].append(k)
        most = first._most_runs(1)
        together = [ks[batch] for ks in alike.values() for batch in batches(len(ks), most)]

        new = attempt(first._next, by_fold, [[rivals[k] for k in ks] for ks in together])
        if isinstance(new, Failure):
            return [[new] * len(rivals)] * len(folds)
        rows = np.argsort(np.concatenate(together)).tolist()
        return [
            fold._trials(own, added, rivals, rows)
            for (fold, own), added in zip(by_fold, new, strict=True)
        ]

    def _next(
        self, by_fold: list[tuple["PlsFold", FoldScores]], batched: list[list[Sequence[Rule]]]
    ) -> list[NewComponents]:
        solver = self._solver
        stages = [solver.stage([*fold._x, fold._y], own.x[:, 0], own.y[0]) for fold, own in by_fold]
        by_batch = [
            [NewComponents.of(fit, solver.split) for fit in next_of_each(stages, rivals)]
            for rivals in batched
        ]
        return [NewComponents.joined(parts) for parts in zip(*by_batch, strict=True)]

    def _trials(
        self,
        scores: FoldScores,
        new: NewComponents,
        rivals: Sequence[Sequence[Rule]],
        rows: list[int],
    ) -> list[Trial[FoldScores] | Failure]:
        """`rows` says which of the new components is each rival's."""
        if not len(new.vectors):  # no covariance is left
            longer = scores.padded(scores.n_components + 1)
            return [Trial(longer, n_selected=0, converged=True)] * len(rivals)

        longer = self._followed_by(scores, new)
        n_selected = new.n_selected.tolist()
        trials: list[Trial[FoldScores] | Failure] = []
        for rules, row in zip(rivals, rows, strict=True):
            if not n_selected[row] and shrinks(rules):
                trials.append(EMPTIED)
            else:
                trials.append(Trial(longer.of_fit(row), n_selected[row], bool(new.converged[row])))
        return trials

    def _followed_by(self, scores: FoldScores, new: NewComponents) -> FoldScores:
        """The scores with the new components.

        In training, a score is the product Xw less its regressions on the earlier scores. Held-out
        samples take the same coefficients.
        """
        held_out = []
        for k, span in enumerate(self._solver.x_spans):
            products = new.products(self._held_out_x[k], span)
            if scores.n_components:
                with_earlier = new.products(self._x[k], span)[:, None] @ scores.x[k].mT
                coefficients = ratio(with_earlier, squares(scores.x[k])[:, None])
                products = products - (coefficients @ scores.held_out[k])[:, 0]
            held_out.append(products)
        return scores.plus(new.scores, new.y_scores, np.array(held_out))

    def _most_runs(self, n_vectors: int) -> int:
        """How many go side by side, if each holds so many vectors over samples and features."""
        n_cells = budget() // 64
        if all(side.in_memory for side in self._x):
            n_cells = min(n_cells, CACHED_CELLS)
        length = self._y.shape[0] + self._solver.split + self._y.shape[1]
        return n_cells // (n_vectors * length)

    def predict_each(self, ys: Sequence[InMemory]) -> list[Trial[Floats] | Failure]:
        """The held-out (samples, responses) predictions of a fit to each of these scaled Ys."""
        x, *linked = self._x
        if linked or self._has_gaps or not all(is_narrow(x, y) for y in ys):
            return [self._predict_alone(y) for y in ys]
        together = batches(len(ys), self._most_runs(self._y.shape[1]))
        return [trial for batch in together for trial in self._predict_together(ys[batch])]

    def _predict_alone(self, y: Matrix) -> Trial[Floats] | Failure:
        fold = copy(self)
        fold._y = y
        trial = fold.fit()
        if isinstance(trial, Failure):
            return trial
        predicted = fold._scaled_predictions(trial.outcome)[-1]
        return Trial(predicted, trial.n_selected, trial.converged)

    def _predict_together(self, ys: Sequence[InMemory]) -> list[Trial[Floats] | Failure]:
        solver = self._solver
        (x,) = self._x
        scores = FoldScores.joined([self.no_components()] * len(ys))
        converged = np.ones(len(ys), bool)
        n_selected = np.zeros((solver.rank, len(ys)), int)
        for r in range(solver.rank):
            stage = NarrowStage(solver, x, ys, scores.x[0], scores.y)
            components = stage.next([solver.rules] * len(ys))
            if components is None:  # no covariance is left
                break
            new = NewComponents.of(components, solver.split)
            scores = self._followed_by(scores, new)
            converged &= new.converged
            n_selected[r] = new.n_selected

        # The scores are orthogonal, so each has a regression of its own.
        (trained,) = scores.x
        covariances = trained @ np.array([y.values for y in ys])
        predicted = scores.held_out[0].mT @ ratio(covariances, squares(trained)[..., None])
        is_emptied = (n_selected[0] == 0) & shrinks(solver.rules)
        return [
            EMPTIED if is_emptied[k] else Trial(predicted[k], n_selected[-1, k], converged[k])
            for k in range(len(ys))
        ]


def shrinks(rules: Sequence[Rule]) -> bool:
    """Whether a penalty may be to blame for an empty component."""
    return any(rule.has_strengths for rule in rules)
