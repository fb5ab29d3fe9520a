"""Group-wise ANOVA-simultaneous component analysis."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import xarray as xr

from xsparse.docstrings import documented
from xsparse.labels.arguments.descriptions import DATA, DESIGN, FEATURE_MAP
from xsparse.labels.arguments.normalization import Normalize, Pseudocount
from xsparse.labels.arguments.preprocessing import BlockScale, Center, Preprocessing, Scale
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Input, Names
from xsparse.labels.inputs.groups import GroupNames, member_lists
from xsparse.methods.designed.association_maps import (
    Association,
    Gamma,
    Mapped,
    MapRequest,
    refuse_idle_rank,
)
from xsparse.methods.designed.effect_result import Components, describe_effects
from xsparse.methods.designed.effects import Effects, MapSource
from xsparse.methods.designed.experiment import ByEffect, DesignedMethod, Experiment, Permutation
from xsparse.methods.designed.grouping import (
    Grouping,
    given_groups,
    refuse_search,
    search_groups,
    smallest_group,
    store_groups,
)
from xsparse.methods.shared.diagnostics import warn_of_empty_components
from xsparse.solvers.designed.groupwise import groupwise_pca


@names_our_arguments
@documented(DATA, DESIGN, FEATURE_MAP)
def gasca(
    ds: Input,
    formula: str,
    blocks: Names = None,
    *,
    n_components: ByEffect[int] = 2,
    gamma: ByEffect[Gamma] = None,
    association: ByEffect[Association] = "auto",
    source: ByEffect[MapSource | None] = None,
    rank: ByEffect[int | None] = None,
    min_group_size: ByEffect[int | None] = None,
    groups: ByEffect[GroupNames] = None,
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
    """Find, for each effect of a design, components that live on groups of associated features.

    Fits and tests X = mean + one matrix per effect + E as `asca` does, then gives each effect
    matrix the components of `gpca`: those that maximise ``|X_effect p|^2 / p'Bp`` over the
    leading singular vectors p of the groups in that effect's association map.

    `gamma`, `association`, `source`, `rank`, `min_group_size` and `groups` can each be a dict by
    effect. The groups of an effect that such a dict of `groups` leaves out are searched for.
    Whatever the map's source, the components come from the effect. Unless `n_permutations` is
    0, the groups among up to 1,000 features are also tested against those of shuffled data.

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
    >>> fit.sel(effect="diet", component=1).sparse.selected()[["feature", "loading"]].round(2)
      feature  loading
    0     m05     0.50
    1     m02    -0.48
    2     m03    -0.44
    3     m01    -0.44
    4     m04    -0.38
    """
    method = GroupwiseAsca(
        formula=formula,
        blocks=blocks,
        n_components=n_components,
        gamma=gamma,
        association=association,
        source=source,
        rank=rank,
        min_group_size=min_group_size,
        groups=groups,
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


class _Search(NamedTuple):
    """The checked arguments of one effect's search for groups."""

    request: MapRequest
    source: MapSource
    gamma: Gamma
    min_size: int


@dataclass(frozen=True, kw_only=True)
class GroupwiseAsca(DesignedMethod):
    """The group-wise components of each effect matrix."""

    function = staticmethod(gasca)

    gamma: ByEffect[Gamma]
    association: ByEffect[Association]
    source: ByEffect[MapSource | None]
    rank: ByEffect[int | None]
    min_group_size: ByEffect[int | None]
    groups: ByEffect[GroupNames]

    def fit(self, ds: Input) -> xr.DataTree:
        experiment = self.read(ds)
        plans = self._plans(experiment)
        effects = self.effects(experiment, by_feature=True)

        groupings = []
        fits = []
        for (term, count), plan in zip(experiment.counts_by_term, plans, strict=True):
            where = f" for the effect {experiment.design.names[term - 1]!r}"
            rank = effects.axes(term, count).gains.size
            if isinstance(plan, Grouping):
                grouping = plan
            elif rank:
                grouping = _search(experiment, effects, term, plan, where)
            else:
                grouping = Grouping([])
            fit = groupwise_pca(effects.factor(term), grouping.members, rank)
            warn_of_empty_components(fit.loadings, _remedy(grouping), where)
            groupings.append(grouping)
            fits.append(fit)

        _, intercept = effects.loadings([])
        components = [Components(fit.loadings, fit.score_map, fit.gains) for fit in fits]
        result = self.new_result(experiment.inputs, effects.prepared)
        describe_effects(result, experiment, effects, components, intercept, oblique=True)
        homes = [fit.group for fit in fits]
        store_groups(result, groupings, homes, by_effect=True)
        return result.tree()

    def _plans(self, experiment: Experiment) -> list[_Search | Grouping]:
        """For each effect its given groups, or else the search for them."""
        data, design = experiment.data, experiment.design
        groups = self._groups_by_effect(experiment)
        associations = design.by_effect(self.association, "auto")
        ranks = design.by_effect(self.rank, None)
        sources = design.by_effect(self.source, None)
        gammas = design.by_effect(self.gamma, None)
        sizes = design.by_effect(self.min_group_size, None)
        if None not in groups:
            refuse_search(self.gamma, self.association, self.source, self.rank)

        plans: list[_Search | Grouping] = []
        for e, df in enumerate(design.df):
            if groups[e] is not None:
                # An argument that is not by effect is meant for those that are searched.
                pairs = [(self.gamma, gammas), (self.association, associations)]
                pairs += [(self.source, sources), (self.rank, ranks)]
                refuse_search(
                    *(own[e] if isinstance(given, Mapping) else None for given, own in pairs)
                )
                plans.append(given_groups(member_lists(data, groups[e]), sizes[e]))
                continue
            request = MapRequest.of(data, "association", associations[e], ranks[e], df)
            source = request.checked_source(sources[e])
            gamma = request.checked_gamma(gammas[e])
            plans.append(_Search(request, source, gamma, smallest_group(data, sizes[e])))
        refuse_idle_rank([plan.request for plan in plans if isinstance(plan, _Search)])
        return plans

    def _groups_by_effect(self, experiment: Experiment) -> list[GroupNames]:
        """A dict is by block if any of its keys is a block, and otherwise by effect."""
        groups = self.groups
        if isinstance(groups, Mapping) and not groups.keys().isdisjoint(experiment.data.names):
            return [groups] * len(experiment.design.names)
        return experiment.design.by_effect(groups, None)


def _search(
    experiment: Experiment, effects: Effects, term: int, search: _Search, where: str
) -> Grouping:
    source = partial(effects.source, term, search.source)
    mapped = Mapped(experiment.data, search.request, source, partial(effects.shuffler, term))
    is_tested = experiment.test.n_permutations > 0
    seed = experiment.test.seed
    return search_groups(mapped, search.gamma, search.min_size, seed, test=is_tested, where=where)


def _remedy(grouping: Grouping) -> str:
    """What to do about an empty component."""
    if grouping.members:
        return "Its groups are used up: lower gamma or n_components"
    return "No gamma leaves it a group: lower min_group_size"
