"""What is reported of predictions, whether they are of held-out samples or of a test set.

Predictions come for each number of components from 0 on. With none, they are the training mean.
"""

from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, Labels, or_missing, spread_over
from xsparse.labels.results.tree import SAMPLE, Result
from xsparse.solvers.scores.discriminant import areas_under_roc


class Classified(NamedTuple):
    """What a classifier says of some samples, as (components, samples, classes)."""

    class_scores: Floats
    """From one component on."""
    indicators: Floats
    """From no component on."""


def describe_responses(
    result: Result, predicted: Floats, true: Floats, units: Floats, first_block: int
) -> None:
    """For (components, samples, responses) predictions, which are NaN for untested samples.

    `units` is the factor on each response's errors, and `first_block` the first that holds one.
    """
    n_observed = np.count_nonzero(~np.isnan(predicted[-1] - true), axis=0)
    of_the_mean, *by_count = (np.nansum((each - true) ** 2, axis=0) for each in predicted)
    press = np.array(by_count)

    error = press @ units**2 / n_observed[units > 0].sum()
    msep = press / np.where(n_observed, n_observed, np.nan)
    q2 = 1 - press / np.where(of_the_mean, of_the_mean, np.nan)

    result.add("error", ("component",), error)
    result.add_blocks("predictions", ("component", SAMPLE), predicted[1:], first_block)
    result.add_blocks("msep", ("component",), msep, first_block)
    result.add_blocks("q2", ("component",), q2, first_block)


def describe_classes(
    result: Result, said: Classified, true: Ints, tested: Ints, names: Labels, units: Floats
) -> None:
    """For the samples in the rows `tested`, whose classes are `true`."""
    predicted = said.class_scores.argmax(axis=2)
    confusion = np.zeros((len(predicted), len(names), len(names)), int)
    for table, classes in zip(confusion, predicted, strict=True):
        np.add.at(table, (true, classes), 1)
    n_right = confusion.diagonal(axis1=1, axis2=2)
    n_tested = confusion.sum(axis=2)
    class_error_rate = 1 - n_right / np.where(n_tested, n_tested, np.nan)

    errors = said.indicators - (true[:, None] == np.arange(len(names)))
    press = (errors**2).sum(axis=1) @ units**2

    codes = np.full((result.n_samples, len(predicted)), -1)
    codes[tested] = predicted.T
    true_codes = np.full(result.n_samples, -1)
    true_codes[tested] = true
    class_scores = spread_over(said.class_scores, tested, result.n_samples, 1)
    class_dim = result.label_classes()
    result.label("true_class", names)
    result.label("predicted_class", names)
    result.add("error", ("component",), np.nanmean(class_error_rate, axis=1))
    result.add("predictions", (SAMPLE, "component"), or_missing(names, codes))
    result.add("observed_class", (SAMPLE,), or_missing(names, true_codes))
    result.add("error_rate", ("component",), (predicted != true).mean(axis=1))
    result.add("class_error_rate", ("true_class", "component"), class_error_rate.T)
    result.add("confusion", ("component", "true_class", "predicted_class"), confusion)
    result.add("class_scores", (SAMPLE, class_dim, "component"), np.moveaxis(class_scores, 0, -1))
    result.add("auc", (class_dim, "component"), areas_under_roc(said.class_scores, true).T)
    result.add("q2", ("component",), 1 - press[1:] / press[0])
