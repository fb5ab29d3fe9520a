"""What the validations of a PLS share, whether it predicts responses or classes.

Its components are tuned in turn:

1. In each fold, add one component under every rival's rules to the components so far.
2. Score each rival by its held-out error over all folds, and choose the winner.
3. Keep the winner's component in each fold, and go back to step 1.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np

from xsparse.arrays import Floats, batches
from xsparse.engine.reading.opening import OpenData
from xsparse.engine.reading.source import Source
from xsparse.engine.resampling import can_keep, run_all
from xsparse.engine.running.budget import budget, require
from xsparse.engine.running.tasks import SMALL
from xsparse.labels.resolved import Inputs
from xsparse.labels.results.tree import Result
from xsparse.solvers.latent.pls import Pls
from xsparse.solvers.rank_one.rules import Rule
from xsparse.validation.base import Folding, OutcomeT, Round, Score, Setup, Trial, score_of
from xsparse.validation.choice import ChoiceRule, choose
from xsparse.validation.failures import Failure, successes
from xsparse.validation.fold_sums import with_sums
from xsparse.validation.predicting.fold_scores import FoldScores
from xsparse.validation.predicting.kernel_fold import KernelFold
from xsparse.validation.predicting.permuting import permuted_q2
from xsparse.validation.predicting.pls_fold import PlsFold
from xsparse.validation.samples import HeldOutSamples, PermutationTest, Permuted
from xsparse.validation.splits import Split

LossT = TypeVar("LossT")
"""What a fold reports of a rival while tuning, from which the errors follow."""

BYTES_PER_RESPONSE_CELL = 24
SHARED_CELLS = 600_000
"""Folds go together while the vectors of all their runs have no more entries than this."""


@dataclass(frozen=True)
class HeldOutPrediction(HeldOutSamples[OutcomeT], Generic[OutcomeT, LossT]):
    """Tuning in turn, and the permutation test of Q2. A subclass says what a loss is."""

    tunes_in_turn = True
    statistic_name = "Q2"

    solver: Pls

    @property
    def can_reduce(self) -> bool:
        return True

    def for_folds(self, setup: Setup) -> Setup:
        """The setup with the units in which this validation measures errors."""
        return setup

    def open_fold(self, data: OpenData, setup: Setup, split: Split) -> PlsFold:
        """One fold, preprocessed."""
        return PlsFold.open(data, self.for_folds(setup), split, self.solver, reduce=self.can_reduce)

    def predict(
        self, data: OpenData, setup: Setup, splits: Sequence[Split], n_components: int
    ) -> list[Trial[OutcomeT] | Failure]:
        folds: Iterator[PlsFold] = (self.open_fold(data, setup, split) for split in splits)
        if splits[0].moments is not None and self.solver.can_use_kernel:
            folds = KernelFold.open_each(data, self.for_folds(setup), splits, self.solver)

        trials: list[Trial[OutcomeT] | Failure] = []
        for fold in folds:
            trial = fold.fit()
            if isinstance(trial, Failure):
                trials.append(trial)
            else:
                predicted = self.predicted(fold, trial.outcome, n_components)
                trials.append(Trial(predicted, trial.n_selected, trial.converged))
        return trials

    @abstractmethod
    def predicted(self, fold: PlsFold, scores: FoldScores, n_components: int) -> OutcomeT:
        """What one fit says of the held-out part. If it has fewer components, it repeats itself."""

    @abstractmethod
    def losses(self, fold: PlsFold, rivals: FoldScores) -> list[LossT]:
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

        rules = [rival.solver.rules for rival in rivals]
        splits = folding.parts
        if self.can_reduce:
            splits = with_sums(data, setup, splits, self.solver.rank)
        n_rows = max(split.n_rows_read for split in splits)
        tasks = [_TuningTask(self, setup, split, rules) for split in splits]
        if self.solver.rank > 1 and can_keep(data, len(tasks), n_rows):
            folds = run_all(_open_fold, data, tasks, "Preparing the folds", n_rows=n_rows)
            tasks = [task._replace(fold=fold) for task, fold in zip(tasks, folds, strict=True)]

        iterates_on_cross = not self.solver.needs_gram and setup.complete.all()
        n_together = _n_together(data, len(rules)) if iterates_on_cross else 1
        rounds = []
        for r in range(self.solver.rank):
            label = f"Tuning component {r + 1}"
            groups = [tasks[batch] for batch in batches(len(tasks), n_together)]
            n_held = n_rows * len(groups[0])
            by_group = run_all(_next_components, data, groups, label, n_rows=n_held)
            by_fold = list(chain.from_iterable(by_group))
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
        require(_bytes_of_y(test.inputs), "Permuting y", "Use fewer responses")
        return permuted_q2(self.solver, test, result)


@dataclass(frozen=True)
class _Step(Generic[LossT]):
    scores: FoldScores
    loss: LossT


class _TuningTask(NamedTuple, Generic[OutcomeT, LossT]):
    validation: HeldOutPrediction[OutcomeT, LossT]
    setup: Setup
    split: Split
    rivals: list[list[Rule]]
    so_far: FoldScores | None = None
    fold: PlsFold | None = None
    """The preprocessed fold, if there is room to keep it for all components."""


def _open_fold(data: OpenData, task: _TuningTask[OutcomeT, LossT]) -> PlsFold:
    return task.fold or task.validation.open_fold(data, task.setup, task.split)


def _n_together(data: OpenData, n_rivals: int) -> int:
    """Small folds are mostly Python, which they can share. Others are a task each."""
    if not isinstance(data, Source) or math.prod(data.shape) >= SMALL:
        return 1
    n_samples, n_features = data.shape
    return min(SHARED_CELLS // (n_rivals * n_features), budget() // (64 * n_samples * n_features))


def _next_components(
    data: OpenData, tasks: list[_TuningTask[OutcomeT, LossT]]
) -> list[list[Trial[_Step[LossT]] | Failure]]:
    """Each rival's trial on each fold, with one component more than so far."""
    folds = [_open_fold(data, task) for task in tasks]
    so_far = [task.so_far or fold.no_components() for task, fold in zip(tasks, folds, strict=True)]
    extended = PlsFold.extend_each(folds, so_far, tasks[0].rivals)
    return list(map(_with_losses, tasks, folds, extended))


def _with_losses(
    task: _TuningTask[OutcomeT, LossT], fold: PlsFold, extended: list[Trial[FoldScores] | Failure]
) -> list[Trial[_Step[LossT]] | Failure]:
    outcomes = [trial.outcome for trial in successes(extended)]
    losses = iter(task.validation.losses(fold, FoldScores.joined(outcomes)) if outcomes else [])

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
