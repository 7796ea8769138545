"""Circular Gaussian values from raw generator bits, by the Box-Muller transform.

One 64-bit word gives one complex value: 32 bits for its size and 32 for its phase. So |z|² is exponential up to
22.9 times its mean, which cuts off a tail of probability 1e-10. Both precisions give the same values, to rounding.
"""

from typing import Any

import numpy as np

from linksim._base.arrays import Array, ComplexArray
from linksim._base.jit import kernel

_f = np.float32
_ROOT_HALF_BITS = np.float32(np.sqrt(0.5)).view(np.int32)


def gaussian_from_bits(words: Array, dtype: np.dtype[Any], variance: float = 1.0) -> ComplexArray:
    """Values of that variance in the shape of ``words``, a contiguous uint64 array that may be overwritten."""
    if dtype == np.complex64:
        _box_muller(words.reshape(-1), _f(variance))
        return words.view(np.complex64)
    halves = words[..., None].view(np.uint32)
    size = np.sqrt(-variance * np.log((halves[..., 0] + 0.5) * 2.0**-32))
    return size * np.exp(2j * np.pi * 2.0**-32 * halves[..., 1])


@kernel(allocates=False)
def _box_muller(words: Array, variance: np.float32) -> None:
    """Overwrite each word with a complex64. Branch-free polynomials let the compiler vectorise the loop."""
    for i in range(len(words)):
        word = words[i]
        uniform = _f((_f(np.uint32(word)) + _f(0.5)) * _f(2.0**-32))
        # uniform = 2^exponent · mantissa with the mantissa in [√½, √2), whose logarithm is 2·atanh(s)
        bits = np.int32(uniform.view(np.int32) - _ROOT_HALF_BITS)
        mantissa = np.int32((bits & 0x7FFFFF) + _ROOT_HALF_BITS).view(np.float32)
        s = (mantissa - _f(1)) / (mantissa + _f(1))
        s2 = s * s
        series = _f(2) + s2 * (_f(2 / 3) + s2 * (_f(2 / 5) + s2 * (_f(2 / 7) + s2 * _f(2 / 9))))
        size = np.sqrt(abs(variance * (_f(np.int32(bits >> 23)) * _f(np.log(2)) + s * series)))
        # the phase is a whole number of half turns, which flip the sign, and an angle within ±π/2
        phase = np.uint32(word >> np.uint64(32))
        x = _f(np.int32(phase << np.uint32(1))) * _f(np.pi * 2.0**-32)
        size = size if np.int32(phase + np.uint32(1 << 30)) >= 0 else -size
        x2 = x * x
        sine = _f(1 / 120) + x2 * (_f(-1 / 5040) + x2 * (_f(1 / 362880) + x2 * _f(-1 / 39916800)))
        sine = x + x * x2 * (_f(-1 / 6) + x2 * sine)
        cosine = _f(-1 / 720) + x2 * (_f(1 / 40320) + x2 * (_f(-1 / 3628800) + x2 * _f(1 / 479001600)))
        cosine = _f(1) + x2 * (_f(-1 / 2) + x2 * (_f(1 / 24) + x2 * cosine))
        real, imag = _f(size * cosine).view(np.uint32), _f(size * sine).view(np.uint32)
        words[i] = np.uint64(real) | np.uint64(imag) << np.uint64(32)
