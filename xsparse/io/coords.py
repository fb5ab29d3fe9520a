"""Gathering the annotations of several tables as the coords of one Dataset."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from xsparse.arrays import or_missing
from xsparse.exceptions import listing
from xsparse.labels.inputs.groups import CATEGORIES, level_keys


def _values(column: pd.Series | pd.Index) -> Any:
    """As NumPy holds it, for xarray can neither chunk nor write the types of pandas."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return or_missing(_levels(column), np.asarray(column.array.codes))
    if column.dtype.kind in "iufb" and column.hasnans:
        return column.to_numpy(float, na_value=np.nan)
    values = column.to_numpy()
    if values.dtype == object and column.hasnans:
        return np.where(column.isna(), np.nan, values)
    is_text = values.dtype == object and all(isinstance(item, str) for item in values)
    return values.astype(str) if is_text and max(map(len, values), default=0) <= 64 else values


def _levels(column: pd.Series | pd.Index) -> Any:
    """A categorical's levels; those that no file holds, such as intervals, as text."""
    levels = _values(column.dtype.categories)
    if levels.dtype == object:
        return _values(pd.Index([str(level) for level in levels], dtype=object))
    return levels.astype(float) if levels.dtype == bool and column.hasnans else levels


def _coord(dim: str, column: pd.Series | pd.Index) -> tuple[str, Any, dict[str, Any]]:
    attrs = {}
    if isinstance(column.dtype, pd.CategoricalDtype) and len(levels := _levels(column)):
        attrs[CATEGORIES] = level_keys(levels)
    return dim, _values(column), attrs


class Coords:
    """Columns along `sample`, and along each block's `<block>_feature`."""

    def __init__(self, samples: Sequence[str], blocks: Sequence[str]):
        self._samples, self._blocks = pd.Index(samples, dtype=object), blocks
        self._by_sample: dict[str, pd.Series] = {}
        self._by_feature: dict[str, pd.DataFrame] = {}

    def add_samples(self, source: str, frame: pd.DataFrame) -> None:
        """A column that an earlier table had must agree with it."""
        for title, column in frame.reindex(self._samples).items():
            if (earlier := self._by_sample.get(title)) is not None:
                differ = (
                    (earlier.astype(object) != column.astype(object))
                    & earlier.notna()
                    & column.notna()
                )
                if differ.any():
                    raise ValueError(
                        f"{source} disagrees with another table on {title!r} of the samples "
                        f"{listing(self._samples[differ])}. Mend it, or rename one of the two."
                    )
                column = (
                    earlier.astype(object).fillna(column.astype(object))
                    if earlier.hasnans
                    else earlier
                )
            self._by_sample[title] = column

    def add_features(self, block: str, frame: pd.DataFrame) -> None:
        self._by_feature[block] = frame

    def all(self) -> dict[str, Any]:
        coords: dict[str, Any] = {"sample": ("sample", _values(self._samples))}
        for block, frame in self._by_feature.items():
            coords[f"{block}_feature"] = _coord(f"{block}_feature", frame.index)

        def add(name: str, dim: str, column: pd.Series) -> None:
            while name in coords or name in self._blocks:
                name += "_"
            coords[name] = _coord(dim, column)

        for title, column in self._by_sample.items():
            add(str(title), "sample", column)
        uses = Counter([*coords, *self._blocks, *(t for f in self._by_feature.values() for t in f)])
        for block, frame in self._by_feature.items():
            for title, column in frame.items():
                add(
                    f"{block}_{title}" if uses[title] > 1 else str(title),
                    f"{block}_feature",
                    column,
                )
        return coords
