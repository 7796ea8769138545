"""The highest peak of a range-Doppler periodogram, off the grid.

It maximises |A(θ, φ)|, where A = Σ_mn conj(X)·Y·weight_n · exp(j·n·θ) · exp(-j·m·φ), in three steps: a search
padded twice on both axes over the prefix's delays, a much finer one over delay at that Doppler (an edge-heavy
spectrum has lobes too narrow for the first), and Newton's method.
"""

from typing import Any, NamedTuple

import numpy as np

from linksim._base import fft, lanes, tiles
from linksim._base.arrays import Array, ComplexArray, FloatArray, IntArray
from linksim._base.fft import Transform, new_transform, transform, transform_scaled
from linksim._base.jit import kernel
from linksim._base.lanes import WIDTH, keep_larger, load, multiply_add, new_tile, power, read, store, total, zeros_like
from linksim._base.tiles import fill_ramp, from_tile, new_ramp, spaced, tile_order
from linksim._waveform.numerology import Numerology

_MAX_STEPS = 12
_CONVERGED_CELLS = 4e-3  # Newton's next step would be about this cubed


class Search(NamedTuple):
    over_tones: Transform
    over_symbols: Transform
    delay_rows: IntArray  # the transform's row for each whole delay
    fractions: Array  # a tile: the ramp over subcarriers that delays by (lane + ½) / WIDTH of a sample
    quarters: ComplexArray  # the ramps that delay by ¼ and ¾
    tone_offsets: FloatArray  # from the band's middle, and their squares
    symbol_offsets: ComplexArray  # from the frame's middle
    profiles: ComplexArray  # [symbol, delay]
    collapsed: ComplexArray  # [subcarrier]
    tone_ramp: ComplexArray
    symbol_ramp: ComplexArray
    best: Array


def new_search(ofdm: Numerology, dtype: np.dtype[Any]) -> Search:
    tones, symbols, delays = ofdm.subcarriers, ofdm.symbols, max(ofdm.cyclic_prefix, 1)
    turns, lanes_used = 2j * np.pi * np.arange(tones) / tones, -(-symbols // WIDTH) * WIDTH
    fine, fractions = np.exp(turns[:, None] * (np.arange(WIDTH) + 0.5) / WIDTH), new_tile(tones, dtype)
    fractions[:, 0], fractions[:, 1] = fine.real, fine.imag
    return Search(
        over_tones=new_transform(tones, dtype),
        over_symbols=new_transform(1 << (2 * symbols - 1).bit_length(), dtype),
        delay_rows=tile_order(-np.arange(delays) % tones, tones),
        fractions=fractions,
        quarters=np.exp(turns * np.array([[0.25], [0.75]])).astype(dtype),
        tone_offsets=((np.arange(tones) - (tones - 1) / 2) ** np.array([[1], [2]])).astype(fractions.dtype),
        symbol_offsets=(np.arange(lanes_used) - (symbols - 1) / 2).astype(dtype),
        profiles=np.empty((symbols, 2 * delays), dtype),
        collapsed=np.empty(tones, dtype),
        tone_ramp=new_ramp((tones,), dtype),
        symbol_ramp=new_ramp((lanes_used,), dtype),
        best=new_tile(1, dtype),
    )


@kernel(lanes, tiles, fft, allocates=False, inner=True)
def grid_peak(product: Array, work: Search) -> tuple[float, float]:
    """θ and φ near the highest peak of a ``Correlator``'s product."""
    phi = _coarse_doppler(product, work)
    return _fine_delay(product, work, phi), phi


@kernel(lanes, inline=True, allocates=False, inner=True)
def _best_lane(best: Any, room: Array) -> tuple[int, int]:
    """The lane with the highest peak that ``keep_larger`` saw, and that peak's label."""
    store(room, 0, best)
    lane = 0
    for other in range(1, WIDTH):
        if room[0, 0, other] > room[0, 0, lane]:
            lane = other
    return lane, int(room[0, 1, lane])


@kernel(lanes, tiles, fft, inline=True, allocates=False, inner=True)
def _coarse_doppler(product: Array, work: Search) -> float:
    symbols, columns = work.profiles.shape
    plan = work.over_tones
    for m in range(0, symbols, WIDTH):
        for half in range(2):
            transform_scaled(plan, product[m // WIDTH], work.quarters[half])
            starts = spaced(plan.starts, m * columns + half * columns // 2, columns, symbols - m)
            from_tile(work.profiles, starts, columns // 2, plan.output, work.delay_rows)
    plan = work.over_symbols
    size, highest, peak_bin = len(plan.twiddles), 0.0, 0.0
    for column in range(0, columns if symbols > 1 else 0, WIDTH):
        for m in range(symbols):
            store(plan.input, m, read(work.profiles, m * columns + column, columns - column))
        for m in range(symbols, size):
            store(plan.input, m, zeros_like(product))
        transform(plan)
        even = odd = zeros_like(product)
        for k in range(0, size, 2):
            even, odd = keep_larger(even, load(plan.output, k), k), keep_larger(odd, load(plan.output, k + 1), k + 1)
        for best in (even, odd):
            lane, k = _best_lane(best, work.best)
            if work.best[0, 0, lane] > highest:
                highest, peak_bin = work.best[0, 0, lane], k + _vertex(plan.output, k, size, lane)
    return 2 * np.pi * peak_bin / size


@kernel(inline=True, allocates=False, inner=True)
def _vertex(tile: Array, row: int, rows: int, lane: int) -> float:
    """How far from its highest row a parabola through the three nearest magnitudes peaks."""
    before, after = (row - 1) % rows, (row + 1) % rows
    low = np.sqrt(tile[before, 0, lane] ** 2 + tile[before, 1, lane] ** 2)
    high = np.sqrt(tile[after, 0, lane] ** 2 + tile[after, 1, lane] ** 2)
    bend = 2 * np.sqrt(tile[row, 0, lane] ** 2 + tile[row, 1, lane] ** 2) - low - high
    return 0.5 * (high - low) / bend if bend > 0 else 0.0


@kernel(lanes, tiles, fft, inline=True, allocates=False, inner=True)
def _fine_delay(product: Array, work: Search, phi: float) -> float:
    tones, plan = len(work.collapsed), work.over_tones
    fill_ramp(work.symbol_ramp, complex(1), -phi)
    for group in range(len(product)):
        ramp, tile = read(work.symbol_ramp, group * WIDTH, WIDTH), product[group]
        for n in range(tones):
            store(plan.input, n, multiply_add(load(tile, n), ramp, load(plan.input, n) if group else zeros_like(tile)))
    for n in range(tones):
        work.collapsed[n] = total(load(plan.input, n))
    transform_scaled(plan, work.fractions, work.collapsed)
    best = zeros_like(product)
    for delay in range(work.profiles.shape[1] // 2):
        best = keep_larger(best, load(plan.output, work.delay_rows[delay]), delay)
    lane, whole = _best_lane(best, work.best)
    return 2 * np.pi * (whole + (lane + 0.5) / WIDTH) / tones


@kernel(lanes, tiles, inline=True, allocates=False, inner=True)
def _moments(
    product: Array, work: Search, theta: float, phi: float
) -> tuple[complex, complex, complex, complex, complex, complex]:
    """A, and the same sum with each term times n, m, n², n·m and m², both counted from their middles."""
    fill_ramp(work.tone_ramp, complex(1), theta)
    fill_ramp(work.symbol_ramp, complex(1), -phi)
    a = a_n = a_m = a_nn = a_nm = a_mm = zeros_like(product)
    for group in range(len(product)):
        plain = first = second = zeros_like(product)
        tile = product[group]
        for n in range(len(work.collapsed)):
            term = load(tile, n) * work.tone_ramp[n]
            plain = plain + term
            first, second = (
                multiply_add(term, work.tone_offsets[0, n], first),
                multiply_add(term, work.tone_offsets[1, n], second),
            )
        ramp, offsets = read(work.symbol_ramp, group * WIDTH, WIDTH), read(work.symbol_offsets, group * WIDTH, WIDTH)
        plain, first = plain * ramp, first * ramp
        a, a_n, a_nn = a + plain, a_n + first, a_nn + second * ramp
        a_m, a_nm, a_mm = a_m + plain * offsets, a_nm + first * offsets, a_mm + plain * power(offsets)
    return total(a), total(a_n), total(a_m), total(a_nn), total(a_nm), total(a_mm)


@kernel(lanes, tiles, allocates=False, inner=True)
def climb(product: Array, work: Search, theta: float, phi: float) -> tuple[float, float, float]:
    """Newton's method on log|A|², which stays concave over the whole main lobe. Returns θ, φ and |A|²."""
    delay_cell, doppler_cell, height = 2 * np.pi / len(work.collapsed), 2 * np.pi / len(work.profiles), 0.0
    last = (work.profiles.shape[1] / 2 + 0.5) * delay_cell
    for _ in range(_MAX_STEPS):
        a, a_n, a_m, a_nn, a_nm, a_mm = _moments(product, work, theta, phi)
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
