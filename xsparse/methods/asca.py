"""ANOVA-simultaneous component analysis."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xsparse.arrays import spans, squares
from xsparse.labels.blocks import Data, Input, Names
from xsparse.labels.design import Design
from xsparse.labels.preprocess import BlockScale, Center, Scale, prepare, recipe
from xsparse.methods.common import arguments_of
from xsparse.methods.effects import ByEffect, Effects, Permutation, component_counts, plan


def asca(
    ds: Input,
    formula: str,
    blocks: Names = None,
    *,
    n_components: int | ByEffect = 2,
    n_permutations: int = 999,
    permutation: Permutation = "rotated",
    unit: Hashable | None = None,
    center: Center = True,
    scale: Scale = False,
    block_scale: BlockScale = None,
    random_state: int | None = 0,
    sample_dim: Hashable | None = None,
) -> xr.DataTree:
    """Split the data by the effects of a design, test each, and find its components.

    Fits X = mean + one matrix per effect + E by least squares with sum-to-zero coding, so
    the design need not be balanced. Each effect's loadings P then minimise
    ``|X_effect - X_effect PP'|^2`` with P'P = I. Missing cells get their feature's mean.

    Parameters
    ----------
    ds : Dataset or DataArray
        The data, with the factors as coords or variables along the samples.
    formula : str
        Terms such as ``"diet * time"``, ``"a + b + a:b"`` or ``"group / subject"``. Every
        name is a factor, unless it is written ``numeric(age)``. Quote odd names in backticks.
    blocks : str or list of str, optional
        The blocks to join; by default all.
    n_components : int or dict by effect
        Components past an effect's rank are NaN.
    n_permutations : int
        0 skips the test.
    permutation : {"rotated", "raw"}
        "rotated" permutes in the residual space of the other terms and compares F ratios.
        "raw" permutes the samples and compares sums of squares, as the paper does.
    unit : str, optional
        The subject of each sample, for repeated measures; no two subjects may share a
        label. A nested term in the formula implies it.
    center, scale, block_scale, sample_dim
        As in `sca`, but by default nothing is scaled.
    random_state : int or None
        Seeds the permutations.

    Returns
    -------
    DataTree
        Along `effect`: `scores`, `projected_scores` (effect plus residual),
        `explained_variance_ratio` (of the effect), type III `sum_of_squares`, `df`,
        `f_ratio`, `p_value` and the node `loadings`. Also `residual_sum_of_squares`
        and `total_sum_of_squares`.

    Examples
    --------
    >>> import xsparse as xs
    >>> fit = xs.datasets.make_factorial().sparse.asca("diet * time")
    >>> fit.sparse.summary()["significant"].to_dict()
    {'diet': True, 'time': True, 'diet:time': False}
    """
    arguments = arguments_of(locals())
    data = Data(ds, blocks, sample_dim)
    design = Design(data, formula, unit)
    test = plan(data, n_permutations, permutation, random_state)
    counts = component_counts(design, n_components)
    effects = Effects(data, design, prepare(data, recipe(center, scale, block_scale, fill=True)))

    gains, vectors = zip(*(effects.axes(k, n) for k, n in enumerate(counts, 1)), strict=True)
    stacked = effects.loadings(np.vstack([*vectors, design.model.solver[:1]]))
    loadings = stacked[:-1] / np.sqrt(squares(stacked[:-1]))[:, None]
    parts = [
        (loadings[span], np.eye(gain.size), gain)
        for span, gain in zip(spans(map(len, gains)), gains, strict=True)
    ]
    return effects.result("asca", arguments, test, parts, stacked[-1], max(counts)).tree()
