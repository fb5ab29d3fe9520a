"""Sparse principal components."""

from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from xsparse.labels.arguments.preprocessing import BlockScale, Center, Scale
from xsparse.labels.arguments.sparsity import Count, Strength
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Input, Names
from xsparse.labels.inputs.groups import GroupNames, Ungrouped
from xsparse.labels.inputs.support import Support
from xsparse.methods.common import arguments_of
from xsparse.methods.rank_one_jobs import DecompositionJob
from xsparse.solvers.penalties import scales


@names_our_arguments
def spca(
    ds: Input,
    block: Names = None,
    *,
    n_components: int = 2,
    orthogonal: bool = False,
    l1_bound: Strength = None,
    keep: Count = None,
    lasso: Strength = None,
    keep_groups: Count = None,
    l1_ratio: Strength = 0.0,
    group_lasso: Strength = None,
    fused_lasso: Strength = None,
    penalty_scale: scales.Scale = "relative",
    nonnegative: bool | Mapping[Any, bool] = False,
    support: Support = None,
    groups: GroupNames = None,
    ungrouped: Ungrouped = "error",
    segments: GroupNames = None,
    center: Center = True,
    scale: Scale = False,
    block_scale: BlockScale = None,
    max_iter: int = 5000,
    tol: float = 1e-7,
    random_state: int | None = 0,
    sample_dim: Hashable | None = None,
) -> xr.DataTree:
    """Find principal components that use few features.

    Each component maximises, over unit vectors u and v::

        u'Xv - lasso |v|_1 - group_lasso sum_k sqrt(J_k) |v_k|_2 - fused_lasso sum_j |v_j - v_(j-1)|

    or u'Xv under a bound or a count. X then loses d u v', with d = u'Xv. Missing cells are
    left out of every sum. Each strength or count is a number, a list with one per
    component, or a dict by block of either.

    Parameters
    ----------
    ds : Dataset or DataArray
        The data, in memory or on dask. See `from_covariance` if you have only a covariance.
    block : str or list of str, optional
        The block, or several to join; by default all.
    n_components : int
        Component k starts from the k-th singular vector.
    orthogonal : bool
        Keep each u orthogonal to the earlier ones, in place of deflating X.
    l1_bound : float, list or dict, optional
        Bounds ``|v|_1`` by this fraction of the root of the feature count J; from 1 / sqrt(J),
        one feature, to 1, no sparsity.
    keep, keep_groups : int, list or dict, optional
        Features, or groups, per component. The strength is the least that leaves so many.
    lasso, group_lasso, fused_lasso : float, list or dict, optional
        Strengths that drop features, drop groups, and make neighbours along the dim equal.
    l1_ratio : float, list or dict
        With `keep_groups`, the lasso's share of the penalty; 0 keeps whole groups.
    penalty_scale : {"relative", "absolute", "published"}
        "relative" makes `lasso` and `group_lasso` run from 0, dense, to 1, empty at the
        start, with `fused_lasso` in the lasso's unit. "absolute" is the objective's lambda.
        "published" applies them to X'u at unit length, as the PMA package does.
    nonnegative : bool or dict
        Allow no negative loading.
    support : Dataset, DataArray, dict or str, optional
        True where a loading may be non-zero, such as the node `stable` of `stability`. A block
        that it does not mention is free.
    groups, ungrouped
        As in `sca`.
    segments : str or dict, optional
        A coord, such as the chromosome; nothing is fused where its value changes.
    center, scale, block_scale, sample_dim
        As in `sca`, but by default nothing is scaled.
    max_iter : int
        The most iterations of one component.
    tol : float
        Stop when a step moves no score vector by more than this share of its length.
    random_state : int or None
        Has no effect, as the fit draws nothing; every method takes it.

    Returns
    -------
    DataTree
        `scores` (d times u), `singular_values` (d), `explained_variance_ratio` (of X
        projected on the loadings) and the node `loadings`.

    References
    ----------
    Witten, Tibshirani and Hastie (2009). A penalized matrix decomposition, with applications
    to sparse principal components and canonical correlation analysis. Biostatistics 10, 515.

    Examples
    --------
    >>> import xsparse as xs
    >>> fit = xs.datasets.make_multiblock().sparse.spca("genes", keep=20)
    >>> fit.sparse.selected().groupby("component")["module"].nunique().tolist()
    [1, 1]
    """
    return DecompositionJob("spca", ds, arguments_of(locals())).run()
