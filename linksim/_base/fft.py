"""Many DFTs at once, one in each lane of a tile: a mixed-radix Stockham transform of any size.

A prime factor p above 2 costs p multiplications a point, so sizes with a large prime factor are right but slow.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from linksim._base import lanes
from linksim._base.arrays import Array, ComplexArray, IntArray
from linksim._base.jit import kernel
from linksim._base.lanes import WIDTH, load, multiply_add, new_tile, store, times_minus_j

_HALF_ROOT = np.sqrt(0.5)


class Transform(NamedTuple):
    """Fill ``input``, call ``transform``, read ``output``. Each tile has one spare row, and both are overwritten."""

    radices: IntArray
    twiddles: ComplexArray
    input: Array
    scratch: Array
    output: Array
    starts: IntArray  # room to list the rows that the lanes come from, or go to


@lru_cache(maxsize=32)
def _tables(size: int, dtype: np.dtype[Any]) -> tuple[IntArray, ComplexArray]:
    radices, rest = [], size
    for radix in (8, 4, 2, *range(3, size + 1, 2)):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    return np.array(radices, np.int64), np.exp(-2j * np.pi * np.arange(size) / size).astype(dtype)


def new_transform(size: int, dtype: np.dtype[Any]) -> Transform:
    radices, twiddles = _tables(size, dtype)
    first, second = new_tile(size + 1, dtype), new_tile(size + 1, dtype)
    return Transform(radices, twiddles, first, second, second if len(radices) % 2 else first, np.zeros(WIDTH, np.int64))


@kernel(lanes, inline=True, allocates=False, inner=True)
def _butterfly(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any]:
    even_sum, even_difference, odd_sum, odd_difference = a + c, a - c, b + d, times_minus_j(b - d)
    return even_sum + odd_sum, even_difference + odd_difference, even_sum - odd_sum, even_difference - odd_difference


@kernel(lanes, inline=True, allocates=False, inner=True)
def _put(tile: Array, row: int, value: Any, twiddles: ComplexArray, turn: int) -> None:
    store(tile, row, value * twiddles[np.uint64(turn)] if turn else value)


@kernel(lanes, inline=True, allocates=False, inner=True)
def _get(tile: Array, row: int, factors: ComplexArray | None) -> Any:
    if factors is None:
        return load(tile, row)
    return load(tile, row) * factors[np.uint64(row)]


@kernel(lanes, inline=True, allocates=False, inner=True)
def _quarter(x: Array, i: int, step: int, factors: ComplexArray | None) -> tuple[Any, Any, Any, Any]:
    a, b = _get(x, i, factors), _get(x, i + step, factors)
    return _butterfly(a, b, _get(x, i + 2 * step, factors), _get(x, i + 3 * step, factors))


@kernel(lanes, allocates=False, inner=True)
def _radix_8(x: Array, y: Array, twiddles: ComplexArray, stride: int, factors: ComplexArray | None) -> None:
    gap = len(twiddles) // 8
    for turn in range(0, gap, stride):
        for offset in range(stride):
            i, o = turn + offset, 8 * turn + offset
            e0, e1, e2, e3 = _quarter(x, i, 2 * gap, factors)
            o0, o1, o2, o3 = _quarter(x, i + gap, 2 * gap, factors)
            o1 = (o1 + times_minus_j(o1)) * _HALF_ROOT
            o2 = times_minus_j(o2)
            o3 = (times_minus_j(o3) - o3) * _HALF_ROOT
            store(y, o, e0 + o0)
            _put(y, o + stride, e1 + o1, twiddles, turn)
            _put(y, o + 2 * stride, e2 + o2, twiddles, 2 * turn)
            _put(y, o + 3 * stride, e3 + o3, twiddles, 3 * turn)
            _put(y, o + 4 * stride, e0 - o0, twiddles, 4 * turn)
            _put(y, o + 5 * stride, e1 - o1, twiddles, 5 * turn)
            _put(y, o + 6 * stride, e2 - o2, twiddles, 6 * turn)
            _put(y, o + 7 * stride, e3 - o3, twiddles, 7 * turn)


@kernel(lanes, allocates=False, inner=True)
def _radix_4(x: Array, y: Array, twiddles: ComplexArray, stride: int) -> None:
    gap = len(twiddles) // 4
    for turn in range(0, gap, stride):
        for offset in range(stride):
            i, o = turn + offset, 4 * turn + offset
            a, b, c, d = _butterfly(load(x, i), load(x, i + gap), load(x, i + 2 * gap), load(x, i + 3 * gap))
            store(y, o, a)
            _put(y, o + stride, b, twiddles, turn)
            _put(y, o + 2 * stride, c, twiddles, 2 * turn)
            _put(y, o + 3 * stride, d, twiddles, 3 * turn)


@kernel(lanes, allocates=False, inner=True)
def _radix_2(x: Array, y: Array, twiddles: ComplexArray, stride: int) -> None:
    gap = len(twiddles) // 2
    for turn in range(0, gap, stride):
        for offset in range(stride):
            a, b = load(x, turn + offset), load(x, turn + offset + gap)
            store(y, 2 * turn + offset, a + b)
            _put(y, 2 * turn + offset + stride, a - b, twiddles, turn)


@kernel(lanes, allocates=False, inner=True)
def _radix_odd(x: Array, y: Array, twiddles: ComplexArray, stride: int, radix: int) -> None:
    size = len(twiddles)
    gap = size // radix
    for turn in range(0, gap, stride):
        for offset in range(stride):
            for k in range(radix):
                value, root = load(x, turn + offset), 0
                for j in range(1, radix):
                    root += k * gap - (size if root + k * gap >= size else 0)
                    value = multiply_add(load(x, turn + offset + j * gap), twiddles[np.uint64(root)], value)
                _put(y, radix * turn + offset + k * stride, value, twiddles, k * turn)


@kernel(lanes, allocates=False, inner=True)
def transform(plan: Transform) -> None:
    """``output[k] = Σ_i input[i] · exp(-j2π·i·k / size)``. For the inverse, put value i in row -i mod size."""
    _stages(plan, np.int64(0), plan.input, plan.scratch, np.int64(1))


@kernel(lanes, allocates=False, inner=True)
def transform_scaled(plan: Transform, tile: Array, factors: ComplexArray) -> None:
    """The transform of ``tile[i] · factors[i]``, leaving the tile as it is. A first stage of 8 scales as it reads."""
    if len(plan.twiddles) % 8 == 0:
        _radix_8(tile, plan.scratch, plan.twiddles, np.int64(1), factors)
        _stages(plan, np.int64(1), plan.scratch, plan.input, np.int64(8))
    else:
        for i in range(len(plan.twiddles)):
            store(plan.input, i, load(tile, i) * factors[i])
        transform(plan)


@kernel(lanes, allocates=False, inner=True)
def _stages(plan: Transform, first: int, source: Array, target: Array, stride: int) -> None:
    for stage in range(first, len(plan.radices)):
        radix = plan.radices[stage]
        if radix == 8:
            _radix_8(source, target, plan.twiddles, stride, None)
        elif radix == 4:
            _radix_4(source, target, plan.twiddles, stride)
        elif radix == 2:
            _radix_2(source, target, plan.twiddles, stride)
        else:
            _radix_odd(source, target, plan.twiddles, stride, radix)
        source, target, stride = target, source, stride * radix
