"""OFDM modulation and demodulation, with a unitary DFT."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from linksim._base import fft, lanes, tiles
from linksim._base.arrays import ComplexArray, IntArray, as_batch, require_axes, waveform_dtype
from linksim._base.fft import Transform, new_transform, transform
from linksim._base.jit import kernel
from linksim._base.lanes import WIDTH, load, read, store, write
from linksim._base.scratch import per_thread
from linksim._base.tiles import from_tile, spaced, tile_order, to_tile
from linksim._waveform.numerology import Numerology

_transform = per_thread(new_transform)


def precode(data: ArrayLike, precoder: ArrayLike) -> ComplexArray:
    """X = B·C in the data's precision, from ``data[..., symbol, subcarrier]`` and ``precoder[..., subcarrier]``."""
    data, dtype = np.asarray(data), waveform_dtype(data)
    leading = data.shape[:-2]
    grid = np.empty(data.shape, dtype)
    _scale_tones(
        as_batch(data, leading, data.shape[-2:], dtype),
        as_batch(precoder, leading, data.shape[-1:], dtype),
        grid.reshape(-1),
    )
    return grid


def modulate(grid: ArrayLike, ofdm: Numerology) -> ComplexArray:
    """``samples[..., sample]``, each symbol led by its prefix, from ``grid[..., symbol, subcarrier]``."""
    grid, dtype = np.asarray(grid), waveform_dtype(grid)
    leading = require_axes("grid", grid, symbol=ofdm.symbols, subcarrier=ofdm.subcarriers)
    symbols = as_batch(grid, (*leading, ofdm.symbols), (ofdm.subcarriers,), dtype)
    samples = np.empty((len(symbols), ofdm.symbol_samples), dtype)
    _transform_rows(symbols, 0, samples, _transform(ofdm.subcarriers, dtype), *_modulation_orders(ofdm))
    return samples.reshape(*leading, ofdm.frame_samples)


def demodulate(samples: ArrayLike, ofdm: Numerology) -> ComplexArray:
    """``grid[..., symbol, subcarrier]`` from ``samples[..., sample]``: drop each prefix and take the DFT."""
    samples, dtype = np.asarray(samples), waveform_dtype(samples)
    leading = require_axes("samples", samples, sample=ofdm.frame_samples)
    symbols = as_batch(samples, leading, (ofdm.frame_samples,), dtype).reshape(-1, ofdm.symbol_samples)
    grid = np.empty((len(symbols), ofdm.subcarriers), dtype)
    plan = _transform(ofdm.subcarriers, dtype)
    _transform_rows(symbols, ofdm.cyclic_prefix, grid, plan, *_demodulation_orders(ofdm))
    return grid.reshape(*leading, ofdm.symbols, ofdm.subcarriers)


@lru_cache(maxsize=16)
def _modulation_orders(ofdm: Numerology) -> tuple[IntArray, IntArray]:
    """The transform's row for each subcarrier going in, and for each sample of a symbol coming out."""
    size = ofdm.subcarriers
    times = np.arange(-ofdm.cyclic_prefix, size)
    return tile_order(-ofdm.indices % size, size), tile_order(times % size, size)


@lru_cache(maxsize=16)
def _demodulation_orders(ofdm: Numerology) -> tuple[IntArray, IntArray]:
    size = ofdm.subcarriers
    return tile_order(np.arange(size), size), tile_order(ofdm.indices % size, size)


@kernel(lanes, allocates=False)
def _scale_tones(data: ComplexArray, factors: ComplexArray, out: ComplexArray) -> None:
    grids, symbols, tones = data.shape
    for g in range(grids):
        for m in range(symbols):
            for n in range(0, tones, WIDTH):
                at, count = (g * symbols + m) * tones + n, tones - n
                write(out, at, count, read(data, at, count) * read(factors, g * tones + n, count))


@kernel(lanes, tiles, fft, allocates=False)
def _transform_rows(
    rows: ComplexArray, skip: int, out: ComplexArray, plan: Transform, order_in: IntArray, order_out: IntArray
) -> None:
    size = len(plan.twiddles)
    scale = 1 / np.sqrt(size)
    width_in, width_out = rows.shape[1], out.shape[1]
    for first in range(0, len(rows), WIDTH):
        count = min(WIDTH, len(rows) - first)
        to_tile(rows, spaced(plan.starts, first * width_in + skip, width_in, count), size, plan.input, order_in)
        transform(plan)
        for i in range(size):
            store(plan.output, i, load(plan.output, i) * scale)
        from_tile(out, spaced(plan.starts, first * width_out, width_out, count), width_out, plan.output, order_out)
