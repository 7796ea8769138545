"""Moving rows of a complex matrix into the lanes of a tile and back, and phase ramps."""

import functools
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from linksim._base.arrays import CACHE_LINE, ComplexArray, IntArray
from linksim._base.jit import kernel
from linksim._simd import lanes
from linksim._simd.lanes import (
    WIDTH,
    Address,
    Builder,
    address,
    first_lanes,
    intrinsic,
    masked_load,
    masked_store,
    shuffle,
    vector_pointer,
)

NO_ROW = -1
_ROWS_AHEAD = 16
_COLUMNS = WIDTH // 2  # complex columns in one square block of reals


def _transposed(builder: Builder, vectors: list[Any]) -> list[Any]:
    """A square block, by x86's cheapest shuffles: two rounds within groups of four lanes, and the rest between them."""

    def mix(step: int, picks: list[int], shift: int) -> None:
        for i in range(WIDTH):
            if not i & step:
                pair = vectors[i], vectors[i + step]
                vectors[i], vectors[i + step] = (shuffle(builder, *pair, [p + s for p in picks]) for s in (0, shift))

    vectors, fours = list(vectors), range(0, WIDTH, 4)
    for step in (2, 1):
        mix(step, [four + pick for four in fours for pick in (0, WIDTH, 1, WIDTH + 1)], 2)
    for step in (4, 8)[: WIDTH // 8]:
        mix(step, [2 * four + pick for four in fours for pick in range(4)], 4)
    return vectors


def _mover(direction: str) -> Any:
    """An intrinsic that moves rows ``in`` to a tile, ``out`` of it, or out to ``add`` to the matrix."""

    @intrinsic
    def move(_: Any, matrix: Any, starts: Any, columns: Any, tile: Any, order: Any) -> Any:
        def generate(context: Any, b: Builder, signature: Any, args: Any) -> None:
            values, starts_value, count, tile_value, order_value = args
            number = count.type

            def block(column: Any, masks: list[Any]) -> None:
                cells, planes = [], []
                for i, first in enumerate(firsts):
                    cells.append((vector_pointer(context, b, matrix, values, b.add(first, column)), masks[i]))
                    # The processor does not foresee so many rows at once, so ask for the same place in later ones.
                    lanes.prefetch(b, vector_pointer(context, b, matrix, values, b.add(first, b.add(column, ahead))))
                    if i % 2 == 0:
                        row = b.mul(b.load(b.gep(order_value, [b.add(column, number(i // 2))])), number(2 * WIDTH))
                    planes.append(vector_pointer(context, b, tile, tile_value, b.add(row, number(i % 2 * WIDTH))))
                if direction == "in":
                    for vector, plane in zip(_transposed(b, [masked_load(b, *c) for c in cells]), planes, strict=True):
                        b.store(vector, plane, align=4)
                    return
                for vector, cell in zip(_transposed(b, [b.load(p, align=4) for p in planes]), cells, strict=True):
                    masked_store(b, b.fadd(vector, masked_load(b, *cell)) if direction == "add" else vector, *cell)

            firsts = [b.load(b.gep(starts_value, [number(i)])) for i in range(WIDTH)]
            ahead = b.mul(b.sub(firsts[1], firsts[0]), number(_ROWS_AHEAD))
            none_absent = b.icmp_signed(">=", functools.reduce(b.or_, firsts), number(0))
            whole = b.select(none_absent, b.and_(count, number(-_COLUMNS)), number(0))
            with cgutils.for_range_slice(b, number(0), whole, number(_COLUMNS)) as (column, _):
                block(column, [first_lanes(b, number(_COLUMNS), WIDTH)] * WIDTH)
            with cgutils.for_range_slice(b, whole, count, number(_COLUMNS)) as (column, _):
                mask = first_lanes(b, b.sub(count, column), WIDTH)
                block(
                    column, [b.select(b.icmp_signed("<", first, number(0)), mask.type(None), mask) for first in firsts]
                )

        return types.void(matrix, starts, types.intp, tile, order), generate

    return move


_move_in, _move_out, _move_add = (_mover(direction) for direction in ("in", "out", "add"))


@intrinsic
def swap_rows_and_lanes(_: Any, tile: Any, out: Any) -> Any:
    """Transpose the first WIDTH rows of a tile into those of another."""

    def generate(context: Any, b: Builder, signature: Any, args: Any) -> None:
        for part in range(2):
            offsets = [context.get_constant(types.intp, (2 * row + part) * WIDTH) for row in range(WIDTH)]
            sources, targets = ([vector_pointer(context, b, tile, start, at) for at in offsets] for start in args)
            for vector, target in zip(_transposed(b, [b.load(p, align=4) for p in sources]), targets, strict=True):
                b.store(vector, target, align=4)

    return types.void(tile, tile), generate


@intrinsic
def ask_for(_: Any, values: Any, start: Any) -> Any:
    """Have the WIDTH complex values from this flat index fetched into the cache. Any index is safe."""

    def generate(context: Any, b: Builder, signature: Any, args: Any) -> None:
        for step in range(0, WIDTH, 8 * CACHE_LINE // values.dtype.bitwidth):
            lanes.prefetch(b, vector_pointer(context, b, values, args[0], b.add(args[1], args[1].type(step))))

    return types.void(values, types.intp), generate


def tile_order(rows: IntArray, spare_row: int) -> IntArray:
    """The tile row of each matrix column. Columns that pad the last block go to ``spare_row``."""
    return np.concatenate([rows, np.full(_COLUMNS, spare_row)]).astype(np.int64)


@kernel(lanes, inline=True, allocates=False, inner=True)
def spaced(starts: IntArray, first: int, stride: int, rows: int) -> Address:
    """Fill ``starts[lane]`` for up to so many evenly spaced rows."""
    for lane in range(WIDTH):
        starts[lane] = first + lane * stride if lane < rows else NO_ROW
    return address(starts, 0)


@kernel(lanes, allocates=False, inner=True)
def to_tile(matrix: Address, starts: Address, columns: int, tile: Address, order: Address) -> None:
    """``tile[order[c]]`` takes ``matrix[starts[lane] + c]`` in each lane, or zero where the start is NO_ROW."""
    _move_in(matrix, starts, columns, tile, order)


@kernel(lanes, allocates=False, inner=True)
def from_tile(matrix: Address, starts: Address, columns: int, tile: Address, order: Address) -> None:
    """The reverse of ``to_tile``."""
    _move_out(matrix, starts, columns, tile, order)


@kernel(lanes, allocates=False, inner=True)
def add_tile(matrix: Address, starts: Address, columns: int, tile: Address, order: Address) -> None:
    """As ``from_tile``, but adding."""
    _move_add(matrix, starts, columns, tile, order)


@kernel(allocates=False, inner=True)
def fill_ramp(ramp: Address, count: int, first: complex, step_rad: float) -> None:
    """``ramp[i] = first · exp(j·i·step_rad)``, by four recurrences in double precision. Use ``new_ramp``."""
    step = complex(np.cos(step_rad), np.sin(step_rad))
    double = step * step
    stride = double * double
    a, b, c, d = first, first * step, first * double, first * double * step
    for i in range(0, count, 4):
        ramp[i], ramp[i + 1], ramp[i + 2], ramp[i + 3] = a, b, c, d
        a, b, c, d = a * stride, b * stride, c * stride, d * stride


def new_ramp(shape: tuple[int, ...], dtype: np.dtype[Any]) -> ComplexArray:
    """Room for ``fill_ramp``: the last axis is rounded up."""
    return np.empty((*shape[:-1], -(-shape[-1] // 4) * 4), dtype)
