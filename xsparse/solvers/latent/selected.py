"""The sparse vectors of many runs, which would fill the memory at their full length."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.matrix.reduced import narrowed


class Selected(NamedTuple):
    """Some vectors as rows of `entries`, on only the `columns` that any of them selects."""

    columns: Ints
    entries: Floats

    @classmethod
    def of(cls, vectors: Floats) -> "Selected":
        columns = np.flatnonzero((vectors != 0).any(axis=0))
        return cls(columns, vectors.take(columns, 1))

    @classmethod
    def joined(cls, parts: Sequence["Selected"]) -> "Selected":
        if len(parts) == 1:
            return parts[0]
        columns = np.unique(np.concatenate([part.columns for part in parts]))
        return cls(columns, np.vstack([part._on(columns) for part in parts]))

    @property
    def sizes(self) -> Ints:
        """How many columns each selects."""
        return np.asarray(np.count_nonzero(self.entries, axis=1))

    def products(self, side: Matrix, first_column: int = 0) -> Floats:
        """Those of the vectors with a side whose columns start at this one."""
        span = np.array([first_column, first_column + side.shape[1]])
        start, stop = self.columns.searchsorted(span)
        within = Selected(self.columns[start:stop], self.entries[:, start:stop])
        part, columns = narrowed(side, within.columns - first_column)
        if isinstance(columns, slice):
            return part.to_samples(within._on(np.arange(*span)))
        return part.to_samples(within.entries)

    def _on(self, columns: Ints) -> Floats:
        """The entries on some more columns."""
        entries = np.zeros((len(self.entries), columns.size))
        entries[:, columns.searchsorted(self.columns)] = self.entries
        return entries
