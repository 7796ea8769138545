"""Square QAM."""

import numpy as np

from linksim._base.arrays import ComplexArray

QAM_ORDERS = {"qpsk": 4, "qam16": 16, "qam64": 64}


def qam_constellation(order: int) -> ComplexArray:
    """The points of a square constellation of unit mean power."""
    side = round(order**0.5)
    levels = 2 * np.arange(side) - (side - 1)
    return (levels[:, None] + 1j * levels).ravel() / np.sqrt(2 * (order - 1) / 3)
