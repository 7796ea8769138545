"""The sums over a spectrum from which a correlating receiver's error follows.

Such a receiver adds up the subcarriers. Subcarrier n gives its peak the signal u_n and the noise variance v_n in each
symbol. For ``ml`` both are the SINR; for the matched filter they are the echo's amplitude and the disturbance.
"""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import FloatArray, as_batch
from linksim._base.jit import kernel

# Of the mean, at which a flat floor is tried under the spectrum. Any level gives a valid bound, so these decide only
# how often the sidelobes must be worked out.
_LEVELS = (0.15, 0.5, 0.9)


class Moments(NamedTuple):
    """Arrays ``[...]``. A name's digit is the power of x, the subcarrier's distance from the centroid of u."""

    u0: FloatArray  # Σ u
    u2: FloatArray  # Σ u·x²
    v0: FloatArray
    v2: FloatArray
    v4: FloatArray
    squares0: FloatArray  # Σ u², which is large against (Σ u)² where few subcarriers carry the signal
    squares2: FloatArray
    squares4: FloatArray
    least_drop: FloatArray  # every sidelobe of |Σ u·exp(jnθ)| is at least this far below Σ u


def spectral_moments(signal: FloatArray, noise: FloatArray, index: FloatArray, flat_sidelobe: float) -> Moments:
    """From u and v as ``[..., used subcarrier]``. ``flat_sidelobe`` is the highest sidelobe of equal weights."""
    leading = signal.shape[:-1]
    rows = (as_batch(values, leading, index.shape, float) for values in (signal, noise))
    sums = np.empty((len(Moments._fields), signal.size // len(index)))
    _sum_rows(*rows, index, flat_sidelobe, sums)
    return Moments._make(sums.reshape(len(sums), *leading))


@kernel(allocates=False)
def _sum_rows(signal: FloatArray, noise: FloatArray, index: FloatArray, flat_sidelobe: float, sums: FloatArray) -> None:
    tones = len(index)
    for row in range(len(signal)):
        u0 = u1 = 0.0
        for n in range(tones):
            u0 += signal[row, n]
            u1 += signal[row, n] * index[n]
        centre, mean = u1 / u0 if u0 > 0 else 0.0, u0 / tones
        u2 = v0 = v2 = v4 = squares0 = squares2 = squares4 = 0.0
        for n in range(tones):
            u, v, square = signal[row, n], noise[row, n], (index[n] - centre) ** 2
            u2 += u * square
            v0, v2, v4 = v0 + v, v2 + v * square, v4 + v * square * square
            squares0, squares2, squares4 = squares0 + u * u, squares2 + u * u * square, squares4 + (u * square) ** 2
        # A flat floor under the spectrum has known sidelobes, and a hole in it raises them by at most twice its depth.
        drop = 0.0
        for level in _LEVELS:
            holes = 0.0
            for n in range(tones):
                depth = level * mean - signal[row, n]
                holes += depth + abs(depth)
            drop = max(drop, level * u0 * (1 - flat_sidelobe) - holes)
        for i, total in enumerate((u0, u2, v0, v2, v4, squares0, squares2, squares4, drop)):
            sums[i, row] = total
