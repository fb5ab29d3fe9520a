"""From what the folds gave to an error per fold, and from errors to a choice."""

from collections.abc import Sequence
from itertools import combinations
from typing import Literal, TypeAlias

import numpy as np

from xsparse.arrays import Floats, Ints, ratio, squares
from xsparse.selection.held_out import Split
from xsparse.solvers.rank_one.canonical import mean_correlation

Rule: TypeAlias = Literal["best", "one_se"]


def balanced_errors(predicted: Sequence[Ints], splits: Sequence[Split], classes: Ints) -> Floats:
    """Each fold's mean over classes of the share misclassified.

    If some fold lacks a class, each gets its part of the pooled rate, so the mean is that rate.
    """
    size = classes.max() + 1
    true = [classes[split.test] for split in splits]
    wrong = np.array([np.bincount(t, t != p, size) for t, p in zip(true, predicted, strict=True)])
    counts = np.array([np.bincount(t, minlength=size) for t in true])
    present = counts.any(axis=0)
    wrong, counts = wrong[:, present], counts[:, present]
    return np.asarray((wrong / (counts if counts.all() else counts.mean(axis=0))).mean(axis=1))


def held_out_correlations(scores: Sequence[Floats]) -> Floats:
    """The (folds, R) correlations of each fold's (blocks, R, samples) scores.

    Fewer than three samples have none worth the name, so then each fold gets its part of the
    pooled correlation about the training means.
    """
    if min((~np.isnan(fold[:, 0]).any(axis=0)).sum() for fold in scores) >= 3:
        return np.array([mean_correlation(fold) for fold in scores])
    starts = np.cumsum([0, *(fold.shape[-1] for fold in scores[:-1])])
    parts = []
    for pair in combinations(np.concatenate(scores, axis=-1), 2):
        first, second = np.where(np.isnan(pair).any(axis=0), 0, pair)
        products = np.add.reduceat(first * second, starts, axis=-1).T
        parts.append(ratio(products, np.sqrt(squares(first) * squares(second))))
    return np.asarray(len(scores) * np.mean(parts, axis=0))


def mean_and_error(errors: Floats) -> tuple[Floats, Floats]:
    """Over the last two axes, repeats and folds. Repeats reuse the samples, so add no precision."""
    flat = errors.reshape(*errors.shape[:-2], -1)
    return flat.mean(axis=-1), flat.std(axis=-1, ddof=1) / np.sqrt(errors.shape[-1])


def choose(errors: Floats, sizes: Floats, rule: Rule) -> int:
    """The sparsest of the points (points, repeats, folds) that are as good as the best."""
    mean, spread = mean_and_error(errors)
    best = int(np.nanargmin(mean))
    allowed = (
        mean[best] + 1e-9 * abs(mean[best]) + 1e-300 + (spread[best] if rule == "one_se" else 0)
    )
    good = np.flatnonzero(mean <= allowed)
    return int(good[np.lexsort([mean[good], sizes[good]])[0]])
