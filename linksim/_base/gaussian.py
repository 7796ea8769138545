"""Circular Gaussian values from raw generator bits, by the Box-Muller transform.

A value takes 32 bits for its size and 16 for its phase. So |z|² is exponential up to 22.9 times its mean, which
cuts off a tail of probability 1e-10, and the phase's steps first show in moments of order 65,536. Both precisions
give the same values, to rounding.
"""

from typing import Any

import numpy as np

from linksim._base.arrays import Array, ComplexArray
from linksim._base.jit import kernel

_f = np.float32
_ROOT_HALF_BITS = np.float32(np.sqrt(0.5)).view(np.int32)


def words_needed(count: int) -> int:
    """How many 64-bit words make ``count`` values."""
    return -(-3 * count // 4)


def gaussian_from_bits(words: Array, count: int, dtype: np.dtype[Any], variance: float = 1.0) -> ComplexArray:
    """``[row, count]`` values of that variance, from contiguous uint64 ``words[row, words_needed(count)]``."""
    sizes, phases = words.view(np.uint32), words.view(np.int16)
    if dtype == np.complex64:
        values = np.empty((len(words), count), dtype)
        _box_muller(sizes, phases, _f(variance), values.view(np.float32))
        return values
    size = np.sqrt(-variance * np.log((sizes[:, :count] + 0.5) * 2.0**-32))
    return size * np.exp(2j * np.pi * 2.0**-16 * (phases[:, 2 * count : 3 * count] + 0.5))


@kernel(allocates=False)
def _box_muller(all_sizes: Array, all_phases: Array, variance: np.float32, all_parts: Array) -> None:
    """Branch-free polynomials let the compiler vectorise the loop."""
    count = all_parts.shape[1] // 2
    for row in range(len(all_parts)):
        sizes, phases, parts = all_sizes[row], all_phases[row, 2 * count :], all_parts[row]
        for i in range(count):
            uniform = _f((_f(sizes[i]) + _f(0.5)) * _f(2.0**-32))
            # uniform = 2^exponent · mantissa with the mantissa in [√½, √2), whose logarithm is 2·atanh(s)
            bits = np.int32(uniform.view(np.int32) - _ROOT_HALF_BITS)
            mantissa = np.int32((bits & 0x7FFFFF) + _ROOT_HALF_BITS).view(np.float32)
            s = (mantissa - _f(1)) / (mantissa + _f(1))
            s2 = s * s
            series = _f(2) + s2 * (_f(2 / 3) + s2 * (_f(2 / 5) + s2 * _f(2 / 7)))
            size = np.sqrt(abs(variance * (_f(np.int32(bits >> 23)) * _f(np.log(2)) + s * series)))
            # The phase is a whole number of half turns, which flip the sign, and an angle within ±π/2.
            x = (_f(np.int16(phases[i] << 1)) + _f(1)) * _f(np.pi * 2.0**-16)
            size = size if np.int16(phases[i] + 0x4000) >= 0 else -size
            x2 = x * x
            sine = _f(1 / 120) + x2 * (_f(-1 / 5040) + x2 * (_f(1 / 362880) + x2 * _f(-1 / 39916800)))
            cosine = _f(-1 / 720) + x2 * (_f(1 / 40320) + x2 * (_f(-1 / 3628800) + x2 * _f(1 / 479001600)))
            parts[2 * i] = size * (_f(1) + x2 * (_f(-1 / 2) + x2 * (_f(1 / 24) + x2 * cosine)))
            parts[2 * i + 1] = size * (x + x * x2 * (_f(-1 / 6) + x2 * sine))
