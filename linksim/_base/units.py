"""Physical constants and decibels."""

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import FloatArray

SPEED_OF_LIGHT_MPS = 299_792_458.0
_THERMAL_NOISE_MW_PER_HZ = 1.380649e-23 * 290 * 1e3  # Boltzmann's constant times 290 K


def from_db(decibels: ArrayLike) -> FloatArray:
    """A power ratio from dB, or mW from dBm."""
    return 10 ** (np.asarray(decibels, float) / 10)


def to_db(ratio: ArrayLike) -> FloatArray:
    """dB from a power ratio, or dBm from mW. Zero gives -inf."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.asarray(ratio, float))


def thermal_noise_dbm(bandwidth_hz: float, noise_figure_db: ArrayLike) -> FloatArray:
    return to_db(_THERMAL_NOISE_MW_PER_HZ * bandwidth_hz) + np.asarray(noise_figure_db, float)
