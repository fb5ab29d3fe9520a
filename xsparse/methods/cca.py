"""Sparse canonical correlation analysis."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, ratio
from xsparse.docstrings import documented
from xsparse.engine.scan import Prepared
from xsparse.exceptions import listing
from xsparse.labels.arguments.checks import choice
from xsparse.labels.arguments.descriptions import DATA, RANK_ONE, SPARSITY
from xsparse.labels.arguments.normalization import Normalize, Pseudocount
from xsparse.labels.arguments.preprocessing import BlockScale, Center, Preprocessing, Scale
from xsparse.labels.arguments.sparsity import Count, Flag, Sparsity, Strength
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.arguments.to_rules import side_rules
from xsparse.labels.inputs.blocks import Data, Input, Names
from xsparse.labels.inputs.groups import GroupNames, Ungrouped
from xsparse.labels.inputs.support import Support
from xsparse.labels.resolved import GroupedInputs
from xsparse.labels.results.traits import Traits
from xsparse.labels.results.tree import SAMPLE, Result
from xsparse.methods.shared.diagnostics import warn_of_repeats
from xsparse.methods.shared.sparse_method import Solved, SparseMethod
from xsparse.solvers.base import Limits
from xsparse.solvers.penalties.scales import Scale as PenaltyScale
from xsparse.solvers.rank_one.canonical import Canonical, Cca, centered, mean_correlation
from xsparse.solvers.scores.scoring import Scorer
from xsparse.validation.correlations import HeldOutCorrelation


@names_our_arguments
@documented(DATA, SPARSITY, RANK_ONE)
def cca(
    ds: Input,
    blocks: Names = None,
    *,
    n_components: int = 2,
    deflation: Literal["cross", "scores"] = "cross",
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
    """Find a few features in each block whose scores agree across the blocks.

    Each component maximises the sum over pairs of blocks of w_k' X_k'X_l w_l, less each
    block's own penalties (those of `spca`), over unit vectors. Each pair's cross-product
    then loses that component. With no sparsity argument and two blocks this is the SVD of X'Y,
    not Hotelling's CCA. Missing cells are left out of every sum.

    ``keep=10``, like any count or strength that is not a dict, applies to each block on its own.

    Parameters
    ----------
    blocks : list of str, optional
        Two or more, which are updated in this order; by default all.
    deflation : {"cross", "scores"}
        "cross" is the paper's, under which a later component can repeat an earlier one; that
        gives a warning. "scores" regresses each block on its own score, so that a block's
        scores are uncorrelated.

    Returns
    -------
    DataTree
        `scores` and `explained_variance_ratio` (of each block by its own scores) along
        `data_block`; `singular_values` (summed over pairs), `correlation` (averaged over
        pairs) and the node `loadings`. A block that a sample lacks scores NaN.

    References
    ----------
    Witten, Tibshirani and Hastie (2009). A penalized matrix decomposition, with applications
    to sparse principal components and canonical correlation analysis. Biostatistics 10, 515.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_multiblock()
    >>> fit = ds.sparse.cca(n_components=1, keep={"genes": 20, "lipids": 10})
    >>> fit.sparse.selected().groupby("block").head(2)[["block", "feature", "loading"]].round(2)
         block feature  loading
    0   lipids     l04     0.33
    1   lipids     l07     0.33
    10   genes    g016    -0.24
    11   genes    g012    -0.24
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
    method = SparseCca(
        blocks=blocks,
        n_components=n_components,
        deflation=deflation,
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
class SparseCca(SparseMethod[Cca, Canonical]):
    """The rank-one iteration with one side for each block."""

    function = staticmethod(cca)
    traits = Traits(scores="per_block")
    holds_out_samples = True
    target_arguments = ()  # correlations compare across any choice of blocks

    blocks: Names
    deflation: Literal["cross", "scores"]

    def read(self, ds: Input) -> GroupedInputs:
        data = Data(ds, self.blocks, self.sample_dim)
        if len(data.blocks) < 2:
            raise ValueError(
                f"cca needs two or more blocks, but there is only {listing(data.names)}. "
                "Use spca for one."
            )
        return self.inputs(data)

    def solver(self, inputs: GroupedInputs) -> Cca:
        each_block = [slice(k, k + 1) for k in range(len(inputs.data.blocks))]
        rules = side_rules(self.sparsity, inputs, self.n_components, each_block)
        deflation = choice("deflation", self.deflation, ["cross", "scores"])
        return Cca(rules, self.limits, self.restarts(), by_scores=deflation == "scores")

    def validation(self, inputs: GroupedInputs, solver: Cca) -> HeldOutCorrelation:
        return HeldOutCorrelation(solver)

    def describe(self, result: Result, solved: Solved[Cca, Canonical]) -> None:
        inputs, solver = solved.inputs, solved.solver
        matrix = solved.prepared.matrix
        fit = _signed(solved.fit, self.signs(inputs, solved.fit.sparse))
        scores = _blanked(solver.training_scores(matrix, fit), solved.prepared)
        models = solver.regressions(matrix, fit)
        totals = np.bincount(inputs.groups.feature_block, matrix.column_squares)
        explained = ratio([model.gains for model in models], totals[:, None])

        about_means = scores
        if matrix.has_missing and solved.prepared.offset.any():
            centred = centered(matrix, solved.prepared.offset)
            about_means = _blanked(solver.scores(centred, fit), solved.prepared)
        if not solver.by_scores:
            _warn_of_repeats(about_means, inputs.data)

        dims = ("data_block", SAMPLE, "component")
        result.label("data_block", [str(name) for name in inputs.data.names])
        result.add("scores", dims, scores.mT)
        result.add("explained_variance_ratio", ("data_block", "component"), explained)
        result.add("singular_values", ("component",), fit.values)
        result.add("correlation", ("component",), _correlations(about_means))
        result.add_blocks("loadings", ("component",), fit.sparse)
        patterns = np.hstack([model.gaps.patterns for model in models])
        result.add_blocks("model/patterns", ("component",), patterns)
        result.add_scorer(Scorer("linear", fit.score_maps), "data_block")
        result.add_gap_models([model.gaps for model in models], "data_block")
        if matrix.has_missing:
            regressed = _blanked(np.array([model.regressed for model in models]), solved.prepared)
            result.add("model/regressed_scores", dims, regressed.mT)


def _signed(fit: Canonical, sign: Floats) -> Canonical:
    return fit._replace(
        sparse=sign * fit.sparse,
        scores=sign * fit.scores,
        score_maps=sign * fit.score_maps * sign.T,
    )


def _blanked(scores: Floats, prepared: Prepared) -> Floats:
    """The (blocks, components, samples) scores, with NaN where a sample lacks the block."""
    present = prepared.presence[:, None]
    return scores if present.all() else np.where(present, scores, np.nan)


def _correlations(scores: Floats) -> Floats:
    """They are taken for one component at a time, as tall scores are large."""
    by_component = np.split(scores, scores.shape[1], axis=1)
    return np.hstack([mean_correlation(component) for component in by_component])


def _warn_of_repeats(scores: Floats, data: Data) -> None:
    # Past its number of features, a block has no choice but to repeat itself.
    free = [scores[k, : block.size] for k, block in enumerate(data.blocks)]
    remedy = "It is no new finding: pass deflation='scores', or lower n_components."
    warn_of_repeats(free, remedy, data.names)
