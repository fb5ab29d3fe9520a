"""Least squares of every feature on the cells of a design, over that feature's observed samples.

A design may have thousands of cells, one for each subject, and features with gaps each have their
own equations. But the cells of one term share no sample, so their block of the equations is
diagonal. The largest term is eliminated by division, which leaves a small system for the others.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, Sparse, normalized, orthonormal, ratio
from xsparse.caching import cached_property
from xsparse.engine.reading.source import Cells
from xsparse.engine.running.budget import require

# A direction that keeps less of its sum of squares beside the largest term is confounded with it.
_CONFOUNDED = 1e-9


@dataclass(frozen=True)
class NormalEquations:
    """Sums over samples. Those of two sets of samples add up to those of their union."""

    products: Floats
    """D'x, as (cells, features)."""

    overlaps: Floats
    """What is needed of D'D, as (2 + other cells, cells, features); one column serves features
    without gaps. Its rows are the count, the diagonal, and the products with each other cell."""

    def __add__(self, other: "NormalEquations") -> "NormalEquations":
        return NormalEquations(self.products + other.products, self.overlaps + other.overlaps)


@dataclass(frozen=True)
class ModelMatrix:
    """The samples x cells matrix D. A sample has at most one entry in each term."""

    entries: Sparse
    term_of_cell: Ints

    @classmethod
    def of(cls, cells: Ints, slopes: Floats, term_of_cell: Ints) -> Self:
        """From each sample's cell and entry in each term, both as (samples, terms)."""
        from scipy.sparse import csr_array

        n_samples, n_terms = cells.shape
        row_starts = n_terms * np.arange(n_samples + 1)
        shape = (n_samples, term_of_cell.size)
        return cls(csr_array((slopes.ravel(), cells.ravel(), row_starts), shape), term_of_cell)

    def rows(self, rows: slice | Ints) -> "ModelMatrix":
        return ModelMatrix(self.entries[rows], self.term_of_cell)

    def cells(self, kept: Bools) -> "ModelMatrix":
        return ModelMatrix(self.entries[:, np.flatnonzero(kept)], self.term_of_cell[kept])

    @property
    def counts(self) -> Ints:
        """How many samples each cell has."""
        return np.bincount(self.entries.indices, minlength=self.term_of_cell.size)

    @cached_property
    def rank(self) -> int:
        largest = self._in_largest_term
        n_in_largest = np.count_nonzero((self.entries**2).sum(axis=0)[largest])
        return int(n_in_largest) + len(self.added_by(~largest))

    @property
    def n_overlaps(self) -> int:
        """How many sums the equations of one feature with gaps hold."""
        return int(self._pairs.shape[1])

    def normal_equations(self, cells: Cells) -> NormalEquations:
        """A cell counts by the square of its weight, as it does in the centring."""
        values = cells.values
        is_observed = np.isfinite(values)
        if cells.weights is None and is_observed.all():
            weights = np.ones((len(values), 1))
        else:
            size = 8 * self.n_overlaps * values.shape[1]
            require(size, "Adjusting features with gaps", "Adjust for factors with fewer levels")
            given = 1.0 if cells.weights is None else cells.weights
            weights = np.where(is_observed, given, 0).astype(float) ** 2
            values = weights * np.where(is_observed, values, 0)

        overlaps = self._pairs.T @ weights
        shape = (-1, self.term_of_cell.size, weights.shape[1])
        return NormalEquations(self.entries.T @ values, overlaps.reshape(shape))

    def solve(self, equations: NormalEquations) -> Floats:
        """The (cells, features) coefficients; NaN where a feature has no sample in a cell."""
        largest = self._in_largest_term
        counts, diagonal, cross = np.split(equations.overlaps, [1, 2])

        # From here on the features come first, so that matmul runs over them.
        inverse_diagonal = ratio(1, diagonal[0, largest]).T[..., None]
        with_largest = cross[:, largest].T
        among_others = cross[:, ~largest].T
        of_largest = equations.products[largest].T[..., None]
        of_others = equations.products[~largest].T[..., None]

        eliminated = (inverse_diagonal * with_largest).mT
        remaining = among_others - eliminated @ with_largest
        inverse = _pseudoinverse(remaining, diagonal[0, ~largest].T)
        others = inverse @ (of_others - eliminated @ of_largest)

        coefficients = np.empty(equations.products.shape)
        coefficients[~largest] = others[..., 0].T
        coefficients[largest] = (inverse_diagonal * (of_largest - with_largest @ others))[..., 0].T
        return np.where(counts[0] > 0, coefficients, np.nan)

    def residuals(self, values: Floats) -> Floats:
        """What the design leaves of some complete columns."""
        coefficients = self.solve(self.normal_equations(Cells(values)))
        return np.asarray(values - self.entries @ coefficients)

    def fitted_exactly(self) -> Bools:
        """The samples that keep no residual whatever their values, as one alone in a cell does."""
        arbitrary = np.random.default_rng(0).normal(size=(self.entries.shape[0], 2))
        return np.asarray(np.abs(self.residuals(arbitrary)).max(axis=1) < 1e-7)

    def added_by(self, chosen: Bools) -> Floats:
        """Orthonormal rows over the samples, which span what some cells add to the others."""
        columns = normalized(self.cells(chosen).entries.T.toarray())
        return orthonormal(self.cells(~chosen).residuals(columns.T).T)

    @cached_property
    def _in_largest_term(self) -> Bools:
        return np.asarray(self.term_of_cell == np.bincount(self.term_of_cell).argmax())

    @cached_property
    def _pairs(self) -> Sparse:
        """Each sample's part of `NormalEquations.overlaps`, as a row."""
        from scipy.sparse import hstack

        entries = self.entries
        is_in_cell = entries.copy()
        is_in_cell.data[:] = 1

        columns = entries.tocsc()
        parts = [is_in_cell, entries**2]
        for cell in np.flatnonzero(~self._in_largest_term):
            parts.append(entries.multiply(columns[:, [cell]]))
        return hstack(parts, format="csr")


def _pseudoinverse(matrices: Floats, sizes: Floats) -> Floats:
    """Of symmetric matrices whose diagonals were `sizes` before a term was eliminated."""
    scale = ratio(1, np.sqrt(sizes))[..., None]
    eigenvalues, vectors = np.linalg.eigh(scale * matrices * scale.mT)
    inverted = ratio(eigenvalues > _CONFOUNDED, eigenvalues)
    vectors = scale * vectors
    return np.asarray((vectors * inverted[..., None, :]) @ vectors.mT)
