"""What one path makes of a known transmission, with its inter-carrier and inter-symbol interference.

The scene receiver's parts share these conventions. A *body* ``[..., symbol, sample]`` is a frame's samples without
the prefixes, and a *grid* is its unitary DFT, with the subcarriers in FFT order. Delay is in samples. Doppler is in
cells, which are cycles per frame, and its phase is zero at the bodies' mean time.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._waveform.numerology import Numerology


def to_body(grid: ComplexArray) -> ComplexArray:
    return fft.ifft(grid, norm="ortho")


def power(values: ComplexArray) -> FloatArray:
    return values.real**2 + values.imag**2


class EchoModel:
    """The phase ramps of delay and Doppler for one numerology."""

    def __init__(self, ofdm: Numerology) -> None:
        self.ofdm = ofdm
        self.order = fft.ifftshift(np.arange(ofdm.subcarriers))  # takes a centred axis to FFT order
        self.indices = ofdm.indices[self.order].astype(float)
        self.delay_slope = -2j * np.pi * self.indices / ofdm.subcarriers
        self.body_columns = ofdm.cyclic_prefix + np.arange(ofdm.subcarriers)  # of a frame's [symbol, sample]
        by_symbol = (np.arange(ofdm.symbols) - (ofdm.symbols - 1) / 2) / ofdm.symbols
        by_sample = (np.arange(ofdm.subcarriers) - (ofdm.subcarriers - 1) / 2) / ofdm.frame_samples
        self._doppler_slopes = 2j * np.pi * np.concatenate([by_symbol, by_sample])
        self.symbol_slope, self.sample_slope = np.split(self._doppler_slopes, [ofdm.symbols])

    def rotation(self, doppler: float) -> tuple[ComplexArray, ComplexArray]:
        """``[symbol]`` and ``[sample]``, whose product is the Doppler phasor of each body sample."""
        both, symbols = np.exp(doppler * self._doppler_slopes), self.ofdm.symbols
        return both[:symbols], both[symbols:]

    def rotation_at_start(self, doppler: FloatArray) -> ComplexArray:
        """The Doppler phasor at the frame's first sample."""
        ofdm = self.ofdm
        return np.exp(doppler * (-1j * np.pi * (ofdm.frame_samples + ofdm.cyclic_prefix - 1) / ofdm.frame_samples))

    def stream(self, sent: ComplexArray, delay: float, lead: int) -> ComplexArray:
        """``lead`` zeros and then the whole frame's samples, with each symbol delayed cyclically."""
        body = to_body(sent * np.exp(delay * self.delay_slope))
        prefixes = body[:, self.ofdm.subcarriers - self.ofdm.cyclic_prefix :]
        return np.concatenate([np.zeros(lead), np.concatenate([prefixes, body], axis=1).ravel()])


@lru_cache(maxsize=8)
def echo_model(ofdm: Numerology) -> EchoModel:
    return EchoModel(ofdm)
