"""The highest peak of a range-Doppler periodogram, off the grid.

It maximises |A(θ, φ)|, where A = Σ_mn conj(X)·Y·weight_n · exp(j·n·θ) · exp(-j·m·φ), in three steps: a search
padded twice on both axes over the prefix's delays, a sixteen times finer one over delay at that Doppler (an
edge-heavy spectrum has lobes too narrow for the first), and Newton's method.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from linksim._base import fft, lanes, tiles
from linksim._base.arrays import Array, ComplexArray, FloatArray, IntArray
from linksim._base.fft import Transform, new_transform, transform
from linksim._base.jit import kernel
from linksim._base.lanes import (
    WIDTH,
    conj,
    keep_larger,
    load,
    multiply_add,
    new_tile,
    power,
    read,
    store,
    total,
    write,
    zeros_like,
)
from linksim._base.tiles import fill_ramp, from_tile, new_ramp, tile_order, to_tile
from linksim._waveform.numerology import Numerology

_MAX_STEPS = 12
_CONVERGED_CELLS = 2e-3  # Newton's next step would be below this cubed


class Peaks(NamedTuple):
    delay_samples: FloatArray
    cycles_per_symbol: FloatArray
    height: FloatArray  # |A|² / Σ weight·|X|²


class _Workspace(NamedTuple):
    over_tones: Transform
    over_symbols: Transform
    in_order: IntArray
    delay_rows: IntArray  # the transform's row for each whole delay
    fractions: Array  # a tile: the ramp over subcarriers that delays by (lane + ½) / 16 of a sample
    quarters: ComplexArray  # the ramps that delay by ¼ and ¾
    offsets: ComplexArray  # each subcarrier's distance from the band's middle
    product: ComplexArray  # [symbol, subcarrier]
    product_tile: Array
    profiles: ComplexArray  # [symbol, delay]
    collapsed: ComplexArray  # [subcarrier]
    tone_ramp: ComplexArray
    symbol_ramp: ComplexArray
    best: Array


def find_peaks(received: ComplexArray, sent: ComplexArray, weights: FloatArray, ofdm: Numerology) -> Peaks:
    """One peak for each of the contiguous grids ``[frame, symbol, subcarrier]``, with ``weights[frame, subcarrier]``."""
    dtype, tones, symbols = received.dtype, ofdm.subcarriers, ofdm.symbols
    delays = max(ofdm.cyclic_prefix, 1)
    work = _Workspace(
        new_transform(tones, dtype),
        new_transform(1 << (2 * symbols - 1).bit_length(), dtype),
        *_tables(tones, delays, dtype),
        product=np.empty((symbols, tones), dtype),
        product_tile=new_tile(tones + WIDTH, dtype),
        profiles=np.empty((symbols, 2 * delays), dtype),
        collapsed=np.empty(tones, dtype),
        tone_ramp=new_ramp((tones,), dtype),
        symbol_ramp=new_ramp((symbols,), dtype),
        best=new_tile(1, dtype),
    )
    peaks = Peaks(*np.empty((3, len(received))))
    _find(received, sent, weights.astype(dtype), work, peaks)
    return peaks


@lru_cache(maxsize=16)
def _tables(
    tones: int, delays: int, dtype: np.dtype[Any]
) -> tuple[IntArray, IntArray, Array, ComplexArray, ComplexArray]:
    turns = 2j * np.pi * np.arange(tones) / tones
    fine = np.exp(turns[:, None] * (np.arange(WIDTH) + 0.5) / WIDTH)
    fractions = new_tile(tones, dtype)
    fractions[:, 0], fractions[:, 1] = fine.real, fine.imag
    return (
        tile_order(np.arange(tones + WIDTH), 0),
        tile_order(-np.arange(delays) % tones, tones),
        fractions,
        np.exp(turns * np.array([[0.25], [0.75]])).astype(dtype),
        (np.arange(tones) - (tones - 1) / 2).astype(dtype),
    )


@kernel(lanes, tiles, fft, allocates=False)
def _find(received: ComplexArray, sent: ComplexArray, weights: ComplexArray, work: _Workspace, peaks: Peaks) -> None:
    frames, symbols, tones = received.shape
    for f in range(frames):
        energy = zeros_like(received)
        for m in range(symbols):
            for n in range(0, tones, WIDTH):
                at, count = (f * symbols + m) * tones + n, tones - n
                x = read(sent, at, count)
                reference = conj(x) * read(weights, f * tones + n, count)
                energy += reference * x
                write(work.product, m * tones + n, count, read(received, at, count) * reference)
        phi = _coarse_doppler(work)
        theta, phi, height = _climb(work, _fine_delay(work, phi), phi)
        peaks.delay_samples[f] = theta * tones / (2 * np.pi)
        peaks.cycles_per_symbol[f] = phi / (2 * np.pi) - np.rint(phi / (2 * np.pi))
        peaks.height[f] = height / total(energy).real if height > 0 else 0.0


@kernel(lanes, allocates=False)
def _best_lane(best: Array) -> tuple[int, float]:
    """The lane with the highest peak in a row left by ``keep_larger``, and that peak's label."""
    lane = 0
    for other in range(1, WIDTH):
        if best[0, 0, other] > best[0, 0, lane]:
            lane = other
    return lane, best[0, 1, lane]


@kernel(lanes, tiles, fft, allocates=False)
def _coarse_doppler(work: _Workspace) -> float:
    symbols, tones = work.product.shape
    columns = work.profiles.shape[1]
    plan = work.over_tones
    for m in range(0, symbols, WIDTH):
        to_tile(work.product, m * tones, tones, symbols - m, tones, work.product_tile, work.in_order)
        for half in range(2):
            for n in range(tones):
                store(plan.input, n, load(work.product_tile, n) * work.quarters[half, n])
            transform(plan)
            start = m * columns + half * columns // 2
            from_tile(work.profiles, start, columns, symbols - m, columns // 2, plan.output, work.delay_rows)
    plan = work.over_symbols
    size, best = len(plan.twiddles), zeros_like(work.best)
    for column in range(0, columns, WIDTH):
        for m in range(symbols):
            store(plan.input, m, read(work.profiles, m * columns + column, columns - column))
        for m in range(symbols, size):
            store(plan.input, m, zeros_like(work.best))
        transform(plan)
        for k in range(size):
            best = keep_larger(best, load(plan.output, k), k)
    store(work.best, 0, best)
    return 2 * np.pi * _best_lane(work.best)[1] / size if symbols > 1 else 0.0


@kernel(lanes, tiles, fft, allocates=False)
def _fine_delay(work: _Workspace, phi: float) -> float:
    symbols, tones = work.product.shape
    plan = work.over_tones
    fill_ramp(work.symbol_ramp, complex(1), -phi)
    for n in range(0, tones, WIDTH):
        summed = zeros_like(work.best)
        for m in range(symbols):
            summed = multiply_add(read(work.product, m * tones + n, tones - n), work.symbol_ramp[m], summed)
        write(work.collapsed, n, tones - n, summed)
    for n in range(tones):
        store(plan.input, n, load(work.fractions, n) * work.collapsed[n])
    transform(plan)
    best = zeros_like(work.best)
    for delay in range(work.profiles.shape[1] // 2):
        best = keep_larger(best, load(plan.output, work.delay_rows[delay]), delay)
    store(work.best, 0, best)
    lane, whole = _best_lane(work.best)
    return 2 * np.pi * (whole + (lane + 0.5) / WIDTH) / tones


@kernel(lanes, tiles, allocates=False)
def _moments(work: _Workspace, theta: float, phi: float) -> tuple[complex, complex, complex, complex, complex, complex]:
    """A, and the same sum with each term times n, m, n², n·m and m², both counted from their middles."""
    symbols, tones = work.product.shape
    fill_ramp(work.tone_ramp, complex(1), theta)
    fill_ramp(work.symbol_ramp, complex(1), -phi)
    a = a_n = a_m = a_nn = a_nm = a_mm = zeros_like(work.best)
    for n in range(0, tones, WIDTH):
        plain = first = second = zeros_like(work.best)
        for m in range(symbols):
            offset = m - (symbols - 1) / 2
            term = read(work.product, m * tones + n, tones - n) * work.symbol_ramp[m]
            plain, first, second = plain + term, first + term * offset, second + term * (offset * offset)
        ramp, offsets = read(work.tone_ramp, n, tones - n), read(work.offsets, n, tones - n)
        plain, first = plain * ramp, first * ramp
        a, a_m, a_mm = a + plain, a_m + first, a_mm + second * ramp
        a_n, a_nm, a_nn = a_n + plain * offsets, a_nm + first * offsets, a_nn + plain * power(offsets)
    return total(a), total(a_n), total(a_m), total(a_nn), total(a_nm), total(a_mm)


@kernel(lanes, tiles, allocates=False)
def _climb(work: _Workspace, theta: float, phi: float) -> tuple[float, float, float]:
    """Newton's method on log|A|², which stays concave over the whole main lobe. Returns θ, φ and |A|²."""
    symbols, tones = work.product.shape
    delay_cell, doppler_cell, height = 2 * np.pi / tones, 2 * np.pi / symbols, 0.0
    last = (work.profiles.shape[1] / 2 + 0.5) * delay_cell
    for _ in range(_MAX_STEPS):
        a, a_n, a_m, a_nn, a_nm, a_mm = _moments(work, theta, phi)
        height = a.real**2 + a.imag**2
        if not height > 0:
            break
        inverse = a.conjugate() * (1 / height)
        mean_n, mean_m = a_n * inverse, a_m * inverse
        slope_n, slope_m = -mean_n.imag, mean_m.imag
        bend_n, bend_m = (a_nn * inverse - mean_n * mean_n).real, (a_mm * inverse - mean_m * mean_m).real
        twist = (mean_n * mean_m - a_nm * inverse).real
        determinant = bend_n * bend_m - twist * twist
        if bend_n > 1e-4 and determinant > 1e-8:
            step_n = (bend_m * slope_n - twist * slope_m) / determinant
            step_m = (bend_n * slope_m - twist * slope_n) / determinant
        else:  # one tone, one symbol, or not on a lobe: each axis alone, uphill
            step_n, step_m = slope_n / max(abs(bend_n), 0.05), slope_m / max(abs(bend_m), 0.05)
        cells = max(abs(step_n) / delay_cell, abs(step_m) / doppler_cell)
        shrink = min(1.0, 0.3 / cells) if cells > 0 else 1.0
        theta = min(max(theta + shrink * step_n, -0.5 * delay_cell), last)
        phi += shrink * step_m
        if cells < _CONVERGED_CELLS:
            break
    return theta, phi, height
