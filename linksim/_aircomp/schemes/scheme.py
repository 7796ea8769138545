"""What the link asks of a way to compute over the air."""

from collections.abc import Iterator
from typing import Any, Protocol, Self

import numpy as np

from linksim._base.arrays import Array, ComplexArray, FloatArray
from linksim._channel.estimation import ChannelEstimate


class Scheme(Protocol):
    """Of a batch of trials. It is a named tuple whose arrays start with the trial axis, so it can be cut into parts."""

    def __iter__(self) -> Iterator[Any]:
        """Its fields."""

    @property
    def precoder(self) -> ComplexArray:
        """``[trial, device, subcarrier]``: the factor on each device's unit-power symbols, which its radar knows."""

    def in_precision(self, dtype: np.dtype[Any]) -> Self:
        """Ready to ``encode`` and ``receive`` waveforms of this type."""

    def encode(self, data: ComplexArray, grid: ComplexArray) -> ComplexArray:
        """Fill and return ``grid[trial, device, symbol, subcarrier]``, which the devices send."""

    def receive(self, samples: ComplexArray) -> ComplexArray:
        """From ``samples[trial, antenna, sample]``, the estimate of the mean as ``[trial, symbol, subcarrier]``."""

    def predicted_error(
        self, known: ChannelEstimate, covariance: Array | None, weights: FloatArray | None
    ) -> FloatArray:
        """``[trial]``: that estimate's MSE, for data of this ``covariance`` and a mean with these ``weights``."""

    def shares(self, response: ComplexArray) -> ComplexArray:
        """``[trial, device, subcarrier]``: the factor with which each device's data are in the estimate."""

    def share_variance(self, known: ChannelEstimate) -> FloatArray | None:
        """How far those shares may be from the ones that ``known.mean`` gives. None if they are exact."""

    def noise_variance(self, noise_mw: FloatArray) -> FloatArray:
        """``[trial, subcarrier]``: of the noise in the estimate."""
