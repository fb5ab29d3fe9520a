"""Gathering the annotations of several tables as the coords of one Dataset."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from xsparse.arrays import or_missing
from xsparse.exceptions import listing
from xsparse.labels.inputs.groups import CATEGORIES, level_keys

# NumPy pads every string to the length of the longest, so longer ones stay Python objects.
_LONGEST_FIXED_TEXT = 64


class Coord(NamedTuple):
    """A coord, as the tuple that xarray takes."""

    dim: str
    values: np.ndarray
    attrs: dict[str, object]


class CoordsBuilder:
    """Collects annotations along `sample`, and along each block's `<block>_feature`."""

    def __init__(self, samples: Sequence[str], blocks: Sequence[str]) -> None:
        self._samples = pd.Index(samples, dtype=object)
        self._blocks = blocks
        self._sample_columns: dict[Hashable, pd.Series] = {}
        self._units: dict[str, str] = {}
        self._feature_frames: dict[str, pd.DataFrame] = {}

    def add_samples(
        self, table_name: str, frame: pd.DataFrame, units: Mapping[str, str] | None = None
    ) -> None:
        """Add a table with a row per sample. A column that an earlier table had must agree."""
        self._units |= units or {}
        for title, column in frame.reindex(self._samples).items():
            earlier = self._sample_columns.get(title)
            if earlier is None:
                self._sample_columns[title] = column
                continue

            is_in_both = earlier.notna() & column.notna()
            differs = is_in_both & (earlier.astype(object) != column.astype(object))
            if differs.any():
                raise ValueError(
                    f"{table_name} disagrees with another table on {title!r} of the samples "
                    f"{listing(self._samples[differs])}. Mend it, or rename one of the two."
                )
            if earlier.hasnans:
                self._sample_columns[title] = earlier.astype(object).fillna(column.astype(object))

    def add_features(self, block: str, frame: pd.DataFrame) -> None:
        """Add a table with a row for each of the block's features, in their order."""
        self._feature_frames[block] = frame

    def build(self) -> dict[str, Coord]:
        """The coords. A feature annotation whose title is not unique gets its block's name too."""
        coords = {"sample": _coord("sample", self._samples)}
        for block, frame in self._feature_frames.items():
            dim = f"{block}_feature"
            coords[dim] = _coord(dim, frame.index)

        def add(name: str, dim: str, column: pd.Series) -> Coord:
            while name in coords or name in self._blocks:
                name += "_"
            coords[name] = _coord(dim, column)
            return coords[name]

        for title, column in self._sample_columns.items():
            coord = add(str(title), "sample", column)
            if title in self._units:
                coord.attrs["units"] = self._units[str(title)]

        n_uses = Counter([*coords, *self._blocks])
        for frame in self._feature_frames.values():
            n_uses.update(list(frame.columns))
        for block, frame in self._feature_frames.items():
            for title, column in frame.items():
                name = f"{block}_{title}" if n_uses[title] > 1 else str(title)
                add(name, f"{block}_feature", column)
        return coords


def _coord(dim: str, column: pd.Series | pd.Index) -> Coord:
    attrs: dict[str, object] = {}
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = _levels(column)
        if len(levels):
            attrs[CATEGORIES] = level_keys(levels)
    return Coord(dim, _as_numpy(column), attrs)


def _as_numpy(column: pd.Series | pd.Index) -> np.ndarray:
    """The values in a type of NumPy, because xarray can neither chunk nor write those of pandas."""
    values: np.ndarray
    if isinstance(column.dtype, pd.CategoricalDtype):
        values = or_missing(_levels(column), np.asarray(column.array.codes))
    elif column.dtype.kind in "iufb" and column.hasnans:
        values = column.to_numpy(float, na_value=np.nan)
    else:
        values = column.to_numpy()
        if values.dtype == object and column.hasnans:
            values = np.where(column.isna(), np.nan, values)
        elif values.dtype == object and all(map(_is_short_text, values)):
            values = values.astype(str)
    return values


def _is_short_text(item: object) -> bool:
    return isinstance(item, str) and len(item) <= _LONGEST_FIXED_TEXT


def _levels(column: pd.Series | pd.Index) -> np.ndarray:
    """A categorical's levels. Those that no file can hold, such as intervals, become text."""
    levels = _as_numpy(column.dtype.categories)
    if levels.dtype == object:
        return _as_numpy(pd.Index([str(level) for level in levels], dtype=object))
    if levels.dtype == bool and column.hasnans:
        return levels.astype(float)
    return levels
