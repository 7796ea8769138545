"""The paper's scheme: each device sends B·C, and the access point takes Σ W·Y/K over its antennas."""

from typing import Any, NamedTuple

import numpy as np

from linksim._aircomp.schemes.aggregation import aggregate
from linksim._aircomp.schemes.beam import Beam
from linksim._aircomp.schemes.prediction import predicted_mse
from linksim._base.arrays import Array, ComplexArray, FloatArray
from linksim._channel.estimation import ChannelEstimate
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import precode_into


class CoherentScheme(NamedTuple):
    """A ``Scheme`` whose estimate is linear in the data, so that each frame can be predicted and scored alone."""

    precoder: ComplexArray  # B
    aggregator: ComplexArray  # W, as [trial, antenna, subcarrier]
    beam: Beam
    ofdm: Numerology

    def in_precision(self, dtype: np.dtype[Any]) -> "CoherentScheme":
        return self._replace(precoder=self.precoder.astype(dtype), aggregator=self.aggregator.astype(dtype))

    def encode(self, data: ComplexArray, grid: ComplexArray) -> ComplexArray:
        return precode_into(grid, data, self.precoder)

    def receive(self, samples: ComplexArray) -> ComplexArray:
        each = aggregate(samples, self.aggregator, self.precoder.shape[1], self.ofdm)
        return each[:, 0] if each.shape[1] == 1 else each.sum(1)  # a sum would copy the frames

    def predicted_error(
        self, known: ChannelEstimate, covariance: Array | None, weights: FloatArray | None
    ) -> FloatArray:
        """``[trial]``: the estimate's MSE, for data of this ``covariance`` and a mean with these ``weights``."""
        arrays = self.beam.response(known.mean), self.precoder, self.beam.weight, known.noise_mw
        variance = self.beam.error_variance(known)
        return predicted_mse(
            *arrays, self.ofdm, response_error_variance=variance, covariance=covariance, weights=weights
        )

    def shares(self, response: ComplexArray) -> ComplexArray:
        """``[trial, device, subcarrier]``: W·H·B/K, the factor with which each device's data are in the estimate."""
        return self._weight[:, None] * self.precoder * self.beam.response(response)

    def share_variance(self, known: ChannelEstimate) -> FloatArray | None:
        """How far those shares may be from the ones that ``known.mean`` gives. None if they are exact."""
        variance = self.beam.error_variance(known)
        return None if variance is None else variance * np.abs(self._weight[:, None] * self.precoder) ** 2

    def noise_variance(self, noise_mw: FloatArray) -> FloatArray:
        """``[trial, subcarrier]``: of the noise in the estimate."""
        return noise_mw[:, None] * np.abs(self._weight) ** 2

    @property
    def _weight(self) -> ComplexArray:
        return self.beam.weight * (1 / self.precoder.shape[1])
