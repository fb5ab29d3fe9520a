"""Cell weights from a model of the measurement noise."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xsparse.arrays import Floats
from xsparse.labels.arguments.checks import number
from xsparse.labels.inputs.blocks import require_known_sizes
from xsparse.labels.inputs.design.factors import read_factor


def rocke_durbin_weights(
    intensities: xr.DataArray,
    additive: float | None = None,
    multiplicative: float | None = None,
    *,
    replicates: Hashable | None = None,
    log_base: float | None = None,
) -> xr.DataArray:
    """Weigh log intensities by one over their standard deviation, for `wspca`.

    Under Rocke and Durbin's model x = m exp(h) + e, the variance of ln x is about
    var(h) + var(e) / m^2, so the weight is m / sqrt(m^2 var(h) + var(e)).

    Parameters
    ----------
    intensities : DataArray
        The intensities, not logged unless `log_base` is given. They estimate m.
    additive, multiplicative : float, optional
        The variances of e and h. One that is not given is estimated from `replicates`.
    replicates : str, optional
        A coord along the samples that is equal for replicates. Their mean then estimates m.
    log_base : float, optional
        Says that `intensities` are already logarithms to this base; the weights then suit those.

    Returns
    -------
    DataArray
        The weights, with the two variances in attrs. A missing or non-positive cell gets 0.

    Examples
    --------
    >>> import xarray as xr, xsparse as xs
    >>> x = xr.DataArray([[-1.0, 1.0, 1000.0]], dims=("sample", "gene"))
    >>> xs.rocke_durbin_weights(x, additive=1, multiplicative=0.01).values.round(2)
    array([[ 0.,  1., 10.]])
    """
    if not isinstance(intensities, xr.DataArray):
        raise TypeError("intensities must be one block as a DataArray, such as ds['rna'].")
    require_known_sizes(intensities.name or "intensities", intensities.variable)
    base = np.e if log_base is None else number("log_base", log_base, 1 + 1e-9)
    measured = intensities.astype(float) if log_base is None else base**intensities
    given = {"additive": additive, "multiplicative": multiplicative}
    variances = np.array([np.nan if v is None else number(name, v) for name, v in given.items()])

    level = measured
    if replicates is not None:
        level, variances = _from_replicates(measured, replicates, variances)
    elif np.isnan(variances).any():
        raise ValueError("Give both additive and multiplicative, or replicates= to estimate them.")
    if not variances.any():
        raise ValueError("With no noise at all the weights are undefined. Fit without weights.")

    var_e, var_h = variances
    level = level.where((level > 0) & (measured > 0))
    weights = np.log(base) * level / (var_e + var_h * level**2) ** 0.5
    attrs = dict(zip(given, variances.tolist(), strict=True))
    return xr.DataArray(weights.fillna(0), name="weights", attrs=attrs)


def _from_replicates(
    measured: xr.DataArray, replicates: Hashable, variances: Floats
) -> tuple[xr.DataArray, Floats]:
    """Each cell's mean over its replicates, and the variances with those that are NaN estimated."""
    ds = measured.to_dataset(name="values")
    is_a_coord = replicates in ds.coords and ds[replicates].ndim > 0
    dim = ds[replicates].dims[0] if is_a_coord else "sample"
    codes, _ = read_factor(ds, dim, replicates, "replicates coord")
    batch = xr.DataArray(codes, dims=[dim], name="batch")

    batches = measured.reset_coords(drop=True).groupby(batch)
    mean = batches.mean([dim])
    level = measured.copy(data=mean.isel(batch=batch).transpose(*measured.dims).data)
    if np.isnan(variances).any():
        count = batches.count([dim])
        spread = batches.var([dim]) * count / (count - 1).where(count > 1)
        variances = _estimate(
            variances, mean.values.ravel(), spread.values.ravel(), count.values.ravel()
        )
    return level, variances


def _estimate(given: Floats, mean: Floats, spread: Floats, count: Floats) -> Floats:
    """Fit spread = additive + multiplicative mean^2, for the variances that are NaN.

    A sample variance errs in proportion to its size, so the fit is reweighted until it settles.
    """
    from scipy.optimize import nnls

    usable = np.isfinite(spread)
    if np.count_nonzero(spread[usable]) < 2:
        raise ValueError(
            "No replicates differ, so the noise cannot be estimated. Check replicates=."
        )
    spread = spread[usable]
    root_df = np.sqrt(count[usable] - 1)
    free = np.isnan(given)
    design = np.column_stack([np.ones(spread.size), mean[usable] ** 2])
    unexplained = spread - design[:, ~free] @ given[~free]

    variances = np.where(free, np.median(spread[spread > 0]) / design.mean(axis=0), given)
    for _ in range(200):
        weight = root_df / np.maximum(design @ variances, 1e-12 * spread.mean())
        earlier = variances.copy()
        variances[free], _ = nnls(design[:, free] * weight[:, None], unexplained * weight)
        if np.allclose(variances, earlier, rtol=1e-6, atol=0):
            break
    return variances
