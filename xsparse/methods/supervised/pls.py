"""Sparse partial least squares."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal

import xarray as xr

from xsparse.docstrings import documented
from xsparse.labels.arguments.descriptions import DATA, RANK_ONE, RESPONSES, SPARSITY
from xsparse.labels.arguments.normalization import Normalize, Pseudocount
from xsparse.labels.arguments.preprocessing import BlockScale, Center, Preprocessing, Scale
from xsparse.labels.arguments.sparsity import Count, Flag, Sparsity, Strength
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Input, Names
from xsparse.labels.inputs.groups import GroupNames, Ungrouped
from xsparse.labels.inputs.support import Support
from xsparse.methods.shared.values import PredictsValues
from xsparse.solvers.base import Limits
from xsparse.solvers.penalties.scales import Scale as PenaltyScale


@names_our_arguments
@documented(DATA, SPARSITY, RANK_ONE, RESPONSES)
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
    penalty_scale: PenaltyScale = "relative",
    nonnegative: Flag = False,
    support: Support = None,
    groups: GroupNames = None,
    ungrouped: Ungrouped = "error",
    segments: GroupNames = None,
    normalize: Normalize = None,
    pseudocount: Pseudocount = 0,
    adjust: str | None = None,
    center: Center = True,
    scale: Scale = True,
    block_scale: BlockScale = None,
    n_starts: int = 1,
    max_iter: int = 5000,
    tol: float = 1e-7,
    random_state: int | None = 0,
    sample_dim: Hashable | None = None,
) -> xr.DataTree:
    """Find sparse components of x that covary with y: PLS, sPLS, gPLS and sgPLS.

    Each component maximises u' X'Y v, less each side's penalties (those of `spca`), over
    unit vectors. X is then deflated on its score Xu. A missing cell of x is filled with its
    expectation given the sample's other cells; one of y is left out of the sums.

    ``keep=10``, like any count or strength that is not a dict, applies to x. To make y sparse
    too, give a dict by block.

    Parameters
    ----------
    mode : {"regression", "canonical"}
        Deflate Y on the score of X, or on its own.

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
    >>> fit.sparse.selected(groups=True)[["group", "size", "norm"]].round(2)
       group  size  norm
    0      4    20  0.61
    1      3    20  0.48
    2      2    20  0.46
    3      1    20  0.44
    """
    sparsity = Sparsity(
        l1_bound=l1_bound,
        keep=keep,
        lasso=lasso,
        keep_groups=keep_groups,
        l1_ratio=l1_ratio,
        group_lasso=group_lasso,
        fused_lasso=fused_lasso,
        penalty_scale=penalty_scale,
        nonnegative=nonnegative,
        support=support,
        groups=groups,
        ungrouped=ungrouped,
        segments=segments,
    )
    method = SparsePls(
        x=x,
        y=y,
        n_components=n_components,
        mode=mode,
        sparsity=sparsity,
        preprocessing=Preprocessing(
            normalize=normalize,
            pseudocount=pseudocount,
            adjust=adjust,
            center=center,
            scale=scale,
            block_scale=block_scale,
        ),
        n_starts=n_starts,
        limits=Limits(max_iter, tol),
        random_state=random_state,
        sample_dim=sample_dim,
    )
    return method.fit(ds)


@dataclass(frozen=True, kw_only=True)
class SparsePls(PredictsValues):
    """One side x, and numeric responses."""

    function = staticmethod(pls)
