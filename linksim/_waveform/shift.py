"""Shifting a frame's samples in frequency."""

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import precode


def shift_frequency(samples: ComplexArray, shift_hz: FloatArray, ofdm: Numerology) -> ComplexArray:
    """``samples[..., sample] · exp(j2π·shift_hz[...]·t)``, as a ramp within each symbol times one across them."""
    turn = 2j * np.pi * shift_hz[..., None] / ofdm.sample_rate_hz
    symbols = samples.reshape(*samples.shape[:-1], ofdm.symbols, ofdm.symbol_samples)
    shifted = precode(symbols, np.exp(turn * np.arange(ofdm.symbol_samples)))
    shifted *= np.exp(turn * ofdm.symbol_samples * np.arange(ofdm.symbols)).astype(shifted.dtype)[..., None]
    return shifted.reshape(samples.shape)
