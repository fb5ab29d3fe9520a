"""Artificial samples for data of which only the covariance is left."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xsparse.arrays import Floats
from xsparse.labels.arguments.checks import integer
from xsparse.labels.inputs.matching import positions


def from_covariance(
    covariance: xr.DataArray | pd.DataFrame | ArrayLike,
    n_samples: int | None = None,
    *,
    name: Hashable = "data",
) -> xr.Dataset:
    """Make artificial samples that have exactly a given covariance or correlation matrix.

    The loadings and explained variance of `spca`, `sca` and `gpca` (with a Pearson or MEDA
    map) depend on the data only through X'X, so they come out as for the real samples.
    The scores mean nothing, and neither does any resampling.

    Parameters
    ----------
    covariance : DataArray, DataFrame or array
        A symmetric, positive semi-definite matrix; rows and columns are matched by label.
    n_samples : int, optional
        The real number of samples, which makes singular values and absolute penalties match.
    name : str
        The block's name.

    Returns
    -------
    Dataset
        One centred block, on `sample` and the matrix's first dim or else `feature`.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.from_covariance([[2, 1, 0], [1, 2, 0], [0, 0, 1]])
    >>> ds.sparse.spca(n_components=1, keep=2).sparse.selected()["feature"].sort_values().tolist()
    [0, 1]
    """
    square = _as_data_array(covariance)
    dim, column_dim = square.dims
    labelled = square.to_dataset(name="matrix")
    columns = positions(labelled, dim, labelled, column_dim, "The covariance", positional=True)
    matrix = np.asarray(square.values, float)[:, columns]

    root = _square_root(matrix)
    fewest = len(root) + 1  # centring takes one degree of freedom
    n_samples = fewest if n_samples is None else integer("n_samples", n_samples, fewest)
    samples = _centred_samples(root, n_samples)
    return labelled.drop_dims([column_dim]).assign({name: (("sample", dim), samples)})


def _as_data_array(covariance: xr.DataArray | pd.DataFrame | ArrayLike) -> xr.DataArray:
    shape = np.shape(covariance)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"covariance must be a square matrix, not of shape {shape}.")

    if isinstance(covariance, pd.DataFrame):
        rows = covariance.index.rename(None)
        columns = covariance.columns.rename(None)
        return xr.DataArray(covariance.to_numpy(), [("feature", rows), ("other", columns)])
    if isinstance(covariance, xr.DataArray):
        return covariance
    return xr.DataArray(covariance, dims=("feature", "other"))


def _square_root(covariance: Floats) -> Floats:
    """A (rank, features) matrix R for which R'R is the covariance."""
    if not np.isfinite(covariance).all():
        raise ValueError("The covariance has missing or infinite values. Drop those features.")

    # The tolerances apply to correlations, so that they do not depend on the features' units.
    deviations = np.sqrt(np.abs(np.diag(covariance)))
    divisors = np.where(deviations == 0, 1, deviations)
    correlations = covariance / np.outer(divisors, divisors)
    if np.abs(correlations - correlations.T).max() > 1e-6:
        raise ValueError("The covariance is not symmetric. Average it with its transpose.")

    eigenvalues, eigenvectors = np.linalg.eigh(correlations)
    smallest = eigenvalues[0]
    largest = eigenvalues[-1]
    # Rounding the entries of a singular matrix can make an eigenvalue slightly negative.
    if smallest < -1e-4 * largest or largest <= 0:
        raise ValueError(
            f"The covariance is not positive semi-definite: its correlations have the eigenvalue "
            f"{smallest:.3g}. Compute it from complete samples, or repair it first."
        )

    is_positive = eigenvalues > 1e-12 * largest
    correlation_root = eigenvectors[:, is_positive] * np.sqrt(eigenvalues[is_positive])
    root: Floats = correlation_root.T * deviations
    return root


def _centred_samples(root: Floats, n_samples: int) -> Floats:
    """Samples with mean zero whose covariance is R'R, for the `root` R."""
    from scipy.fft import idct

    # The cosine transform is orthogonal, and all its vectors but the first sum to zero.
    coefficients = np.vstack([np.zeros(root.shape[1]), root])
    samples: Floats = idct(coefficients, n=n_samples, axis=0, norm="ortho") * np.sqrt(n_samples - 1)
    return samples
