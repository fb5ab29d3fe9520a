"""Sparse simultaneous component analysis."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal

import xarray as xr

from xsparse.docstrings import documented
from xsparse.labels.arguments.descriptions import DATA, SIMULTANEOUS, SPARSITY
from xsparse.labels.arguments.normalization import Normalize, Pseudocount
from xsparse.labels.arguments.preprocessing import BlockScale, Center, Preprocessing, Scale
from xsparse.labels.arguments.sparsity import Count, Sparsity, Strength
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Data, Input, Names
from xsparse.labels.inputs.groups import GroupNames, Ungrouped
from xsparse.labels.inputs.support import Support
from xsparse.labels.resolved import GroupedInputs
from xsparse.methods.shared.simultaneous import SimultaneousMethod
from xsparse.solvers.base import Limits
from xsparse.solvers.penalties.scales import Scale as PenaltyScale


@names_our_arguments
@documented(DATA, SPARSITY, SIMULTANEOUS)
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
    penalty_scale: PenaltyScale = "relative",
    keep: Count = None,
    keep_groups: Count = None,
    l1_ratio: Strength = 0.0,
    cardinality: Count = None,
    support: Support = None,
    groups: GroupNames = None,
    ungrouped: Ungrouped = "error",
    normalize: Normalize = None,
    pseudocount: Pseudocount = 0,
    adjust: str | None = None,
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

    With no sparsity argument this is the SVD.

    Parameters
    ----------
    model : {"loadings", "weights"}
        The matrix that is made sparse. Under "weights", `keep` and `keep_groups` only select, and
        shrink nothing.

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
    >>> fit.sparse.summary()[["explained", "kind", "blocks"]].round(2)
               explained         kind         blocks
    component
    1               0.08       common  genes, lipids
    2               0.06  distinctive          genes
    3               0.03  distinctive         lipids
    """
    sparsity = Sparsity(
        lasso=lasso,
        group_lasso=group_lasso,
        elitist_lasso=elitist_lasso,
        ridge=ridge,
        penalty_scale=penalty_scale,
        keep=keep,
        keep_groups=keep_groups,
        l1_ratio=l1_ratio,
        cardinality=cardinality,
        support=support,
        groups=groups,
        ungrouped=ungrouped,
    )
    method = SparseSca(
        blocks=blocks,
        n_components=n_components,
        model=model,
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
class SparseSca(SimultaneousMethod):
    """The alternation on several blocks, with sparse loadings or sparse weights."""

    function = staticmethod(sca)

    blocks: Names

    def read(self, ds: Input) -> GroupedInputs:
        return self.inputs(Data(ds, self.blocks, self.sample_dim))
