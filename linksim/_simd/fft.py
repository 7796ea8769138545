"""Many DFTs at once, one in each lane of a tile: a mixed-radix Stockham transform of any size.

Every stage multiplies its input rows by a table of factors. In later stages these are the twiddles; the first needs
none, so its table is free to carry a scale or a phase ramp. A prime factor p above 5 costs about p/2 multiplications
a point, so a large one is turned into a convolution of a fast size (Bluestein's algorithm).
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from linksim._base.arrays import Array, ComplexArray, IntArray
from linksim._base.jit import kernel
from linksim._simd import lanes
from linksim._simd.lanes import (
    Address,
    address,
    load,
    multiply_add,
    new_tile,
    row_address,
    store,
    times_minus_j,
    zeros_like,
)

_HALF_ROOT, _SINE_THIRD = np.sqrt(0.5), np.sqrt(0.75)
_LARGEST_DIRECT_RADIX = 100
_FIFTH, _TWO_FIFTHS = np.exp(0.4j * np.pi), np.exp(0.8j * np.pi)


class Transform(NamedTuple):
    stages: IntArray  # [stage, (radix, the earlier radices' product, the later ones')], as a rule with any eights last
    twiddles: ComplexArray  # [stage, row]. The first stage's place holds the roots of unity.
    scratch: Array
    chirp_stages: IntArray  # those of the convolution that is the first stage, if there is one
    chirp_tables: ComplexArray  # its twiddles, and then ones, the chirp, and the spectrum of its conjugate


@lru_cache(maxsize=32)
def _tables(size: int, dtype: np.dtype[Any], eights: bool, few: bool = False) -> tuple[IntArray, ComplexArray]:
    radices: list[int] = []
    rest = size
    for radix in (*[8] * eights, 4, 2, *range(3, size + 1, 2)):
        while rest % radix == 0:
            radices.insert(0, radix)
            rest //= radix
    if few and radices and 5 < radices[0] <= _LARGEST_DIRECT_RADIX:
        radices.append(radices.pop(0))
    stages, turns, rows = [], [], np.arange(size)
    done = 1
    for radix in radices or [1]:
        rest = size // (done * radix)
        stages.append((radix, done, rest))
        turns.append(rows // (radix * rest) * (rows // rest % radix) * rest if done > 1 else rows)
        done *= radix
    return np.array(stages, np.int64), np.exp(-2j * np.pi / size * np.array(turns)).astype(dtype)


@lru_cache(maxsize=32)
def _chirp_tables(radix: int, dtype: np.dtype[Any]) -> tuple[IntArray, ComplexArray]:
    if radix <= _LARGEST_DIRECT_RADIX:
        return np.zeros((0, 3), np.int64), np.zeros((0, 0), dtype)
    size = min(odd << ((2 * radix - 2) // odd).bit_length() for odd in (1, 3, 5))
    (stages, twiddles), index = _tables(size, dtype, True), np.arange(size)
    chirp = np.exp(-1j * np.pi / radix * (np.minimum(index, size - index) ** 2 % (2 * radix)))
    return stages, np.vstack([twiddles, np.ones(size), chirp, np.fft.fft(chirp.conj()) / size]).astype(dtype)


def new_transform(size: int, dtype: np.dtype[Any], eights: bool | None = None, few: bool = False) -> Transform:
    """By default only single precision has stages of ``eights``, since in double they overflow the registers.

    If only a ``few`` results are wanted, the costliest stage comes last, where it can leave out the others.
    """
    stages, twiddles = _tables(size, dtype, dtype == np.complex64 if eights is None else eights, few)
    chirp = _chirp_tables(int(stages[0, 0]), dtype)
    spare = int(stages[:, 0].max()) + 3 * chirp[1].shape[1]
    return Transform(stages, twiddles, new_tile(2 * size + spare, dtype), *chirp)


@kernel(lanes, inline=True, allocates=False, inner=True)
def transform(plan: Transform, tile: Address, factors: Address, out: Address, wanted: int) -> None:
    """``out[k] = Σ_i tile[i] · factors[i] · exp(-j2π·i·k / size)``, at least for k below ``wanted``.

    ``out`` may be the tile, which otherwise stays as it is. For the inverse, put value i in row -i mod size.
    """
    first_stages(plan, len(plan.stages), tile, factors, out, wanted)


@kernel(lanes, inline=True, allocates=False, inner=True)
def first_stages(plan: Transform, count: int, tile: Address, factors: Address, out: Address, wanted: int) -> None:
    """As ``transform``, for a caller that does the last stage itself, with ``butterfly_8``."""
    tables = address(plan.stages, 0), address(plan.twiddles, 0), address(plan.scratch, 0)
    size, first = plan.twiddles.shape[1], np.int64(0)
    if len(plan.chirp_stages):
        done, first = tables[2] if count > 1 else out, first + 1
        chirp = address(plan.chirp_stages, 0), address(plan.chirp_tables, 0), row_address(plan.scratch, 2 * size)
        sizes = plan.chirp_tables.shape[1], len(plan.chirp_stages), plan.stages[0, 0], plan.stages[0, 2]
        _convolved_stage(*chirp, *sizes, tile, factors, done)
        tile, factors = done, address(plan.twiddles, size)
    _run(*tables, size, first, count, tile, factors, out, wanted)


@kernel(lanes, allocates=False, inner=True)
def _convolved_stage(
    stages: Address, tables: Address, scratch: Address, size: int, count: int, radix: int, rest: int,
    x: Address, factors: Address, y: Address,
) -> None:  # fmt: skip
    """A second forward transform stands for the inverse one, so the convolution comes out in reverse order."""
    chirp, padded = address(tables, (count + 1) * size), row_address(scratch, 2 * size)
    for o in range(rest):
        for q in range(radix):
            store(padded, q, load(x, o + q * rest) * (factors[o + q * rest] * chirp[q]))
        for q in range(radix, size):
            store(padded, q, zeros_like(padded))
        for table in (count, count + 2):
            _run(stages, tables, scratch, size, np.int64(0), count, padded, address(tables, table * size), padded, size)
        for k in range(radix):
            store(y, o + k * rest, load(padded, size - k if k else 0) * chirp[k])


@kernel(lanes, inline=True, allocates=False, inner=True)
def _butterfly_2(x: Address, factors: Address, i: int, j: int) -> tuple[Any, Any]:
    """The sum and difference of two scaled rows, in ten operations."""
    first = load(x, i) * factors[i]
    both = multiply_add(load(x, j), factors[j], first)
    return both, first * 2.0 - both


@kernel(lanes, inline=True, allocates=False, inner=True)
def _butterfly_4(x: Address, factors: Address, i: int, gap: int) -> tuple[Any, Any, Any, Any]:
    even_sum, even_difference = _butterfly_2(x, factors, i, i + 2 * gap)
    odd_sum, odd_difference = _butterfly_2(x, factors, i + gap, i + 3 * gap)
    odd_difference = times_minus_j(odd_difference)
    return even_sum + odd_sum, even_difference + odd_difference, even_sum - odd_sum, even_difference - odd_difference


@kernel(lanes, inline=True, allocates=False, inner=True)
def butterfly_8(x: Address, factors: Address, i: int, gap: int) -> tuple[Any, ...]:
    """The DFT of the eight scaled rows from ``i``, ``gap`` apart."""
    e0, e1, e2, e3 = _butterfly_4(x, factors, i, 2 * gap)
    o0, o1, o2, o3 = _butterfly_4(x, factors, i + gap, 2 * gap)
    o1, o2, o3 = o1 + times_minus_j(o1), times_minus_j(o2), times_minus_j(o3) - o3
    return (
        e0 + o0,
        multiply_add(o1, _HALF_ROOT, e1),
        e2 + o2,
        multiply_add(o3, _HALF_ROOT, e3),
        e0 - o0,
        multiply_add(o1, -_HALF_ROOT, e1),
        e2 - o2,
        multiply_add(o3, -_HALF_ROOT, e3),
    )


@kernel(lanes, allocates=False, inner=True)
def _run(
    stages: Address,
    twiddles: Address,
    scratch: Address,
    size: int,
    first: int,
    count: int,
    x: Address,
    factors: Address,
    out: Address,
    wanted: int,
) -> None:
    for stage in range(first, count):
        radix, done, rest = stages[3 * stage], stages[3 * stage + 1], stages[3 * stage + 2]
        y = row_address(scratch, stage % 2 * size) if stage < count - 1 else out
        if radix == 8:
            _radix_8(x, y, factors, done, rest, wanted)
        elif radix % 2 == 0:
            _radix_2_or_4(x, y, factors, done, rest, radix)
        elif radix in (3, 5):
            _radix_3_or_5(x, y, factors, done, rest, radix)
        else:
            legs = row_address(scratch, 2 * size)
            _radix_odd(x, y, factors, done, rest, radix, wanted if rest == 1 else size, twiddles, legs)
        x, factors = y, address(twiddles, (stage + 1) * size)


@kernel(lanes, allocates=False, inner=True)
def _radix_8(x: Address, y: Address, factors: Address, done: int, rest: int, wanted: int) -> None:
    gap = done * rest
    if rest == 1:  # the last stage, whose inputs are neighbours
        for k in range(done):
            _put(y, k, gap, butterfly_8(x, factors, 8 * k, np.int64(1)), wanted > 2 * gap)
        return
    for k in range(done):
        for o in range(k * rest, (k + 1) * rest):
            _put(y, o, gap, butterfly_8(x, factors, o + 7 * k * rest, rest), rest > 1)


@kernel(lanes, inline=True, allocates=False, inner=True)
def _put(y: Address, row: int, gap: int, values: tuple[Any, ...], all_eight: bool) -> None:
    store(y, row, values[0])
    store(y, row + gap, values[1])
    if all_eight:
        store(y, row + 2 * gap, values[2])
        store(y, row + 3 * gap, values[3])
        store(y, row + 4 * gap, values[4])
        store(y, row + 5 * gap, values[5])
        store(y, row + 6 * gap, values[6])
        store(y, row + 7 * gap, values[7])


@kernel(lanes, allocates=False, inner=True)
def _radix_2_or_4(x: Address, y: Address, factors: Address, done: int, rest: int, radix: int) -> None:
    gap = done * rest
    for k in range(done):
        for o in range(k * rest, (k + 1) * rest):
            i = o + (radix - 1) * k * rest
            if radix == 2:
                a, b = _butterfly_2(x, factors, i, i + rest)
            else:
                a, b, c, d = _butterfly_4(x, factors, i, rest)
                store(y, o + 2 * gap, c)
                store(y, o + 3 * gap, d)
            store(y, o, a)
            store(y, o + gap, b)


@kernel(lanes, allocates=False, inner=True)
def _radix_3_or_5(x: Address, y: Address, factors: Address, done: int, rest: int, radix: int) -> None:
    """Outputs p and -p share the cosine terms of the inputs' sums, and the sine terms of their differences."""
    gap = done * rest
    for k in range(done):
        for o in range(k * rest, (k + 1) * rest):
            i = o + (radix - 1) * k * rest
            first = load(x, i) * factors[i]
            outer_sum, outer_difference = _butterfly_2(x, factors, i + rest, i + (radix - 1) * rest)
            if radix == 3:
                store(y, o, first + outer_sum)
                _put_pair(y, o + gap, o + 2 * gap, first - outer_sum * 0.5, outer_difference * _SINE_THIRD)
                continue
            inner_sum, inner_difference = _butterfly_2(x, factors, i + 2 * rest, i + 3 * rest)
            store(y, o, first + outer_sum + inner_sum)
            cosines = first + outer_sum * _FIFTH.real + inner_sum * _TWO_FIFTHS.real
            sines = outer_difference * _FIFTH.imag + inner_difference * _TWO_FIFTHS.imag
            _put_pair(y, o + gap, o + 4 * gap, cosines, sines)
            cosines = first + outer_sum * _TWO_FIFTHS.real + inner_sum * _FIFTH.real
            sines = outer_difference * _TWO_FIFTHS.imag - inner_difference * _FIFTH.imag
            _put_pair(y, o + 2 * gap, o + 3 * gap, cosines, sines)


@kernel(lanes, inline=True, allocates=False, inner=True)
def _put_pair(y: Address, row: int, mirror: int, cosines: Any, sines: Any) -> None:
    store(y, row, cosines + times_minus_j(sines))
    store(y, mirror, cosines - times_minus_j(sines))


@kernel(lanes, allocates=False, inner=True)
def _radix_odd(
    x: Address, y: Address, factors: Address, done: int, rest: int, radix: int,
    wanted: int, roots: Address, legs: Address,
) -> None:  # fmt: skip
    """As ``_radix_3_or_5``, with each pair's sum and difference kept in ``legs``."""
    gap, half = done * rest, radix // 2
    for k in range(done):
        for o in range(k * rest, (k + 1) * rest):
            i = o + (radix - 1) * k * rest
            first = everything = load(x, i) * factors[i]
            for q in range(1, half + 1):
                both, difference = _butterfly_2(x, factors, i + q * rest, i + (radix - q) * rest)
                store(legs, 2 * q - 2, both)
                store(legs, 2 * q - 1, difference)
                everything = everything + both
            store(y, o, everything)
            for p in range(1, min(half, (wanted - 1) // gap) + 1):
                cosines, sines, turn = first, zeros_like(legs), 0
                for q in range(half):
                    turn += p if turn + p < radix else p - radix
                    root = roots[turn * gap]
                    cosines = multiply_add(load(legs, 2 * q), root.real, cosines)
                    sines = multiply_add(load(legs, 2 * q + 1), root.imag, sines)
                _put_pair(y, o + (radix - p) * gap, o + p * gap, cosines, sines)
