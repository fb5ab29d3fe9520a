"""The cells of a table as Arrow arrays, which millions of Python strings would dwarf."""

from bisect import bisect_right
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from xsparse.arrays import Ints
from xsparse.io.tables.cells import SEPARATOR, cell_texts
from xsparse.io.tables.parsing.cell_table import CellTable

Texts: TypeAlias = Any
"""An Arrow array of strings. pyarrow is untyped."""

N_THREADS = 4
"""Arrow releases the GIL, so batches are split and converted side by side."""

_BATCH_CELLS = 200_000


class Grid:
    """The cells below a header. Rows are counted from 0, and `lines` has their line numbers."""

    def __init__(self, table: CellTable):
        import pyarrow as pa
        import pyarrow.compute as pc

        self.width = len(table.header)
        self.lines: list[int] = []
        self._first_rows: list[int] = []
        self._columns: dict[int, list[str]] = {}

        rows = table.packed_rows()
        splits = []
        with ThreadPoolExecutor(N_THREADS) as pool:
            while batch := list(islice(rows, max(1, _BATCH_CELLS // self.width))):
                lines, texts = zip(*batch, strict=True)
                self._first_rows.append(len(self.lines))
                self.lines += lines
                splits.append(pool.submit(pc.split_pattern, pa.array(texts), SEPARATOR))
        self._batches: list[Texts] = [split.result().flatten() for split in splits]
        if not self.lines:
            raise ValueError(f"{table.name} has a header but no rows.")

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.lines), self.width

    def batches(self) -> Iterator[tuple[slice, Texts]]:
        """Some rows at a time, with their cells in one flat array."""
        for first, cells in zip(self._first_rows, self._batches, strict=True):
            yield slice(first, first + len(cells) // self.width), cells

    def column(self, column: int) -> list[str]:
        if column not in self._columns:
            parts = (
                cells.take(np.arange(column, len(cells), self.width)) for cells in self._batches
            )
            self._columns[column] = cell_texts(cell for part in parts for cell in part.to_pylist())
        return self._columns[column]

    def in_column(self, column: int, rows: Ints) -> list[str]:
        cells = self.column(column)
        return [cells[row] for row in rows]

    def in_row(self, row: int, columns: Ints) -> list[str]:
        k = bisect_right(self._first_rows, row) - 1
        start = (row - self._first_rows[k]) * self.width
        return cell_texts(self._batches[k].take(start + columns).to_pylist())
