"""What the validations of a PLS share, whether it predicts responses or classes.

Its components are tuned in turn:

1. In each fold, add one component under every rival's rules to the components so far.
2. Score each rival by its held-out error over all folds, and choose the winner.
3. Keep the winner's component in each fold, and go back to step 1.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, Self

import numpy as np

from xsparse.arrays import Floats
from xsparse.engine.reading.opening import OpenData
from xsparse.engine.running.budget import require
from xsparse.labels.resolved import Inputs
from xsparse.labels.results.tree import Result
from xsparse.solvers.latent.pls import Pls
from xsparse.validation.base import Folding, OutcomeT, Round, Score, Setup, Trial, score_of
from xsparse.validation.choice import ChoiceRule, choose
from xsparse.validation.failures import Failure, successes
from xsparse.validation.fold_sums import with_sums
from xsparse.validation.predicting.base_fold import BaseFold, Contest, LossT
from xsparse.validation.predicting.fold_scores import FoldScores
from xsparse.validation.predicting.kernel_fold import KernelFold
from xsparse.validation.predicting.permuting import permuted_q2
from xsparse.validation.predicting.pls_fold import PlsFold
from xsparse.validation.predicting.separate_folds import SeparateFolds
from xsparse.validation.predicting.shared_folds import SharedFolds
from xsparse.validation.samples import HeldOutSamples, PermutationTest, Permuted
from xsparse.validation.splits import Split

BYTES_PER_RESPONSE_CELL = 24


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

    def open_fold(self, setup: Setup, data: OpenData, split: Split) -> PlsFold:
        """One fold, preprocessed."""
        return PlsFold.open(data, self.for_folds(setup), split, self.solver, reduce=self.can_reduce)

    def predict(
        self, data: OpenData, setup: Setup, splits: Sequence[Split], n_components: int
    ) -> list[Trial[OutcomeT] | Failure]:
        folds: Iterator[PlsFold] = (self.open_fold(setup, data, split) for split in splits)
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
    def losses(self, fold: BaseFold, rivals: FoldScores) -> list[LossT]:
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
        folds = self._tuning_folds(data, setup, folding.parts, len(rivals))
        errors = partial(self.errors, folding=folding)
        contest = Contest([rival.solver.rules for rival in rivals], self.losses)
        so_far: Sequence[FoldScores | None] = [None] * len(folding.parts)
        rounds = []
        for _ in range(self.solver.rank):
            by_fold = folds.extended(so_far, contest)
            by_rival = zip(*(extension.trials for extension in by_fold), strict=True)
            scores = [score_of(trials, errors) for trials in by_rival]
            winner = _winner(scores, rule)
            rounds.append(Round(scores, winner))
            if winner is None:
                break
            so_far = [extension.scores.of_fit(winner) for extension in by_fold]
            contest = replace(contest, winners=(*contest.winners, contest.rivals[winner]))
        return rounds

    def _tuning_folds(
        self, data: OpenData, setup: Setup, splits: Sequence[Split], n_rivals: int
    ) -> SharedFolds | SeparateFolds:
        if shared := SharedFolds.open(data, self.for_folds(setup), splits, self.solver, n_rivals):
            return shared
        if self.can_reduce:
            splits = with_sums(data, setup, splits, self.solver.rank)
        return SeparateFolds(data, splits, partial(self.open_fold, setup), self.solver.rank)

    def require_room(self, inputs: Inputs, n_components: int) -> None:
        size = n_components * _bytes_of_y(inputs)
        require(size, "Holding the predictions", "Predict fewer responses")

    def permuted_blocks(self, inputs: Inputs) -> list[int]:
        """Those of y."""
        return list(range(len(inputs.data.blocks)))[inputs.n_x :]

    def permute(self, test: PermutationTest, result: Result) -> Permuted:
        require(_bytes_of_y(test.inputs), "Permuting y", "Use fewer responses")
        return permuted_q2(self.solver, test, result)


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
