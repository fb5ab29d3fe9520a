"""From the arguments to a map of the associations between features, and to its chance baseline."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Literal, Self, TypeAlias

import pandas as pd
import xarray as xr

from xsparse.arrays import Floats
from xsparse.caching import cached_property
from xsparse.labels.arguments.checks import choice, integer, number
from xsparse.labels.inputs.blocks import Data
from xsparse.labels.inputs.maps import read_map
from xsparse.methods.designed.effects import MapSource
from xsparse.methods.shared.diagnostics import warn_of_rank
from xsparse.solvers.designed import chance
from xsparse.solvers.designed.feature_maps import FeatureMap, MapInput, correlation_map, meda_map

Association: TypeAlias = str | xr.DataArray | pd.DataFrame | Floats
Gamma: TypeAlias = float | Literal["auto"] | None


@dataclass(frozen=True)
class MapRequest:
    """The checked arguments of one map: the kind to compute, or "given" with the user's values."""

    kind: str
    rank: int | None
    values: Floats | None = None

    @classmethod
    def of(
        cls, data: Data, argument: str, given: Association, rank: int | None, df: int | None = None
    ) -> Self:
        """`argument` is the name that `given` came under, and `df` is the effect's, if any."""
        if rank is not None:
            rank = integer("rank", rank)
        if not isinstance(given, str):
            return cls("given", rank, read_map(data, given))
        if choice(argument, given, ["auto", "spearman", "pearson", "meda"]) == "auto":
            # All correlations of an effect with one degree of freedom are +1 or -1.
            return cls("meda" if df == 1 else "spearman", rank)
        return cls(given, rank)

    def checked_gamma(self, gamma: Gamma) -> Gamma:
        if gamma is None:
            return None
        if not isinstance(gamma, str):
            return number("gamma", gamma)
        if gamma != "auto":
            raise ValueError(f"gamma must be a number or 'auto', not {gamma!r}.")
        if self.values is not None:
            raise ValueError(
                "gamma='auto' compares maps of shuffled data, so it cannot judge your own map. "
                "Give a number."
            )
        return "auto"

    def checked_source(self, source: MapSource | None) -> MapSource:
        """By default MEDA gets the residuals too, which it needs to tell signal from noise."""
        default: MapSource = "effect+residual" if self.kind == "meda" else "effect"
        return choice("source", source, ["effect", "effect+residual", None]) or default


def refuse_idle_rank(requests: list[MapRequest]) -> None:
    """A rank that no map uses is a mistake."""
    kinds_with_rank = [request.kind for request in requests if request.rank]
    if kinds_with_rank and "meda" not in kinds_with_rank:
        raise ValueError("rank applies only to MEDA maps. Drop it, or ask for 'meda'.")


class Mapped:
    """A map that has been built, and can be built again of shuffled data.

    `source` is called only if the map is not the user's own, and `shuffler` only for a baseline.
    """

    def __init__(
        self,
        data: Data,
        request: MapRequest,
        source: Callable[[], MapInput],
        shuffler: Callable[[MapInput], chance.Draw] | None = None,
    ):
        self.data = data
        self.request = request
        self._source = cache(source)
        self._shuffler = shuffler

        self.press: Floats | None = None
        """The prediction error of each rank, if MEDA's was chosen by it."""

        if request.values is not None:
            self.in_data_order = FeatureMap.given(request.values)
        elif request.kind == "meda":
            self.in_data_order, self.press = meda_map(self._source(), request.rank)
            warn_of_rank(self.meda_rank, request.rank or 0, "The source of the MEDA map")
        else:
            self.in_data_order = self._correlations(self._source())

    @property
    def meda_rank(self) -> int:
        """It is 0 for the other kinds."""
        return int(self.in_data_order.modelled.shape[1])

    @cached_property
    def in_label_order(self) -> FeatureMap:
        """The map in which groups are sought, so that the order of the columns does not matter."""
        return self.in_data_order.reordered(self.data.feature_order)

    def baseline(self, n_shuffles: int, seed: int | None) -> chance.Baseline:
        source = self._source()
        if self._shuffler is None:
            sample_order = self.data.order_of(source.rows)
            draw = chance.shuffled_samples(source, sample_order, self.data.feature_order)
        else:
            draw = self._shuffler(source)
        return chance.Baseline(draw, self._map_of_shuffled, n_shuffles, seed)

    def _map_of_shuffled(self, source: MapInput) -> FeatureMap:
        if self.request.kind == "meda":
            feature_map, _ = meda_map(source, self.meda_rank or None)
            return feature_map
        return self._correlations(source)

    def _correlations(self, source: MapInput) -> FeatureMap:
        return correlation_map(source, spearman=self.request.kind == "spearman")
