"""ANOVA-simultaneous component analysis."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xsparse.arrays import spans, squares
from xsparse.labels.arguments.preprocessing import BlockScale, Center, Scale, prepare, recipe
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Data, Input, Names
from xsparse.labels.inputs.design import Design
from xsparse.methods.common import arguments_of
from xsparse.methods.designed.anova_table import Permutation, plan
from xsparse.methods.designed.effects import ByEffect, Components, Effects, component_counts


@names_our_arguments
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
    ``|X_effect - X_effect PP'|^2`` with P'P = I.

    With a subject, the effects are each feature's generalised least squares estimates at its
    own REML variances. A feature with missing cells is fitted and tested on its observed ones.

    Parameters
    ----------
    ds : Dataset or DataArray
        The data, with the factors as coords or variables along the samples.
    formula : str
        Terms such as ``"diet * time"``, ``"a + b + a:b"`` or ``"group / subject"``. Every
        name is a factor, unless it is written ``numeric(age)``. Quote odd names in backticks.
        ``+ (1|subject)`` is the same as ``unit="subject"``.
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
        The subject of each sample, which becomes a random intercept; no two subjects may
        share a label. A nested term in the formula implies the same tests.
    center, scale, block_scale, sample_dim
        As in `sca`, but by default nothing is scaled.
    random_state : int or None
        Seeds the permutations.

    Returns
    -------
    DataTree
        Along `effect`: `scores`, `projected_scores` (effect plus residual, and net of subject
        for an effect within subjects), `explained_variance_ratio` (of the effect), type III
        `sum_of_squares`, `p_value` and the node `loadings`. `f_ratio` is
        `tested_sum_of_squares` / `df` over `error_sum_of_squares` / `error_df`. Also
        `residual_sum_of_squares` and `total_sum_of_squares`; with a subject, the nodes
        `unit_variance` and `residual_variance`, of the scaled features.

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
    prepared = prepare(data, recipe(center, scale, block_scale, intercept=True))
    effects = Effects(data, design, prepared, by_feature=False)

    gains, mixes = zip(*(effects.axes(k, n) for k, n in enumerate(counts, 1)), strict=True)
    loadings, intercept = effects.loadings(mixes)
    loadings /= np.sqrt(squares(loadings))[:, None]
    parts = [
        Components(loadings[span], np.eye(gain.size), gain)
        for span, gain in zip(spans(map(len, gains)), gains, strict=True)
    ]
    return effects.result("asca", arguments, test, parts, intercept, max(counts)).tree()
