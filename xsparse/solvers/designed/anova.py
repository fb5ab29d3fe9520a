"""The linear model of a designed experiment, and the matrices of its effects.

1. Code each term by functions on its cells that sum to zero over each of its margins.
2. Take an orthonormal basis of all terms. A feature's fitted values are coordinates in that basis.
3. An effect is its term's columns times their least squares coefficients, and so a linear map of
   those coordinates.
"""

from dataclasses import dataclass

import numpy as np

from xsparse.arrays import (
    Floats,
    Ints,
    normalized,
    orthonormal,
    spans,
)
from xsparse.caching import cached_property


def indicators(codes: Ints) -> Floats:
    """One row per code, with ones where it occurs."""
    return np.asarray(codes == np.arange(codes.max() + 1)[:, None], float)


def sum_to_zero(n_cells: int, margins: list[Ints]) -> Floats:
    """A basis of the functions on a term's cells that sum to zero over each margin.

    For crossed factors that spans the usual sum-to-zero coding. It also covers nesting,
    where only some combinations of levels exist.
    """
    if not margins:
        return np.eye(n_cells)
    constraints = np.vstack([indicators(margin) for margin in margins])
    _, singular_values, directions = np.linalg.svd(constraints)
    rank = np.count_nonzero(singular_values > 1e-8)
    return np.asarray(directions[rank:])


@dataclass(frozen=True)
class Term:
    """Each sample's cell, the (df, cells) coding, and the product of the term's covariates.

    `degree` counts its factors and covariates.
    """

    cell: Ints
    coding: Floats
    slope: Floats
    degree: int

    @cached_property
    def vectors(self) -> Floats:
        """The term's columns of the model matrix, as rows."""
        return self.coding[:, self.cell] * self.slope

    @cached_property
    def basis(self) -> Floats:
        return orthonormal(normalized(self.vectors))

    @cached_property
    def distinct_rows(self) -> tuple[Ints, Ints]:
        """The first sample with each distinct row of the term's columns, and how many have it."""
        rows = np.column_stack([self.cell, self.slope])
        _, first, counts = np.unique(rows, axis=0, return_index=True, return_counts=True)
        return first, counts


class LinearModel:
    """Least squares on the terms, the first of which is the intercept."""

    def __init__(self, terms: list[Term]):
        self.terms = terms
        self.spans = spans(len(term.coding) for term in terms)
        self.vectors = np.vstack([term.vectors for term in terms])
        q, r = np.linalg.qr(self.vectors.T)
        self.basis = np.ascontiguousarray(q.T)
        # Row k gives coefficient k as a weighted sum of the samples.
        self.solver = np.linalg.solve(r, self.basis)

    def extractor(self, k: int) -> Floats:
        """The (df, n) matrix A for which the effect matrix of term k is basis' A X."""
        term = self.terms[k]
        return np.asarray(term.basis @ term.vectors.T @ self.solver[self.spans[k]])

    def effect(self, k: int, vectors: Floats) -> Floats:
        """The part of each vector over the samples that term k accounts for."""
        return np.asarray(vectors @ self.solver[self.spans[k]].T @ self.terms[k].vectors)

    def effect_map(self, k: int) -> Floats:
        """The (df, q) matrix from coordinates in `basis` to those of effect k in its own basis."""
        return np.asarray(self.extractor(k) @ self.basis.T)

    def cell_values(self, coordinates: Floats) -> Floats:
        """What the cells of every term add, per unit of slope, to fitted values (..., q)."""
        coefficients = coordinates @ (self.basis @ self.solver.T)
        terms = zip(self.spans, self.terms, strict=True)
        by_term = [coefficients[..., span] @ term.coding for span, term in terms]
        return np.concatenate(by_term, axis=-1)
