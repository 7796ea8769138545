"""An array and its aggregator W, seen as one antenna with the weight ‖W‖.

The beam W/‖W‖ leaves the noise as it is. So every formula for one antenna holds for the beam's output, and only the
simulation of the samples needs the antennas themselves.
"""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._channel.antennas import unit_length
from linksim._channel.estimation import ChannelEstimate


class Beam(NamedTuple):
    direction: ComplexArray  # [trial, antenna, subcarrier], of unit length
    weight: ComplexArray  # [trial, subcarrier]

    @classmethod
    def of(cls, aggregator: ComplexArray) -> "Beam":
        """One antenna is its own beam, and its weight keeps its phase."""
        if aggregator.shape[1] == 1:
            return cls(np.broadcast_to(1 + 0j, aggregator.shape), aggregator[:, 0])
        return cls(unit_length(aggregator.mT).mT, np.linalg.norm(aggregator, axis=-2) + 0j)

    def response(self, at_antennas: ComplexArray) -> ComplexArray:
        """``[trial, device, subcarrier]``, from ``[trial, device, antenna, subcarrier]``."""
        return at_antennas[:, :, 0] if at_antennas.shape[2] == 1 else (at_antennas * self.direction[:, None]).sum(-2)

    def error_variance(self, known: ChannelEstimate) -> FloatArray | None:
        """Of that response."""
        if known.error_variance is None:
            return None
        direction = self.direction[:, None]
        if known.error_covariance is None:
            variance = (known.error_variance * np.abs(direction) ** 2).sum(-2)
        else:
            variance = np.abs((direction * (known.error_covariance @ direction.conj())).sum(-2))
        return sum((np.abs(self.response(error)) ** 2 for error in known.common_errors), variance)
