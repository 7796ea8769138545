"""Paths in the form that the propagation kernels take."""

import math
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import BoolArray, ComplexArray, FloatArray, as_batch, require_finite
from linksim._base.jit import kernel
from linksim._channel.paths import WHOLE_SAMPLE_TOLERANCE, Paths
from linksim._waveform.numerology import Numerology


class KernelPaths(NamedTuple):
    """Paths as ``[frame, receiver·source·path]``, with delays in samples and Doppler in radians a sample.

    A static path on a whole sample ``is_tap``, and any other that is heard within the frame ``is_exact``.
    """

    gain: ComplexArray
    delay: FloatArray
    doppler_rad: FloatArray
    is_tap: BoolArray
    is_exact: BoolArray
    any_tap: bool
    any_exact: bool
    antennas: int = 1  # so many receivers in a row have paths that differ only in phase


def prepare_paths(paths: Paths, leading: tuple[int, ...], ofdm: Numerology) -> KernelPaths:
    shape = paths.shape[-3:]
    gain = as_batch(paths.gain, leading, shape, complex)
    delay = as_batch(paths.delay_s * ofdm.sample_rate_hz, leading, shape, float)
    doppler_rad = as_batch(paths.doppler_hz * (2 * np.pi / ofdm.sample_rate_hz), leading, shape, float)
    is_tap, is_exact = np.empty((2, *gain.shape), bool)
    fields = [field.reshape(len(gain), math.prod(shape)) for field in (gain, delay, doppler_rad, is_tap, is_exact)]
    require_finite("paths: every delay and Doppler shift", delay + doppler_rad)
    _classify(*(field.reshape(-1) for field in fields), ofdm.frame_samples, WHOLE_SAMPLE_TOLERANCE)
    return KernelPaths._make([*fields, bool(is_tap.any()), bool(is_exact.any()), 1])


@kernel(allocates=False)
def _classify(
    gain: ComplexArray,
    delay: FloatArray,
    doppler_rad: FloatArray,
    is_tap: BoolArray,
    is_exact: BoolArray,
    length: int,
    tolerance: float,
) -> None:
    for i in range(len(gain)):
        whole = np.rint(delay[i])
        if abs(delay[i] - whole) <= tolerance * max(abs(whole), 1.0):
            delay[i] = whole
        heard = gain[i] != 0 and abs(delay[i]) < length
        is_tap[i] = heard and doppler_rad[i] == 0 and delay[i] == whole
        is_exact[i] = heard and not is_tap[i]
