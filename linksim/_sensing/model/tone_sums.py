"""Linear algebra on each subcarrier of signals ``[view, row, snapshot, subcarrier]``. Sums are in double precision.

Each lane of the kernels carries one subcarrier. They take a few snapshots at a time, which then stay in the nearest
cache while the frame is read almost in order.
"""

import numpy as np

from linksim._base.arrays import Array, ComplexArray, FloatArray, IntArray, aligned_empty, as_batch, waveform_dtype
from linksim._base.jit import kernel
from linksim._simd import lanes, tiles
from linksim._simd.lanes import (
    WIDTH,
    address,
    conj,
    in_precision,
    load,
    multiply_add,
    power,
    read,
    store,
    write,
    zeros_like,
)
from linksim._simd.tiles import ask_for

_ROWS_AT_ONCE = 112  # of a tile


def double_tiles(*shape: int) -> FloatArray:
    return aligned_empty((*shape, 2, WIDTH), np.dtype(float))


def outer_sums(first: ComplexArray, second: ComplexArray) -> ComplexArray:
    """``[view, p, q, subcarrier]``: the sum over the snapshots of first[:, p] · conj(second[:, q])."""
    sums = np.empty((len(first), first.shape[1], second.shape[1], first.shape[3]), complex)
    _summed(first, second, 1, sums)
    return sums


def outer_sum_tiles(signals: ComplexArray) -> FloatArray:
    """The ``outer_sums`` of signals with themselves, as a tile of L·L rows for each ``[view, block of subcarriers]``.

    The rows above the diagonal hold nothing.
    """
    return _summed(signals, signals, len(signals), np.empty((0, 0, 0, 0), complex))


def _summed(first: ComplexArray, second: ComplexArray, kept_views: int, sums: ComplexArray) -> FloatArray:
    same, first = first is second, np.ascontiguousarray(first, waveform_dtype(first))
    second = first if same else np.ascontiguousarray(second, first.dtype)
    (views, rows, snapshots, tones), columns = first.shape, second.shape[1]
    assert second.shape == (views, columns, snapshots, tones)
    so_far, both = double_tiles(kept_views, -(-tones // WIDTH), rows * columns), rows + columns * (not same)
    _outer_sums(first, second, same, double_tiles(both, max(_ROWS_AT_ONCE // max(both, 1), 8)), so_far, sums)
    return so_far


def tone_energy(signals: ComplexArray) -> FloatArray:
    """``[..., subcarrier]``: the sum over the snapshots of |signals|²."""
    rows = np.ascontiguousarray(signals, waveform_dtype(signals)).reshape(-1, *signals.shape[-2:])
    energy = np.empty((*signals.shape[:-2], tones := signals.shape[-1]), complex)
    _add_energy(rows, double_tiles(-(-tones // WIDTH)), energy.reshape(-1))
    return energy.real


def at_tones(signals: ComplexArray, tones: IntArray) -> ComplexArray:
    """``signals[view, ..., tones[view]]``."""
    taken = np.empty((*signals.shape[:-1], tones.shape[1]), signals.dtype)
    _take(
        np.ascontiguousarray(signals).reshape(len(tones), -1, signals.shape[-1]),
        tones,
        taken.reshape(len(tones), -1, tones.shape[1]),
    )
    return taken


def add_mixed(onto: ComplexArray, mixture: ComplexArray, signals: ComplexArray) -> ComplexArray:
    """``onto[:, p] + Σ mixture[:, p, q] · signals[:, q]`` in its precision, for ``mixture[view, p, q, subcarrier]``."""
    (views, rows, snapshots, tones), parts = onto.shape, signals.shape[1]
    assert signals.shape == (views, parts, snapshots, tones)
    out, mixture = aligned_empty(onto.shape, onto.dtype), as_batch(mixture, (views,), (rows, parts, tones), onto.dtype)
    _add_mixed(np.ascontiguousarray(onto), mixture, np.ascontiguousarray(signals, onto.dtype), out)
    return out


def mti_filter(grids: ComplexArray, sent: ComplexArray) -> ComplexArray:
    """The received grids less their least-squares static response to ``sent``, subcarrier by subcarrier.

    Both are ``[..., symbol, subcarrier]``, and the grids may have one more axis before the symbols.
    """
    core, dtype = sent.shape[-2:], np.result_type(waveform_dtype(grids), waveform_dtype(sent))
    own = sent.astype(dtype, copy=False).reshape(-1, 1, *core)
    rows = grids.astype(dtype, copy=False).reshape(len(own), grids.size // max(own.size, 1), *core)
    energy = tone_energy(own)[:, None]
    return add_mixed(rows, outer_sums(rows, own) / -np.where(energy > 0, energy, 1), own).reshape(grids.shape)


@kernel(lanes, tiles, inline=True, allocates=False, inner=True)
def widen(signals: ComplexArray, view: int, first: int, count: int, start: int, wide: Array, offset: int) -> None:
    """Put so many snapshots of the subcarriers from ``start`` in ``wide[offset + row, snapshot]``."""
    _, rows, snapshots, tones = signals.shape
    for row in range(rows):
        at, tile = ((view * rows + row) * snapshots + first) * tones + start, address(wide[offset + row], 0)
        for m in range(count):
            ask_for(signals, at + m * tones + 2 * WIDTH)
            store(tile, m, in_precision(read(signals, at + m * tones, tones - start), wide))


@kernel(lanes, tiles, allocates=False)
def _outer_sums(
    first: ComplexArray, second: ComplexArray, same: bool, wide: Array, so_far: Array, sums: ComplexArray
) -> None:
    (views, rows, snapshots, tones), columns, at_once = first.shape, second.shape[1], wide.shape[1]
    offset = 0 if same else rows
    for view in range(views):
        for begin in range(0, max(snapshots, 1), at_once):
            count = min(at_once, snapshots - begin)
            for start in range(0, tones, WIDTH):
                widen(first, view, begin, count, start, wide, 0)
                if not same:
                    widen(second, view, begin, count, start, wide, offset)
                kept = address(so_far[view % len(so_far), start // WIDTH], 0)
                for p in range(rows):
                    last, own = p if same else columns - 1, address(wide[p], 0)
                    for q in range(0, last + 1, 2):  # two sums at once share a load, and hide each other's latency
                        twin = min(q + 1, last)
                        x, y, one = address(wide[offset + q], 0), address(wide[offset + twin], 0), zeros_like(wide)
                        other = one
                        if begin:
                            one, other = load(kept, p * columns + q), load(kept, p * columns + twin)
                        for m in range(count):
                            value = load(own, m)
                            one = multiply_add(value, conj(load(x, m)), one)
                            other = multiply_add(value, conj(load(y, m)), other)
                        store(kept, p * columns + q, one)
                        store(kept, p * columns + twin, other)
        for p in range(sums.shape[1]):
            for q in range(columns):
                for start in range(0, tones, WIDTH):
                    kept = address(so_far[view % len(so_far), start // WIDTH], 0)
                    total = conj(load(kept, q * columns + p)) if same and q > p else load(kept, p * columns + q)
                    write(sums, ((view * rows + p) * columns + q) * tones + start, tones - start, total)


@kernel(lanes, allocates=False)
def _add_energy(signals: ComplexArray, so_far: Array, energy: ComplexArray) -> None:
    rows, snapshots, tones = signals.shape
    for row in range(rows):
        for block in range(len(so_far)):
            store(so_far, block, zeros_like(so_far))
        for m in range(snapshots):
            for start in range(0, tones, WIDTH):
                value = in_precision(read(signals, (row * snapshots + m) * tones + start, tones - start), so_far)
                store(so_far, start // WIDTH, load(so_far, start // WIDTH) + power(value))
        for start in range(0, tones, WIDTH):
            write(energy, row * tones + start, tones - start, load(so_far, start // WIDTH))


@kernel(lanes, allocates=False)
def _add_mixed(onto: ComplexArray, mixture: ComplexArray, signals: ComplexArray, out: ComplexArray) -> None:
    (views, rows, snapshots, tones), parts = onto.shape, signals.shape[1]
    for view in range(views):
        for p in range(rows):
            shares = address(mixture, (view * rows + p) * parts * tones)
            for m in range(snapshots):
                at, given = (
                    ((view * rows + p) * snapshots + m) * tones,
                    address(signals, (view * parts * snapshots + m) * tones),
                )
                for start in range(0, tones, WIDTH):
                    total, count = read(onto, at + start, tones - start), tones - start
                    for q in range(parts):
                        value = read(given, q * snapshots * tones + start, count)
                        total = multiply_add(read(shares, q * tones + start, count), value, total)
                    write(out, at + start, count, total)


@kernel(allocates=False)
def _take(signals: ComplexArray, tones: IntArray, taken: ComplexArray) -> None:
    for view in range(len(tones)):
        for row in range(signals.shape[1]):
            for i in range(tones.shape[1]):
                taken[view, row, i] = signals[view, row, np.uint64(tones[view, i])]
