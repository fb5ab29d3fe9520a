"""What the group-wise methods share: from their arguments to maps and groups."""

from collections.abc import Callable
from dataclasses import dataclass
from math import isqrt
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Floats, Ints
from xsparse.labels.arguments import choice, integer, number, refuse_mix
from xsparse.labels.blocks import Data
from xsparse.labels.maps import read_map
from xsparse.labels.result import Result
from xsparse.methods.common import check_rank
from xsparse.methods.effects import MapSource
from xsparse.solvers.association import FeatureMap, Source, correlation_map, meda_map
from xsparse.solvers.cliques import find_groups, largest_gamma, require_graph

Association: TypeAlias = str | xr.DataArray | pd.DataFrame | Floats

DEFAULT_GAMMA = 0.7


@dataclass(frozen=True)
class MapRequest:
    """Checked arguments for one map: a method's name, or the user's values."""

    method: str
    rank: int | None
    values: Floats | None = None

    @classmethod
    def of(
        cls, data: Data, name: str, given: Any, rank: Any, df: int | None = None
    ) -> "MapRequest":
        """`df` is that of the effect, if the map is of one."""
        rank = None if rank is None else integer("rank", rank)
        if not isinstance(given, str):
            return cls("given", rank, read_map(data, given))
        if choice(name, given, ["auto", "spearman", "pearson", "meda"]) == "auto":
            # All correlations of an effect with one degree of freedom are +1 or -1.
            return cls("meda" if df == 1 else "spearman", rank)
        return cls(given, rank)

    def build(self, source: Callable[[], Source]) -> tuple[FeatureMap, Floats | None]:
        """The map, and the curve that chose its rank if one did."""
        if self.values is not None:
            return FeatureMap.given(self.values), None
        if self.method != "meda":
            return correlation_map(source(), spearman=self.method == "spearman"), None
        feature_map, press = meda_map(source(), self.rank)
        check_rank(feature_map.modelled.shape[1], self.rank or 0, "The source of the MEDA map")
        return feature_map, press


def refuse_idle_rank(requests: list[MapRequest]) -> None:
    """A rank that no map uses is a mistake."""
    if any(r.rank for r in requests) and not any(r.rank and r.method == "meda" for r in requests):
        raise ValueError("rank applies only to MEDA maps. Drop it, or ask for 'meda'.")


def refuse_with_groups(**arguments: Any) -> None:
    """Given groups replace the search, and with it these arguments."""
    given = [
        n
        for n, v in arguments.items()
        if v is not None and not (isinstance(v, str) and v == "auto")
    ]
    if given:
        raise refuse_mix(["groups", *given], "", "given groups are not searched for")


def smallest_group(data: Data, min_group_size: int | None) -> int:
    """The checked `min_group_size`, by default the root of the feature count."""
    require_graph(data.n_features)
    if min_group_size is None:
        return isqrt(data.n_features)
    return integer("min_group_size", min_group_size)


def threshold(gamma: Any) -> float:
    """The checked gamma."""
    return DEFAULT_GAMMA if gamma is None else number("gamma", gamma)


@dataclass(frozen=True)
class Grouping:
    """The columns of each group, and how they were found; given groups have no gamma."""

    members: list[Ints]
    gamma: float = np.nan
    meda_rank: int = 0
    given_map: Floats | None = None


def search_groups(
    data: Data,
    request: MapRequest,
    source: Callable[[], Source],
    gamma: float,
    min_size: int,
    where: str = "",
) -> Grouping:
    """Build the map and find its groups; it is an error if there is none."""
    order = data.feature_order
    feature_map = request.build(source)[0].reordered(order)
    if groups := find_groups(feature_map, gamma, min_size):
        members = [order[group] for group in groups]
        return Grouping(members, gamma, feature_map.modelled.shape[1], request.values)
    lower = largest_gamma(feature_map, gamma, min_size)
    remedy = "No gamma does, so lower" if lower is None else f"gamma={lower:g} does; or lower"
    raise ValueError(
        f"gamma={gamma:g} leaves no group of at least {min_size} features{where}. {remedy} "
        "min_group_size. gamma_scan() shows the groups against gamma."
    )


def store_groups(
    result: Result, dims: tuple[str, ...], found: list[Grouping], chosen: list[Ints], width: int
) -> None:
    """Store the groups as (group, column) pairs. `dims` is ("effect",), or empty for one set."""
    sizes = [[len(members) for members in grouping.members] for grouping in found]
    pairs = np.zeros((2, len(found), max(map(sum, sizes))), np.int32)
    homes = np.zeros((len(found), width), np.int32)
    for e, grouping in enumerate(found):
        numbers = np.repeat(np.arange(1, len(sizes[e]) + 1), sizes[e])
        pairs[:, e, : numbers.size] = numbers, np.concatenate([numbers[:0], *grouping.members])
        homes[e, : chosen[e].size] = chosen[e] + 1
    result.add_positions()
    pick = slice(None) if dims else 0
    result.add("feature_groups/member_group", (*dims, "group_member"), pairs[0, pick])
    result.add("feature_groups/member_column", (*dims, "group_member"), pairs[1, pick])
    result.add("feature_groups/component_group", (*dims, "component"), homes[pick])
    result.add("feature_groups/gamma", dims, np.array([g.gamma for g in found])[pick])
    result.add("feature_groups/meda_rank", dims, np.array([g.meda_rank for g in found])[pick])
    if maps := [g.given_map for g in found if g.given_map is not None]:
        absent = np.broadcast_to(np.nan, maps[0].shape)
        stacked = np.array([absent if g.given_map is None else g.given_map for g in found])
        result.add("model/association_map", (*dims, "map_row", "map_column"), stacked[pick])


def given_groups(members: list[Ints], min_group_size: int | None) -> Grouping:
    """Known groups, all of them unless a least size is given."""
    least = 1 if min_group_size is None else integer("min_group_size", min_group_size)
    if (largest := max(map(len, members))) < least:
        raise ValueError(f"min_group_size={least} leaves no group: the largest has {largest}.")
    return Grouping([group for group in members if len(group) >= least])


def map_source(source: Any, request: MapRequest) -> MapSource:
    """The checked `source`; MEDA needs the residuals to tell signal from noise."""
    default: MapSource = "effect+residual" if request.method == "meda" else "effect"
    return choice("source", source, ["effect", "effect+residual", None]) or default
