"""The highest peak of a range-Doppler periodogram, off the grid.

It maximises |A(θ, φ)|, where A = Σ_mn conj(X)·Y·weight_n · exp(j·n·θ) · exp(-j·m·φ), in three steps: a search
padded twice on both axes over the prefix's delays, a much finer one over delay at that Doppler (an edge-heavy
spectrum has lobes too narrow for the first), and Newton's method.
"""

from typing import Any, NamedTuple

import numpy as np

from linksim._base.arrays import Array, ComplexArray, FloatArray
from linksim._base.jit import kernel
from linksim._simd import fft, lanes, tiles
from linksim._simd.fft import Transform, new_transform, transform
from linksim._simd.lanes import (
    WIDTH,
    Address,
    address,
    keep_larger,
    load,
    multiply_add,
    new_tile,
    power,
    read,
    row_address,
    store,
    total,
    zeros_like,
)
from linksim._simd.tiles import fill_ramp, new_ramp, swap_rows_and_lanes
from linksim._waveform.numerology import Numerology

_MAX_STEPS = 12
_CONVERGED_CELLS = 4e-3  # Newton's next step would be about this cubed
_MAX_STEP_CELLS = 0.3  # less than half a cell, the half-width of the narrowest lobe: that of the two band edges
# At a peak, the curvature is the variance of the index: ¼ for two equal neighbours. This is well below that.
_LEAST_CURVATURE = 0.05


class Search(NamedTuple):
    """Subcarriers go from the highest down, as in a ``Correlator``, so that a forward transform gives the delays."""

    over_tones: Transform
    over_symbols: Transform
    symbols: int
    delays: int
    quarters: ComplexArray  # the ramps over subcarriers that delay by ¼ and ¾ of a sample
    halves: ComplexArray  # the ramps over symbols that shift by 0 and ½ of a bin
    fractions: Array  # a tile: the ramp that delays by (lane + ½) / WIDTH of a sample
    tone_offsets: FloatArray  # from the band's middle, and their squares
    symbol_offsets: ComplexArray  # from the frame's middle
    spectrum: Array  # a tile for the transforms' results
    profiles: Array  # [block of delays]: a tile over the symbols, padded with zeros, with one delay in each lane
    collapsed: ComplexArray  # [subcarrier]
    tone_ramp: ComplexArray
    symbol_ramp: ComplexArray


def new_search(ofdm: Numerology, dtype: np.dtype[Any]) -> Search:
    tones, symbols, delays = ofdm.subcarriers, ofdm.symbols, max(ofdm.cyclic_prefix, 1)
    bins, blocks = 1 << (symbols - 1).bit_length(), 2 * -(-delays // WIDTH)
    turns, lanes_used = -2j * np.pi * np.arange(tones) / tones, -(-symbols // WIDTH) * WIDTH
    fine, fractions = np.exp(turns[:, None] * (np.arange(WIDTH) + 0.5) / WIDTH), new_tile(tones, dtype)
    fractions[:, 0], fractions[:, 1] = fine.real, fine.imag
    return Search(
        over_tones=new_transform(tones, dtype, few=True),
        over_symbols=new_transform(bins, dtype),
        symbols=symbols,
        delays=delays,
        quarters=np.exp(turns * np.array([[0.25], [0.75]])).astype(dtype),
        halves=np.exp(-2j * np.pi * np.arange(bins) / bins * np.array([[0], [0.5]])).astype(dtype),
        fractions=fractions,
        tone_offsets=(((tones - 1) / 2 - np.arange(tones)) ** np.array([[1], [2]])).astype(fractions.dtype),
        symbol_offsets=(np.arange(lanes_used) - (symbols - 1) / 2).astype(dtype),
        spectrum=new_tile(max(tones, 2 * bins) + WIDTH, dtype),
        profiles=new_tile(blocks * max(bins, WIDTH), dtype).reshape(blocks, -1, 2, WIDTH),
        collapsed=np.empty(tones, dtype),
        tone_ramp=new_ramp((tones,), dtype),
        symbol_ramp=new_ramp((lanes_used,), dtype),
    )


@kernel(lanes, inline=True, allocates=False, inner=True)
def _highest_cell(tile: Address, rows: int) -> tuple[int, int, float]:
    """The row, lane and power of a tile's highest value. It uses up the row after those that it is given."""
    even = odd = row = zeros_like(tile)
    store(tile, rows, row)
    for k in range(0, rows, 2):
        even, odd = keep_larger(even, load(tile, k), row), keep_larger(odd, load(tile, k + 1), row + 1.0)
        row = row + 2.0
    found, peaks = (0, 0, 0.0), row_address(tile, rows)
    for best in (even, odd):
        store(peaks, 0, best)
        for lane in range(WIDTH):
            if peaks[lane] > found[2]:
                found = int(peaks[WIDTH + lane]), lane, np.float64(peaks[lane])
    return found


@kernel(lanes, tiles, fft, inline=True, allocates=False, inner=True)
def coarse_doppler(product: Array, work: Search) -> float:
    """φ near the highest peak of a ``Correlator``'s product."""
    bins, blocks, spectrum = work.halves.shape[1], len(work.profiles) // 2, address(work.spectrum, 0)
    if bins == 1:
        return 0.0
    for group in range(len(product)):
        for half in range(2):
            transform(
                work.over_tones, address(product[group], 0), address(work.quarters[half], 0), spectrum, work.delays
            )
            for row in range(work.delays, blocks * WIDTH):
                store(spectrum, row, zeros_like(spectrum))
            for block in range(blocks):
                profile = row_address(work.profiles[half * blocks + block], group * WIDTH)
                swap_rows_and_lanes(row_address(spectrum, block * WIDTH), profile)
    highest, peak_bin = 0.0, 0.0
    for block in range(2 * blocks):
        for half in range(2):
            profile, shift = address(work.profiles[block], 0), address(work.halves[half], 0)
            transform(work.over_symbols, profile, shift, row_address(spectrum, half * bins), bins)
        row, lane, height = _highest_cell(spectrum, 2 * bins)
        if height > highest:
            half_bin = 2 * (row % bins) + row // bins
            highest, peak_bin = height, (half_bin + _vertex(address(spectrum, lane), half_bin, bins)) / 2
    return 2 * np.pi * peak_bin / bins


@kernel(lanes, allocates=False, inner=True)
def _magnitude(spectrum: Address, half_bin: int, bins: int) -> float:
    value = row_address(spectrum, half_bin // 2 % bins + half_bin % 2 * bins)
    return np.sqrt(value[0] * value[0] + value[WIDTH] * value[WIDTH])


@kernel(lanes, inline=True, allocates=False, inner=True)
def _vertex(spectrum: Address, half_bin: int, bins: int) -> float:
    """How far from the highest of them a parabola through three magnitudes peaks."""
    low, high = _magnitude(spectrum, half_bin - 1, bins), _magnitude(spectrum, half_bin + 1, bins)
    curvature = 2 * _magnitude(spectrum, half_bin, bins) - low - high
    return 0.5 * (high - low) / curvature if curvature > 0 else 0.0


@kernel(lanes, tiles, fft, inline=True, allocates=False, inner=True)
def fine_delay(product: Array, work: Search, phi: float) -> float:
    """θ near the highest peak at this φ."""
    tones, spectrum = len(work.collapsed), address(work.spectrum, 0)
    fill_ramp(address(work.symbol_ramp, 0), len(work.symbol_ramp), complex(1), -phi)
    for group in range(len(product)):
        ramp, tile = read(work.symbol_ramp, group * WIDTH, WIDTH), product[group]
        for n in range(tones):
            store(spectrum, n, multiply_add(load(tile, n), ramp, load(spectrum, n) if group else zeros_like(tile)))
    for n in range(tones):
        work.collapsed[n] = total(load(spectrum, n))
    transform(work.over_tones, address(work.fractions, 0), address(work.collapsed, 0), spectrum, work.delays)
    whole, lane, _ = _highest_cell(spectrum, work.delays)
    return 2 * np.pi * (whole + (lane + 0.5) / WIDTH) / tones


@kernel(lanes, tiles, inline=True, allocates=False, inner=True)
def _moments(
    product: Array, work: Search, theta: float, phi: float
) -> tuple[complex, complex, complex, complex, complex, complex]:
    """A, and the same sum with each term times n, m, n², n·m and m², both counted from their middles."""
    fill_ramp(address(work.tone_ramp, 0), len(work.tone_ramp), complex(1), -theta)
    fill_ramp(address(work.symbol_ramp, 0), len(work.symbol_ramp), complex(1), -phi)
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


@kernel(lanes, tiles, inline=True, allocates=False, inner=True)
def refine_peak(product: Array, work: Search, theta: float, phi: float, max_delay: float) -> tuple[float, float, float]:
    """Newton's method on log|A|², which stays concave over the whole main lobe. Returns θ, φ and |A|²."""
    delay_cell, doppler_cell, height = 2 * np.pi / len(work.collapsed), 2 * np.pi / work.symbols, 0.0
    last = (max_delay + 0.5) * delay_cell
    for _ in range(_MAX_STEPS):
        a, a_n, a_m, a_nn, a_nm, a_mm = _moments(product, work, theta, phi)
        height = a.real**2 + a.imag**2
        if not height > 0:
            break
        inverse = a.conjugate() * (1 / height)
        mean_n, mean_m = a_n * inverse, a_m * inverse
        slope_n, slope_m = -mean_n.imag, mean_m.imag
        curvature_n, curvature_m = (a_nn * inverse - mean_n * mean_n).real, (a_mm * inverse - mean_m * mean_m).real
        cross_term = (mean_n * mean_m - a_nm * inverse).real
        determinant = curvature_n * curvature_m - cross_term * cross_term
        if curvature_n > 1e-4 and determinant > 1e-8:
            step_n = (curvature_m * slope_n - cross_term * slope_m) / determinant
            step_m = (curvature_n * slope_m - cross_term * slope_n) / determinant
        else:  # one tone, one symbol, or not on a lobe: each axis alone, uphill
            step_n, step_m = (
                slope_n / max(abs(curvature_n), _LEAST_CURVATURE),
                slope_m / max(abs(curvature_m), _LEAST_CURVATURE),
            )
        cells = max(abs(step_n) / delay_cell, abs(step_m) / doppler_cell)
        shrink = min(1.0, _MAX_STEP_CELLS / cells) if cells > 0 else 1.0
        theta = min(max(theta + shrink * step_n, -0.5 * delay_cell), last)
        phi += shrink * step_m
        if cells < _CONVERGED_CELLS:
            break
    return theta, phi, height
