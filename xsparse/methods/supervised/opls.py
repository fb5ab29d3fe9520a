"""Orthogonal partial least squares."""

from collections.abc import Hashable
from dataclasses import dataclass

import xarray as xr

from xsparse.docstrings import documented
from xsparse.labels.arguments.descriptions import DATA, ORTHOGONAL, RANK_ONE, RESPONSES, SPARSITY
from xsparse.labels.arguments.normalization import Normalize, Pseudocount
from xsparse.labels.arguments.preprocessing import BlockScale, Center, Preprocessing, Scale
from xsparse.labels.arguments.sparsity import Count, Flag, Sparsity, Strength
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Input, Names
from xsparse.labels.inputs.groups import GroupNames, Ungrouped
from xsparse.labels.inputs.support import Support
from xsparse.methods.shared.orthogonal import Orthogonal
from xsparse.methods.shared.values import PredictsValues
from xsparse.solvers.base import Limits
from xsparse.solvers.penalties.scales import Scale as PenaltyScale


@names_our_arguments
@documented(DATA, SPARSITY, RANK_ONE, RESPONSES, ORTHOGONAL)
def opls(
    ds: Input,
    x: Names,
    y: Names,
    *,
    n_components: int = 2,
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
    """Fit `pls`, and part the variation of x that predicts y from the rest: OPLS.

    The components maximise u' X'Y v less the penalties, as those of `pls` do. Their scores are
    then turned within their span, so that the predictive ones span the fitted values, and the
    orthogonal ones are uncorrelated with y. The predictions are those of `pls`.

    Returns
    -------
    DataTree
        What `pls` gives, with the coord `kind` along `component`. `regression_loadings` are the
        features' regressions on the turned scores, and `vip` is their size at a mean square of 1.
        `loadings` and `y_scores` are those of `pls`.

    References
    ----------
    Trygg and Wold (2002). Orthogonal projections to latent structures (O-PLS). Journal of
    Chemometrics 16, 119.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_modules().isel(marker=0)
    >>> fit = ds.sparse.opls("genes", "markers", n_components=3)
    >>> fit.sparse.summary()[["kind", "explained"]].round(2)
                     kind  explained
    component
    1          predictive       0.03
    2          orthogonal       0.05
    3          orthogonal       0.02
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
    method = OrthogonalPls(
        x=x,
        y=y,
        n_components=n_components,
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
class OrthogonalPls(Orthogonal, PredictsValues):
    """PLS of numeric responses, with turned scores."""

    function = staticmethod(opls)
