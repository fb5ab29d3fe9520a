"""A stand-in for data of which only the covariance is left."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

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
    from scipy.fft import idct

    if np.ndim(covariance) != 2 or len(set(np.shape(covariance))) != 1:
        raise ValueError(
            f"covariance must be a square matrix, not of shape {np.shape(covariance)}."
        )
    if isinstance(covariance, pd.DataFrame):
        axes = [
            ("feature", covariance.index.rename(None)),
            ("other", covariance.columns.rename(None)),
        ]
        covariance = xr.DataArray(covariance.to_numpy(), axes)
    elif not isinstance(covariance, xr.DataArray):
        covariance = xr.DataArray(covariance, dims=("feature", "other"))
    dim, other = covariance.dims
    labelled = covariance.to_dataset(name="matrix")
    columns = positions(labelled, dim, labelled, other, "The covariance", positional=True)
    matrix = np.asarray(covariance.values, float)[:, columns]
    if not np.isfinite(matrix).all():
        raise ValueError("The covariance has missing or infinite values. Drop those features.")

    size = np.sqrt(np.abs(np.diag(matrix)))
    scaled = matrix / np.outer(size + (size == 0), size + (size == 0))
    if np.abs(scaled - scaled.T).max() > 1e-6:
        raise ValueError("The covariance is not symmetric. Average it with its transpose.")
    values, vectors = np.linalg.eigh(scaled)
    if values[0] < -1e-4 * values[-1] or values[-1] <= 0:  # rounding a singular one gives less
        raise ValueError(
            f"The covariance is not positive semi-definite: its correlations have the eigenvalue "
            f"{values[0]:.3g}. Compute it from complete samples, or repair it first."
        )
    real = values > 1e-12 * values[-1]
    root = (vectors[:, real] * np.sqrt(values[real])).T * size
    n = len(root) + 1 if n_samples is None else integer("n_samples", n_samples, len(root) + 1)
    # The cosine transform is orthogonal, and all its vectors but the first sum to zero.
    samples = idct(np.vstack([0 * size, root]), n=n, axis=0, norm="ortho") * np.sqrt(n - 1)
    return labelled.drop_dims([other]).assign({name: (("sample", dim), samples)})
