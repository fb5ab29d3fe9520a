"""Weighted sparse principal component analysis."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xsparse.docstrings import documented
from xsparse.labels.arguments.descriptions import DATA, SIMULTANEOUS, SPARSITY
from xsparse.labels.arguments.normalization import Normalize, Pseudocount
from xsparse.labels.arguments.preprocessing import BlockScale, Center, Preprocessing, Scale
from xsparse.labels.arguments.sparsity import Count, Sparsity, Strength
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Data, Input, Names
from xsparse.labels.inputs.support import Support
from xsparse.labels.inputs.weights import Weights, as_weights, by_block, weight_names
from xsparse.labels.resolved import GroupedInputs
from xsparse.labels.results.traits import Traits
from xsparse.labels.results.tree import Result
from xsparse.methods.shared.simultaneous import SimultaneousMethod
from xsparse.methods.shared.sparse_method import Solved
from xsparse.solvers.base import Limits
from xsparse.solvers.penalties.scales import Scale as PenaltyScale
from xsparse.solvers.simultaneous.models import Simultaneous
from xsparse.solvers.simultaneous.solution import Solution


@names_our_arguments
@documented(DATA, SPARSITY, SIMULTANEOUS)
def wspca(
    ds: Input,
    block: Names = None,
    *,
    n_components: int = 2,
    weights: Weights = None,
    lasso: Strength = None,
    penalty_weights: Support = None,
    penalty_scale: PenaltyScale = "relative",
    keep: Count = None,
    cardinality: Count = None,
    support: Support = None,
    normalize: Normalize = None,
    pseudocount: Pseudocount = 0,
    adjust: str | None = None,
    center: Center = True,
    scale: Scale = False,
    block_scale: BlockScale = None,
    n_starts: int = 10,
    max_iter: int = 5000,
    tol: float = 1e-8,
    random_state: int | None = 0,
    sample_dim: Hashable | None = None,
) -> xr.DataTree:
    """Find sparse components of data whose cells differ in how far they can be trusted.

    With o the cell-wise product, W the weights and B the penalty weights, minimise::

        |W o (X - TP')|^2 + lasso |B o P|_1    with T'T = I

    With no sparsity argument this is weighted PCA, whose `explained_variance_ratio` makes
    the scree plot. A `support` alone refits those loadings without shrinking them. Means and
    scales are weighted by W^2.

    Parameters
    ----------
    block : str or list of str, optional
        The block to analyse, or several to join side by side; by default all but the weights.
    weights : str, DataArray or dict by block, optional
        One over the noise's standard deviation, per cell, per sample or per feature; see
        `rocke_durbin_weights`. A NaN, here or in the data, counts as weight 0.
    penalty_weights : DataArray, dict, str or "adaptive", optional
        B, on the features and perhaps `component`. "adaptive" takes one over the size of
        each loading in the dense fit.

    Returns
    -------
    DataTree
        `scores`, `explained_variance_ratio` (of the weighted sum of squares),
        `block_explained_variance_ratio`, `loss` and the node `loadings`. If the penalty
        shrinks, `unshrunk_explained_variance_ratio` is for least squares on the same features.

    References
    ----------
    Van Deun et al. (2019). Weighted sparse principal component analysis. Chemometrics and
    Intelligent Laboratory Systems 195, 103875.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_intensities(n_features=200)
    >>> fit = ds.sparse.wspca(weights="quality", cardinality=200, center=False)
    >>> fit.sparse.summary()[["explained", "n_selected"]].round(2)
               explained  n_selected
    component
    1               0.56          99
    2               0.41         101
    """
    sparsity = Sparsity(
        lasso=lasso,
        penalty_weights=penalty_weights,
        penalty_scale=penalty_scale,
        keep=keep,
        cardinality=cardinality,
        support=support,
    )
    method = WeightedSparsePca(
        block=block,
        n_components=n_components,
        weights=weights,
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
class WeightedSparsePca(SimultaneousMethod):
    """The alternation with a weight on each cell."""

    function = staticmethod(wspca)
    traits = Traits(takes_cell_weights=True)

    block: Names
    weights: Weights

    def read(self, ds: Input) -> GroupedInputs:
        data = Data(ds, self.block, self.sample_dim, exclude=weight_names(self.weights))
        given = by_block(data.ds, data.names, self.weights)
        if not given:
            return self.inputs(data)

        parts = []
        for block in data.blocks:
            sizes = {dim: data.ds.sizes[dim] for dim in (data.sample_dim, *block.dims)}
            parts.append(as_weights(given.get(block.name), sizes))
        # Joining would copy weights that are only broadcast.
        joined = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        by_sample = any(data.sample_dim in variable.dims for variable in given.values())
        return replace(self.inputs(data), weights=joined, weights_by_sample=by_sample)

    def describe(self, result: Result, solved: Solved[Simultaneous, Solution]) -> None:
        super().describe(result, solved)
        if solved.inputs.weights is not None:
            result.layout["weights_by_sample"] = solved.inputs.weights_by_sample
