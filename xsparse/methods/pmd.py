"""Penalised matrix decomposition."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import xarray as xr

from xsparse.arrays import Ints
from xsparse.docstrings import documented
from xsparse.labels.arguments.descriptions import DATA, RANK_ONE, SPARSITY
from xsparse.labels.arguments.normalization import Normalize, Pseudocount
from xsparse.labels.arguments.preprocessing import BlockScale, Center, Preprocessing, Scale
from xsparse.labels.arguments.sparsity import Count, Flag, Sparsity, Strength
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.arguments.to_rules import sample_rule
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
    """Approximate a matrix by rank-one terms that are sparse in features and in samples.

    Each component maximises u'Xv, less the penalties of `spca` on v, over unit vectors with
    ``|u|_1 <= sample_l1_bound sqrt(n)``. X then loses d u v'. Missing cells are left out of
    every sum, and ``fit.sparse.reconstruct()`` imputes them.

    Parameters
    ----------
    sample_l1_bound : float or list, optional
        A bound on the L1 norm of each unit score vector, as a fraction of the root of the sample
        count n. 1 / sqrt(n) keeps one sample, and 1 keeps all.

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
    sparsity = Sparsity(
        sample_l1_bound=sample_l1_bound,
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
    method = PenalisedDecomposition(
        block=block,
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
class PenalisedDecomposition(DecompositionMethod):
    """The decomposition with a bound on the scores too."""

    function = staticmethod(pmd)

    def solver(self, inputs: GroupedInputs) -> Pmd:
        return Pmd(
            features=self.feature_rule(inputs),
            samples=sample_rule(self.sparsity, inputs.data, self.n_components),
            orthogonal=False,
            by_projection=False,
            limits=self.limits,
            restarts=self.restarts(),
        )

    def for_rows(self, solver: Pmd, inputs: GroupedInputs, rows: Ints | None) -> Pmd:
        """The bound is a fraction of the root of however many samples there are."""
        samples = sample_rule(self.sparsity, inputs.data, self.n_components, rows)
        return replace(solver, samples=samples)
