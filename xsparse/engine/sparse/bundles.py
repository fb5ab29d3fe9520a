"""Products of a compressed piece with a bundle of vectors, whose entries lie side by side.

A sparse product waits mostly for the entry that each cell's index points to. One instruction can
fetch and multiply a bundle's entries together, so a bundle costs little more than one vector.
numba does not find that instruction by itself, and its own loops take twice as long.

Unlike the others, this module loads numba, so it is imported at its first use.
"""

from collections.abc import Callable
from typing import Any

import numba.extending
import numpy as np
from llvmlite import ir

from xsparse.arrays import Array, Floats
from xsparse.engine.running.jit import jit

NARROW = 4
WIDE = 8
"""A bundle has one of these widths. A wide one takes a third longer than a narrow one."""


def times(
    cells: tuple[Array, Array, Array], vectors: Floats, out: Floats, *, is_along_lines: bool
) -> None:
    """Put the products with up to `WIDE` vectors in the rows of `out`."""
    width = NARROW if len(vectors) <= NARROW else WIDE
    bundle = _zeros(vectors.shape[1], width)
    bundle[:, : len(vectors)] = vectors.T
    sums = _zeros(out.shape[1], width)
    _multiply(*cells, bundle, sums, is_along_lines, tuple(range(width)))
    out[:] = sums.T[: len(out)]


def _zeros(length: int, width: int) -> Floats:
    """An empty bundle, none of whose rows lies across two of the processor's cache lines."""
    room = np.zeros((length + 1) * width)
    start = -(room.ctypes.data // room.itemsize) % width
    return room[start : start + length * width].reshape(length, width)


@jit
def _multiply(
    pointers: Array,
    indices: Array,
    values: Array,
    bundle: Floats,
    out: Floats,
    is_along_lines: bool,
    lanes: tuple[int, ...],
) -> None:
    """`lanes` counts up to the width, as the compiler knows a tuple's length but no array's."""
    for i in range(pointers.size - 1):
        places = indices[pointers[i] : pointers[i + 1]]
        line = values[pointers[i] : pointers[i + 1]]
        if not is_along_lines:
            for k in range(line.size):
                _add_multiple(out, i, line[k], bundle, places[k], lanes)
        elif bundle[i].any():
            for k in range(line.size):
                _add_multiple(out, places[k], line[k], bundle, i, lanes)


def _add_multiple(
    out: Floats, i: int, factor: float, bundle: Floats, j: int, lanes: object
) -> None:
    out[i] += factor * bundle[j]


# The same again, as the compiler is to see it. numba and llvmlite have no types.


@numba.extending.overload(_add_multiple, strict=False)  # type: ignore[untyped-decorator]
def _compiled(*types: Any) -> Callable[..., None]:
    return lambda out, i, factor, bundle, j, lanes: _all_at_once(out, i, factor, bundle, j, lanes)


@numba.extending.intrinsic  # type: ignore[untyped-decorator]
def _all_at_once(_: Any, out: Any, i: Any, factor: Any, bundle: Any, j: Any, lanes: Any) -> Any:
    row_type = ir.VectorType(ir.DoubleType(), len(lanes))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def row_address(k: int) -> Any:
            """Argument k is an array, and the next one the row's number."""
            array = context.make_array(signature.args[k])(context, builder, arguments[k])
            rows = builder.bitcast(array.data, row_type.as_pointer())
            return builder.gep(rows, [arguments[k + 1]])

        factors = ir.Constant(row_type, None)
        for lane in range(len(lanes)):
            factors = builder.insert_element(factors, arguments[2], ir.IntType(32)(lane))
        products = builder.fmul(factors, builder.load(row_address(3), align=8))
        sums = builder.fadd(builder.load(row_address(0), align=8), products)
        builder.store(sums, row_address(0), align=8)

    return numba.void(out, numba.intp, numba.float64, bundle, numba.intp, lanes), generate
