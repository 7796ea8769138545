"""Tapers that lower the sidelobes of a range-Doppler map."""

from collections.abc import Callable
from functools import lru_cache
from typing import Literal

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._base.errors import InputError, did_you_mean
from linksim._waveform.numerology import Numerology

Window = Literal["none", "hann", "hamming", "blackman"]

_TAPERS: dict[str, Callable[[int], FloatArray]] = {
    "none": np.ones,
    "hann": np.hanning,
    "hamming": np.hamming,
    "blackman": np.blackman,
}


def require_window(window: str) -> None:
    if window not in _TAPERS:
        raise InputError(f"window: {window!r} is unknown. {did_you_mean(str(window), _TAPERS)}")


@lru_cache(maxsize=32)
def taper(window: Window, length: int) -> FloatArray:
    """The symmetric window without its two end points, so that no value is zero. Read-only."""
    values = _TAPERS[window](length + 2)[1:-1]
    values.flags.writeable = False
    return values


@lru_cache(maxsize=32)
def subcarrier_taper(window: Window, ofdm: Numerology) -> FloatArray:
    """``[subcarrier]``: the window from the first used subcarrier to the last, and 0 on null ones. Read-only."""
    first, last = np.flatnonzero(ofdm.used)[[0, -1]]
    values = np.zeros(ofdm.subcarriers)
    values[first : last + 1] = taper(window, int(last + 1 - first))
    values *= ofdm.used
    values.flags.writeable = False
    return values
