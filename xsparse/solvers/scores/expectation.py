"""Filling a missing cell with its expectation, given the sample's other cells.

Regressing a sample on the few selected features that it happens to have can divide by next to
nothing. Take x = Pt + e instead, with the scores' covariance S and independent residuals of
variance D. Over the observed cells,

    E[t] = (inv(S) + P' inv(D) P)^-1 P' inv(D) x,

which falls to zero as the cells say less. A gap is filled with P E[t].
"""

from dataclasses import dataclass

import numpy as np

from xsparse.arrays import Floats, Ints, ratio, times
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.matrix.tile import LowRankTerm, Tile
from xsparse.solvers.scores.least_squares import equations_and_counts, equilibrated_inverse
from xsparse.solvers.scores.scoring import Scorer

# A feature that the scores fit exactly keeps this share of its variance, so that D has an inverse.
LEAST_NOISE = 1e-6


@dataclass(frozen=True)
class FactorModel:
    """P as the rows of `patterns`, S as `covariance`, and D as `noise` (0 to ignore one)."""

    patterns: Floats
    covariance: Floats
    noise: Floats

    @classmethod
    def of(cls, matrix: Matrix, scores: Floats) -> "FactorModel":
        """Regress each feature on the scores, over its observed cells."""
        if matrix.has_missing:
            return cls._of_incomplete(matrix, scores)
        n = matrix.shape[0]
        covariance = scores @ scores.T / n
        products = matrix.to_features(scores)
        patterns = equilibrated_inverse(n * covariance) @ products

        total = matrix.column_squares
        error = total - (patterns * products).sum(axis=0)
        return cls(patterns, covariance, np.maximum(error, LEAST_NOISE * total) / n)

    @classmethod
    def _of_incomplete(cls, matrix: Matrix, scores: Floats) -> "FactorModel":
        rank, n = scores.shape
        covariance = scores @ scores.T / n

        equations, count = equations_and_counts(matrix, scores)
        products = equations.products
        overlaps = np.moveaxis(equations.overlaps, -1, 0)

        # A few cells are fitted too well. So a feature's missing share counts as up to one more
        # sample, in which it is unrelated to the scores.
        missing_share = 1 - count / n
        unit = ratio(1, np.sqrt(np.diag(covariance)))
        systems = (overlaps + missing_share[:, None, None] * covariance) * np.outer(unit, unit)
        systems += 1e-12 * n * np.eye(rank)
        solutions = np.linalg.solve(systems, (products.T * unit)[..., None])
        patterns = (unit * solutions[..., 0]).T

        total = matrix.column_squares
        fitted = np.einsum("rj,jrs,sj->j", patterns, overlaps, patterns)
        error = total - 2 * (patterns * products).sum(axis=0) + fitted
        error += (rank + 1) * missing_share * ratio(total, count)
        noise = ratio(np.maximum(error, LEAST_NOISE * total), count)
        return cls(patterns, covariance, noise)

    def __getitem__(self, columns: slice | Ints) -> "FactorModel":
        return FactorModel(self.patterns[:, columns], self.covariance, self.noise[columns])

    @property
    def weighted(self) -> Floats:
        """P' inv(D)."""
        return ratio(self.patterns, self.noise)

    def expected(self, evidence: Floats, information: Floats) -> Floats:
        """E[t] from each sample's P' inv(D) x, as (n, R), and P' inv(D) P, as (n, R, R)."""
        systems = np.eye(len(self.covariance)) + self.covariance @ information
        return np.linalg.solve(systems, (evidence @ self.covariance)[..., None])[..., 0]

    def fill(self, matrix: Matrix) -> LowRankTerm:
        """What goes into the matrix's gaps."""
        products, overlaps = _observed_sums(matrix, self.weighted, self.patterns)
        return LowRankTerm(self.expected(products, overlaps).T, self.patterns, "missing")

    def filled_products(self, matrix: Matrix, vectors: Floats) -> Floats:
        """The products of the filled matrix with the vectors, from one pass over the other."""
        count = len(vectors)
        both = np.vstack([vectors, self.weighted])
        products, overlaps = _observed_sums(matrix, both, self.patterns)
        expected = self.expected(products[:, count:], overlaps[..., count:])
        of_gaps = self.patterns @ vectors.T - overlaps[..., :count]
        return np.asarray(products[:, :count] + np.einsum("iq,iqr->ir", expected, of_gaps)).T


def _observed_sums(matrix: Matrix, vectors: Floats, patterns: Floats) -> tuple[Floats, Floats]:
    """Over each sample's observed cells, the (n, B) x'b and the (n, R, B) P'b of the vectors b."""
    sums = matrix.sweep(_sums_of_tile, "samples", features=[vectors, patterns])
    return sums[0].T, np.moveaxis(sums[1:], -1, 0)


def _sums_of_tile(tile: Tile, vectors: Floats, patterns: Floats) -> Floats:
    observed = np.ones(tile.values.shape) if tile.observed is None else tile.observed
    overlaps = [times(vectors * row, observed.T) for row in patterns]
    return np.array([times(vectors, tile.values.T), *overlaps])


def zero_filled(matrix: Matrix) -> Matrix:
    """The matrix with zeros for its missing cells, as if they had been observed."""
    if not matrix.has_missing:
        return matrix
    n, p = matrix.shape
    filled = matrix.plus(LowRankTerm(np.empty((0, n)), np.empty((0, p))))
    filled.column_squares = matrix.column_squares
    return filled


@dataclass(frozen=True)
class Filling:
    """Scores a sample as `scorer` does a complete one, after its gaps are filled."""

    gaps: FactorModel
    sparse: Floats
    scorer: Scorer

    def of(self, matrix: Matrix) -> Floats:
        """The (R, n) scores of a matrix."""
        if matrix.has_missing:
            return self.scorer.complete(self.gaps.filled_products(matrix, self.sparse))
        return self.scorer.complete(matrix.to_samples(self.sparse))

    @property
    def vectors(self) -> Floats:
        """The B of the terms that a `Scorer` describes; their P is the gaps' patterns."""
        return np.vstack([self.sparse, self.gaps.weighted])

    def __call__(self, terms: Floats) -> Floats:
        """The (n, R) scores from such terms."""
        rank = len(self.sparse)
        products, evidence = np.split(terms[:, 0], [rank], axis=1)
        lost_products, lost_information = np.split(terms[:, 1:], [rank], axis=2)
        information = self.gaps.patterns @ self.gaps.weighted.T - lost_information
        expected = self.gaps.expected(evidence, information)
        products = products + np.einsum("iq,iqr->ir", expected, lost_products)
        return self.scorer.complete(products.T).T
