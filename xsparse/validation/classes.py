"""Validation by the share of held-out samples that are put in the wrong class."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xsparse.arrays import Floats, Ints, or_missing
from xsparse.engine.reading.opening import OpenData
from xsparse.labels.resolved import Inputs
from xsparse.labels.results.tree import SAMPLE, Result
from xsparse.solvers.scores.discriminant import Distance, class_statistics, nearest_class
from xsparse.validation.base import Folding, Setup, Trial
from xsparse.validation.failures import Failure
from xsparse.validation.pls_fold import FoldScores, PlsFold
from xsparse.validation.prediction import HeldOutPrediction
from xsparse.validation.splits import Split


@dataclass(frozen=True)
class HeldOutClasses(HeldOutPrediction[Ints, Ints]):
    """The error is the balanced error rate: the mean over classes of the share misclassified."""

    error_name = "Balanced error rate"

    classes: Ints
    distance: Distance

    def open_fold(self, data: OpenData, setup: Setup, split: Split) -> PlsFold:
        # Class means need each sample's own scores, which a reduced matrix does not have.
        return PlsFold(data, setup, split, self.solver, reduce=self.distance == "max")

    def _classify(self, fold: PlsFold, scores: FoldScores) -> Ints:
        if self.distance == "max":
            return np.asarray(fold.predictions(scores).argmax(axis=1))
        trained = self.classes[fold.split.train]
        centers, within = class_statistics(scores.x, trained, fold.y_mean.size)
        covariance = None if self.distance == "centroid" else within
        return nearest_class(centers, covariance, scores.held_out.T)

    def losses(self, fold: PlsFold, rivals: list[FoldScores]) -> list[Ints]:
        """How many held-out samples of each class are misclassified."""
        true = self.classes[fold.split.test]
        return [self._by_class(true[true != self._classify(fold, scores)]) for scores in rivals]

    def errors(self, losses: list[Ints], folding: Folding[Split]) -> Floats:
        n_tested = [self._by_class(self.classes[split.test]) for split in folding.parts]
        repeats = zip(folding.by_repeat(losses), folding.by_repeat(n_tested), strict=True)
        return np.array([_balanced(np.array(wrong), np.array(tested)) for wrong, tested in repeats])

    def _by_class(self, classes: Ints) -> Ints:
        return np.bincount(classes, minlength=self.classes.max() + 1)

    def predict(
        self, data: OpenData, setup: Setup, split: Split, n_components: int
    ) -> Trial[Ints] | Failure:
        fold = self.open_fold(data, setup, split)
        trial = fold.fit()
        if isinstance(trial, Failure):
            return trial
        counts = range(1, n_components + 1)
        predicted = [self._classify(fold, trial.outcome.first(count)) for count in counts]
        return Trial(np.array(predicted), trial.n_selected, trial.converged)

    def describe(
        self, result: Result, inputs: Inputs, setup: Setup, outcomes: Sequence[Ints], tested: Ints
    ) -> None:
        names = inputs.class_names
        true = self.classes[tested]
        predicted = np.concatenate(outcomes, axis=1)

        confusion = np.zeros((len(predicted), names.size, names.size), int)
        for table, classes in zip(confusion, predicted, strict=True):
            np.add.at(table, (true, classes), 1)
        n_right = confusion.diagonal(axis1=1, axis2=2)
        n_tested = confusion.sum(axis=2)
        class_error_rate = 1 - n_right / np.where(n_tested, n_tested, np.nan)

        codes = np.full((inputs.data.n_samples, len(predicted)), -1)
        codes[tested] = predicted.T
        result.label("true_class", names)
        result.label("predicted_class", names)
        result.add("error", ("component",), np.nanmean(class_error_rate, axis=1))
        result.add("predictions", (SAMPLE, "component"), or_missing(names, codes))
        result.add("error_rate", ("component",), (predicted != true).mean(axis=1))
        result.add("class_error_rate", ("true_class", "component"), class_error_rate.T)
        result.add("confusion", ("component", "true_class", "predicted_class"), confusion)


def _balanced(n_wrong: Ints, n_tested: Ints) -> Floats:
    """Each fold's balanced error rate, from (folds, classes) counts.

    If some fold lacks a class, each gets its part of the pooled rate, so the mean is that rate.
    """
    occurs = n_tested.any(axis=0)
    sizes = n_tested[:, occurs]
    shares = n_wrong[:, occurs] / (sizes if sizes.all() else sizes.mean(axis=0))
    return np.asarray(shares.mean(axis=1))
