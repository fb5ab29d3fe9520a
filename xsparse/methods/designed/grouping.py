"""What the group-wise methods share: from their arguments to maps and groups."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from math import isqrt
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Floats, Ints
from xsparse.caching import cached_property
from xsparse.labels.arguments.checks import choice, integer, number, refuse_mix
from xsparse.labels.inputs.blocks import Data
from xsparse.labels.inputs.maps import read_map
from xsparse.labels.results.tree import Result
from xsparse.methods.common import check_rank
from xsparse.methods.designed.effects import MapSource
from xsparse.solvers.designed import chance
from xsparse.solvers.designed.cliques import find_groups, largest_gamma, require_graph
from xsparse.solvers.designed.feature_maps import FeatureMap, MapInput, correlation_map, meda_map

Association: TypeAlias = str | xr.DataArray | pd.DataFrame | Floats

Gamma: TypeAlias = float | Literal["auto"] | None

DEFAULT_GAMMA = 0.7
FALLING_GAMMAS = tuple(step / 20 for step in range(round(20 * DEFAULT_GAMMA), -1, -1))
N_SHUFFLES = 19
# Each shuffle costs a search, so past this many features there is a baseline only on request.
MOST_FEATURES_TESTED = 1_000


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

    def build(self, source: Callable[[], MapInput]) -> tuple[FeatureMap, Floats | None]:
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
        if v is not None and not (n == "association" and isinstance(v, str) and v == "auto")
    ]
    if given:
        raise refuse_mix(["groups", *given], "", "given groups are not searched for")


def smallest_group(data: Data, min_group_size: int | None) -> int:
    """The checked `min_group_size`, by default the root of the feature count."""
    require_graph(data.n_features)
    if min_group_size is None:
        return isqrt(data.n_features)
    return integer("min_group_size", min_group_size)


def threshold(gamma: Any, request: MapRequest) -> Gamma:
    """The checked gamma."""
    if not isinstance(gamma, str):
        return None if gamma is None else number("gamma", gamma)
    if gamma != "auto":
        raise ValueError(f"gamma must be a number or 'auto', not {gamma!r}.")
    if request.values is not None:
        raise ValueError(
            "gamma='auto' compares maps of shuffled data, so it cannot judge your own map. "
            "Give a number."
        )
    return "auto"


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


class Mapped:
    """The map of a source, with its features in the order of their labels.

    `source` is called only if the map is not the user's own, and `shuffler` only for a baseline.
    """

    def __init__(
        self,
        data: Data,
        request: MapRequest,
        source: Callable[[], MapInput],
        shuffler: Callable[[MapInput], chance.Draw] | None = None,
    ):
        self._data = data
        self._source = cache(source)
        self._shuffler = shuffler
        self.request = request
        self.in_data_order, self.press = request.build(self._source)
        self.rank = self.in_data_order.modelled.shape[1]

    @cached_property
    def feature_map(self) -> FeatureMap:
        return self.in_data_order.reordered(self._data.feature_order)

    def baseline(self, count: int, seed: int | None) -> chance.Baseline:
        data, source = self._data, self._source()
        if self._shuffler is None:
            draw = chance.shuffled_samples(source, data.order_of(source.rows), data.feature_order)
        else:
            draw = self._shuffler(source)
        return chance.Baseline(draw, self._like_the_data, count, seed)

    def _like_the_data(self, source: MapInput) -> FeatureMap:
        if self.request.method == "meda":
            return meda_map(source, self.rank or None)[0]
        return correlation_map(source, spearman=self.request.method == "spearman")

    def search(
        self, gamma: Gamma, min_size: int, seed: int | None, *, test: bool, where: str = ""
    ) -> Grouping:
        """Find the groups; it is an error if a given gamma leaves none.

        They are tested against chance if gamma is "auto", or if `test` and that is affordable.
        """
        feature_map, order = self.feature_map, self._data.feature_order
        affordable = self.request.values is None and order.size <= MOST_FEATURES_TESTED
        baseline = None
        if gamma == "auto" or (test and affordable):
            baseline = self.baseline(N_SHUFFLES, seed)

        candidates: Iterable[float] = [gamma] if isinstance(gamma, float) else FALLING_GAMMAS
        if gamma == "auto" and baseline is not None:
            links = chance.count_links(feature_map, chance.GAMMAS)
            candidates = chance.by_evidence(chance.GAMMAS, links, baseline.links(chance.GAMMAS))
        failed: list[float] = []
        for value in candidates:
            if groups := find_groups(feature_map, value, min_size):
                # Chance gets every try that the data had.
                goals = [(value, max(map(len, groups)))]
                goals += [(min(failed), min_size)] if failed else []
                return Grouping(
                    members=[order[group] for group in groups],
                    gamma=value,
                    meda_rank=self.rank,
                    given_map=self.request.values,
                    is_lowered=gamma is None and value < DEFAULT_GAMMA,
                    p_value=np.nan if baseline is None else baseline.p_value(goals),
                )
            failed.append(value)
        if isinstance(gamma, float):
            raise no_group(gamma, min_size, where, largest_gamma(feature_map, gamma, min_size))
        return Grouping([], meda_rank=self.rank, given_map=self.request.values)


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
    for name, values in {
        "gamma": [own.gamma for own in found],
        "gamma_lowered": [own.is_lowered for own in found],
        "group_p_value": [own.p_value for own in found],
        "meda_rank": [own.meda_rank for own in found],
    }.items():
        result.add(f"feature_groups/{name}", dims, np.array(values)[pick])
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
