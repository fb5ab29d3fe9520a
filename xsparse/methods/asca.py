"""ANOVA-simultaneous component analysis."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xsparse.arrays import spans, squares
from xsparse.docstrings import documented
from xsparse.labels.arguments.descriptions import DATA, DESIGN
from xsparse.labels.arguments.normalization import Normalize, Pseudocount
from xsparse.labels.arguments.preprocessing import BlockScale, Center, Preprocessing, Scale
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Input, Names
from xsparse.methods.designed.effect_result import Components, describe_effects
from xsparse.methods.designed.experiment import ByEffect, DesignedMethod, Permutation


@names_our_arguments
@documented(DATA, DESIGN)
def asca(
    ds: Input,
    formula: str,
    blocks: Names = None,
    *,
    n_components: ByEffect[int] = 2,
    n_permutations: int = 999,
    permutation: Permutation = "rotated",
    unit: Hashable | None = None,
    normalize: Normalize = None,
    pseudocount: Pseudocount = 0,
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
    >>> fit.sparse.summary()[["df", "share", "significant"]].round(2)
               df  share  significant
    effect
    diet        3   0.41         True
    time        2   0.40         True
    diet:time   6   0.01        False
    """
    method = Asca(
        formula=formula,
        blocks=blocks,
        n_components=n_components,
        n_permutations=n_permutations,
        permutation=permutation,
        unit=unit,
        preprocessing=Preprocessing(
            normalize=normalize,
            pseudocount=pseudocount,
            center=center,
            scale=scale,
            block_scale=block_scale,
        ),
        random_state=random_state,
        sample_dim=sample_dim,
    )
    return method.fit(ds)


@dataclass(frozen=True, kw_only=True)
class Asca(DesignedMethod):
    """The principal components of each effect matrix."""

    function = staticmethod(asca)

    def fit(self, ds: Input) -> xr.DataTree:
        experiment = self.read(ds)
        effects = self.effects(experiment, by_feature=False)
        axes = [effects.axes(term, count) for term, count in experiment.counts_by_term]

        loadings, intercept = effects.loadings([effect.mixes for effect in axes])
        loadings /= np.sqrt(squares(loadings))[:, None]
        ranks = [effect.gains.size for effect in axes]
        components = [
            Components(loadings[rows], np.eye(effect.gains.size), effect.gains)
            for rows, effect in zip(spans(ranks), axes, strict=True)
        ]

        result = self.new_result(experiment.inputs, effects.prepared)
        describe_effects(result, experiment, effects, components, intercept)
        return result.tree()
