"""How a recording is read: where its symbols lie, and what was sent in them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from linksim._base.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from linksim._channel.antennas import AntennaLine
from linksim._waveform.numerology import Numerology

_STANDARD_SPACING_HZ = 15e3  # LTE's; NR's are this times a power of two
_NORMAL_PREFIX, _LONGER_BY, _SYMBOLS_PER_HALF_MS = 144 / 2048, 16 / 2048, 7  # at that spacing, in symbol lengths


@dataclass(frozen=True)
class Framing:
    """One way to read a recording against its reference."""

    prefixes: tuple[int, ...]  # in samples, repeating from the first symbol
    start: int = 0  # the received sample at which the receiver's frame begins
    other_order: bool = False  # the reference's subcarriers are in FFT order if it was taken as centred, or the reverse
    mirrored: bool = False  # I and Q are swapped in the received samples
    aliases: int = 0  # how many times the symbol rate is taken out of the Doppler shift
    nr_phases: bool = False  # each symbol was turned by exp(-j2π·f₀·t), for the time t of its body (TS 38.211, 5.4)
    half_shift: bool = (
        False  # the subcarriers lie half a spacing higher, from the phase 0 in each body (TS 36.211, 5.6)
    )


@dataclass(frozen=True)
class Capture:
    samples: ComplexArray  # [antenna, sample], with 0 where ``recorded`` is false
    recorded: BoolArray | None  # None if no samples were lost
    grid: ComplexArray  # what was sent: [symbol, subcarrier]
    ofdm: Numerology
    order: str | None  # in which it was taken to be stored; None if it came as samples, which show order and prefixes
    spacing: float = 0.5  # of the antennas, in wavelengths

    @property
    def line(self) -> AntennaLine:
        return AntennaLine(len(self.samples), self.spacing)

    @property
    def length(self) -> int:
        return self.samples.shape[-1]


def standard_prefixes(ofdm: Numerology) -> tuple[int, ...] | None:
    """Half a millisecond of LTE's or NR's normal prefixes, whose first is longer; None if they fit no such frame."""
    scale = ofdm.spacing_hz / _STANDARD_SPACING_HZ
    normal, longer_by = _NORMAL_PREFIX * ofdm.subcarriers, _LONGER_BY * scale * ofdm.subcarriers
    if scale not in (1, 2, 4, 8, 16, 32, 64) or normal % 1 or longer_by % 1:
        return None
    return int(normal + longer_by), *[int(normal)] * (_SYMBOLS_PER_HALF_MS * int(scale) - 1)


def symbol_starts(prefixes: tuple[int, ...], symbols: int, tones: int) -> IntArray:
    """The sample at which each symbol's prefix begins, and then the frame's length."""
    return np.r_[0, np.cumsum(np.resize(prefixes, symbols) + tones)]


class Frame:
    """A capture under one framing. Delays are in samples from its start, and Doppler shifts in cycles a sample.

    A symbol is *whole* if all of it after its prefix was recorded. The others count in no fit.
    """

    def __init__(self, capture: Capture, framing: Framing) -> None:
        self.capture, self.framing = capture, framing
        symbols, self.tones = capture.grid.shape
        self.ofdm = replace(capture.ofdm, cyclic_prefix=min(framing.prefixes))  # of the frame without the extra samples
        self.starts = symbol_starts(framing.prefixes, symbols, self.tones)
        self.length, self.period = int(self.starts[-1]), self.starts[-1] / symbols
        self.grid = capture.grid * self.ofdm.used
        if framing.other_order:
            self.grid = (fft.ifftshift if capture.order == "fft" else fft.fftshift)(capture.grid, -1) * self.ofdm.used
        if framing.nr_phases:
            cycles = self.ofdm.carrier_hz / self.ofdm.sample_rate_hz * (self.starts[1:, None] - self.tones)
            self.grid = self.grid * np.exp(-2j * np.pi * (cycles % 1))
        self.body_index = self.starts[1:, None] + np.arange(-self.tones, 0)

    def heard(self, index: IntArray) -> ComplexArray:
        """``[antenna, ...]``: the samples at these times from the frame's start, with 0 outside the recording."""
        at, samples = index + self.framing.start, self.capture.samples
        values = np.where((at >= 0) & (at < self.capture.length), samples.take(at, -1, mode="clip"), 0)
        values = values.conj() if self.framing.mirrored else values
        return (
            values * np.exp(-2j * np.pi * self.framing.aliases / self.period * index)
            if self.framing.aliases
            else values
        )

    @cached_property
    def whole(self) -> BoolArray:
        at, recorded = self.body_index + self.framing.start, self.capture.recorded
        inside = (at[:, 0] >= 0) & (at[:, -1] < self.capture.length)
        return inside if recorded is None else inside & recorded.take(at, mode="clip").all(-1)

    @cached_property
    def sent(self) -> ComplexArray:
        return self.grid * self.whole[:, None]

    @cached_property
    def received(self) -> ComplexArray:
        """``[antenna, symbol, subcarrier]``."""
        return self._demodulated(self.heard(self.body_index).astype(complex))

    def even_samples(self) -> ComplexArray:
        """``[antenna, sample]``: the frame with every prefix cut to the shortest, as the receivers take it."""
        index = self.starts[1:, None] + np.arange(-self.ofdm.symbol_samples, 0)
        samples = self._shifted(self.heard(index), -np.arange(-self.ofdm.cyclic_prefix, self.tones))
        return (samples * self.whole[:, None]).astype(self.capture.samples.dtype).reshape(len(samples), -1)

    def waveform(self, grid: ComplexArray | None = None) -> ComplexArray:
        """The samples that were sent."""
        bodies = fft.ifft(fft.ifftshift(self.grid if grid is None else grid, -1), norm="ortho")
        return self._shifted(bodies.ravel()[self._source_index], self._time_in_body)

    def echo(self, delay: float, doppler: float) -> tuple[ComplexArray, ComplexArray]:
        """The grid of one path of unit gain, with its ICI and ISI, and its derivative by the delay."""
        slope, arrival = -2j * np.pi * self.ofdm.indices / self.tones, int(np.ceil(delay - 1e-3))
        grid, at = self.grid * np.exp(slope * (delay - arrival)), self.body_index - arrival
        turning = np.exp(2j * np.pi * doppler * (self.body_index - self.length / 2)) * ((at >= 0) & (at < self.length))
        echo, by_delay = (
            self._demodulated(self.waveform(g).take(at, mode="clip") * turning) for g in (grid, grid * slope)
        )
        return echo, by_delay

    @cached_property
    def symbol_times(self) -> FloatArray:
        """``[symbol, 1]``: the middle of each symbol, from the middle of the frame."""
        return self.starts[1:, None] - (self.tones + 1 + self.length) / 2

    @cached_property
    def _time_in_body(self) -> IntArray:
        """For each sample of the frame. It is negative in a prefix."""
        return np.arange(self.length) - np.repeat(self.starts[1:] - self.tones, np.diff(self.starts))

    @cached_property
    def _source_index(self) -> IntArray:
        """For each sample of the frame, the sample of the symbols without their prefixes that it repeats."""
        return np.repeat(np.arange(len(self.grid)) * self.tones, np.diff(self.starts)) + self._time_in_body % self.tones

    def _shifted(self, samples: ComplexArray, time: IntArray) -> ComplexArray:
        return samples * np.exp(1j * np.pi * time / self.tones) if self.framing.half_shift else samples

    def _demodulated(self, bodies: ComplexArray) -> ComplexArray:
        bodies = self._shifted(bodies, -np.arange(self.tones))
        return fft.fftshift(fft.fft(bodies, norm="ortho"), -1) * self.ofdm.used * self.whole[:, None]
