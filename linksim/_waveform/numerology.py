"""The dimensions of an OFDM frame."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linksim._base.arrays import Array, BoolArray, IntArray
from linksim._base.errors import InputError
from linksim._base.units import SPEED_OF_LIGHT_MPS


@dataclass(frozen=True)
class Numerology:
    """The dimensions of an OFDM frame.

    The sample rate is N·Δf, and a symbol with its prefix lasts T = (N + N_c) / (N·Δf). Subcarrier axes are centred and
    ascending: n = -(N//2) ... N-1-N//2.

    Args:
        subcarriers: N, which may be odd.
        cyclic_prefix: N_c, in samples, from 0 to N.
        symbols: M, the OFDM symbols in a frame.
        spacing_hz: The subcarrier spacing Δf.
        carrier_hz: The carrier frequency f_c.
        null_subcarriers: The centred indices of the subcarriers that carry nothing.

    Source:
        The paper, Section II-A. The defaults are those of IEEE 802.11p, with every subcarrier in use.

    Example:
        >>> from linksim.blocks import Numerology
        >>> ofdm = Numerology(subcarriers=64, cyclic_prefix=16, spacing_hz=156.25e3)
        >>> ofdm.symbol_period_s, round(ofdm.range_cell_m, 2)
        (8e-06, 14.99)
    """

    subcarriers: int = 64
    cyclic_prefix: int = 16
    symbols: int = 50
    spacing_hz: float = 156.25e3
    carrier_hz: float = 5.89e9
    null_subcarriers: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "null_subcarriers", tuple(sorted({int(n) for n in self.null_subcarriers})))
        if any(count % 1 for count in (self.subcarriers, self.cyclic_prefix, self.symbols)):
            raise InputError("ofdm: subcarriers, cyclic_prefix and symbols must be whole numbers.")
        if not (0 < self.spacing_hz < np.inf and 0 < self.carrier_hz < np.inf):
            raise InputError("ofdm: spacing_hz and carrier_hz must be finite and above 0.")
        if min(self.subcarriers, self.symbols) < 1 or not 0 <= self.cyclic_prefix <= self.subcarriers:
            raise InputError("ofdm: subcarriers and symbols must be at least 1, and cyclic_prefix 0 to subcarriers.")
        first, last = self.indices[[0, -1]]
        outside = [n for n in self.null_subcarriers if not first <= n <= last]
        if outside:
            raise InputError(f"ofdm.null_subcarriers: {outside[0]} is not a centred index; use {first} to {last}.")
        if len(self.null_subcarriers) == self.subcarriers:
            raise InputError("ofdm.null_subcarriers: every subcarrier is null; leave at least one in use.")

    @cached_property
    def indices(self) -> IntArray:
        """The centred index of each subcarrier."""
        return _read_only(np.arange(self.subcarriers) - self.subcarriers // 2)

    @cached_property
    def used(self) -> BoolArray:
        """Whether each subcarrier carries data."""
        return _read_only(~np.isin(self.indices, self.null_subcarriers))

    @cached_property
    def used_count(self) -> int:
        """How many subcarriers carry data."""
        return self.subcarriers - len(self.null_subcarriers)

    @cached_property
    def sample_rate_hz(self) -> float:
        """N·Δf."""
        return self.subcarriers * self.spacing_hz

    @cached_property
    def symbol_samples(self) -> int:
        """N + N_c."""
        return self.subcarriers + self.cyclic_prefix

    @cached_property
    def frame_samples(self) -> int:
        """M·(N + N_c)."""
        return self.symbols * self.symbol_samples

    @cached_property
    def symbol_period_s(self) -> float:
        """T, with the prefix."""
        return self.symbol_samples / self.sample_rate_hz

    @cached_property
    def wavelength_m(self) -> float:
        """c / f_c."""
        return SPEED_OF_LIGHT_MPS / self.carrier_hz

    @cached_property
    def range_cell_m(self) -> float:
        """The range resolution: the range that delays an echo by one sample."""
        return SPEED_OF_LIGHT_MPS / (2 * self.sample_rate_hz)

    @cached_property
    def velocity_cell_mps(self) -> float:
        """The velocity resolution: the closing speed that advances an echo's phase by one cycle over the frame."""
        return self.wavelength_m / (2 * self.symbols * self.symbol_period_s)

    @cached_property
    def prefix_range_m(self) -> float:
        """The longest range whose echo stays inside the prefix."""
        return self.cyclic_prefix * self.range_cell_m


def frame_duration_s(ofdm: Numerology) -> float:
    return ofdm.symbols * ofdm.symbol_period_s


def unambiguous_range_m(ofdm: Numerology) -> float:
    """The range whose echo is delayed by 1/Δf."""
    return ofdm.subcarriers * ofdm.range_cell_m


def unambiguous_velocity_mps(ofdm: Numerology) -> float:
    """The closing speed that advances an echo's phase by half a cycle from one symbol to the next."""
    return ofdm.symbols * ofdm.velocity_cell_mps / 2


def _read_only(values: Array) -> Array:
    values.flags.writeable = False
    return values
