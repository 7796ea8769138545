"""The AirComp cost in the units of ``scaling``, and the small kernels that every solver shares."""

import math

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._base.jit import kernel


def aligned_zeros(*shape: int) -> FloatArray:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    padded = np.zeros(size + 8)
    skip = -padded.ctypes.data % 64 // 8
    return padded[skip : skip + size].reshape(shape)


@kernel(inline=True, allocates=False, inner=True)
def aim_of(aim: FloatArray | None, device: int) -> float:
    """Without weights this compiles to a constant, which keeps the rounding that a search can amplify as it is."""
    if aim is None:
        return 1.0
    return aim[device]


@kernel(inline=True, allocates=False, inner=True)
def update_weights(
    gain: FloatArray,
    error: FloatArray,
    aim: FloatArray | None,
    amplitude: FloatArray,
    weight: FloatArray,
    received: FloatArray,
) -> None:
    """Set each tone's MMSE ``weight``, and its ``received`` power. ``error`` is the variance of ``gain``."""
    devices, tones = gain.shape
    for n in range(tones):
        weight[n], received[n] = 0.0, 1.0
    for k in range(devices):
        for n in range(tones):
            weight[n] += aim_of(aim, k) * gain[k, n] * amplitude[k, n]
            received[n] += (gain[k, n] ** 2 + error[k, n]) * amplitude[k, n] ** 2
    for n in range(tones):
        weight[n] /= received[n]


@kernel(inline=True, allocates=False, inner=True)
def total_cost(
    gain: FloatArray, error: FloatArray, aim: FloatArray | None, amplitude: FloatArray, weight: FloatArray
) -> float:
    devices, tones = gain.shape
    cost = 0.0
    for n in range(tones):
        cost += weight[n] ** 2
    for k in range(devices):
        for n in range(tones):
            effective_gain = weight[n] * amplitude[k, n]
            cost += (effective_gain * gain[k, n] - aim_of(aim, k)) ** 2 + error[k, n] * effective_gain**2
    return cost


@kernel(inline=True, allocates=False, inner=True)
def device_power(amplitude: FloatArray, device: int) -> float:
    power = 0.0
    for n in range(amplitude.shape[1]):
        power += amplitude[device, n] ** 2
    return power


@kernel(inline=True, allocates=False, inner=True)
def clamp_power(amplitude: FloatArray, device: int, power_floor: float) -> None:
    """Scale one device's amplitudes until its power is between ``power_floor`` and 1."""
    tones = amplitude.shape[1]
    power = device_power(amplitude, device)
    if power_floor <= power <= 1:
        return
    scale = np.sqrt(min(max(power, power_floor), 1.0) / power)
    for n in range(tones):
        amplitude[device, n] = amplitude[device, n] * scale if power > 0 else np.sqrt(power_floor / tones)


@kernel(inline=True, allocates=False, inner=True)
def copy_rows(source: FloatArray, target: FloatArray) -> None:
    """``target[:] = source``, without the seconds that numba takes to compile that."""
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@kernel(inline=True, allocates=False, inner=True)
def record(trace: FloatArray, cost: float, phase: float, device: float) -> None:
    """Add a step to a history, if it has room."""
    row = int(trace[0, 0]) + 1
    if row < trace.shape[0]:
        trace[0, 0] = row
        trace[row, 0], trace[row, 1], trace[row, 2] = cost, phase, device
