"""Turning users' readings into data symbols, and the aggregated symbols back into their units."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linksim._base.arrays import Array, ComplexArray, IntArray
from linksim._random.source import RandomSource
from linksim._waveform.numerology import Numerology


@dataclass(frozen=True)
class ReadingCodec:
    """Each device takes off its own average, and all divide by one scale, so that the mean survives.

    The scale is the largest device's standard deviation, which keeps every device within its power budget.
    Real readings travel two to a symbol.
    """

    normalised: Array  # [reading, device]
    offset: complex
    scale: float

    @classmethod
    def fit(cls, values: Array) -> "ReadingCodec":
        centred = values - values.mean(0)
        scale = float(centred.std(0).max()) or 1.0
        return cls(centred / scale, values.mean(), scale)

    @property
    def per_symbol(self) -> int:
        return 1 if np.iscomplexobj(self.normalised) else 2

    @cached_property
    def covariance(self) -> Array:
        """E[C·Cᴴ] between the devices."""
        return self.normalised.T @ self.normalised.conj() / len(self.normalised)

    @cached_property
    def joint_energy(self) -> Array:
        """E[|C_k|²·|C_j|²]. Two real readings in one symbol are independent, since they are shuffled."""
        energy, share = np.abs(self.normalised) ** 2, 1 / self.per_symbol
        return share * energy.T @ energy / len(energy) + (1 - share) * np.outer(*[energy.mean(0)] * 2)

    def per_frame(self, ofdm: Numerology) -> int:
        return self.per_symbol * ofdm.symbols * ofdm.used_count

    def schedule(self, trials: Sequence[int], ofdm: Numerology, rng: RandomSource) -> IntArray:
        """The reading in each ``[trial, slot]``: the next ones in turn, round and round, shuffled within the frame.

        The shuffle is known to all. Without it, slowly changing readings would make a waveform of pulses.
        """
        slots = self.per_frame(ofdm)
        order = np.argsort(rng.random((len(trials), slots)), axis=-1)
        return (np.array(trials)[:, None] * slots + order) % len(self.normalised)

    def encode(self, schedule: IntArray, ofdm: Numerology) -> ComplexArray:
        """``data[trial, device, symbol, subcarrier]``."""
        values = np.ascontiguousarray(self.normalised[schedule].swapaxes(1, 2)) / np.sqrt(self.per_symbol)
        data = np.zeros((*values.shape[:2], ofdm.symbols, ofdm.subcarriers), complex)
        data[..., ofdm.used] = values.view(complex).reshape(*data.shape[:-1], ofdm.used_count)
        return data

    def decode(self, mean_grid: ComplexArray, ofdm: Numerology) -> Array:
        """The devices' mean in each ``[trial, slot]``, in the readings' units."""
        symbols = np.ascontiguousarray(mean_grid[..., ofdm.used], complex).reshape(len(mean_grid), -1)
        return symbols.view(self.normalised.dtype) * (self.scale * np.sqrt(self.per_symbol)) + self.offset
