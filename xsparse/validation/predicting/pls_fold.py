"""One fold of a PLS: add components on the training part, and follow them on the held-out one."""

from collections import defaultdict
from collections.abc import Sequence
from copy import copy

import numpy as np

from xsparse.arrays import Floats, batches, ratio, squares
from xsparse.engine.matrix.base import InMemory, Matrix
from xsparse.engine.reading.opening import OpenData, resampled
from xsparse.engine.resampling import held_out_matrix
from xsparse.engine.running.budget import budget
from xsparse.engine.scan import Prepared
from xsparse.solvers.latent.narrow import NarrowStage, is_narrow
from xsparse.solvers.latent.pls import Pls
from xsparse.solvers.rank_one.rules import Rule
from xsparse.validation.base import Setup, Trial
from xsparse.validation.failures import Failure, attempt
from xsparse.validation.predicting.base_fold import (
    EMPTIED,
    BaseFold,
    Contest,
    Extension,
    LossT,
    Responses,
    shrinks,
)
from xsparse.validation.predicting.fold_scores import FoldScores, NewComponents
from xsparse.validation.splits import Split
from xsparse.validation.squared_error import in_units

CACHED_CELLS = 500_000
"""Runs on data in memory go side by side only while their arrays stay in the processor's cache."""


class PlsFold(BaseFold):
    """A fold with its own preprocessed x. A trial's `n_selected` is that of its last component."""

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
        self._solver = solver
        x_columns = slice(0, solver.split)
        y_columns = slice(solver.split, setup.units.size)
        self._has_gaps = not setup.complete[x_columns].all()

        units = np.append(trained.scaling.factor[x_columns], setup.units[y_columns])
        tested = resampled(data, split.test)
        correction = setup.correction_of(tested, trained)
        scaling = in_units(trained.scaling, units)
        held_out = held_out_matrix(tested, correction, scaling, is_complete=setup.complete.all())
        self.y_correction = correction.at(None, y_columns)
        self._held_out_x = [held_out.columns(span) for span in solver.x_spans]

        *self._x, y = sides
        responses = Responses(
            trained=y,
            held_out=held_out.columns(y_columns),
            mean=trained.mean[y_columns],
            scaling=trained.scaling[y_columns],
        )
        super().__init__(setup, split, solver, responses)

    @classmethod
    def open(
        cls, data: OpenData, setup: Setup, split: Split, solver: Pls, *, reduce: bool
    ) -> "PlsFold":
        """With `reduce`, tall training data is replaced by its reduced matrix."""
        trained = setup.prepare(resampled(data, split.train), split.moments)
        sides = solver.blocks(trained.matrix, reduce=reduce)
        return cls(data, setup, split, solver, trained=trained, sides=sides)

    # One fit.

    def fit(self) -> Trial[FoldScores] | Failure:
        """All the solver's components. It is a failure if the first is empty."""
        return self._refit((self._solver.rules,) * self._solver.rank, strict=False)

    def _refit(
        self, rules: tuple[Sequence[Rule], ...], *, strict: bool
    ) -> Trial[FoldScores] | Failure:
        """All components at once. With `strict`, it is a failure if a penalty empties any."""
        fit = attempt(self._solver.components, [*self._x, self.y.trained], rules)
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
        scores = FoldScores(fit.scores[:, None], fit.y_scores[None], held_out)
        n_selected = int(sizes[-1]) if sizes.size == len(rules) else 0
        return Trial(scores.padded(len(rules)), n_selected, bool(fit.converged.all()))

    # Many fits side by side.

    def extended(self, so_far: FoldScores, contest: Contest[LossT]) -> Extension[LossT]:
        """The fit with one more component, under each rival's rules."""
        empty = Trial(so_far.padded(so_far.n_components + 1), n_selected=0, converged=True)
        if self._has_gaps:  # They are filled from all components, so one more changes the others.
            fits = [self._refit((*contest.winners, rules), strict=True) for rules in contest.rivals]
            trials = [empty if isinstance(fit, Failure) else fit for fit in fits]
            return self._judged(trials, contest).failing(fits)

        new = attempt(self._next, so_far, contest.rivals)
        if isinstance(new, Failure):
            return Extension(so_far, [new] * len(contest.rivals))
        if new is None:
            return self._judged([empty] * len(contest.rivals), contest)
        scores = self._followed_by(so_far, new)
        n_selected = new.vectors.sizes.tolist()
        extension = contest.judged(self, scores, n_selected, new.converged.tolist())
        return extension.failing(contest.emptied(n_selected))

    def _judged(self, trials: list[Trial[FoldScores]], contest: Contest[LossT]) -> Extension[LossT]:
        scores = FoldScores.joined([trial.outcome for trial in trials])
        n_selected = [trial.n_selected for trial in trials]
        return contest.judged(self, scores, n_selected, [trial.converged for trial in trials])

    def _next(self, so_far: FoldScores, rivals: Sequence[Sequence[Rule]]) -> NewComponents | None:
        """Each rival's next component; None if no covariance is left."""
        # Rivals go together if they can run on the same reduced matrices and working sets.
        alike = defaultdict(list)
        for k, rules in enumerate(rivals):
            alike[tuple((rule.is_dense, rule.allows_working_set) for rule in rules)].append(k)
        most = self._most_runs(1)
        together = [ks[batch] for ks in alike.values() for batch in batches(len(ks), most)]

        stage = self._solver.stage([*self._x, self.y.trained], so_far.x[:, 0], so_far.y[0])
        parts = []
        for ks in together:
            fit = stage.next([rivals[k] for k in ks], 1)
            if not len(fit.sparse):
                return None
            parts.append(NewComponents.of(fit, self._solver.split))
        return NewComponents.joined(parts).of_fits(np.argsort(np.concatenate(together)))

    def _followed_by(self, scores: FoldScores, new: NewComponents) -> FoldScores:
        """The scores with the new components.

        In training, a score is the product Xw less its regressions on the earlier scores. Held-out
        samples take the same coefficients.
        """
        held_out = []
        for k, span in enumerate(self._solver.x_spans):
            products = new.vectors.products(self._held_out_x[k], span.start)
            if scores.n_components:
                in_training = new.vectors.products(self._x[k], span.start)
                with_earlier = in_training[:, None] @ scores.x[k].mT
                coefficients = ratio(with_earlier, squares(scores.x[k])[:, None])
                products = products - (coefficients @ scores.held_out[k])[:, 0]
            held_out.append(products)
        return scores.plus(new.scores, new.y_scores, np.array(held_out))

    def _most_runs(self, n_vectors: int) -> int:
        """How many go side by side, if each holds so many vectors over samples and features."""
        n_cells = budget() // 64
        if all(side.in_memory for side in self._x):
            n_cells = min(n_cells, CACHED_CELLS)
        length = self._solver.split + sum(self.y.trained.shape)
        return n_cells // (n_vectors * length)

    def predict_each(self, ys: Sequence[InMemory]) -> list[Trial[Floats] | Failure]:
        """The held-out (samples, responses) predictions of a fit to each of these scaled Ys."""
        x, *linked = self._x
        if linked or self._has_gaps or not all(is_narrow(x, y) for y in ys):
            return [self._predict_alone(y) for y in ys]
        together = batches(len(ys), self._most_runs(self.y.mean.size))
        return [trial for batch in together for trial in self._predict_together(ys[batch])]

    def _predict_alone(self, y: Matrix) -> Trial[Floats] | Failure:
        fold = copy(self)
        fold.y = self.y._replace(trained=y)
        trial = fold.fit()
        if isinstance(trial, Failure):
            return trial
        predicted = fold.scaled_predictions(trial.outcome)[-1]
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
            n_selected[r] = new.vectors.sizes

        # The scores are orthogonal, so each has a regression of its own.
        (trained,) = scores.x
        covariances = trained @ np.array([y.values for y in ys])
        predicted = scores.held_out[0].mT @ ratio(covariances, squares(trained)[..., None])
        is_emptied = (n_selected[0] == 0) & shrinks(solver.rules)
        return [
            EMPTIED if is_emptied[k] else Trial(predicted[k], n_selected[-1, k], converged[k])
            for k in range(len(ys))
        ]
