"""The access point's estimate of the devices' mean, and its measured error."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import ComplexArray, FloatArray, as_batch, require_axes, waveform_dtype
from linksim._base.errors import InputError
from linksim._base.jit import kernel
from linksim._simd import lanes
from linksim._simd.lanes import WIDTH, multiply_add, power, read, total, zeros_like
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import demodulate, precode


def aggregate(samples: ArrayLike, aggregator: ArrayLike, devices: int, ofdm: Numerology) -> ComplexArray:
    """The access point's estimate of the mean of the devices' data.

        F̂_mn = W_n · Y_mn / K

    Args:
        samples: What the access point received, in √mW, ``[..., sample]``. Y is their demodulated grid.
        aggregator: W in 1/√mW, ``[..., subcarrier]``.
        devices: K.
        ofdm: The numerology.

    Returns:
        F̂, ``[..., symbol, subcarrier]``.

    Source:
        The paper, equation (8).

    Example:
        >>> from linksim.blocks import Numerology, aggregate, modulate
        >>> ofdm = Numerology(2, 0, 1)
        >>> in_the_air = modulate([[[1, 2]], [[3, 6]]], ofdm).sum(0)  # two devices, over perfect channels
        >>> aggregate(in_the_air, [1, 1], 2, ofdm).real.round(6)
        array([[2., 4.]])
    """
    if not devices >= 1 or devices % 1:
        raise InputError(f"devices must be whole and at least 1, not {devices}.")
    return precode(demodulate(samples, ofdm), np.asarray(aggregator) * (1 / devices))


def measured_mse(estimate: ArrayLike, data: ArrayLike, ofdm: Numerology) -> FloatArray:
    """The mean square error (MSE) that one frame's estimate of the mean really has.

        MSE = mean over m and the used n of |F̂_mn - Σ_k C_kmn / K|²

    Args:
        estimate: F̂, ``[..., symbol, subcarrier]``.
        data: C, ``[..., device, symbol, subcarrier]``.
        ofdm: The numerology.

    Returns:
        The MSE, ``[...]``, in the data's units squared.

    Source:
        The paper, equation (2) and the first line of (9).

    Example:
        >>> from linksim.blocks import Numerology, measured_mse
        >>> float(measured_mse([[2, 5]], [[[1, 2]], [[3, 6]]], Numerology(2, 0, 1)))
        0.5
    """
    data, dtype = np.asarray(data), waveform_dtype(data)
    leading = require_axes("data", data, device=None, symbol=ofdm.symbols, subcarrier=ofdm.subcarriers)
    grids = as_batch(data, leading, data.shape[-3:], dtype)
    return mean_square_error(grids, None, as_batch(estimate, leading, data.shape[-2:], dtype), ofdm).reshape(leading)


def mean_square_error(
    data: ComplexArray, shares: ComplexArray | None, added: ComplexArray | None, ofdm: Numerology
) -> FloatArray:
    """The same for the error ``added + Σ_k shares[frame, k, subcarrier] · data[frame, k, :, :]``.

    The shares are -1/K by default. The arrays are contiguous, and of one precision.
    """
    used, less_the_mean = _tables(ofdm, data.shape[1], data.dtype)
    shares, means = less_the_mean if shares is None else shares, np.empty(len(data))
    _mean_energy(data, shares, shares[:0] if added is None else added, used, ofdm.used_count, means)
    return means


@lru_cache(maxsize=16)
def _tables(ofdm: Numerology, devices: int, dtype: np.dtype[Any]) -> tuple[ComplexArray, ComplexArray]:
    return ofdm.used.astype(dtype), np.full((1, devices, ofdm.subcarriers), -1 / devices, dtype)


@kernel(lanes, allocates=False)
def _mean_energy(
    data: ComplexArray,
    shares: ComplexArray,
    start: ComplexArray,
    used: ComplexArray,
    used_count: int,
    means: FloatArray,
) -> None:
    frames, devices, symbols, tones = data.shape
    for f in range(frames):
        own_shares, summed = shares[f % len(shares)], 0.0
        for m in range(symbols):
            energy = zeros_like(data)
            for n in range(0, tones, WIDTH):
                count = tones - n
                error = read(start, (f * symbols + m) * tones + n, count) if len(start) else zeros_like(data)
                for k in range(devices):
                    value = read(data, ((f * devices + k) * symbols + m) * tones + n, count)
                    error = multiply_add(value, read(own_shares, k * tones + n, count), error)
                energy = multiply_add(power(error), read(used, n, count), energy)
            summed += total(energy).real
        means[f] = summed / (symbols * used_count)
