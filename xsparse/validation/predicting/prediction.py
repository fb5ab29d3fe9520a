"""What the validations of a PLS share, whether it predicts responses or classes.

Its components are tuned in turn:

1. In each fold, add one component under every rival's rules to the components so far.
2. Score each rival by its held-out error over all folds, and choose the winner.
3. Keep the winner's component in each fold, and go back to step 1.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np

from xsparse.arrays import Floats, Ints, batches, ratio
from xsparse.engine.correcting.adjusting import Adjust
from xsparse.engine.correcting.correction import Chain, Correction
from xsparse.engine.reading.opening import OpenData
from xsparse.engine.reading.source import Source
from xsparse.engine.resampling import run_all
from xsparse.engine.running.budget import require
from xsparse.exceptions import PerformanceWarning, warn
from xsparse.labels.resolved import Inputs
from xsparse.labels.results.tree import SAMPLE, Result
from xsparse.solvers.latent.pls import Pls
from xsparse.validation.base import Folding, OutcomeT, Round, Score, Setup, Trial, score_of
from xsparse.validation.choice import ChoiceRule, choose
from xsparse.validation.exchanges import with_identity
from xsparse.validation.failures import Failure, successes, warn_of_unconverged
from xsparse.validation.fold_sums import with_sums
from xsparse.validation.predicting.pls_fold import FoldScores, PlsFold
from xsparse.validation.samples import HeldOutSamples, PermutationTest, Permuted
from xsparse.validation.splits import Split, deal_samples

LossT = TypeVar("LossT")
"""What a fold reports of a rival while tuning, from which the errors follow."""

BYTES_PER_RESPONSE_CELL = 24
PERMUTATIONS_PER_TASK = 50


@dataclass(frozen=True)
class HeldOutPrediction(HeldOutSamples[OutcomeT], Generic[OutcomeT, LossT]):
    """Tuning in turn, and the permutation test of Q2. A subclass says what a loss is."""

    tunes_in_turn = True
    statistic_name = "Q2"

    solver: Pls

    @property
    def can_reduce(self) -> bool:
        return True

    def open_fold(self, data: OpenData, setup: Setup, split: Split) -> PlsFold:
        """One fold, preprocessed."""
        return PlsFold(data, setup, split, self.solver, reduce=self.can_reduce)

    @abstractmethod
    def losses(self, fold: PlsFold, rivals: list[FoldScores]) -> list[LossT]:
        """What each rival's components come to on the held-out part."""

    @abstractmethod
    def errors(self, losses: list[LossT], folding: Folding[Split]) -> Floats:
        """One rival's (repeats, folds) errors, from its loss in each fold."""

    def compare(
        self,
        rivals: Sequence[Self],
        data: OpenData,
        setup: Setup,
        folding: Folding[Split],
        rule: ChoiceRule,
    ) -> list[Round]:
        def errors(steps: list[_Step[LossT]]) -> Floats:
            return self.errors([step.loss for step in steps], folding)

        solvers = [rival.solver for rival in rivals]
        splits = with_sums(data, setup, folding.parts) if self.can_reduce else folding.parts
        tasks = [_TuningTask(self, setup, split, solvers, None) for split in splits]
        rounds = []
        for r in range(self.solver.rank):
            by_fold = run_all(_next_component, data, tasks, f"Tuning component {r + 1}")
            by_rival = list(zip(*by_fold, strict=True))
            scores = [score_of(trials, errors) for trials in by_rival]
            winner = _winner(scores, rule)
            rounds.append(Round(scores, winner))
            if winner is None:
                break
            kept = zip(tasks, successes(by_rival[winner]), strict=True)
            tasks = [task._replace(so_far=trial.outcome.scores) for task, trial in kept]
        return rounds

    def require_room(self, inputs: Inputs, n_components: int) -> None:
        size = n_components * _bytes_of_y(inputs)
        require(size, "Holding the predictions", "Predict fewer responses")

    def permuted_blocks(self, inputs: Inputs) -> list[int]:
        """Those of y."""
        return list(range(len(inputs.data.blocks)))[inputs.n_x :]

    def permute(self, test: PermutationTest, result: Result) -> Permuted:
        """The statistic is the cross-validated Q2 of y."""
        inputs = test.inputs
        require(_bytes_of_y(inputs), "Permuting y", "Use fewer responses")
        y = Source(inputs.data.arrays[inputs.n_x :]).loaded()
        donors = _donors_of(y, test)
        dealt, splits = deal_samples(inputs.data, test.exchanges.samples, test.folds)
        result.add("test_fold", (SAMPLE,), dealt[0] + 1)

        orders = with_identity(donors)[:, 0]
        if not isinstance(test.data, Source):
            warn("The permutation test reads the data for every permutation.", PerformanceWarning)
        setup = _with_adjusted_classes(test.setup, inputs)
        tasks = [
            _PermutationTask(self.solver, setup, split, y, orders[batch])
            for split in splits
            for batch in batches(len(orders), PERMUTATIONS_PER_TASK)
        ]
        by_task = run_all(_refits, test.data, tasks, "Permuting")
        by_fold = np.concatenate(by_task).reshape(len(splits), len(orders), -1)
        error, error_of_the_mean, n_unconverged, n_failed = by_fold.sum(axis=0).T

        if n_failed[0]:
            raise ValueError("The penalty sets everything to zero in a fold. Lower it.")
        warn_of_unconverged(int(n_unconverged.sum()))
        return Permuted(1 - ratio(error, error_of_the_mean), donors)


@dataclass(frozen=True)
class _Step(Generic[LossT]):
    scores: FoldScores
    loss: LossT


class _TuningTask(NamedTuple, Generic[OutcomeT, LossT]):
    validation: HeldOutPrediction[OutcomeT, LossT]
    setup: Setup
    split: Split
    solvers: list[Pls]
    so_far: FoldScores | None


def _next_component(
    data: OpenData, task: _TuningTask[OutcomeT, LossT]
) -> list[Trial[_Step[LossT]] | Failure]:
    """Each rival's trial on one fold, with one component more than so far."""
    fold = task.validation.open_fold(data, task.setup, task.split)
    so_far = fold.no_components() if task.so_far is None else task.so_far
    extended = fold.extend(so_far, task.solvers, strict=True)
    losses = iter(task.validation.losses(fold, [trial.outcome for trial in successes(extended)]))

    trials: list[Trial[_Step[LossT]] | Failure] = []
    for trial in extended:
        if isinstance(trial, Failure):
            trials.append(trial)
        else:
            step = _Step(trial.outcome, next(losses))
            trials.append(Trial(step, trial.n_selected, trial.converged))
    return trials


def _winner(scores: list[Score | Failure], rule: ChoiceRule) -> int | None:
    places = [k for k, score in enumerate(scores) if isinstance(score, Score)]
    if not places:
        return None
    errors = np.array([score.errors for score in successes(scores)])
    n_selected = np.array([score.n_selected for score in successes(scores)])
    return places[choose(errors, n_selected, rule)]


def _bytes_of_y(inputs: Inputs) -> int:
    n_responses = sum(block.size for block in inputs.data.blocks[inputs.n_x :])
    return BYTES_PER_RESPONSE_CELL * inputs.data.n_samples * n_responses


def _with_adjusted_classes(setup: Setup, inputs: Inputs) -> Setup:
    """If `adjust` has covariates, the indicators of classes are adjusted as responses are.

    Classes that follow a covariate vary less beside it than permuted ones do. Fitting noise would
    then cost them less Q2, and p-values would be too small.
    """
    adjustment = inputs.correction.adjustment
    if inputs.classes is None or adjustment is None or not adjustment.terms.has_slope.any():
        return setup
    samples = np.asarray(inputs.data.sample_labels)
    step = Adjust(model=adjustment.model, samples=samples, is_response=True)
    of_classes = {len(inputs.data.blocks) - 1: Chain(inputs.y_columns, [step])}
    return replace(setup, correction=Correction({**setup.correction.chains, **of_classes}))


def _donors_of(y: Source, test: PermutationTest) -> Ints:
    """The permutations of y, whose blocks move together."""
    values = y.cells().values
    units = test.exchanges.samples.units
    _, first_rows = np.unique(units, return_index=True)
    is_constant = np.array_equal(values, values[first_rows[units]], equal_nan=True)
    donors = test.exchanges.draw(1, constant_within_units=is_constant)

    changes = np.abs(values[donors[:50, 0]] - values)
    if not (changes > 0).any():
        raise ValueError(
            "y is constant within the strata, so permuting changes nothing. Drop strata=, or the "
            "factor of adjust that determines y."
        )
    return donors


class _PermutationTask(NamedTuple):
    solver: Pls
    setup: Setup
    split: Split
    y: Source
    orders: Ints


class _Refit(NamedTuple):
    error: float
    error_of_the_mean: float
    unconverged: bool = False
    failed: bool = False


def _refits(data: OpenData, task: _PermutationTask) -> Floats:
    """One fold under some permutations, with the fields of a `_Refit` in each row."""
    fold = PlsFold(data, task.setup, task.split, task.solver, reduce=False)
    constant_score = np.ones((1, task.split.test.size))
    refits = []
    for order in task.orders:
        fold.replace_y(task.y.holding([block[order] for block in task.y.blocks]))
        squared_error = fold.squared_error()
        baseline = squared_error(constant_score, fold.y_offset[None])
        trial = fold.fit()
        if isinstance(trial, Failure):
            refits.append(_Refit(baseline, baseline, failed=True))
        else:
            error = squared_error(*fold.model(trial.outcome))
            refits.append(_Refit(error, baseline, unconverged=not trial.converged))
    return np.array(refits)
