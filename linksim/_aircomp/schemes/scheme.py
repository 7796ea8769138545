"""What the link's waveform stages ask of a way to compute over the air."""

from collections.abc import Iterator
from typing import Any, Protocol, Self

import numpy as np

from linksim._base.arrays import Array, ComplexArray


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

    def receive(self, samples: ComplexArray) -> Array:
        """From ``samples[trial, antenna, sample]``, the access point's estimate as ``[trial, symbol, subcarrier]``."""
