"""The access point's estimate of the devices' mean, and its measured error."""

import numpy as np
from numpy.typing import ArrayLike

from linksim._base import lanes
from linksim._base.arrays import ComplexArray, FloatArray, as_batch, require_axes, waveform_dtype
from linksim._base.jit import kernel
from linksim._base.lanes import WIDTH, multiply_add, power, read, total, write, zeros_like
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import demodulate, precode


def aggregate(samples: ArrayLike, aggregator: ArrayLike, devices: int, ofdm: Numerology) -> ComplexArray:
    """W·Y/K as ``[..., symbol, subcarrier]``, from the access point's ``samples[..., sample]``."""
    return precode(demodulate(samples, ofdm), np.asarray(aggregator) / devices)


def measured_mse(estimate: ComplexArray, data: ComplexArray, ofdm: Numerology) -> FloatArray:
    """Mean of |estimate - the devices' mean|² over a frame's used subcarriers; ``data`` is ``[..., device, symbol, subcarrier]``."""
    return mean_square(estimate - weighted_mean(data, 1.0), ofdm)


def weighted_mean(data: ComplexArray, weights: ArrayLike) -> ComplexArray:
    """The mean over devices of ``weights[..., device, subcarrier] · data[..., device, symbol, subcarrier]``."""
    leading, dtype = require_axes("data", data, device=None, symbol=None, subcarrier=None), waveform_dtype(data)
    devices, symbols, tones = data.shape[-3:]
    shares = as_batch(np.asarray(weights) / devices, leading, (devices, tones), dtype)
    mean = np.empty((*leading, symbols, tones), dtype)
    _weighted_sum(as_batch(data, leading, data.shape[-3:], dtype), shares, mean.reshape(-1))
    return mean


def mean_square(grid: ComplexArray, ofdm: Numerology) -> FloatArray:
    """Mean of |grid[..., symbol, subcarrier]|² over the symbols and the used subcarriers."""
    leading, dtype = require_axes("grid", grid, symbol=ofdm.symbols, subcarrier=ofdm.subcarriers), waveform_dtype(grid)
    grids = as_batch(grid, leading, grid.shape[-2:], dtype)
    sums = np.zeros(len(grids))
    _add_energy(grids, ofdm.used.astype(dtype), sums)
    return sums.reshape(leading) / (ofdm.symbols * ofdm.used_count)


@kernel(lanes, allocates=False)
def _weighted_sum(data: ComplexArray, weights: ComplexArray, out: ComplexArray) -> None:
    frames, devices, symbols, tones = data.shape
    for f in range(frames):
        for m in range(symbols):
            for n in range(0, tones, WIDTH):
                summed, count = zeros_like(out), tones - n
                for k in range(f * devices, (f + 1) * devices):
                    value = read(data, (k * symbols + m) * tones + n, count)
                    summed = multiply_add(value, read(weights, k * tones + n, count), summed)
                write(out, (f * symbols + m) * tones + n, count, summed)


@kernel(lanes, allocates=False)
def _add_energy(grids: ComplexArray, used: ComplexArray, sums: FloatArray) -> None:
    frames, symbols, tones = grids.shape
    for f in range(frames):
        for n in range(0, tones, WIDTH):
            energy = zeros_like(grids)
            for m in range(symbols):
                energy += power(read(grids, (f * symbols + m) * tones + n, tones - n))
            sums[f] += total(energy * read(used, n, tones - n)).real
