"""Sparse discriminant analysis of linked blocks (DIABLO)."""

from collections.abc import Hashable
from dataclasses import dataclass

import xarray as xr

from xsparse.docstrings import documented
from xsparse.labels.arguments.descriptions import CLASSES, DATA, LINKS, RANK_ONE, SPARSITY
from xsparse.labels.arguments.links import DEFAULT_LINK, Links
from xsparse.labels.arguments.normalization import Normalize, Pseudocount
from xsparse.labels.arguments.preprocessing import BlockScale, Center, Preprocessing, Scale
from xsparse.labels.arguments.sparsity import Count, Flag, Sparsity, Strength
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Input, Names
from xsparse.labels.inputs.groups import GroupNames, Ungrouped
from xsparse.labels.inputs.support import Support
from xsparse.labels.results.traits import Traits
from xsparse.methods.shared.classes import PredictsClasses
from xsparse.methods.shared.linked import Linked
from xsparse.solvers.base import Limits
from xsparse.solvers.penalties.scales import Scale as PenaltyScale
from xsparse.solvers.scores.discriminant import Distance


@names_our_arguments
@documented(DATA, SPARSITY, RANK_ONE, CLASSES, LINKS)
def block_plsda(
    ds: Input,
    x: Names,
    y: Hashable,
    *,
    n_components: int = 2,
    links: Links = DEFAULT_LINK,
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
    """Find sparse components of several blocks that tell classes apart and agree: DIABLO.

    This is `block_pls`, maximising the sum over pairs of c_kl w_k' X_k'X_l w_l less the
    penalties, where Y has one indicator column per class. Each block that a sample has votes for a
    class, with its `block_weights`.

    Returns
    -------
    DataTree
        What `block_pls` gives, with y along the dim `class`. ``fit.sparse.predict`` gives labels.

    References
    ----------
    Singh, Shannon, Gautier, Rohart, Vacher, Tebbutt and Le Cao (2019). DIABLO: an integrative
    approach for identifying key molecular drivers from multi-omics assays. Bioinformatics 35, 3055.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_multiblock()
    >>> ds.coords["high"] = ds["true_scores"].isel(true_component=0, drop=True) > 0
    >>> fit = ds.sparse.block_plsda(["genes", "lipids"], "high", n_components=1, keep=10)
    >>> fit.sparse.predict(ds[["lipids"]]).values[:4]  # from the blocks that are there
    array([False, False, False,  True])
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
    method = BlockPlsda(
        x=x,
        y=y,
        n_components=n_components,
        links=links,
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
class BlockPlsda(Linked, PredictsClasses):
    """Linked blocks whose y is one indicator column for each class."""

    function = staticmethod(block_plsda)
    traits = Traits(scores="per_block", response="classes")
