"""From scores to classes."""

from typing import Literal, TypeAlias

import numpy as np

from xsparse.arrays import Floats, Ints, ratio, squares

Distance: TypeAlias = Literal["max", "centroid", "mahalanobis"]
DISTANCES = ("max", "centroid", "mahalanobis")


def class_statistics(scores: Floats, classes: Ints, n_classes: int) -> tuple[Floats, Floats]:
    """The class means of (R, n) scores, NaN for an absent class, and their pooled covariance."""
    counts = np.bincount(classes, minlength=n_classes)
    sums = [np.bincount(classes, score, n_classes) for score in scores]
    centers = ratio(sums, counts).T

    deviations = scores - centers[classes].T
    df = classes.size - int(np.count_nonzero(counts))
    within = deviations @ deviations.T / max(df, 1)
    return np.where(counts[:, None] > 0, centers, np.nan), within


def nearest_class(centers: Floats, within: Floats | None, scores: Floats) -> Ints:
    """The class of each of (n, R) scores: by Euclid's distance, or Mahalanobis' given `within`."""
    if within is not None:
        # A score that is constant within the classes separates them best, so is not dropped.
        unit = ratio(1, np.sqrt(np.diag(within) + np.nanvar(centers, axis=0)))
        values, vectors = np.linalg.eigh(within * np.outer(unit, unit))
        whiten = unit[:, None] * vectors / np.sqrt(np.maximum(values, 1e-12))
        centers = centers @ whiten
        scores = scores @ whiten
    distances = np.nan_to_num(squares(scores[:, None] - centers), nan=np.inf)
    return np.asarray(distances.argmin(axis=1))
