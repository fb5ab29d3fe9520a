"""The groups of features that the group-wise methods use: found in a map, or given."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import isqrt

import numpy as np
from numpy.typing import ArrayLike

from xsparse.arrays import Floats, Ints, spans
from xsparse.labels.arguments.checks import integer, refuse_mix
from xsparse.labels.inputs.blocks import Data
from xsparse.labels.results.tree import Result
from xsparse.methods.designed.association_maps import Gamma, Mapped
from xsparse.solvers.designed import chance
from xsparse.solvers.designed.cliques import find_groups, largest_gamma, require_graph
from xsparse.solvers.designed.feature_maps import FeatureMap

DEFAULT_GAMMA = 0.7
FALLING_GAMMAS = tuple(step / 20 for step in range(round(20 * DEFAULT_GAMMA), -1, -1))
N_SHUFFLES = 19
# Each shuffle costs a search, so past this many features there is a baseline only on request.
MOST_FEATURES_TESTED = 1_000


@dataclass(frozen=True)
class Grouping:
    """The columns of each group, and how they were found; given groups have no gamma.

    `p_value` is the chance that unrelated features give a group as large as the largest.
    """

    members: list[Ints]
    gamma: float = np.nan
    meda_rank: int = 0
    given_map: Floats | None = None
    is_lowered: bool = False
    p_value: float = np.nan


def smallest_group(data: Data, min_group_size: int | None) -> int:
    """The checked `min_group_size`, by default the root of the feature count."""
    require_graph(data.n_features)
    if min_group_size is None:
        return isqrt(data.n_features)
    return integer("min_group_size", min_group_size)


def search_groups(
    mapped: Mapped, gamma: Gamma, min_size: int, seed: int | None, *, test: bool, where: str = ""
) -> Grouping:
    """The groups at the first gamma that leaves one. It is an error if a given gamma does not.

    They are tested against chance if gamma is "auto", or if `test` and that is affordable.
    """
    feature_map = mapped.in_label_order
    order = mapped.data.feature_order
    is_affordable = mapped.request.values is None and order.size <= MOST_FEATURES_TESTED
    baseline = None
    if gamma == "auto" or (test and is_affordable):
        baseline = mapped.baseline(N_SHUFFLES, seed)

    no_groups = Grouping([], meda_rank=mapped.meda_rank, given_map=mapped.request.values)
    failed: list[float] = []
    for candidate in _gammas_to_try(gamma, feature_map, baseline):
        groups = find_groups(feature_map, candidate, min_size)
        if not groups:
            failed.append(candidate)
            continue
        goals = [(candidate, max(map(len, groups)))]
        if failed:  # chance gets every try that the data had
            goals.append((min(failed), min_size))
        return replace(
            no_groups,
            members=[order[group] for group in groups],
            gamma=candidate,
            is_lowered=gamma is None and candidate < DEFAULT_GAMMA,
            p_value=np.nan if baseline is None else baseline.p_value(goals),
        )

    if isinstance(gamma, float):
        raise no_group(gamma, min_size, where, largest_gamma(feature_map, gamma, min_size))
    return no_groups


def _gammas_to_try(
    gamma: Gamma, feature_map: FeatureMap, baseline: chance.Baseline | None
) -> Iterable[float]:
    if isinstance(gamma, float):
        return [gamma]
    if gamma is None or baseline is None:
        return FALLING_GAMMAS
    links = chance.count_links(feature_map, chance.GAMMAS)
    return list(chance.by_evidence(chance.GAMMAS, links, baseline.links(chance.GAMMAS)))


def no_group(
    gamma: Gamma, min_size: int, where: str = "", lower: float | None = None
) -> ValueError:
    """The error for a gamma that leaves no group, where a `lower` one may."""
    remedy = "No gamma does, so lower" if lower is None else f"gamma={lower:g} does; or lower"
    given = f"gamma={gamma:g}" if isinstance(gamma, float) else "The search"
    return ValueError(
        f"{given} leaves no group of at least {min_size} features{where}. {remedy} "
        "min_group_size. gamma_scan() shows the groups against gamma."
    )


def refuse_search(gamma: object, association: object, source: object, rank: object) -> None:
    """Given groups replace the search, and with it these arguments."""
    if isinstance(association, str) and association == "auto":
        association = None
    arguments = {"gamma": gamma, "association": association, "source": source, "rank": rank}
    if given := [name for name, value in arguments.items() if value is not None]:
        raise refuse_mix(["groups", *given], "", "given groups are not searched for")


def given_groups(members: list[Ints], min_group_size: int | None) -> Grouping:
    """Known groups: all of them, unless a least size is given."""
    least = 1 if min_group_size is None else integer("min_group_size", min_group_size)
    largest = max(map(len, members))
    if largest < least:
        raise ValueError(f"min_group_size={least} leaves no group: the largest has {largest}.")
    return Grouping([group for group in members if len(group) >= least])


def store_groups(
    result: Result, groupings: list[Grouping], homes: list[Ints], *, by_effect: bool
) -> None:
    """Store each effect's groups, or one set of them. `homes` has each component's group."""

    def add(path: str, dims: tuple[str, ...], values: ArrayLike) -> None:
        stacked = np.asarray(values)
        if by_effect:
            result.add(path, ("effect", *dims), stacked)
        else:
            result.add(path, dims, stacked[0])

    # Groups are ragged, so each member is stored as its group's number, from 1, and its column.
    most_members = max(sum(map(len, grouping.members)) for grouping in groupings)
    member_group = np.zeros((len(groupings), most_members), np.int32)
    member_column = np.zeros_like(member_group)
    component_group = np.zeros((len(groupings), result.size("component")), np.int32)
    for e, grouping in enumerate(groupings):
        for g, places in enumerate(spans(map(len, grouping.members))):
            member_group[e, places] = g + 1
            member_column[e, places] = grouping.members[g]
        component_group[e, : homes[e].size] = homes[e] + 1

    result.add_positions()
    add("feature_groups/member_group", ("group_member",), member_group)
    add("feature_groups/member_column", ("group_member",), member_column)
    add("feature_groups/component_group", ("component",), component_group)
    add("feature_groups/gamma", (), [grouping.gamma for grouping in groupings])
    add("feature_groups/gamma_lowered", (), [grouping.is_lowered for grouping in groupings])
    add("feature_groups/group_p_value", (), [grouping.p_value for grouping in groupings])
    add("feature_groups/meda_rank", (), [grouping.meda_rank for grouping in groupings])

    maps = [grouping.given_map for grouping in groupings]
    if given := [values for values in maps if values is not None]:
        absent = np.broadcast_to(np.nan, given[0].shape)
        filled = [absent if values is None else values for values in maps]
        add("model/association_map", ("map_row", "map_column"), filled)
