"""What every radar receiver is given, which holds nothing about the targets, and what it answers."""

from typing import NamedTuple

from linksim._base.arrays import Array, ComplexArray, FloatArray


class Spectrum(NamedTuple):
    """What each device knows before a frame, and what follows from it. Arrays start with ``[frame, device]``."""

    power_mw: FloatArray  # the mean of |X|² on each subcarrier
    disturbance_mw: FloatArray  # noise plus interference on each subcarrier
    weights: FloatArray  # these two are what ``inverse_weights`` makes of the disturbance
    least_disturbance_mw: FloatArray
    unit_variances: FloatArray  # of range and of velocity, for a lone echo with α² = 1
    noise_mw: FloatArray  # at each antenna. An array's receiver uses nothing else of the disturbance.


class RadarCapture(NamedTuple):
    """All that the devices' receivers may see. Every array starts with ``[frame, device]``."""

    samples: ComplexArray  # [frame, device, antenna, sample]
    sent: ComplexArray  # the grid X = B·C
    data: ComplexArray
    precoder: Array
    spectrum: Spectrum


class Reports(NamedTuple):
    """What each device found, as ``[frame, device, detection]``, strongest first and padded with NaN.

    A variance is that of the receiver in use, above its threshold, at the gain that it estimated.
    """

    range_m: FloatArray
    velocity_mps: FloatArray
    gain: FloatArray  # the echo's power gain α²
    range_variance_m2: FloatArray
    velocity_variance_m2s2: FloatArray
    angle_deg: FloatArray  # NaN without an array
    angle_variance_deg2: FloatArray
    settled: FloatArray  # 0 throughout where an array's fit did not settle, and otherwise 1; NaN without an array
