"""The first read of the data, which decides how all later ones go."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from xsparse.arrays import Bools, Floats, Raw, ratio, spans
from xsparse.engine.matrix import InMemory, Matrix
from xsparse.engine.moments import Moments, Recipe, Scaling
from xsparse.engine.options import budget, memory_limit
from xsparse.engine.spectrum import leading_svd
from xsparse.engine.streamed import Reader, Streamed
from xsparse.engine.tiling import Layout, Place, Terms, Tiling, joined, load

# Kept data needs room for the raw copy, the preprocessed one and the mask of missing cells.
BYTES_PER_KEPT_CELL = 24
# Summing a Gram matrix holds one per level of the tree and per thread.
BYTES_PER_GRAM_CELL = 96


def choose_layout(n: int, p: int) -> Layout | None:
    """How to tile an n x p matrix; None if it can be kept."""
    if BYTES_PER_KEPT_CELL * n * p <= memory_limit():
        return None
    if BYTES_PER_GRAM_CELL * min(n, p) ** 2 > budget():
        return "free"
    return "columns" if n <= p else "rows"


class Scan:
    """One read for the moments and, in the same pass, the Gram matrix of the short side.

    The caller can vet `moments` before it asks for the `matrix`.
    """

    def __init__(self, blocks: Sequence[Raw], recipe: Recipe, used: Bools):
        self._blocks, self._recipe, self._used = blocks, recipe, used
        widths = [block.shape[1] for block in blocks]
        self._spans, self._block = spans(widths), np.repeat(np.arange(len(blocks)), widths)
        self._n = blocks[0].shape[0]
        self._grams: list[Floats] = []
        layout = choose_layout(self._n, sum(widths))
        self._tiling = Tiling(blocks, layout) if layout else None
        if self._tiling is None:
            self._raw = joined(load(blocks))
            self.moments = Moments.of(self._raw)
        else:
            self._read(self._tiling)

    def _read(self, tiling: Tiling) -> None:
        # A block's global mean is not known while its panels are read.
        with_gram = tiling.layout == "columns" and self._recipe.center != "global"

        def kernel_at(place: Place) -> Callable[[Floats], Terms]:
            start = place.columns.start
            if with_gram:
                used = self._used[place.columns]
                return partial(_scan_columns, self._recipe, used, start, place.block)
            return partial(_scan_rows if tiling.layout == "rows" else _scan_tile, start)

        terms: dict[Any, Any] = tiling.total(kernel_at)
        if with_gram:
            self._grams = [terms.pop(("gram", k)) for k in range(len(self._blocks))]
        self.moments = Moments.side_by_side([terms[start] for start in sorted(terms)])

    def matrix(self) -> tuple[Matrix, Scaling]:
        """The preprocessed matrix, and the scaling that made it."""
        scaling = self._recipe.scaling(self.moments, self._used, self._block)
        weights = self._block_weights(scaling)
        scaling = scaling.times(weights[self._block])
        incomplete = (self.moments.count < self._n) & (scaling.factor != 0)
        reader = Reader(scaling, keeps_holes=bool(incomplete.any()) and not self._recipe.fill)
        matrix: Matrix
        if self._tiling is None:
            tile = reader(self._raw)
            matrix = InMemory(tile.values, tile.observed)
        else:
            matrix = Streamed(self._tiling, reader)
            matrix.single_precision = any(block.dtype == np.float32 for block in self._blocks)
            if self._grams:
                matrix.gram = np.tensordot(weights**2, self._grams, 1)
            if (cross := self._cross(scaling)) is not None:
                matrix.cross = cross
        matrix.column_squares = self._column_squares(scaling)
        return matrix, scaling

    def _column_squares(self, scaling: Scaling) -> Floats:
        count, offset = self.moments.count, self.moments.mean - scaling.center
        seen = (self.moments.scatter + count * offset**2) * scaling.factor**2
        return np.asarray(seen + (self._n - count) * scaling.fill**2)

    def _cross(self, scaling: Scaling) -> Floats | None:
        """X'X from the first read, which holds it only if no cell was missing."""
        if self.moments.cross is None or (self.moments.count < self._n)[scaling.factor != 0].any():
            return None
        offset = self.moments.mean - scaling.center
        about_center = self.moments.cross + self._n * np.outer(offset, offset)
        return np.asarray(about_center * np.outer(scaling.factor, scaling.factor))

    def _block_weights(self, scaling: Scaling) -> Floats:
        how = self._recipe.block_scale
        if how is None:
            return np.ones(len(self._blocks))
        if how == "mfa":
            size = np.array([self._top_eigenvalue(k, scaling) for k in range(len(self._blocks))])
        else:
            terms = self._used if how == "size" else self._column_squares(scaling)
            size = np.bincount(self._block, terms)
        return ratio(1, np.sqrt(size))

    def _top_eigenvalue(self, k: int, scaling: Scaling) -> float:
        span = self._spans[k]
        if self._grams:
            return float(np.linalg.eigvalsh(self._grams[k])[-1])
        if (cross := self._cross(scaling)) is not None:
            return float(np.linalg.eigvalsh(cross[span, span])[-1])
        block: Matrix
        if self._tiling is None:
            block = InMemory(scaling[span].apply(joined([self._raw[:, span]])))
        else:
            layout = choose_layout(*self._blocks[k].shape) or self._tiling.layout
            block = Streamed(Tiling([self._blocks[k]], layout), Reader(scaling[span]))
        return float(np.sum(leading_svd(block, 1).values ** 2))


def _scan_tile(start: int, raw: Floats) -> Terms:
    return {start: Moments.of(raw)}


def _scan_columns(recipe: Recipe, used: Bools, start: int, block: int, raw: Floats) -> Terms:
    moments = Moments.of(raw)
    scaling = recipe.scaling(moments, used, np.zeros(used.size, int))
    # Values near 1 cannot overflow or underflow when squared in float32.
    size = float(np.max(scaling.factor * _extent(moments, scaling.center))) or 1.0
    values = scaling.times(np.array(1 / size)).apply(raw, raw.dtype.type)
    return {start: moments, ("gram", block): (values @ values.T).astype(float) * size**2}


def _scan_rows(start: int, raw: Floats) -> Terms:
    moments = Moments.of(raw)
    size = _extent(moments, moments.mean)
    values = Scaling(moments.mean, ratio(1, size), np.zeros(size.size)).apply(raw, raw.dtype.type)
    return {start: replace(moments, cross=(values.T @ values) * np.outer(size, size))}


def _extent(moments: Moments, center: Floats) -> Floats:
    """Each column's root mean square about `center`."""
    return np.sqrt(ratio(moments.scatter, moments.count) + (moments.mean - center) ** 2)
