"""The layout of a result: what reading it takes beyond its arrays.

It is stored as JSON in the attr `layout` of the node `model`. There each record is a list.
"""

import json
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, TypedDict

import numpy as np
import xarray as xr

from xsparse.engine.correcting.normalizing import Normalization
from xsparse.solvers.scores.scoring import Kind

Json: TypeAlias = Any
"""A value that was read from JSON, or that will be written to it."""


class BlockLayout(NamedTuple):
    """A block as it was fitted. The fit may have been sliced since."""

    name: Hashable
    size: int
    dims: Sequence[Hashable]


class Renaming(NamedTuple):
    """A name that the result spells differently from the data."""

    in_result: str
    in_data: Hashable


class TermLayout(NamedTuple):
    """A term of the model formula."""

    name: str
    factors: Sequence[str]
    covariates: Sequence[str]


class Standardization(NamedTuple):
    """A covariate enters the model as (value - mean) / std."""

    mean: float
    std: float


class NormalizationLayout(NamedTuple):
    """How a block was normalised. `total` is the median one, if that is among the steps."""

    steps: Sequence[Normalization]
    pseudocount: float
    total: float | None


class MethodLayout(TypedDict, total=False):
    """The entries that a method may set in `Result.layout`."""

    traits: Mapping[str, Json]
    """The fields of the method's `Traits`."""

    scoring: Kind
    """The kind of the fit's `Scorer`."""

    n_x: int
    """How many of the blocks are predictors. The others are responses."""

    annotations: list[str]
    """The coords along `component`, beside its labels."""

    error_name: str
    """What the held-out error measures."""

    weights_by_sample: bool
    """Whether the cell weights varied by sample, so that new samples should bring theirs."""

    normalized: list[NormalizationLayout]
    """If any block was normalised, an entry for each block but the classes."""

    adjusted: str
    """The formula of `adjust`, whose design the next three entries then describe."""

    factors: list[str]
    """The factors of the design. The levels of factor k are in `model/levels_<k>`."""

    covariates: dict[str, Standardization]
    """The covariates of the design."""

    terms: list[TermLayout]
    """The terms of the design, with the mean first."""

    unit: Hashable
    """The coord that names the subjects of the random intercept."""

    within: list[str]
    """The effects that vary within subjects."""

    statistics: dict[str, list[int]]
    """The rows of the model's variable for each block, each with the blocks that have it.

    `Result` sets it. In a fit without it, each statistic is a node of the model.
    """


class Layout(MethodLayout):
    """The whole layout. Every result has these entries, with names as the result spells them."""

    sample_dim: Hashable
    blocks: list[BlockLayout]
    renamed: list[Renaming]


def read_layout(text: str) -> Layout:
    """The layout from its JSON, with the lists turned back into records."""
    layout: Layout = json.loads(text)
    layout["blocks"] = [BlockLayout(*block) for block in layout["blocks"]]
    layout["renamed"] = [Renaming(new, _as_name(old)) for new, old in layout["renamed"]]

    if "normalized" in layout:
        layout["normalized"] = [NormalizationLayout(*block) for block in layout["normalized"]]
    if "terms" in layout:
        layout["terms"] = [TermLayout(*term) for term in layout["terms"]]
    if "covariates" in layout:
        covariates = layout["covariates"].items()
        layout["covariates"] = {name: Standardization(*pair) for name, pair in covariates}
    return layout


def _as_name(stored: Json) -> Hashable:
    """JSON has made a list of any name that was a tuple."""
    return tuple(map(_as_name, stored)) if isinstance(stored, list) else stored


def to_json(value: object) -> str:
    """Arguments as JSON. A large or labelled array is only marked, as "<array>"."""
    return json.dumps(_plain(value), default=str)


def _plain(value: object) -> Json:
    is_labelled = isinstance(value, xr.DataTree | xr.Dataset | xr.DataArray)
    if is_labelled or getattr(value, "ndim", 0) > 1:
        return "<array>"
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        is_mask = value.ndim > 0 and value.dtype == bool
        return "<array>" if is_mask else np.asarray(value).tolist()
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, Iterator):  # Reading it here would use it up.
        return "<iterator>"
    if hasattr(value, "__iter__"):
        return [_plain(entry) for entry in value]
    return str(value)
