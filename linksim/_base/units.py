"""Physical constants and decibels."""

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import FloatArray

SPEED_OF_LIGHT_MPS = 299_792_458.0


def from_db(decibels: ArrayLike) -> FloatArray:
    """A power ratio from dB, or mW from dBm."""
    return 10 ** (np.asarray(decibels, float) / 10)


def to_db(ratio: ArrayLike) -> FloatArray:
    """dB from a power ratio, or dBm from mW. Zero gives -inf."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.asarray(ratio, float))
