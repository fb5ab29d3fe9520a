"""Sparse partial least squares discriminant analysis."""

from collections.abc import Hashable
from dataclasses import dataclass

import xarray as xr

from xsparse.docstrings import documented
from xsparse.labels.arguments.descriptions import CLASSES, DATA, RANK_ONE, SPARSITY
from xsparse.labels.arguments.normalization import Normalize, Pseudocount
from xsparse.labels.arguments.preprocessing import BlockScale, Center, Preprocessing, Scale
from xsparse.labels.arguments.sparsity import Count, Flag, Sparsity, Strength
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Input, Names
from xsparse.labels.inputs.groups import GroupNames, Ungrouped
from xsparse.labels.inputs.support import Support
from xsparse.methods.shared.classes import PredictsClasses
from xsparse.solvers.base import Limits
from xsparse.solvers.penalties.scales import Scale as PenaltyScale
from xsparse.solvers.scores.discriminant import Distance


@names_our_arguments
@documented(DATA, SPARSITY, RANK_ONE, CLASSES)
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
    """Find sparse components of x that tell classes apart.

    This is `pls` in regression mode, maximising u' X'Y v less the penalties on u, where Y
    has one indicator column per class. Counts and strengths apply to x.

    Returns
    -------
    DataTree
        `scores`, `y_scores`, `explained_variance_ratio`, `y_explained_variance_ratio`, and the
        nodes `loadings`, `regression_loadings` and `vip`, with y along the dim `class`.
        ``fit.sparse.predict`` gives labels.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_factorial()
    >>> fit = ds.sparse.plsda("metabolites", "diet", n_components=1, keep=5, distance="centroid")
    >>> fit.sparse.selected()[["component", "feature", "loading"]].head(3).round(2)
       component feature  loading
    0          1     m05     0.45
    1          1     m01    -0.45
    2          1     m02    -0.45
    >>> fit.sparse.predict(ds).values[[0, 30, 60]].tolist()
    ['diet1', 'diet2', 'diet3']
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
    method = SparsePlsda(
        x=x,
        y=y,
        n_components=n_components,
        distance=distance,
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
class SparsePlsda(PredictsClasses):
    """One side x, and classes."""

    function = staticmethod(plsda)
