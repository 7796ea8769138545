"""The high sidelobes in delay that an uneven spectrum gives a map."""

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._base.jit import kernel
from linksim._base.scratch import per_thread
from linksim._simd import fft, lanes
from linksim._simd.fft import Transform, new_transform, transform
from linksim._simd.lanes import WIDTH, address, load, new_tile, power, store

# A sidelobe of this correlation outgrows a peak at the usual threshold of 12 about once in 700 times, so lower ones are
# left out. A flat spectrum's are at most 0.22.
_LOW_SIDELOBE = 0.3
_LAG_STEPS = 16  # per sample of delay


def high_sidelobes(shares: FloatArray, indices: FloatArray, delay_samples: float) -> tuple[tuple[float, float], ...]:
    """Each one's correlation, and how many such are in reach of a peak on average. The ``shares`` sum to 1."""
    steps = _LAG_STEPS * delay_samples
    correlation = np.empty(min(int(steps), _LAG_STEPS * len(shares) // 2) + 1)
    lags = _peak_lags(*_tables(len(shares)), shares, indices, correlation)
    return tuple((correlation.item(lag), 2 * (1 - lag / steps)) for lag in lags.tolist())


@per_thread
def _tables(tones: int) -> tuple[Transform, FloatArray, FloatArray, ComplexArray]:
    """A transform, tiles of the ramps that delay by each fraction of a sample, and scratch space."""
    fractions = np.arange(_LAG_STEPS).reshape(-1, 1, WIDTH) / _LAG_STEPS
    ramps, double = np.exp(-2j * np.pi / tones * np.arange(tones)[:, None] * fractions), np.dtype(complex)
    tiles = np.stack([ramps.real, ramps.imag], 2)
    return new_transform(tones, double, few=True), tiles, new_tile(tones, double), np.empty(tones, double)


@kernel(lanes, fft)
def _peak_lags(
    plan: Transform, ramps: FloatArray, lags: FloatArray, in_order: ComplexArray,
    shares: FloatArray, indices: FloatArray, correlation: FloatArray,
) -> np.ndarray:  # fmt: skip
    """Fill ``correlation[lag]`` with |Σ shares·exp(-j2π·indices·lag / (steps·N))|, and return where it peaks."""
    tones, wholes = len(shares), -(-len(correlation) // _LAG_STEPS)
    for n in range(tones):
        in_order[int(indices[n]) + tones // 2] = shares[n]
    for block in range(len(ramps)):
        transform(plan, address(ramps[block], 0), address(in_order, 0), address(lags, 0), wholes)
        for whole in range(wholes):
            store(lags, whole, power(load(lags, whole)))
            first = whole * _LAG_STEPS + block * WIDTH
            for lane in range(min(WIDTH, len(correlation) - first)):
                correlation[first + lane] = np.sqrt(lags[whole, 0, lane])
    peaks, count = np.empty(len(correlation), np.int64), 0
    for lag in range(1, len(correlation) - 1):
        if correlation[lag + 1] <= correlation[lag] > max(correlation[lag - 1], _LOW_SIDELOBE) + 1e-9:
            peaks[count], count = lag, count + 1
    return peaks[:count]
