"""Sparse canonical correlation analysis."""

from collections.abc import Hashable, Mapping
from typing import Any, Literal

import xarray as xr

from xsparse.labels.arguments.preprocessing import BlockScale, Center, Scale
from xsparse.labels.arguments.sparsity import Count, Strength
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Input, Names
from xsparse.labels.inputs.groups import GroupNames, Ungrouped
from xsparse.labels.inputs.support import Support
from xsparse.methods.common import arguments_of
from xsparse.methods.rank_one_jobs import CanonicalJob
from xsparse.solvers.penalties import scales


@names_our_arguments
def cca(
    ds: Input,
    blocks: Names = None,
    *,
    n_components: int = 2,
    deflation: Literal["cross", "scores"] = "cross",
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
    scale: Scale = True,
    block_scale: BlockScale = None,
    max_iter: int = 5000,
    tol: float = 1e-7,
    random_state: int | None = 0,
    sample_dim: Hashable | None = None,
) -> xr.DataTree:
    """Find a few features in each block whose scores agree across the blocks.

    Each component maximises the sum over pairs of blocks of w_k' X_k'X_l w_l, less each
    block's own penalties as in `spca`, over unit vectors. Each pair's cross-product then
    loses that component. With no sparsity argument and two blocks this is the SVD of X'Y,
    not Hotelling's CCA. Missing cells are left out of every sum.

    Parameters
    ----------
    ds : Dataset
        The data, in memory or on dask.
    blocks : list of str, optional
        Two or more, which are updated in this order; by default all.
    n_components : int
        The number of components.
    deflation : {"cross", "scores"}
        "cross" is the paper's, under which a later component can repeat an earlier one; that
        gives a warning. "scores" regresses each block on its own score, so that a block's
        scores are uncorrelated.
    l1_bound, keep, lasso, keep_groups, l1_ratio, group_lasso, fused_lasso, penalty_scale
        As in `spca`; a bare value applies to each block on its own.
    nonnegative, support, groups, ungrouped, segments, max_iter, tol, random_state
        As in `spca`.
    center, scale, block_scale, sample_dim
        As in `sca`, but by default features have unit variance.

    Returns
    -------
    DataTree
        `scores` and `explained_variance_ratio` (of each block by its own scores) along
        `data_block`; `singular_values` (summed over pairs), `correlation` (averaged over
        pairs) and the node `loadings`. A block that a sample lacks scores NaN.

    References
    ----------
    Witten, Tibshirani and Hastie (2009). A penalized matrix decomposition, with applications
    to sparse principal components and canonical correlation analysis. Biostatistics 10, 515.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_multiblock()
    >>> fit = ds.sparse.cca(n_components=1, keep={"genes": 20, "lipids": 10})
    >>> bool(fit.correlation[0] > 0.95)
    True
    """
    return CanonicalJob("cca", ds, arguments_of(locals())).run()
