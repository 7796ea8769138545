"""Moving rows of a complex matrix into the lanes of a tile and back, and phase ramps."""

from typing import Any

import numpy as np
from numba import types

from linksim._base import lanes
from linksim._base.arrays import Array, ComplexArray, IntArray
from linksim._base.jit import kernel
from linksim._base.lanes import (
    WIDTH,
    Builder,
    first_lanes,
    intrinsic,
    masked_load,
    masked_store,
    shuffle,
    vector_pointer,
)

_COLUMNS = WIDTH // 2  # complex columns in one square block of reals


def _transposed(builder: Builder, vectors: list[Any]) -> list[Any]:
    """Zipping the first half of the vectors with the second, log₂ WIDTH times, transposes a square block."""
    zips = [[start + i // 2 + i % 2 * WIDTH for i in range(WIDTH)] for start in (0, _COLUMNS)]
    for _ in range(WIDTH.bit_length() - 1):
        vectors = [
            shuffle(builder, vectors[i], vectors[i + _COLUMNS], picks) for i in range(_COLUMNS) for picks in zips
        ]
    return vectors


def _block_mover(direction: str) -> Any:
    """An intrinsic that moves one block ``in`` to a tile, ``out`` of it, or out to ``add`` to the matrix."""

    @intrinsic
    def move(
        _: Any, matrix: Any, start: Any, stride: Any, rows: Any, columns: Any, tile: Any, order: Any, at: Any
    ) -> Any:
        def generate(context: Any, b: Builder, signature: Any, args: Any) -> None:
            values, first, step, row_count, column_count, tile_value, order_value, column = args
            number = first.type
            mask = first_lanes(b, column_count, WIDTH)
            order_data = context.make_array(order)(context, b, order_value).data
            cells, planes = [], []
            for i in range(WIDTH):
                pointer = vector_pointer(context, b, matrix, values, b.add(first, b.mul(step, number(i))))
                # The processor does not foresee so many rows at once, so ask for the same place in later ones.
                ahead = b.add(first, b.mul(step, number(i + 16)))
                lanes.prefetch(b, vector_pointer(context, b, matrix, values, ahead))
                cells.append((pointer, b.select(b.icmp_signed("<", number(i), row_count), mask, mask.type(None))))
                row = b.load(b.gep(order_data, [b.add(column, number(i // 2))]))
                offset = b.add(b.mul(row, number(2 * WIDTH)), number(i % 2 * WIDTH))
                planes.append(vector_pointer(context, b, tile, tile_value, offset))
            if direction == "in":
                for vector, plane in zip(_transposed(b, [masked_load(b, *c) for c in cells]), planes, strict=True):
                    b.store(vector, plane, align=4)
                return
            for vector, cell in zip(_transposed(b, [b.load(p, align=4) for p in planes]), cells, strict=True):
                masked_store(b, b.fadd(vector, masked_load(b, *cell)) if direction == "add" else vector, *cell)

        return types.void(matrix, *[types.intp] * 4, tile, order, types.intp), generate

    return move


_block_in, _block_out, _block_add = (_block_mover(direction) for direction in ("in", "out", "add"))


def tile_order(rows: IntArray, spare_row: int) -> IntArray:
    """The tile row of each matrix column. Columns that pad the last block go to ``spare_row``."""
    return np.concatenate([rows, np.full(_COLUMNS, spare_row)]).astype(np.int64)


@kernel(lanes, allocates=False)
def to_tile(
    matrix: ComplexArray, start: int, stride: int, rows: int, columns: int, tile: Array, order: IntArray
) -> None:
    """``tile[order[c]]``, lane r = ``matrix.flat[start + r·stride + c]``. Lanes past ``rows`` are zero."""
    for column in range(0, columns, _COLUMNS):
        _block_in(matrix, start + column, stride, rows, columns - column, tile, order, column)


@kernel(lanes, allocates=False)
def from_tile(
    matrix: ComplexArray, start: int, stride: int, rows: int, columns: int, tile: Array, order: IntArray
) -> None:
    """The reverse of ``to_tile``."""
    for column in range(0, columns, _COLUMNS):
        _block_out(matrix, start + column, stride, rows, columns - column, tile, order, column)


@kernel(lanes, allocates=False)
def add_tile(
    matrix: ComplexArray, start: int, stride: int, rows: int, columns: int, tile: Array, order: IntArray
) -> None:
    """As ``from_tile``, but adding."""
    for column in range(0, columns, _COLUMNS):
        _block_add(matrix, start + column, stride, rows, columns - column, tile, order, column)


@kernel(allocates=False)
def fill_ramp(ramp: ComplexArray, first: complex, step_rad: float) -> None:
    """``ramp[i] = first · exp(j·i·step_rad)``, by four recurrences in double precision. Use ``new_ramp``."""
    step = complex(np.cos(step_rad), np.sin(step_rad))
    double = step * step
    stride = double * double
    a, b, c, d = first, first * step, first * double, first * double * step
    for i in range(0, len(ramp), 4):
        ramp[i], ramp[i + 1], ramp[i + 2], ramp[i + 3] = a, b, c, d
        a, b, c, d = a * stride, b * stride, c * stride, d * stride


def new_ramp(shape: tuple[int, ...], dtype: np.dtype[Any]) -> ComplexArray:
    """Room for ``fill_ramp``: the last axis is rounded up."""
    return np.empty((*shape[:-1], -(-shape[-1] // 4) * 4), dtype)
