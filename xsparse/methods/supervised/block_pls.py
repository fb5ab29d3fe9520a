"""Sparse partial least squares of linked blocks."""

from collections.abc import Hashable
from dataclasses import dataclass

import xarray as xr

from xsparse.docstrings import documented
from xsparse.labels.arguments.descriptions import DATA, LINKS, RANK_ONE, RESPONSES, SPARSITY
from xsparse.labels.arguments.links import DEFAULT_LINK, Links
from xsparse.labels.arguments.normalization import Normalize, Pseudocount
from xsparse.labels.arguments.preprocessing import BlockScale, Center, Preprocessing, Scale
from xsparse.labels.arguments.sparsity import Count, Flag, Sparsity, Strength
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Input, Names
from xsparse.labels.inputs.groups import GroupNames, Ungrouped
from xsparse.labels.inputs.support import Support
from xsparse.labels.results.traits import Traits
from xsparse.methods.shared.linked import Linked
from xsparse.methods.shared.values import PredictsValues
from xsparse.solvers.base import Limits
from xsparse.solvers.penalties.scales import Scale as PenaltyScale


@names_our_arguments
@documented(DATA, SPARSITY, RANK_ONE, RESPONSES, LINKS)
def block_pls(
    ds: Input,
    x: Names,
    y: Names,
    *,
    n_components: int = 2,
    links: Links = DEFAULT_LINK,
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
    """Find sparse components of several blocks that covary with y, and with each other.

    Each component maximises the sum over pairs of c_kl w_k' X_k'X_l w_l, less each block's
    penalties, over unit vectors. Y is the last block, and c is 1 between it and each block of x,
    and `links` between two of those. Each block of x is then deflated on its own score. It
    predicts y alone, and `predict` averages over the blocks that a sample has.

    Returns
    -------
    DataTree
        `scores`, `explained_variance_ratio` and `y_explained_variance_ratio` along `data_block`;
        `y_scores`; `block_weights`, each block's mean correlation with those; and the nodes
        `loadings`, `regression_loadings` and `vip`.

    References
    ----------
    Singh, Shannon, Gautier, Rohart, Vacher, Tebbutt and Le Cao (2019). DIABLO: an integrative
    approach for identifying key molecular drivers from multi-omics assays. Bioinformatics 35, 3055.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_multiblock()
    >>> ds.coords["response"] = ds["true_scores"].isel(true_component=0, drop=True)
    >>> fit = ds.sparse.block_pls(["genes", "lipids"], "response", n_components=1, keep=10)
    >>> fit.sparse.predict(ds)["response"].to_pandas().head(3).round(1).to_frame()
            response
    sample
    s01         -0.2
    s02         -0.2
    s03         -1.5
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
    method = BlockPls(
        x=x,
        y=y,
        n_components=n_components,
        links=links,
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
class BlockPls(Linked, PredictsValues):
    """Linked blocks with numeric responses."""

    function = staticmethod(block_pls)
    traits = Traits(scores="per_block", response="values")
