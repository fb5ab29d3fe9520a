"""Group-wise principal component analysis."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xsparse.engine.matrix.spectrum import kept
from xsparse.labels.arguments.checks import counted, seed
from xsparse.labels.arguments.preprocessing import BlockScale, Center, Scale, prepare, recipe
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Data, Input, Names
from xsparse.labels.inputs.groups import GroupNames, member_lists
from xsparse.labels.results.tree import SAMPLE, Result, signs
from xsparse.methods.common import arguments_of, check_empty, check_rank
from xsparse.methods.designed import grouping
from xsparse.methods.designed.grouping import Association, Gamma, Mapped, MapRequest
from xsparse.solvers.designed.feature_maps import MapInput
from xsparse.solvers.designed.groupwise import groupwise_pca, patterns, rank_up_to
from xsparse.solvers.scores.scoring import Scorer


@names_our_arguments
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
    ds : Dataset or DataArray
        The data, in memory or on dask.
    blocks : str or list of str, optional
        The blocks to join; by default all.
    n_components : int
        The number of components.
    gamma : float or "auto", optional
        The threshold on the map. By default 0.7 or, if that leaves no group, the highest
        multiple of 0.05 that does. "auto" chooses it against shuffled data, as `gamma_scan`
        does, and tests the groups against it.
    association : {"auto", "spearman", "pearson", "meda"} or DataArray
        The map, as in `association`, or your own symmetric one. "auto" is Spearman's.
    rank : int, optional
        The components behind a MEDA map; by default the one with the least prediction error.
    min_group_size : int, optional
        By default the square root of the number of features, rounded down.
    groups : str or dict, optional
        Known groups, in place of the search: a coord of labels, or a boolean (feature, set)
        coord. Features in no group stay at zero.
    center, scale, block_scale, sample_dim
        As in `sca`, but by default nothing is scaled.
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
    >>> fit.sparse.summary()["n_selected"].tolist()
    [5, 5]
    """
    arguments = arguments_of(locals())
    asked, how = (
        counted("n_components", n_components, "components"),
        recipe(center, scale, block_scale, fill=True),
    )
    data = Data(ds, blocks, sample_dim)
    if groups is None:
        request = MapRequest.of(data, "association", association, rank)
        grouping.refuse_idle_rank([request])
        gamma = grouping.threshold(gamma, request)
        min_size = grouping.smallest_group(data, min_group_size)
        random_state = seed(random_state)
        prepared = prepare(data, how)
        source = MapInput.of(prepared)
        mapped = Mapped(data, request, lambda: source)
        found = mapped.search(gamma, min_size, random_state, test=False)
        if not found.members:
            raise grouping.no_group(gamma, min_size)
    else:
        grouping.refuse_with_groups(gamma=gamma, association=association, rank=rank)
        found = grouping.given_groups(member_lists(data, groups), min_group_size)
        prepared = prepare(data, how)

    matrix = prepared.matrix
    values = kept(matrix, "gpca")
    width = rank_up_to(values, asked)
    fit = groupwise_pca(values, found.members, width)
    sign = signs(fit.loadings, lambda: data.feature_rank)
    loadings, score_map = sign * fit.loadings, sign * fit.score_map * sign.T
    check_rank(width, asked)
    check_empty(loadings, "The groups are used up: lower gamma or n_components")

    result = Result(data, prepared, "gpca", arguments)
    result.label("component", np.arange(1, width + 1))
    result.add("scores", (SAMPLE, "component"), matrix.to_samples(loadings).T @ score_map)
    result.add("explained_variance_ratio", ("component",), fit.gains / matrix.column_squares.sum())
    result.add("converged", (), True)
    result.add("n_iter", (), 0)
    result.add_blocks("loadings", ("component",), loadings)
    result.add_blocks("model/patterns", ("component",), patterns(loadings, score_map))
    result.add_scorer(Scorer("linear", score_map))
    grouping.store_groups(result, (), [found], [fit.group], width)
    return result.tree()
