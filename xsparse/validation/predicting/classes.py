"""Validation by the share of held-out samples that are put in the wrong class."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xsparse.arrays import Bools, Floats, Ints
from xsparse.labels.resolved import Inputs
from xsparse.labels.results.tree import Result
from xsparse.solvers.scores.discriminant import (
    Distance,
    block_correlations,
    class_statistics,
    margins,
    vote,
)
from xsparse.validation.base import Folding, Setup
from xsparse.validation.predicting.base_fold import BaseFold
from xsparse.validation.predicting.fold_scores import FoldScores
from xsparse.validation.predicting.judging import Classified, describe_classes
from xsparse.validation.predicting.pls_fold import PlsFold
from xsparse.validation.predicting.prediction import HeldOutPrediction
from xsparse.validation.splits import Split


@dataclass(frozen=True)
class HeldOutClasses(HeldOutPrediction[Classified, Ints]):
    """The error is the balanced error rate: the mean over classes of the share misclassified."""

    error_name = "Balanced error rate"

    classes: Ints
    distance: Distance

    @property
    def can_reduce(self) -> bool:
        """Class means and votes need each sample's own scores."""
        return self.distance == "max" and len(self.solver.x_spans) == 1

    def _class_scores(self, fold: BaseFold, scores: FoldScores) -> Floats:
        """Those of the held-out samples, as (fits, samples, classes)."""
        is_trained = fold.is_present[:, fold.split.train]
        if self.distance == "max":
            by_side = fold.in_own_units(scores.held_out.mT @ fold.y_patterns(scores))
        else:
            sides = zip(scores.x, is_trained, scores.held_out, strict=True)
            by_side = np.array([self._margins(fold, *side) for side in sides])
        if len(by_side) == 1:
            return np.asarray(by_side[0])

        is_present = fold.is_present[:, None, fold.split.test, None]
        n_sides, n_fits, _, n = scores.x.shape
        correlations = block_correlations(
            scores.x.reshape(n_sides, -1, n), scores.y.reshape(-1, n), is_trained
        )
        weights = correlations.reshape(n_sides, n_fits, -1).mean(axis=2)
        return vote(np.where(is_present, by_side, np.nan), weights)

    def _margins(self, fold: BaseFold, trained: Floats, rows: Bools, held_out: Floats) -> Floats:
        classes = self.classes[fold.split.train[rows]]
        centers, within = class_statistics(trained[..., rows], classes, fold.y.mean.size)
        return margins(centers, None if self.distance == "centroid" else within, held_out.mT)

    def losses(self, fold: BaseFold, rivals: FoldScores) -> list[Ints]:
        """How many held-out samples of each class are misclassified."""
        true = self.classes[fold.split.test]
        is_wrong = self._class_scores(fold, rivals).argmax(axis=2) != true
        return list(is_wrong @ np.eye(fold.y.mean.size, dtype=int)[true])

    def errors(self, losses: list[Ints], folding: Folding[Split]) -> Floats:
        n_wrong = np.reshape(losses, (*folding.shape, -1))
        by_fold = [self.classes[split.test] for split in folding.parts]
        n_tested = [np.bincount(true, minlength=n_wrong.shape[2]) for true in by_fold]
        return _balanced(n_wrong, np.reshape(n_tested, n_wrong.shape))

    def predicted(self, fold: PlsFold, scores: FoldScores, n_components: int) -> Classified:
        counts = np.minimum(np.arange(n_components + 1), scores.n_components)
        by_count = [self._class_scores(fold, scores.first(count)) for count in counts[1:]]
        return Classified(np.concatenate(by_count), fold.predictions(scores)[counts])

    def describe(
        self,
        result: Result,
        inputs: Inputs,
        setup: Setup,
        outcomes: Sequence[Classified],
        tested: Ints,
    ) -> None:
        said = Classified(*(np.hstack(parts) for parts in zip(*outcomes, strict=True)))
        units = setup.units[inputs.y_columns]
        describe_classes(result, said, self.classes[tested], tested, inputs.class_names, units)


def _balanced(n_wrong: Ints, n_tested: Ints) -> Floats:
    """Each fold's balanced error rate, from (repeats, folds, classes) counts.

    If some fold lacks a class, each gets its part of the pooled rate, so the mean is that rate.
    """
    occurs = n_tested.any(axis=(0, 1))
    sizes = n_tested[..., occurs]
    all_have_each = sizes.all(axis=(1, 2), keepdims=True)
    shares = n_wrong[..., occurs] / np.where(all_have_each, sizes, sizes.mean(1, keepdims=True))
    return np.asarray(shares.mean(axis=2))
