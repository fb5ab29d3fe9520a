"""From scores to classes."""

from typing import Literal, TypeAlias

import numpy as np

from xsparse.arrays import EPS, Bools, Floats, Ints, Raw, normalized, ratio, squares

Distance: TypeAlias = Literal["max", "centroid", "mahalanobis"]
DISTANCES = ("max", "centroid", "mahalanobis")


def class_statistics(scores: Floats, classes: Ints, n_classes: int) -> tuple[Floats, Floats]:
    """The class means of (..., R, n) scores, NaN for an absent class, and the pooled covariance."""
    counts = np.bincount(classes, minlength=n_classes)
    sums = np.stack([scores @ (classes == k) for k in range(n_classes)], axis=-1)
    centers = ratio(sums, counts)

    deviations = scores - centers[..., classes]
    df = classes.size - int(np.count_nonzero(counts))
    within = deviations @ deviations.mT / max(df, 1)
    return np.where(counts > 0, centers, np.nan).mT, within


def margins(centers: Floats, metric: Floats | None, scores: Floats) -> Floats:
    """By how much each class is nearer to (..., n, R) scores than the nearest other class.

    The squared distances are Euclid's, or Mahalanobis' under the covariance `metric`. The result
    is (..., n, classes).
    """
    if metric is not None:
        # A score that is constant within the classes separates them best, so is not dropped.
        variances = np.diagonal(metric, axis1=-2, axis2=-1) + np.nanvar(centers, axis=-2)
        unit = ratio(1, np.sqrt(variances))[..., None]
        values, vectors = np.linalg.eigh(metric * unit * unit.mT)
        whiten = unit * vectors / np.sqrt(np.maximum(values, 1e-12))[..., None, :]
        centers = centers @ whiten
        scores = scores @ whiten

    distances = squares(scores[..., None, :] - centers[..., None, :, :])
    is_absent = np.isnan(centers[..., None, :, 0])
    distances = np.where(is_absent, np.inf, distances)
    rising = np.sort(distances, axis=-1)
    nearest = rising[..., :1]
    second = rising[..., 1:2]
    return np.asarray(np.where(distances == nearest, second, nearest) - distances)


def block_correlations(scores: Floats, y_scores: Floats, is_present: Bools) -> Floats:
    """The absolute correlations of (blocks, R, n) scores with Y's, where a block is present."""
    counted = is_present[:, None]
    n_present = counted.sum(axis=2, keepdims=True)
    centered = [
        (values - ratio((values * counted).sum(axis=2, keepdims=True), n_present)) * counted
        for values in (scores, y_scores)
    ]
    return np.asarray(np.abs(np.einsum("krn,krn->kr", *map(normalized, centered))))


def vote(by_block: Floats, weights: Floats) -> Floats:
    """The class scores of all blocks together, from each one's as (blocks, ..., n, classes).

    Each block that is not NaN votes for its best class. A class scores its share of the weighted
    votes, and a trace of the blocks' own scores, which orders samples that have the same votes.
    """
    if len(by_block) == 1:
        return np.asarray(by_block[0])
    is_present = ~np.isnan(by_block).any(axis=-1)
    # Blocks whose scores are all empty have no weight, but may be all that a sample has.
    shares = shares_of_blocks(is_present, np.maximum(weights, EPS))

    own = np.nan_to_num(by_block)
    is_best = own.argmax(axis=-1)[..., None] == np.arange(own.shape[-1])
    return np.asarray(np.einsum("k...,k...c->...c", shares, is_best + 1e-9 * np.arcsinh(own)))


def shares_of_blocks(is_present: Raw, weights: Floats | None = None) -> Raw:
    """The (blocks, n) shares in each sample's prediction. A sample with no block gets NaN."""
    counted = is_present * (1.0 if weights is None else weights[..., None])
    totals = counted.sum(axis=0)
    return counted / np.where(totals > 0, totals, np.nan)


def areas_under_roc(class_scores: Floats, classes: Ints) -> Floats:
    """For each class against the rest, the chance that a member outscores another sample.

    A tie counts half. It is NaN for a class that has no sample, or all.
    """
    from scipy.stats import rankdata

    is_member = classes[:, None] == np.arange(class_scores.shape[-1])
    n_members = is_member.sum(axis=0)
    n_pairs = n_members * (classes.size - n_members)
    rank_sums = (rankdata(class_scores, axis=-2) * is_member).sum(axis=-2)
    n_won = rank_sums - n_members * (n_members + 1) / 2
    return np.asarray(n_won / np.where(n_pairs, n_pairs, np.nan))
