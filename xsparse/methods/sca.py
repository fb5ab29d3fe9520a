"""Sparse simultaneous component analysis."""

from collections.abc import Hashable
from typing import Literal

import xarray as xr

from xsparse.labels.arguments.preprocessing import BlockScale, Center, Scale
from xsparse.labels.arguments.sparsity import Count, Strength
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Input, Names
from xsparse.labels.inputs.groups import GroupNames, Ungrouped
from xsparse.labels.inputs.support import Support
from xsparse.methods.common import arguments_of
from xsparse.methods.jobs import SimultaneousJob
from xsparse.solvers.penalties import scales


@names_our_arguments
def sca(
    ds: Input,
    blocks: Names = None,
    *,
    n_components: int = 2,
    model: Literal["loadings", "weights"] = "loadings",
    lasso: Strength = None,
    group_lasso: Strength = None,
    elitist_lasso: Strength = None,
    ridge: Strength = None,
    penalty_scale: scales.Scale = "relative",
    keep: Count = None,
    keep_groups: Count = None,
    l1_ratio: Strength = 0.0,
    cardinality: Count = None,
    support: Support = None,
    groups: GroupNames = None,
    ungrouped: Ungrouped = "error",
    center: Center = True,
    scale: Scale = "norm",
    block_scale: BlockScale = None,
    n_starts: int = 10,
    max_iter: int = 5000,
    tol: float = 1e-8,
    random_state: int | None = 0,
    sample_dim: Hashable | None = None,
) -> xr.DataTree:
    """Find sparse components that several blocks share, or that belong to one.

    With X the joined blocks, and B the loadings P (with T'T = I) or the weights W (with
    T = XW and P'P = I), minimise over the observed cells::

        |X - TP'|^2 + lasso |B|_1 + ridge |B|^2
          + sum over groups k and components r of
              group_lasso sqrt(J_k) |b_kr|_2 + elitist_lasso |b_kr|_1^2

    With no sparsity argument this is the SVD. Each strength or count is a number, a list
    with one per component, or a dict by block of either.

    Parameters
    ----------
    ds : Dataset or DataArray
        The data, in memory or on dask.
    blocks : str or list of str, optional
        The blocks to join; by default all.
    n_components : int
        They are ordered by explained variance, unless an argument differs by component.
    model : {"loadings", "weights"}
        The matrix that is made sparse.
    lasso, group_lasso, elitist_lasso, ridge : float, list or dict, optional
        Strengths that drop features, drop whole groups, drop features within every
        group, and only shrink.
    penalty_scale : {"relative", "absolute", "published"}
        "relative" makes `lasso` and `group_lasso` run from 0, dense, to 1, empty.
        "absolute" is the objective's lambda, and "published" is the paper's f, which
        `ridge` and `elitist_lasso` also use under "relative".
    keep, keep_groups : int, list or dict, optional
        Features, or groups, per component. Loadings are shrunk just enough to match;
        weights are not shrunk.
    l1_ratio : float, list or dict
        With `keep_groups`, the lasso's share of the penalty; 0 keeps whole groups.
    cardinality : int, list or dict, optional
        Non-zeros over all components, which are not shrunk.
    support : Dataset, DataArray, dict or str, optional
        True where B may be non-zero, on any of a block's feature dims and `component`,
        or on `data_block` and `component`.
    groups : str or dict, optional
        The coord with the features' groups: labels, or a boolean (feature, set) table of
        groups that may overlap. A block without it is one group.
    ungrouped : {"error", "drop", "singletons"}
        What becomes of features with no group label.
    center : {True, "global", False}
        Subtract each feature's mean, each block's mean, or nothing.
    scale : {"norm", True, "pareto", False}
        Divide each feature by its length, its standard deviation, the root of that, or 1.
    block_scale : {None, "size", "norm", "mfa"}
        Divide each block by the root of its feature count, by its norm, or by its
        largest singular value.
    n_starts : int
        The SVD, its varimax rotation, then random rotations. The lowest loss wins; under a
        count of loadings per component, the features that explain most unshrunk.
    max_iter : int
        The most iterations of one start.
    tol : float
        Stop when a step moves no unit vector by more than this.
    random_state : int or None
        Seeds the random starts.
    sample_dim : str, optional
        By default "sample", or else the one dim that all blocks share.

    Returns
    -------
    DataTree
        `scores`, `explained_variance_ratio`, `block_explained_variance_ratio`, `loss`,
        the node `loadings` and, for the weights model, the node `weights`. If the penalty
        shrinks, `unshrunk_explained_variance_ratio` is for least squares on the same features.

    References
    ----------
    Van Deun et al. (2011). A flexible framework for sparse simultaneous component based
    data integration. BMC Bioinformatics 12, 448.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_multiblock()
    >>> fit = ds.sparse.sca(n_components=3, lasso=0.3, group_lasso=0.1)
    >>> fit.sparse.summary()["kind"].tolist()
    ['common', 'distinctive', 'distinctive']
    """
    return SimultaneousJob("sca", ds, arguments_of(locals())).run()
