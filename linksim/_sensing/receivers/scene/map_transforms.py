"""The two oversampled transforms that make a range-Doppler map, in single precision."""

import math

import numpy as np
from scipy.fft import next_fast_len

from linksim._base.arrays import ComplexArray, FloatArray, IntArray
from linksim._base.jit import kernel
from linksim._base.scratch import per_thread
from linksim._sensing.model.echo_model import echo_model
from linksim._sensing.model.windows import Window, subcarrier_taper, taper
from linksim._sensing.receivers.scene.frame_tiles import Tiles
from linksim._simd import fft, lanes, tiles
from linksim._simd.fft import Transform, new_transform, transform
from linksim._simd.lanes import (
    WIDTH,
    Address,
    address,
    conj,
    in_precision,
    keep_larger,
    load,
    new_tile,
    read,
    store,
    write,
    zeros_like,
)
from linksim._simd.tiles import from_tile, spaced, tile_order
from linksim._waveform.numerology import Numerology

_SINGLE = np.dtype(np.complex64)


class MapTransforms:
    """The axes of a map with ``oversampling`` points per cell, and its tapers. Each thread has its own."""

    def __init__(self, ofdm: Numerology, max_delay: float, window: Window, oversampling: int) -> None:
        model, symbols, tones = echo_model(ofdm), ofdm.symbols, ofdm.subcarriers
        self.delays = np.arange(math.ceil(max_delay * oversampling - 1e-9) + 1) / oversampling
        self.arrivals = np.ceil(self.delays).astype(int)
        self.across = subcarrier_taper(window, ofdm)[model.order]
        # Doppler bins sit half a step off zero, where the removal of static returns leaves nothing to normalise.
        self.bins = next_fast_len(oversampling * symbols) if symbols > 1 else 1
        self.along = (taper(window, symbols) * np.exp(-1j * np.pi * np.arange(symbols) / self.bins)).astype(_SINGLE)
        self.unweighted = np.ones(self.bins, np.float32)

        fractions = np.exp(-np.outer(np.arange(oversampling) / oversampling, model.delay_slope))
        count, padded = len(self.delays), np.zeros(self.bins, _SINGLE)
        self.over_tones = (
            new_transform(tones, _SINGLE, few=True),
            np.ascontiguousarray(fractions[:, -np.arange(tones)], _SINGLE),
            new_tile(2 * tones + count + 1, _SINGLE),
            tile_order(np.arange(count), count),
        )
        padded[:symbols] = self.along
        self.over_symbols = new_transform(self.bins, _SINGLE), padded, new_tile(2 * self.bins, _SINGLE)

    def profiles(self, grid: Tiles, sent: Tiles, weights: FloatArray) -> ComplexArray:
        """``[symbol, delay]``: Σ grid·conj(sent)·weights over the subcarriers, with each delay's ramp taken out."""
        out = np.empty((len(self.along), len(self.delays)), _SINGLE)
        _fill_profiles(*self.over_tones, grid, sent, weights, out)
        return out

    def spectra(self, columns: ComplexArray, weights: FloatArray, centred: bool) -> tuple[ComplexArray, int]:
        """``[bin, column]``: the tapered DFT over the symbols times ``weights[bin]``, and where it is highest.

        If ``centred``, each column's mean is taken out first.
        """
        out = np.empty((self.bins, columns.shape[1]), _SINGLE)
        return out, _fill_spectra(*self.over_symbols, columns, weights, centred, out)


map_transforms = per_thread(MapTransforms)


@kernel(lanes, tiles, fft)
def _fill_profiles(
    plan: Transform, fractions: ComplexArray, scratch: Tiles, order: IntArray,
    grid: Tiles, sent: Tiles, weights: FloatArray, out: ComplexArray,
) -> None:  # fmt: skip
    tones, (symbols, delays), starts = fractions.shape[1], out.shape, np.empty(WIDTH, np.int64)
    for group in range(len(grid)):
        x, y = address(grid[group], 0), address(sent[group], 0)
        for n in range(tones):
            store(scratch, tones - n if n else 0, in_precision(load(x, n) * (conj(load(y, n)) * weights[n]), scratch))
        rows = spaced(starts, group * WIDTH * delays, delays, symbols - group * WIDTH)
        put_profiles(plan, fractions, scratch, order, rows, delays, address(out, 0))


@kernel(lanes, tiles, fft, inline=True, allocates=False, inner=True)
def put_profiles(
    plan: Transform, fractions: ComplexArray, scratch: Tiles, order: IntArray, rows: Address, delays: int, out: Address
) -> None:
    """Of the products at the start of ``scratch``, with subcarrier n in row -n, into these ``rows`` of a matrix."""
    steps, tones = fractions.shape
    product, spectrum, lags = address(scratch, 0), address(scratch[tones], 0), address(scratch[2 * tones], 0)
    for step in range(steps):
        transform(plan, product, address(fractions[step], 0), spectrum, (delays - step + steps - 1) // steps)
        whole = 0
        for delay in range(step, delays, steps):
            store(lags, delay, load(spectrum, whole))
            whole = whole + 1 if whole + 1 < tones else 0
    from_tile(out, rows, delays, lags, address(order, 0))


@kernel(lanes, fft, allocates=False)
def _fill_spectra(
    plan: Transform, along: ComplexArray, scratch: Tiles,
    columns: ComplexArray, weights: FloatArray, centred: bool, out: ComplexArray,
) -> int:  # fmt: skip
    width, bins = columns.shape[1], len(along)
    spectrum, highest, peak = address(scratch[bins], 0), 0.0, 0
    for first in range(0, width, WIDTH):
        put_spectra(plan, along, scratch, columns, first, centred, spectrum)
        best = row = zeros_like(scratch)
        for k in range(bins):
            value = load(spectrum, k) * weights[k]
            write(out, k * width + first, width - first, value)
            best, row = keep_larger(best, value, row), row + 1.0
        store(spectrum, 0, best)
        for lane in range(WIDTH):
            if spectrum[lane] > highest:
                highest, peak = spectrum[lane], int(spectrum[WIDTH + lane]) * width + first + lane
    return peak


@kernel(lanes, fft, inline=True, allocates=False, inner=True)
def put_spectra(
    plan: Transform, along: ComplexArray, scratch: Tiles, columns: ComplexArray, first: int, centred: bool, out: Address
) -> None:
    """Of the columns from ``first``, one in each lane, into a tile over the bins."""
    (symbols, width), padded, mean = columns.shape, address(scratch, 0), zeros_like(scratch)
    for m in range(symbols):
        store(padded, m, read(columns, m * width + first, width - first))
    if centred:
        for m in range(symbols):
            mean = mean + load(padded, m)
        for m in range(symbols):
            store(padded, m, load(padded, m) - mean * (1 / symbols))
    transform(plan, padded, address(along, 0), out, len(along))
