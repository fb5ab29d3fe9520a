"""Penalised matrix decomposition."""

from collections.abc import Hashable, Mapping, Sequence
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
def pmd(
    ds: Input,
    block: Names = None,
    *,
    n_components: int = 2,
    sample_l1_bound: float | Sequence[float] | None = None,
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
    """Approximate a matrix by rank-one terms that are sparse in features and in samples.

    Each component maximises u'Xv, less the penalties of `spca` on v, over unit vectors with
    ``|u|_1 <= sample_l1_bound sqrt(n)``. X then loses d u v'. Missing cells are left out of
    every sum, and ``fit.sparse.reconstruct()`` imputes them.

    Parameters
    ----------
    ds, block, n_components
        As in `spca`.
    sample_l1_bound : float or list, optional
        From 1 / sqrt(n), one sample, to 1, no sparsity.
    l1_bound, keep, lasso, keep_groups, l1_ratio, group_lasso, fused_lasso, penalty_scale
        As in `spca`.
    nonnegative, support, groups, ungrouped, segments, max_iter, tol, random_state
        As in `spca`.
    center, scale, block_scale, sample_dim
        As in `sca`, but by default nothing is scaled.

    Returns
    -------
    DataTree
        `scores` (d times u), `singular_values` (d), `explained_variance_ratio` (of the sum of
        the terms) and the node `loadings`.

    References
    ----------
    Witten, Tibshirani and Hastie (2009). A penalized matrix decomposition, with applications
    to sparse principal components and canonical correlation analysis. Biostatistics 10, 515.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_copy_number()
    >>> fit = ds.sparse.pmd(
    ...     n_components=1, sample_l1_bound=0.62, lasso=0.2, fused_lasso=2, center=False
    ... )
    >>> fit["sample"][fit.scores[:, 0] != 0].values.tolist()
    [1, 2, 3, 4, 5]
    """
    return DecompositionJob("pmd", ds, arguments_of(locals())).run()
