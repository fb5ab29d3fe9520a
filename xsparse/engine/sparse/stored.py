"""The stored cells of the joined blocks, as compressed pieces."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple, TypeAlias

import numpy as np

from xsparse.arrays import Floats, Ints, Raw, Sparse, spans
from xsparse.caching import cached_property
from xsparse.engine.reading.passes import Pass, Totals, add_totals, placed, run_pass
from xsparse.engine.reading.source import Source, densified, is_lazy
from xsparse.engine.reading.tiling import Place
from xsparse.engine.running.budget import budget
from xsparse.engine.running.tasks import in_threads
from xsparse.engine.sparse import products
from xsparse.engine.sparse.selecting import take

BYTES_PER_STORED_CELL = 12
CELLS_PER_PIECE = 4_000_000
"""So many stored cells repay the copy of a product's vectors, and can be converted at once."""
CELLS_PER_TASK = 2_000_000

Change: TypeAlias = Callable[[Sparse], Sparse]
PieceFunction: TypeAlias = Callable[[Sparse], Totals]


class Piece(NamedTuple):
    """A compressed array or a delayed chunk, and what is done to it whenever it is read."""

    place: Place
    chunk: Raw
    changes: tuple[Change, ...] = ()


@dataclass(frozen=True)
class Stored:
    """An n x p matrix, whose pieces do not overlap and leave no hole."""

    pieces: list[Piece]
    shape: tuple[int, int]

    @property
    def is_held(self) -> bool:
        """Whether a pass reads nothing."""
        return not any(is_lazy(piece.chunk) for piece in self.pieces)

    @property
    def most_cells(self) -> int:
        """No more cells than this are stored in pieces that are held."""
        return sum(piece.chunk.nnz for piece in self.pieces)

    def total(self, function_at: Callable[[Place], PieceFunction]) -> Totals:
        """One pass: the sum of each piece's function."""
        calls = [_Call(piece.changes, function_at(piece.place)) for piece in self.pieces]
        tiles = [Source([piece.chunk]) for piece in self.pieces]
        if self.is_held:
            tasks = [partial(call, tile) for call, tile in zip(calls, tiles, strict=True)]
            groups = [partial(_sum_of, tasks[span]) for span in self._groups]
            return reduce(add_totals, in_threads(groups))
        piece_bytes = 4 * BYTES_PER_STORED_CELL * CELLS_PER_PIECE
        return run_pass(Pass(list(zip(calls, tiles, strict=True)), piece_bytes))

    @cached_property
    def _groups(self) -> list[slice]:
        """Runs of held pieces that are together worth a task."""
        ends = np.cumsum([piece.chunk.nnz for piece in self.pieces])
        _, sizes = np.unique(ends // CELLS_PER_TASK, return_counts=True)
        return spans(sizes.tolist())

    def along(self, axis: int, kernel_at: Callable[[Place], Callable[[Sparse], Floats]]) -> Floats:
        """The sum of kernels whose last axis runs along a piece's rows (0) or columns (1)."""

        def function_at(place: Place) -> PieceFunction:
            return partial(keyed, (place[axis].start, place[axis].stop), kernel_at(place))

        return placed(self.total(function_at), self.shape[axis])

    def to_features(self, vectors: Floats) -> Floats:
        """S't for each row t."""
        return self.along(1, lambda place: partial(products.to_features, vectors[:, place.rows]))

    def to_samples(self, vectors: Floats) -> Floats:
        """Sb for each row b."""
        return self.along(0, lambda place: partial(products.to_samples, vectors[:, place.columns]))

    @cached_property
    def counts(self) -> Floats:
        """How many cells each column has stored."""
        return self.along(1, lambda _: _counts)

    def changed(self, span: slice, change_at: Callable[[Place], Change]) -> "Stored":
        """With other values in the stored cells of one block."""
        pieces = [
            piece._replace(changes=(*piece.changes, change_at(piece.place)))
            if span.start <= piece.place.columns.start < span.stop
            else piece
            for piece in self.pieces
        ]
        return replace(self, pieces=pieces)

    def taken(self, axis: int, positions: Ints) -> "Stored":
        """Some rows (0) or columns (1), in rising order. Nothing is read yet."""
        pieces = []
        for place, chunk, changes in self.pieces:
            old = place[axis]
            start, stop = np.searchsorted(positions, [old.start, old.stop]).tolist()
            if start == stop:
                continue
            if stop - start < old.stop - old.start:
                changes = (*changes, partial(take, axis, positions[start:stop] - old.start))
            moved = Place(*(slice(start, stop) if k == axis else place[k] for k in range(2)))
            pieces.append(Piece(moved, chunk, changes))
        n, p = self.shape
        return Stored(pieces, (n, positions.size) if axis else (positions.size, p))

    def held(self) -> "Stored":
        """The same in memory, with all changes made."""
        if self._is_ready:
            return self
        chunks = self.total(lambda place: partial(keyed, _corner(place), _same))
        return Stored([Piece(p.place, chunks[_corner(p.place)]) for p in self.pieces], self.shape)

    def held_by_columns(self) -> "Stored":
        """The same in compressed columns, of which a sparse vector needs only its own."""
        return self.changed(slice(0, self.shape[1]), lambda _: _by_columns).held()

    def held_if_small(self) -> "Stored":
        if self._is_ready or BYTES_PER_STORED_CELL * self.counts.sum() > budget() / 2:
            return self
        return self.held()

    @property
    def _is_ready(self) -> bool:
        return self.is_held and not any(piece.changes for piece in self.pieces)


def is_sparse(chunk: Raw) -> bool:
    """Whether it stores only some cells, and the others are zeros."""
    return hasattr(chunk, "asformat") and bool(getattr(chunk, "fill_value", 0) == 0)


def is_finite(piece: Sparse) -> bool:
    """Whether it has neither gaps nor infinite cells."""
    return bool(np.isfinite(piece.data).all())


def compressed(chunk: Raw) -> Sparse:
    """Any chunk as compressed rows or columns, with no cell stored twice."""
    from scipy.sparse import csr_array, issparse

    if chunk.dtype in (np.float16, np.longdouble):  # compiled loops take neither
        chunk = chunk.astype(float)
    if not is_sparse(chunk):
        chunk = csr_array(np.asarray(densified(chunk), float))
    elif not issparse(chunk):  # of the `sparse` package
        chunk = csr_array(chunk.asformat("coo").tocsr())
    if chunk.format not in ("csr", "csc"):
        chunk = chunk.tocsr()
    if not chunk.has_canonical_format:
        chunk = chunk.copy()
        chunk.sum_duplicates()
    return chunk


def keyed(key: object, function: Callable[[Sparse], object], piece: Sparse) -> Totals:
    """The function's result, as a piece's part of a pass."""
    return {key: function(piece)}


@dataclass(frozen=True)
class _Call:
    changes: tuple[Change, ...]
    function: PieceFunction

    def __call__(self, tile: Source) -> Totals:
        piece = compressed(tile.blocks[0])
        for change in self.changes:
            piece = change(piece)
        return self.function(piece)


def _sum_of(tasks: Sequence[Callable[[], Totals]]) -> Totals:
    return reduce(add_totals, (task() for task in tasks))


def _corner(place: Place) -> tuple[int, int]:
    return place.rows.start, place.columns.start


def _same(piece: Sparse) -> Sparse:
    return piece


def _by_columns(piece: Sparse) -> Sparse:
    return piece.tocsc()


def _counts(piece: Sparse) -> Floats:
    if piece.format == "csc":
        return np.asarray(np.diff(piece.indptr), float)
    return np.bincount(piece.indices, minlength=piece.shape[1]).astype(float)
