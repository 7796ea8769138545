"""The access point's estimate of the devices' mean, and its measured error."""

import numpy as np
from numpy.typing import ArrayLike

from linksim._base import lanes
from linksim._base.arrays import ComplexArray, FloatArray, as_batch, require_axes, waveform_dtype
from linksim._base.jit import kernel
from linksim._base.lanes import WIDTH, multiply_add, power, read, total, zeros_like
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import demodulate, precode


def aggregate(samples: ArrayLike, aggregator: ArrayLike, devices: int, ofdm: Numerology) -> ComplexArray:
    """W·Y/K as ``[..., symbol, subcarrier]``, from the access point's ``samples[..., sample]``."""
    return precode(demodulate(samples, ofdm), np.asarray(aggregator) * (1 / devices))


def measured_mse(estimate: ArrayLike, data: ArrayLike, ofdm: Numerology) -> FloatArray:
    """Mean of |estimate - the mean of ``data[..., device, symbol, subcarrier]``|² over a frame's used subcarriers."""
    return mean_square_error(np.asarray(data), -1.0, np.asarray(estimate), ofdm)


def mean_square_error(
    data: ComplexArray, mismatch: ArrayLike, added: ComplexArray | None, ofdm: Numerology
) -> FloatArray:
    """The same for the error ``added + Σ_k mismatch[..., k, subcarrier] · data[..., k, :, :] / K``."""
    leading = require_axes("data", data, device=None, symbol=ofdm.symbols, subcarrier=ofdm.subcarriers)
    dtype, devices, grid = waveform_dtype(data), data.shape[-3], data.shape[-2:]
    shares = as_batch(np.asarray(mismatch) * (1 / devices), leading, (devices, grid[1]), dtype)
    start = np.empty((0, *grid), dtype) if added is None else as_batch(added, leading, grid, dtype)
    sums = np.zeros(len(shares))
    _add_energy(as_batch(data, leading, data.shape[-3:], dtype), shares, start, ofdm.used.astype(dtype), sums)
    return sums.reshape(leading) / (ofdm.symbols * ofdm.used_count)


@kernel(lanes, allocates=False)
def _add_energy(
    data: ComplexArray, shares: ComplexArray, start: ComplexArray, used: ComplexArray, sums: FloatArray
) -> None:
    frames, devices, symbols, tones = data.shape
    for f in range(frames):
        for m in range(symbols):
            energy = zeros_like(data)
            for n in range(0, tones, WIDTH):
                count = tones - n
                error = read(start, (f * symbols + m) * tones + n, count) if len(start) else zeros_like(data)
                for k in range(f * devices, (f + 1) * devices):
                    value = read(data, (k * symbols + m) * tones + n, count)
                    error = multiply_add(value, read(shares, k * tones + n, count), error)
                energy = multiply_add(power(error), read(used, n, count), energy)
            sums[f] += total(energy).real
