"""Sparse partial least squares, for responses and for classes."""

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
from xsparse.methods.rank_one_jobs import LatentJob
from xsparse.solvers.penalties import scales
from xsparse.solvers.scores.discriminant import Distance


@names_our_arguments
def pls(
    ds: Input,
    x: Names,
    y: Names,
    *,
    n_components: int = 2,
    mode: Literal["regression", "canonical"] = "regression",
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
    """Find sparse components of x that covary with y: PLS, sPLS, gPLS and sgPLS.

    Each component maximises u' X'Y v, less each side's penalties as in `spca`, over unit
    vectors. X is then deflated on its score Xu. A missing cell of x is filled with its
    expectation given the sample's other cells; one of y is left out of the sums.

    Parameters
    ----------
    ds : Dataset
        The data, in memory or on dask.
    x, y : str or list of str
        The blocks or 1-D variables of each side.
    n_components : int
        The number of components.
    mode : {"regression", "canonical"}
        Deflate Y on the score of X, or on its own.
    l1_bound, keep, lasso, keep_groups, l1_ratio, group_lasso, fused_lasso, penalty_scale
        As in `spca`; a bare value applies to x, and a dict can name the blocks of y too.
    nonnegative, support, groups, ungrouped, segments, max_iter, tol, random_state
        As in `spca`.
    center, scale, block_scale, sample_dim
        As in `sca`, but by default features have unit variance.

    Returns
    -------
    DataTree
        `scores`, `y_scores`, `explained_variance_ratio`, `y_explained_variance_ratio`, and
        the nodes `loadings` (u and v), `regression_loadings` and `vip`. It can `predict`.

    References
    ----------
    Liquet, Lafaye de Micheaux, Hejblum and Thiebaut (2016). Group and sparse group partial
    least square approaches applied in genomics context. Bioinformatics 32, 35.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_modules()
    >>> fit = ds.sparse.pls("genes", "markers", n_components=1, keep_groups=4, groups="module")
    >>> sorted(fit.sparse.selected(groups=True)["group"])
    [1, 2, 3, 4]
    """
    return LatentJob("pls", ds, arguments_of(locals())).run()


@names_our_arguments
def plsda(
    ds: Input,
    x: Names,
    y: Hashable,
    *,
    n_components: int = 2,
    distance: Distance = "max",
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
    """Find sparse components of x that tell classes apart.

    This is `pls` in regression mode, maximising u' X'Y v less the penalties on u, where Y
    has one indicator column per class.

    Parameters
    ----------
    ds : Dataset or DataArray
        The data, in memory or on dask.
    x : str or list of str
        The blocks or 1-D variables to classify by.
    y : str
        The coord or variable with each sample's class.
    n_components : int
        The number of components.
    distance : {"max", "centroid", "mahalanobis"}
        The rule that `predict` uses unless it is told another.
    l1_bound, keep, lasso, keep_groups, l1_ratio, group_lasso, fused_lasso, penalty_scale
        As in `spca`, for x.
    nonnegative, support, groups, ungrouped, segments, max_iter, tol, random_state
        As in `spca`.
    center, scale, block_scale, sample_dim
        As in `sca`, but by default features have unit variance.

    Returns
    -------
    DataTree
        As for `pls`, with y along the dim `class`. ``fit.sparse.predict`` gives labels.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_factorial()
    >>> fit = ds.sparse.plsda("metabolites", "diet", n_components=1, keep=5)
    >>> float((fit.sparse.predict(ds, distance="centroid") == ds["diet"]).mean())
    1.0
    """
    return LatentJob("plsda", ds, arguments_of(locals())).run()
