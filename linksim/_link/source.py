"""The data that the devices send."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from linksim._base.arrays import Array, ComplexArray, FloatArray, IntArray
from linksim._random.streams import Streams
from linksim._scenario.scenario import Scenario
from linksim._waveform.numerology import Numerology
from linksim._waveform.qam import QAM_ORDERS, qam_constellation
from linksim._waveform.readings import ReadingCodec


class DataSource(Protocol):
    @property
    def dtype(self) -> np.dtype[Any]:
        """The precision of the data, and so of every waveform."""

    @property
    def power(self) -> FloatArray:
        """``[device]``: the mean of |C|²."""

    @property
    def energy_variance(self) -> float:
        """The variance of |C|², over its squared mean."""

    @property
    def covariance(self) -> Array | None:
        """E[C·Cᴴ] between the devices, or None for independent data of unit variance."""

    @property
    def joint_energy(self) -> FloatArray | None:
        """E[|C_k|²·|C_j|²] between the devices, which tells whether their values are large at the same time."""

    def draw(self, streams: Streams, data: ComplexArray) -> ComplexArray:
        """Fill and return ``data[trial, device, symbol, subcarrier]``, with zero on null subcarriers."""


@dataclass(frozen=True)
class RandomData:
    """Independent Gaussian or QAM symbols."""

    kind: str
    devices: int
    ofdm: Numerology
    dtype: np.dtype[Any]
    covariance = joint_energy = None

    @property
    def power(self) -> FloatArray:
        return np.ones(self.devices)

    @property
    def energy_variance(self) -> float:
        return 1.0 if self.kind == "gaussian" else float(np.var(np.abs(qam_constellation(QAM_ORDERS[self.kind])) ** 2))

    def draw(self, streams: Streams, data: ComplexArray) -> ComplexArray:
        ofdm, stream = self.ofdm, streams("data")
        if self.kind == "gaussian":
            stream.fill_gaussian(data)
        else:
            order, words = QAM_ORDERS[self.kind], stream.words((*data.shape[:-1], -(-ofdm.subcarriers // 8)))
            random_bytes = words.view(np.uint8)[..., : ofdm.subcarriers]
            data[...] = qam_constellation(order).astype(self.dtype)[random_bytes & (order - 1)]
        if ofdm.null_subcarriers:
            data[..., ~ofdm.used] = 0
        return data


@dataclass(frozen=True)
class ReadingData:
    """A user's readings, as many in each frame as fit."""

    codec: ReadingCodec
    ofdm: Numerology
    dtype: np.dtype[Any]
    energy_variance = 1.0  # taken to be that of Gaussian values

    @property
    def covariance(self) -> Array:
        return self.codec.covariance

    @property
    def joint_energy(self) -> FloatArray:
        return self.codec.joint_energy

    @property
    def power(self) -> FloatArray:
        return np.diagonal(self.covariance).real

    def schedule(self, streams: Streams) -> IntArray:
        """The reading in each ``[trial, slot]``."""
        return self.codec.schedule(streams.trials, self.ofdm, streams("data"))

    def draw(self, streams: Streams, data: ComplexArray) -> ComplexArray:
        data[...] = self.codec.encode(self.schedule(streams), self.ofdm)
        return data


def source_of(scenario: Scenario, readings: ReadingCodec | None) -> DataSource:
    ofdm, dtype = scenario.numerology, np.dtype(np.complex64 if scenario.precision == "single" else np.complex128)
    if readings is not None:
        return ReadingData(readings, ofdm, dtype)
    return RandomData(scenario.devices.data, scenario.device_count, ofdm, dtype)
