"""Group-wise principal component analysis."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xsparse.docstrings import documented
from xsparse.engine.matrix.reduced import reduced_array
from xsparse.engine.reading.scaling import Recipe
from xsparse.engine.scan import Prepared
from xsparse.labels.arguments.checks import counted, seed
from xsparse.labels.arguments.descriptions import DATA, FEATURE_MAP
from xsparse.labels.arguments.normalization import Normalize, Pseudocount
from xsparse.labels.arguments.preprocessing import BlockScale, Center, Preprocessing, Scale
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Data, Input, Names
from xsparse.labels.inputs.groups import GroupNames, member_lists
from xsparse.labels.preparing import prepare
from xsparse.labels.resolved import Inputs
from xsparse.labels.results.signs import signs
from xsparse.labels.results.tree import SAMPLE
from xsparse.methods.designed.association_maps import (
    Association,
    Gamma,
    Mapped,
    MapRequest,
    refuse_idle_rank,
)
from xsparse.methods.designed.grouping import (
    Grouping,
    given_groups,
    no_group,
    refuse_search,
    search_groups,
    smallest_group,
    store_groups,
)
from xsparse.methods.shared.diagnostics import warn_of_empty_components, warn_of_rank
from xsparse.methods.shared.method import Method
from xsparse.methods.shared.residuals import add_residuals
from xsparse.solvers.designed.feature_maps import MapInput
from xsparse.solvers.designed.groupwise import groupwise_pca, patterns, rank_up_to
from xsparse.solvers.scores.scoring import Scorer


@names_our_arguments
@documented(DATA, FEATURE_MAP)
def gpca(
    ds: Input,
    blocks: Names = None,
    *,
    n_components: int = 2,
    gamma: Gamma = None,
    association: Association = "auto",
    rank: int | None = None,
    min_group_size: int | None = None,
    groups: GroupNames = None,
    normalize: Normalize = None,
    pseudocount: Pseudocount = 0,
    adjust: str | None = None,
    center: Center = True,
    scale: Scale = False,
    block_scale: BlockScale = None,
    random_state: int | None = 0,
    sample_dim: Hashable | None = None,
) -> xr.DataTree:
    """Find components that each live on one group of associated features.

    A group is a set in which every pair has an association above `gamma` in magnitude, and
    to which no feature can be added. Each component's loadings p are the leading right
    singular vector of one group's deflated columns: the group with the largest
    ``|Xp|^2 / p'Bp``, where B projects away from the earlier components. Missing cells get
    their feature's mean.

    Parameters
    ----------
    n_components : int
        The number of components.
    random_state : int or None
        Seeds the shuffles of ``gamma="auto"``.

    Returns
    -------
    DataTree
        `scores`, `explained_variance_ratio`, and the nodes `loadings` and `feature_groups`.
        ``fit.sparse.groups()`` lists the groups by label.

    Examples
    --------
    >>> import xsparse as xs
    >>> fit = xs.datasets.make_factorial().sparse.gpca(gamma=0.6, min_group_size=3)
    >>> fit.sparse.summary()[["explained", "n_selected"]].round(2)
               explained  n_selected
    component
    1                0.4           5
    2                0.4           5
    """
    method = GroupwisePca(
        blocks=blocks,
        n_components=n_components,
        gamma=gamma,
        association=association,
        rank=rank,
        min_group_size=min_group_size,
        groups=groups,
        preprocessing=Preprocessing(
            normalize=normalize,
            pseudocount=pseudocount,
            adjust=adjust,
            center=center,
            scale=scale,
            block_scale=block_scale,
        ),
        random_state=random_state,
        sample_dim=sample_dim,
    )
    return method.fit(ds)


@dataclass(frozen=True, kw_only=True)
class GroupwisePca(Method):
    """Group-wise deflation of the joined blocks."""

    function = staticmethod(gpca)

    blocks: Names
    n_components: int
    gamma: Gamma
    association: Association
    rank: int | None
    min_group_size: int | None
    groups: GroupNames

    def fit(self, ds: Input) -> xr.DataTree:
        n_components = counted("n_components", self.n_components, "components")
        recipe = self.preprocessing.recipe(fill=True)
        data = Data(ds, self.blocks, self.sample_dim)
        inputs = Inputs.of(data, self.preprocessing)
        find_groups = self._search if self.groups is None else self._given
        prepared, grouping = find_groups(inputs, recipe)

        matrix = prepared.matrix
        values = reduced_array(matrix, "gpca")
        rank = rank_up_to(values, n_components)
        fit = groupwise_pca(values, grouping.members, rank)
        warn_of_rank(rank, n_components)
        warn_of_empty_components(
            fit.loadings, "The groups are used up: lower gamma or n_components"
        )

        sign = signs(fit.loadings, lambda: data.feature_rank)
        loadings = sign * fit.loadings
        score_map = sign * fit.score_map * sign.T
        explained = fit.gains / matrix.column_squares.sum()

        result = self.new_result(inputs, prepared)
        result.label("component", np.arange(1, rank + 1))
        result.add("scores", (SAMPLE, "component"), matrix.to_samples(loadings).T @ score_map)
        result.add("explained_variance_ratio", ("component",), explained)
        result.add("converged", (), True)
        result.add("n_iter", (), 0)
        result.add_blocks("loadings", ("component",), loadings)
        result.add_blocks("model/patterns", ("component",), patterns(loadings, score_map))
        result.add_scorer(Scorer("linear", score_map))
        add_residuals(result, inputs, prepared)
        store_groups(result, [grouping], [fit.group], by_effect=False)
        return result.tree()

    def _search(self, inputs: Inputs, recipe: Recipe) -> tuple[Prepared, Grouping]:
        data = inputs.data
        request = MapRequest.of(data, "association", self.association, self.rank)
        refuse_idle_rank([request])
        gamma = request.checked_gamma(self.gamma)
        min_size = smallest_group(data, self.min_group_size)
        random_state = seed(self.random_state)

        prepared = prepare(inputs, recipe)
        mapped = Mapped(data, request, lambda: MapInput.of(prepared))
        grouping = search_groups(mapped, gamma, min_size, random_state, test=False)
        if not grouping.members:
            raise no_group(gamma, min_size)
        return prepared, grouping

    def _given(self, inputs: Inputs, recipe: Recipe) -> tuple[Prepared, Grouping]:
        refuse_search(self.gamma, self.association, None, self.rank)
        grouping = given_groups(member_lists(inputs.data, self.groups), self.min_group_size)
        return prepare(inputs, recipe), grouping
