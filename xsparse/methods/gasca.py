"""Group-wise ANOVA-simultaneous component analysis."""

from collections.abc import Hashable
from functools import partial

import xarray as xr

from xsparse.labels.arguments.preprocessing import BlockScale, Center, Scale, prepare, recipe
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Data, Input, Names
from xsparse.labels.inputs.design import Design
from xsparse.labels.inputs.groups import GroupNames, member_lists
from xsparse.methods.common import arguments_of, check_empty
from xsparse.methods.designed import grouping
from xsparse.methods.designed.anova_table import Permutation, plan
from xsparse.methods.designed.effects import (
    ByEffect,
    Components,
    Effects,
    MapSource,
    component_counts,
)
from xsparse.methods.designed.grouping import Association, Gamma, Grouping, Mapped, MapRequest
from xsparse.solvers.designed.groupwise import groupwise_pca


@names_our_arguments
def gasca(
    ds: Input,
    formula: str,
    blocks: Names = None,
    *,
    n_components: int | ByEffect = 2,
    gamma: Gamma | ByEffect = None,
    association: Association | ByEffect = "auto",
    source: MapSource | ByEffect | None = None,
    rank: int | ByEffect | None = None,
    min_group_size: int | ByEffect | None = None,
    groups: GroupNames = None,
    n_permutations: int = 999,
    permutation: Permutation = "rotated",
    unit: Hashable | None = None,
    center: Center = True,
    scale: Scale = False,
    block_scale: BlockScale = None,
    random_state: int | None = 0,
    sample_dim: Hashable | None = None,
) -> xr.DataTree:
    """Find, for each effect of a design, components that live on groups of associated features.

    Fits and tests X = mean + one matrix per effect + E as `asca` does, then gives each effect
    matrix the components of `gpca`: those that maximise ``|X_effect p|^2 / p'Bp`` over the
    leading singular vectors p of the groups in that effect's association map.

    Parameters
    ----------
    ds, formula, blocks, n_components
        As in `asca`.
    gamma : float, "auto" or dict by effect, optional
        The threshold on each map. By default 0.7 or, for an effect with no group there, the
        highest multiple of 0.05 that leaves one. "auto" chooses it against shuffled data, as
        `gamma_scan` does.
    association : {"auto", "spearman", "pearson", "meda"}, DataArray or dict by effect
        "auto" is Spearman's map, but MEDA for an effect with one degree of freedom.
    source : {"effect", "effect+residual"} or dict by effect, optional
        What the map is built from: by default the effect for correlations, and the effect
        plus the residuals for MEDA. Components always come from the effect.
    rank, min_group_size, groups
        As in `gpca`; the first two may be dicts by effect.
    n_permutations, permutation, unit, center, scale, block_scale, random_state, sample_dim
        As in `asca`. Unless `n_permutations` is 0, the groups among up to 1,000 features are
        also tested against those of shuffled data.

    Returns
    -------
    DataTree
        All that `asca` returns, and the node `feature_groups` with each effect's `gamma` and
        `group_p_value`. The summary notes a lowered gamma, and groups no better than chance.

    References
    ----------
    Saccenti, Smilde and Camacho (2018). Group-wise ANOVA simultaneous component analysis
    for designed omics experiments. Metabolomics 14, 73.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_factorial()
    >>> fit = ds.sparse.gasca("diet + time", association="meda", gamma=0.5, min_group_size=3)
    >>> sorted(fit.sel(effect="diet", component=1).sparse.selected()["feature"])
    ['m01', 'm02', 'm03', 'm04', 'm05']
    """
    arguments = arguments_of(locals())
    data = Data(ds, blocks, sample_dim)
    design = Design(data, formula, unit)
    test = plan(data, n_permutations, permutation, random_state)
    counts = component_counts(design, n_components)
    sizes = design.by_effect(min_group_size, None)
    if groups is None:
        asked = design.by_effect(association, "auto"), design.by_effect(rank, None), design.df
        requests = list(map(partial(MapRequest.of, data, "association"), *asked))
        grouping.refuse_idle_rank(requests)
        sources = list(map(grouping.map_source, design.by_effect(source, None), requests))
        gammas = list(map(grouping.threshold, design.by_effect(gamma, None), requests))
        sizes = [grouping.smallest_group(data, size) for size in sizes]
    else:
        grouping.refuse_with_groups(gamma=gamma, association=association, source=source, rank=rank)
        members = member_lists(data, groups)
    prepared = prepare(data, recipe(center, scale, block_scale, intercept=True))
    effects = Effects(data, design, prepared, by_feature=True)

    found, fits = [], []
    for e, name in enumerate(design.names):
        where, width = f" for the effect {name!r}", effects.axes(e + 1, counts[e])[0].size
        if groups is not None:
            found.append(grouping.given_groups(members, sizes[e]))
        elif width:
            matrix = partial(effects.source, e + 1, sources[e])
            mapped = Mapped(data, requests[e], matrix, partial(effects.shuffler, e + 1))
            tested = test.n_permutations > 0
            found.append(mapped.search(gammas[e], sizes[e], test.seed, test=tested, where=where))
        else:
            found.append(Grouping([]))
        fits.append(groupwise_pca(effects.factor(e + 1), found[-1].members, width))
        remedy = "Its groups are used up: lower gamma or n_components"
        if not found[-1].members:
            remedy = "No gamma leaves it a group: lower min_group_size"
        check_empty(fits[-1].loadings, remedy, where)

    _, intercept = effects.loadings([])
    parts = [Components(fit.loadings, fit.score_map, fit.gains) for fit in fits]
    result = effects.result("gasca", arguments, test, parts, intercept, max(counts))
    grouping.store_groups(result, ("effect",), found, [fit.group for fit in fits], max(counts))
    return result.tree()
