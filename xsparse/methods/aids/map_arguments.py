"""The arguments that `association` and `gamma_scan` share, and the map that they describe."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from xsparse.exceptions import listing
from xsparse.labels.arguments.preprocessing import Preprocessing
from xsparse.labels.inputs.blocks import Data
from xsparse.labels.inputs.design.linear_model import Design
from xsparse.labels.preparing import prepare
from xsparse.labels.resolved import Inputs
from xsparse.methods.designed.association_maps import (
    Association,
    Mapped,
    MapRequest,
    refuse_idle_rank,
)
from xsparse.methods.designed.effects import Effects, MapSource
from xsparse.solvers.designed.feature_maps import MapInput

MAP_OF_AN_EFFECT = """
formula : str, optional
    A design, such as ``"diet * time"``, to map one of its effects in place of the data.
effect : str, optional
    The effect to map, if the design has several.
"""


class NamedMap(NamedTuple):
    """A map, with the attrs that say what it is of."""

    mapped: Mapped
    attrs: dict[str, object]


@dataclass(frozen=True, kw_only=True)
class MapArguments:
    """They describe a map of the data or, with a formula, of one effect."""

    method: Association
    rank: int | None
    formula: str | None
    effect: str | None
    source: MapSource | None
    preprocessing: Preprocessing

    def build(self, data: Data) -> NamedMap:
        named = self._of_data(data) if self.formula is None else self._of_effect(data, self.formula)
        attrs: dict[str, object] = {"method": named.mapped.request.kind}
        if named.mapped.request.kind == "meda":
            attrs["rank"] = named.mapped.meda_rank
        return NamedMap(named.mapped, attrs | named.attrs)

    def _of_data(self, data: Data) -> NamedMap:
        recipe = self.preprocessing.recipe(fill=True)
        if self.effect is not None or self.source is not None:
            raise ValueError("effect and source need a design. Give formula= as well.")
        request = MapRequest.of(data, "method", self.method, self.rank)
        refuse_idle_rank([request])
        inputs = Inputs.of(data, self.preprocessing)
        mapped = Mapped(data, request, lambda: MapInput.of(prepare(inputs, recipe)))
        return NamedMap(mapped, {})

    def _of_effect(self, data: Data, formula: str) -> NamedMap:
        recipe = self.preprocessing.recipe(intercept=True)
        if self.preprocessing.adjust is not None:
            raise ValueError("adjust cannot be combined with a formula. Add its terms to that.")
        inputs = Inputs.of(data, self.preprocessing)
        design = Design(data, formula)
        if self.effect is None and len(design.names) > 1:
            raise ValueError(f"Say which effect to map, with effect=: {listing(design.names, 12)}.")
        term = 1 if self.effect is None else design.index(self.effect)
        request = MapRequest.of(data, "method", self.method, self.rank, design.df[term - 1])
        refuse_idle_rank([request])
        kind = request.checked_source(self.source)

        @cache
        def effects() -> Effects:  # the user's own map needs no data to be read
            return Effects(data, design, prepare(inputs, recipe), by_feature=True)

        mapped = Mapped(
            data,
            request,
            source=lambda: effects().source(term, kind),
            shuffler=lambda source: effects().shuffler(term, source),
        )
        return NamedMap(mapped, {"effect": design.names[term - 1], "source": kind})
