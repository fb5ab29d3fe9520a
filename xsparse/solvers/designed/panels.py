"""Regressions of many features at once, each on its own observed cells.

Arrays have the features first and the samples last. Where no cell is missing, what depends on
the design alone has a first axis of length one, and is shared by broadcasting.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, batches, ratio
from xsparse.caching import cached_property
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.matrix.tile import Tile

# The entries of the largest temporary; more would only leave the cache.
PANEL_SIZE = 500_000
# A direction of an orthonormal design that keeps less of its squared length is not estimable.
LEAST_ESTIMABLE = 1e-10


class Panel(NamedTuple):
    """Some features as rows. Both arrays are zero at a missing cell, and `observed` is else one."""

    values: Floats
    observed: Floats

    @property
    def takes_part(self) -> Bools:
        """A feature that is left out is all zeros."""
        return np.asarray(self.values.any(axis=1))


@dataclass(frozen=True)
class Units:
    """Samples that are repeated measures of one subject, and the terms that model subjects."""

    codes: Ints
    terms: frozenset[int] = frozenset()

    @cached_property
    def size(self) -> int:
        return int(self.codes.max()) + 1

    @cached_property
    def _members(self) -> Any:
        """The units' indicators, as a sparse matrix. SciPy has no types."""
        from scipy.sparse import csr_array

        n = self.codes.size
        return csr_array((np.ones(n), (self.codes, np.arange(n))))

    def sums(self, vectors: Floats) -> Floats:
        """Each unit's total of vectors over the samples."""
        flat = vectors.reshape(-1, self.codes.size)
        return np.reshape((self._members @ flat.T).T, (*vectors.shape[:-1], self.size))

    def means(self, vectors: Floats, observed: Floats) -> Floats:
        """Each unit's mean over the samples that were observed, or zero if none was."""
        return ratio(self.sums(vectors * observed), self.sums(observed))

    def within(self, vectors: Floats, observed: Floats) -> Floats:
        """The deviations from those means."""
        return (vectors - self.means(vectors, observed)[..., self.codes]) * observed

    def is_constant(self, vectors: Floats) -> bool:
        """Whether unit vectors differ between units only."""
        deviations = self.within(vectors, np.ones(self.codes.size))
        return bool((deviations**2).sum(axis=-1).max() < 1e-16)

    def lies_in(self, other: "Units") -> bool:
        """Whether each unit is part of a single one of the other's."""
        combinations = np.unique(self.codes * other.size + other.codes)
        return combinations.size == self.size


def per_feature(
    function: Callable[..., Floats],
    matrix: Matrix,
    n_results: int,
    n_vectors: int,
    *features: Floats,
) -> Matrix:
    """The matrix with each feature's results as its column.

    `function(panel, *features)` gives them as rows, and holds `n_vectors` for each feature.
    """
    return matrix.mapped(partial(_in_panels, function, n_vectors), n_results, *features)


def _in_panels(
    function: Callable[..., Floats], n_vectors: int, tile: Tile, *features: Floats
) -> Floats:
    n, p = tile.values.shape
    results = []
    for batch in batches(p, PANEL_SIZE // (n * n_vectors)):
        observed = np.ones((1, n))
        if tile.observed is not None and not tile.observed[:, batch].all():
            observed = np.ascontiguousarray(tile.observed[:, batch].T)
        panel = Panel(np.ascontiguousarray(tile.values[:, batch].T), observed)
        arguments = [array[..., batch] for array in features]
        results.append(function(panel, *arguments).T)
    return np.hstack(results)


def summed(matrix: Matrix) -> Floats:
    """The total of the columns."""
    return matrix.to_samples(np.ones(matrix.shape[1]))


class Span(NamedTuple):
    """For each feature an orthonormal basis, padded with rows of zeros, and its rank."""

    basis: Floats
    rank: Ints

    @classmethod
    def of(cls, columns: Floats) -> "Span":
        """From (features, columns, samples), whose lengths are near 1 or less."""
        eigenvalues, eigenvectors = np.linalg.eigh(columns @ columns.mT)
        estimable = eigenvalues > LEAST_ESTIMABLE
        whiten = eigenvectors * ratio(estimable, np.sqrt(np.abs(eigenvalues)))[:, None]
        return cls(whiten.mT @ columns, estimable.sum(axis=-1))

    def residuals(self, vectors: Floats) -> Floats:
        """What is left of (features, vectors, samples) after regression."""
        return vectors - (vectors @ self.basis.mT) @ self.basis

    @property
    def leverage(self) -> Floats:
        return np.asarray((self.basis**2).sum(axis=1))
