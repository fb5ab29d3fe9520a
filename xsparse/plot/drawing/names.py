"""What features and levels are called in a plot: short enough to fit, and never alike."""

import textwrap
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from itertools import takewhile
from typing import TypeAlias

import pandas as pd
import xarray as xr

from xsparse.arrays import Ints
from xsparse.exceptions import unknown
from xsparse.fits.view import Fit
from xsparse.labels.inputs.blocks import Block

LabelsLike: TypeAlias = "Hashable | Sequence[Hashable] | Mapping[Hashable, object] | pd.Series"
"""What a plot takes as `labels`: the names of coords, or a new name for each feature's label."""

ELLIPSIS = "\N{HORIZONTAL ELLIPSIS}"
CONTEXT = 6
"""Where shortened names differ, so many of the characters before that are shown too."""


def plain_text(value: object, width: int = 44) -> str:
    """A title in lines of this width, which matplotlib does not take for mathematics."""
    return _escaped(textwrap.fill(_text(value), width, max_lines=3, placeholder=ELLIPSIS))


def short_names(values: Iterable[object], length: int = 44) -> list[str]:
    """The values as single lines of about this length at most. Those that differ still do."""
    texts = [_text(value) for value in values]
    short = _shortened(set(texts), n_head=2 * length // 3, n_tail=length // 3)
    return [_escaped(short[text]) for text in texts]


def _text(value: object) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_text, value))
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _escaped(text: str) -> str:
    return text.replace("$", r"\$")


def _shortened(texts: Iterable[str], n_head: int, n_tail: int) -> dict[str, str]:
    """Each text without its middle. Those that would read the same also show where they differ."""
    alike = defaultdict(list)
    for text in texts:
        is_short = len(text) <= n_head + 1 + n_tail
        alike[text if is_short else text[:n_head] + ELLIPSIS + text[-n_tail:]].append(text)

    short = {}
    for cut, group in alike.items():
        if len(group) == 1:
            short[group[0]] = cut
            continue
        n_shared = sum(
            1 for _ in takewhile(lambda at: len(set(at)) == 1, zip(*group, strict=False))
        )
        start = max(n_head, n_shared - CONTEXT)
        rests = _shortened([text[start:] for text in group], 2 * CONTEXT, n_tail)
        head = cut[:n_head] + (ELLIPSIS if start > n_head else "")
        short |= {text: head + rests[text[start:]] for text in group}
    return short


def renamed(labels: Iterable[object], names: Iterable[object]) -> list[object]:
    """The names, with a label in place of a missing one, and after one that comes twice."""
    pairs = list(zip(labels, names, strict=True))
    counts = Counter(name for _, name in pairs)
    result: list[object] = []
    for label, name in pairs:
        if pd.isna(name) is True or not str(name).strip():
            result.append(label)
        else:
            result.append(name if counts[name] == 1 else f"{_text(name)} ({_text(label)})")
    return result


def as_renaming(labels: LabelsLike) -> Mapping[Hashable, object] | None:
    """The new name of each label, if the argument gives those and not coords."""
    if isinstance(labels, xr.DataArray):
        labels = labels.to_series()
    return dict(labels.items()) if isinstance(labels, Mapping | pd.Series) else None


def as_names(value: object, known: Collection[Hashable]) -> list[Hashable]:
    """An argument that takes no name, one, or several. A tuple may be one of the `known` names."""
    if value is None:
        return []
    if isinstance(value, list) or (isinstance(value, tuple) and value not in known):
        return list(value)
    return [value]


class Labels:
    """The `labels` argument of one plot, sorted into what names features and what samples.

    Attributes
    ----------
    of_samples
        The one of the `sample_coords` that was given, if any.
    """

    def __init__(self, view: Fit, labels: LabelsLike, sample_coords: Iterable[Hashable] = ()):
        self._view = view
        self._renaming = as_renaming(labels)

        feature_dims = {dim for block in view.blocks for dim in block.dims}
        stored = view.node(view.labelled_node).coords.variables
        coords = {
            view.original(name): coord
            for name, coord in stored.items()
            if coord.dims and set(coord.dims) <= feature_dims
        }
        known = [*coords, *sample_coords]
        names = as_names(labels, known) if self._renaming is None else []
        for name in names:
            if name not in known:
                hint = " For names that the data lacked when it was fitted, give a dict."
                raise unknown("coord for labels", name, known, hint)
        self._coords = [coords[name] for name in names if name in coords]
        self.of_samples = next((name for name in names if name not in coords), None)

    def of_features(self, block: Block, positions: Ints) -> list[object]:
        """The names of some features of a block."""
        labels = self._view.feature_labels(block, positions)
        if self._renaming is not None:
            return renamed(labels, [self._renaming.get(label) for label in labels])
        for coord in self._coords:
            if set(coord.dims) <= set(block.dims):
                return renamed(labels, block.broadcast(coord)[positions])
        return list(labels)

    def of_columns(self, columns: Ints) -> list[object]:
        """The names of some columns of the joined blocks, in any order."""
        names: dict[int, object] = {}
        for block in self._view.blocks:
            own = columns[block.holds(columns)]
            names |= zip(own, self.of_features(block, own - block.columns.start), strict=True)
        return [names[column] for column in columns]

    def along(self, dim: Hashable) -> list[object]:
        """The names along one dim of a block that has several."""
        labels = self._view.node(self._view.labelled_node).get_index(dim)
        if self._renaming is not None:
            return renamed(labels, [self._renaming.get(label) for label in labels])
        coord = next((coord for coord in self._coords if coord.dims == (dim,)), None)
        return list(labels) if coord is None else renamed(labels, coord.values)
