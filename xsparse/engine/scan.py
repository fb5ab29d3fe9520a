"""The first read of the data, which decides how all later ones go."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, ratio, scaled_both_ways
from xsparse.caching import cached_property
from xsparse.engine.correcting.correction import Correction
from xsparse.engine.correcting.estimating import ready_for_tiles
from xsparse.engine.first_read import (
    GramOf,
    Summary,
    moments_alone,
    moments_and_cross,
    moments_and_gram,
    read_by_block,
    read_joined,
)
from xsparse.engine.matrix.base import InMemory, Matrix
from xsparse.engine.matrix.reduced import Root
from xsparse.engine.matrix.streamed import Preprocessor, Streamed
from xsparse.engine.matrix.svd import leading_svd
from xsparse.engine.reading.depths import count_cells, count_stored, depth_ratios
from xsparse.engine.reading.moments import Moments
from xsparse.engine.reading.opening import OpenData, observed_shares, source_of
from xsparse.engine.reading.passes import RawFunction, Totals
from xsparse.engine.reading.scaling import Recipe, Scaling
from xsparse.engine.reading.source import Cells, Source
from xsparse.engine.reading.tiling import Place, Tiling
from xsparse.engine.sparse.correcting import Corrected
from xsparse.engine.sparse.finding import SparseTiling
from xsparse.engine.sparse.matrix import SparseMatrix


@dataclass(frozen=True, kw_only=True)
class Prepared:
    """The preprocessed matrix, and how it was made."""

    matrix: Matrix
    correction: Correction
    scaling: Scaling
    recipe: Recipe
    count: Floats
    """How many cells of each feature took part."""
    mean: Floats
    """Each feature's mean, in its own units."""
    total: float
    """The sum of squares about the centre that was asked for."""
    rows: Ints | None
    """If samples were left out, those that the matrix has."""
    find_presence: Callable[[], Bools]

    @property
    def presence(self) -> Bools:
        """By block and sample, whether any cell is observed."""
        return self.find_presence()

    @property
    def offset(self) -> Floats:
        """The means of the matrix's columns, over their observed cells."""
        return (self.mean - self.scaling.center) * self.scaling.factor


class Scan:
    """One read for the moments and, in the same pass, the Gram matrix of the short side.

    The caller can vet `moments` before it asks for the `prepared` matrix. Features that are
    not `used` count as absent, and each is multiplied by its `emphasis` at the end. The
    `correction` is that of all the samples; it is estimated on those that `data` has, which can
    take further reads. Given the `known` moments and X'X of complete data, nothing is read, and the
    matrix is a reduced one.

    Attributes
    ----------
    correction
        The same, with all its numbers.
    depth_ratios
        If it `looks_for_counts`: by block of raw counts, how much the samples' totals differ.
    """

    def __init__(
        self,
        data: OpenData,
        recipe: Recipe,
        used: Bools,
        correction: Correction,
        emphasis: Floats | None = None,
        *,
        looks_for_counts: bool = False,
        known: Moments | None = None,
    ):
        self._data = data
        self._recipe = recipe
        self._used = used
        self._emphasis = np.ones(used.size) if emphasis is None else emphasis

        self._source = source_of(data)
        self._spans = self._source.spans
        self._block = self._source.feature_block
        self.shape = self._source.shape
        self.rows = self._source.rows

        self._counted_spans = self._spans if looks_for_counts else []
        self._grams: dict[int, Floats] = {}
        self.correction = correction.at(self.rows)
        self._sparse = Corrected.of(data, self.correction)
        self._is_reduced = known is not None
        totals: Totals = {}
        if known is not None:
            self.moments = known
        elif isinstance(data, Source):
            totals = self._load(data)
        elif self._sparse is not None and isinstance(data, SparseTiling):
            self.correction = self._sparse.correction
            self.moments = self._sparse.moments
            if looks_for_counts:
                totals = data.stored.total(lambda at: partial(count_stored, self._spans, at))
        else:
            # XX' needs each tile's scaling at once, but a block's global mean is known only later.
            wants_gram = recipe.gram and recipe.center != "global" and emphasis is None
            self.correction = ready_for_tiles(self.correction, data)
            totals = self._read(data, wants_gram=wants_gram)
        self.correction = self.correction.learned(totals)
        self.depth_ratios = depth_ratios(totals)

    def _load(self, source: Source) -> Totals:
        rows = slice(0, self.shape[0])
        if source.is_plain and not self.correction:  # A caller may want only the moments.
            totals = read_by_block(self._counted_spans, partial(moments_alone, 0), rows, source)
            self.moments = totals.pop(0)
            return totals

        cells = source.cells()
        counts = count_cells(self._counted_spans, Place(rows, slice(0, self.shape[1])), cells)
        self._cells, findings = self.correction.advance(cells, "everything")
        self.moments = Moments.of(self._cells)
        return counts | findings

    @cached_property
    def _cells(self) -> Cells:
        """The joined and corrected cells of data in memory."""
        return self._source.cells()

    def _read(self, tiling: Tiling, *, wants_gram: bool) -> Totals:
        source = self._source
        has_whole_rows = tiling.layout == "rows"
        wants_cross = has_whole_rows and self._recipe.cross and source.weights is None
        is_raw = not self.correction and source.weights is None and source.hidden is None

        def summary_at(place: Place) -> Summary:
            first_column = place.columns.start
            if tiling.layout == "columns" and wants_gram:
                key = GramOf(self._spans[self._block[first_column]].start)
                used = self._used[place.columns]
                return partial(moments_and_gram, self._recipe, used, first_column, key)
            return moments_and_cross if wants_cross else partial(moments_alone, first_column)

        def function_at(place: Place) -> RawFunction:
            summary = summary_at(place)
            if has_whole_rows and is_raw:
                return partial(read_by_block, self._counted_spans, summary, place.rows)
            count = partial(count_cells, self._counted_spans, place)
            return partial(read_joined, count, self.correction.at(*place), tiling.layout, summary)

        totals = tiling.raw_total(function_at)
        for key in [key for key in totals if isinstance(key, GramOf)]:
            self._grams[key.first_column] = totals.pop(key)
        first_columns = sorted(key for key in totals if isinstance(key, int))
        self.moments = Moments.side_by_side([totals.pop(column) for column in first_columns])
        return totals

    def scaling(self) -> tuple[Scaling, Floats]:
        """The whole scaling, and the block weights that are part of it."""
        scaling = self._recipe.scaling(self.moments, self._used, self._block)
        block_weights = self._block_weights(scaling)
        return scaling.times(block_weights[self._block] * self._emphasis), block_weights

    def prepared(self) -> Prepared:
        """The preprocessed matrix. It may take over the raw copy, so ask for it once."""
        scaling, block_weights = self.scaling()
        total = float(self.column_squares(scaling).sum())
        if self._recipe.intercept and self._recipe.center is not True:
            scaling = replace(scaling, center=self.moments.mean)
            self._grams = {}

        return Prepared(
            matrix=self._matrix(scaling, block_weights),
            correction=self.correction,
            scaling=scaling,
            recipe=self._recipe,
            count=self.moments.count * self._used,
            mean=self.moments.mean,
            total=total,
            rows=self.rows,
            find_presence=self.presence,
        )

    def _matrix(self, scaling: Scaling, block_weights: Floats) -> Matrix:
        moments = self.moments

        # To the solvers, uneven weights are like missing cells.
        has_uneven_weights = moments.largest_weight > moments.mean_weight * (1 + 1e-12)
        is_incomplete = (self._lacks_cells | has_uneven_weights) & (scaling.factor != 0)
        keeps_missing = bool(is_incomplete.any()) and not self._recipe.fill
        mean_weight = None if self._source.weights is None else moments.mean_weight
        preprocess = Preprocessor(scaling, keeps_missing, mean_weight)

        matrix: Matrix
        if self._is_reduced and (cross := self._unscaled_cross(scaling)) is not None:
            matrix = Root(cross, scaling.factor)
        elif isinstance(self._data, Source):
            is_a_copy = self._source.copies_cells or bool(self.correction)
            matrix = InMemory.of(preprocess(self._cells, in_place=is_a_copy))
        elif self._sparse is not None:
            matrix = SparseMatrix.of(self._sparse, scaling)
        else:
            preprocess = replace(preprocess, correction=self.correction)
            matrix = self._streamed(self._data, preprocess, block_weights)
            matrix.complete = ~is_incomplete

        matrix.mean_weight = mean_weight
        matrix.column_squares = self.column_squares(scaling)
        largest_weight = ratio(moments.largest_weight, moments.mean_weight)
        matrix.column_norms = np.sqrt(matrix.column_squares * largest_weight)
        return matrix

    def _streamed(
        self, tiling: Tiling, preprocess: Preprocessor, block_weights: Floats
    ) -> Streamed:
        """The matrix of large data, with the XX' or the X'X that the first read left."""
        grams = {
            first_column: block_weights[self._block[first_column]] ** 2 * gram
            for first_column, gram in sorted(self._grams.items())
        }
        matrix = Streamed(tiling, preprocess, grams)
        cross = self._cross(preprocess.scaling)
        if cross is not None:
            matrix.cross = cross

        matrix.single_precision = self._source.has_float32 and (bool(grams) or cross is not None)
        return matrix

    @property
    def _lacks_cells(self) -> Bools:
        return self.moments.count < self.shape[0]

    @cached_property
    def presence(self) -> Callable[[], Bools]:
        """A call that tells which samples have a cell of each block; it reads only if in doubt."""
        counted = self._used & ~self._recipe.left_out(self.moments)
        complete = counted & ~self._lacks_cells
        has_counted = np.array([counted[span].any() for span in self._spans])
        has_complete = np.array([complete[span].any() for span in self._spans])
        if (has_complete == has_counted).all():
            shape = len(self._spans), self.shape[0]
            return partial(np.broadcast_to, has_counted[:, None], shape)
        return cache(lambda: observed_shares(self._data, counted) > 0)

    def column_squares(self, scaling: Scaling) -> Floats:
        """Each column's sum of squares under the scaling."""
        moments = self.moments
        offset = moments.mean - scaling.center
        observed = (moments.sum_of_squares + moments.total_weight * offset**2) * scaling.factor**2
        filled = (self.shape[0] - moments.count) * scaling.fill**2
        return np.asarray(observed + filled)

    def _cross(self, scaling: Scaling) -> Floats | None:
        cross = self._unscaled_cross(scaling)
        return None if cross is None else scaled_both_ways(cross, scaling.factor)

    def _unscaled_cross(self, scaling: Scaling) -> Floats | None:
        """X'X from the first read, which holds it only if no cell was missing."""
        if self.moments.cross is None or self._lacks_cells[scaling.factor != 0].any():
            return None
        offset = self.moments.mean - scaling.center
        if not offset.any():
            return self.moments.cross
        return self.moments.cross + self.shape[0] * np.outer(offset, offset)

    def _block_weights(self, scaling: Scaling) -> Floats:
        match self._recipe.block_scale:
            case None:
                return np.ones(len(self._spans))
            case "size":
                sizes = np.bincount(self._block, self._used)
            case "norm":
                sizes = np.bincount(self._block, self.column_squares(scaling))
            case "mfa":
                sizes = np.array([self._top_eigenvalue(span, scaling) for span in self._spans])
        return ratio(1, np.sqrt(sizes))

    def _top_eigenvalue(self, span: slice, scaling: Scaling) -> float:
        if self._grams:
            return float(np.linalg.eigvalsh(self._grams[span.start])[-1])
        cross = self._cross(scaling)
        if cross is not None:
            return float(np.linalg.eigvalsh(cross[span, span])[-1])

        block: Matrix
        if isinstance(self._data, Source):
            values = np.ascontiguousarray(self._cells.values[:, span])
            block = InMemory(scaling[span].apply(values))
        elif self._sparse is not None:
            block = SparseMatrix.of(self._sparse, scaling).columns(span)
        else:
            preprocess = Preprocessor(scaling[span], correction=self.correction.at(None, span))
            block = Streamed(self._data.part(span), preprocess)
        return float(np.sum(leading_svd(block, 1).values ** 2))
