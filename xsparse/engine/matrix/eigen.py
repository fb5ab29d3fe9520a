"""The eigenvalues of a Gram matrix: all of them if it is at hand, or else the leading ones."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xsparse.arrays import EPS, Floats, beyond, normalized, squares
from xsparse.engine.running.budget import budget
from xsparse.engine.running.progress import Progress
from xsparse.exceptions import ConvergenceWarning, warn

MOST_PASSES = 500


class Spectrum(NamedTuple):
    """Eigenvalues, falling, and their vectors as rows."""

    values: Floats
    vectors: Floats


def spectrum(gram: Floats) -> Spectrum:
    """The eigenvalues that exceed rounding, and their vectors."""
    values, vectors = np.linalg.eigh(gram)
    rounding = 8 * EPS * len(values) * values.max(initial=0)
    real = np.flatnonzero(values > rounding)[::-1]
    return Spectrum(values[real], np.ascontiguousarray(vectors.T[real]))


def lanczos(
    apply: Callable[[Floats], Floats],
    size: int,
    long_side: int,
    rank: int,
    *,
    width: int | None = None,
    angle: float = 0,
) -> Spectrum:
    """At least `rank` leading eigenpairs, by block Lanczos with thick restarts.

    `apply` multiplies vectors of this `size` by the Gram matrix, by way of vectors as long as the
    `long_side`. Each call is a pass or two over the data, and SciPy's solvers would need far more.
    The vectors are right to ten digits, or else to within the given `angle`.

    1. Add a block of new directions to the basis, and apply the matrix to them.
    2. Find the best approximations to the eigenvectors within the basis (the Ritz vectors).
    3. Stop if their residuals are small. Otherwise those are the next directions.
    4. If the basis has grown too large, keep only the leading Ritz vectors.

    A wide block needs fewer calls, and a narrow one fewer vectors in all. It finds at most `width`
    copies of a repeated eigenvalue. By default it is wide.
    """
    if width is None:
        width = max(rank + 2, min(rank + 30, budget() // (64 * long_side)))
    width = min(size, width)
    n_kept = max(width, rank + 2) + width
    largest_basis = max(n_kept + width, min(10 * n_kept, budget() // (64 * size)))

    basis = np.empty((0, size))
    images = np.empty((0, size))
    directions: Floats = np.random.default_rng(0).normal(size=(width, size))
    with Progress("Singular vectors") as bar:
        for _ in range(MOST_PASSES):
            directions = beyond(normalized(directions), basis)
            directions = beyond(normalized(directions), basis)  # again, for the lost digits
            basis = np.vstack([basis, directions])
            images = np.vstack([images, apply(directions)])

            values, coordinates = spectrum(basis @ images.T)
            ritz_vectors = coordinates[:n_kept] @ basis
            ritz_images = coordinates[:n_kept] @ images

            residuals = ritz_images - values[:n_kept, None] * ritz_vectors
            errors = np.sqrt(squares(residuals))
            # A vector's angle to the true one is at most its residual over its eigenvalue's gap.
            tolerances = (1e-10 * values + 1e-14 * values[:1] + angle * _gaps(values))[:rank]
            has_converged = len(basis) > rank and (errors[:rank] <= tolerances).all()
            if has_converged or len(basis) >= size or not errors.any():
                break

            # All the residuals lie in one space of this width, and the longest have most digits.
            directions = residuals[np.argsort(-errors)[:width]]
            if len(basis) + width > largest_basis:
                basis = ritz_vectors
                images = ritz_images
            bar.advance()
        else:
            warn("The leading singular vectors did not converge.", ConvergenceWarning)
    return Spectrum(values, ritz_vectors)


def _gaps(values: Floats) -> Floats:
    """How far each of some falling values is from its nearest neighbour, or from zero."""
    steps = -np.diff(values, prepend=np.inf, append=0)
    return np.minimum(steps[:-1], steps[1:])
