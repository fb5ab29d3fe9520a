"""Sparse principal components."""

from collections.abc import Hashable
from dataclasses import dataclass

import xarray as xr

from xsparse.docstrings import documented
from xsparse.labels.arguments.checks import choice
from xsparse.labels.arguments.descriptions import DATA, RANK_ONE, SPARSITY
from xsparse.labels.arguments.normalization import Normalize, Pseudocount
from xsparse.labels.arguments.preprocessing import BlockScale, Center, Preprocessing, Scale
from xsparse.labels.arguments.sparsity import Count, Flag, Sparsity, Strength
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Input, Names
from xsparse.labels.inputs.groups import GroupNames, Ungrouped
from xsparse.labels.inputs.support import Support
from xsparse.labels.resolved import GroupedInputs
from xsparse.methods.shared.decomposition import DecompositionMethod
from xsparse.solvers.base import Limits
from xsparse.solvers.penalties.scales import Scale as PenaltyScale
from xsparse.solvers.rank_one.decomposition import Pmd


@names_our_arguments
@documented(DATA, SPARSITY, RANK_ONE)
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
    scale: Scale = False,
    block_scale: BlockScale = None,
    n_starts: int = 1,
    max_iter: int = 5000,
    tol: float = 1e-7,
    random_state: int | None = 0,
    sample_dim: Hashable | None = None,
) -> xr.DataTree:
    """Find principal components that use few features.

    Each component maximises, over unit vectors u and v::

        u'Xv - lasso |v|_1 - group_lasso sum_k sqrt(J_k) |v_k|_2 - fused_lasso sum_j |v_j - v_(j-1)|

    or u'Xv under a bound or a count. X then loses d u v', with d = u'Xv. Missing cells are
    left out of every sum.

    Parameters
    ----------
    ds : Dataset or DataArray
        The data, in memory or on dask. See `from_covariance` if you have only a covariance.
    n_components : int
        The number of components. Component k starts from the k-th singular vector.
    orthogonal : bool
        Keep each u orthogonal to the earlier ones, in place of deflating X.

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
    >>> fit.sparse.summary()[["explained", "n_selected"]].round(2)
               explained  n_selected
    component
    1               0.29          20
    2               0.28          20
    >>> fit.sparse.selected()[["component", "feature", "loading"]].head(3).round(2)
       component feature  loading
    0          1    g024     0.26
    1          1    g026    -0.26
    2          1    g033    -0.26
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
    method = SparsePca(
        block=block,
        n_components=n_components,
        orthogonal=orthogonal,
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
class SparsePca(DecompositionMethod):
    """The decomposition with free scores."""

    function = staticmethod(spca)

    orthogonal: bool

    def solver(self, inputs: GroupedInputs) -> Pmd:
        return Pmd(
            features=self.feature_rule(inputs),
            samples=None,
            orthogonal=choice("orthogonal", self.orthogonal, [True, False]),
            by_projection=True,
            limits=self.limits,
            restarts=self.restarts(),
        )
