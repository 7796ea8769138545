"""Finding the reference anywhere in a recording, at any closing speed: the peak of their cross-ambiguity function."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from linksim._capture.framing import Frame

_MOST_VALUES = 6e7  # pieces times lags: a few seconds of work
_BLOCK_VALUES = 2**21
_AS_HIGH = 0.9  # a reference that repeats has several such peaks, and the nearest is taken


class Peak(NamedTuple):
    lag: int  # in samples from the frame's start
    doppler: float  # in cycles a sample
    energy: float  # of the echo that this peak stands for


def strongest_peak(frame: Frame, first_lag: int, last_lag: int) -> Peak:
    """The reference is cut into pieces, each piece is correlated with the recording, and a DFT joins them.

    A piece is a symbol long, which covers every unambiguous speed. In a very long recording the pieces are longer, and
    cover only the slower speeds. The antennas add in power, so their phases do not matter.
    """
    count = last_lag - first_lag + 1
    pieces = int(np.clip(_MOST_VALUES // count, 1, len(frame.grid)))
    size, waveform = -(-frame.length // pieces), frame.waveform()
    scale = np.abs(waveform).max() or 1.0
    padded = np.pad(waveform / scale, (0, pieces * size - frame.length)).reshape(pieces, size).astype(np.complex64)
    length = fft.next_fast_len(size + min(count, max(size, _BLOCK_VALUES // pieces)) - 1)
    references, step = fft.fft(padded, length).conj(), length - size + 1
    level = np.abs(frame.capture.samples[:, :: 1 + frame.capture.length // 10**5]).max() or 1.0
    heights, bins = np.empty(count, np.float32), np.empty(count, np.int32)
    for start in range(0, count, step):
        heard = frame.heard(first_lag + start + np.arange((pieces - 1) * size + length)) / level
        power = np.zeros((2 * pieces, min(step, count - start)), np.float32)
        for windows in sliding_window_view(heard.astype(np.complex64), length, -1)[:, ::size]:
            correlations = fft.ifft(fft.fft(windows) * references)[:, : power.shape[1]]
            power += np.abs(fft.fft(correlations, 2 * pieces, axis=0)) ** 2
        bins[start : start + step], heights[start : start + step] = power.argmax(0), np.sqrt(power.max(0))
    high = np.flatnonzero(heights**2 >= _AS_HIGH * heights.max() ** 2)
    lags = high + first_lag
    best = high[np.argmin(np.where(lags < -1, count - lags, np.abs(lags)))]
    doppler = fft.fftfreq(2 * pieces, size)[bins[best]]
    energy = (float(heights[best]) * level) ** 2 / max(float(np.vdot(padded, padded).real), 1e-300)
    return Peak(int(best + first_lag), float(doppler), energy)


def likely_prefix(frame: Frame) -> int | None:
    """The prefix at whose symbol rate the received samples resemble those one DFT length later."""
    tones, heard = frame.tones, frame.heard(np.arange(min(frame.length, 2**20)))
    if heard.shape[-1] < 4 * tones or tones < 4:
        return None
    products = (heard[:, tones:] * heard[:, :-tones].conj()).sum(0)
    spectrum = np.abs(fft.fft(products - products.mean(), length := fft.next_fast_len(8 * len(products))))
    prefixes = np.arange(1, tones // 2 + 1)
    return int(prefixes[spectrum[np.rint(length / (tones + prefixes)).astype(int)].argmax()])
