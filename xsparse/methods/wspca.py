"""Weighted sparse principal component analysis."""

from collections.abc import Hashable

import xarray as xr

from xsparse.labels.arguments.preprocessing import BlockScale, Center, Scale
from xsparse.labels.arguments.sparsity import Count, Strength
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Input, Names
from xsparse.labels.inputs.support import Support
from xsparse.labels.inputs.weights import Weights
from xsparse.methods.common import arguments_of
from xsparse.methods.jobs import SimultaneousJob
from xsparse.solvers.penalties import scales


@names_our_arguments
def wspca(
    ds: Input,
    block: Names = None,
    *,
    n_components: int = 2,
    weights: Weights = None,
    lasso: Strength = None,
    penalty_weights: Support = None,
    penalty_scale: scales.Scale = "relative",
    keep: Count = None,
    cardinality: Count = None,
    support: Support = None,
    center: Center = True,
    scale: Scale = False,
    block_scale: BlockScale = None,
    n_starts: int = 10,
    max_iter: int = 5000,
    tol: float = 1e-8,
    random_state: int | None = 0,
    sample_dim: Hashable | None = None,
) -> xr.DataTree:
    """Find sparse components of data whose cells differ in how far they can be trusted.

    With o the cell-wise product, W the weights and B the penalty weights, minimise::

        |W o (X - TP')|^2 + lasso |B o P|_1    with T'T = I

    With no sparsity argument this is weighted PCA, whose `explained_variance_ratio` makes
    the scree plot. Means and scales are weighted by W^2.

    Parameters
    ----------
    ds : Dataset or DataArray
        The data, in memory or on dask.
    block : str or list of str, optional
        The block, or several to join; by default all but the weights.
    n_components : int
        As in `sca`.
    weights : str, DataArray or dict by block, optional
        One over the noise's standard deviation, per cell, per sample or per feature; see
        `rocke_durbin_weights`. A NaN, here or in the data, counts as weight 0.
    lasso, penalty_scale, keep, cardinality, support
        As in `sca`. A `support` alone refits those loadings without shrinking them.
    penalty_weights : DataArray, dict, str or "adaptive", optional
        B, on the features and perhaps `component`. "adaptive" takes one over the size of
        each loading in the dense fit.
    center, scale, block_scale, n_starts, max_iter, tol, random_state, sample_dim
        As in `sca`, but by default nothing is scaled.

    Returns
    -------
    DataTree
        `scores`, `explained_variance_ratio` (of the weighted sum of squares),
        `block_explained_variance_ratio`, `loss` and the node `loadings`. If the penalty
        shrinks, also `unshrunk_explained_variance_ratio`, as in `sca`.

    References
    ----------
    Van Deun et al. (2019). Weighted sparse principal component analysis. Chemometrics and
    Intelligent Laboratory Systems 195, 103875.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_intensities(n_features=200)
    >>> fit = ds.sparse.wspca(weights="quality", cardinality=200, center=False)
    >>> len(fit.sparse.selected())
    200
    """
    return SimultaneousJob("wspca", ds, arguments_of(locals())).run()
