"""The other ranges and speeds that fit as well, where a reference is sparse in frequency or in time."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from linksim._base.arrays import FloatArray
from linksim._capture.echo_fit import Fit, fit_echoes
from linksim._capture.framing import Frame

_PADDING = 16
_TOLD_APART = 12.0  # noise powers by which a lobe must be below the peak; it then wins less than once in 10⁵
_HIGH = 0.7  # of the peak. A lower lobe that noise can lift is a matter of SNR, and not of the reference.
_SAME = 0.995
_MODEL_ERROR = 0.02  # of an echo's energy: a smaller difference may come from the radio, and not from the echo's place


class Ambiguity(NamedTuple):
    """The positive offsets of the lobes that noise may not tell from the true peak, in ascending order."""

    delay: FloatArray  # in samples
    doppler: FloatArray  # in cycles a sample
    last_delay: float  # of the search

    def any(self) -> bool:
        return bool(self.delay.size or self.doppler.size)


def ambiguity_of(frame: Frame, fit: Fit, last_delay: float) -> Ambiguity:
    """From the energy that was sent on each subcarrier, and in each symbol."""
    energy = np.abs(frame.sent * fit.whitening.scale) ** 2
    snr = float(fit.energy.min()) / fit.noise if len(fit.delay) else np.inf
    delay = _high_lobes(energy.sum(0), snr, last_delay / frame.tones) * frame.tones
    doppler = _high_lobes(energy.sum(1), snr, 1) / frame.period
    return Ambiguity(delay, doppler, last_delay)


def _high_lobes(energy: FloatArray, snr: float, searched: float) -> FloatArray:
    """In cycles for each step along the axis, up to a half. Past what is ``searched``, only true repeats count."""
    if np.count_nonzero(energy > 1e-8 * energy.max()) < 2:
        return np.zeros(0)
    height = np.abs(fft.fft(energy, size := _PADDING * len(energy))) / energy.sum()
    before, after = np.roll(height, 1), np.roll(height, -1)
    peaks = np.flatnonzero(((height > before) & (height >= after))[: size // 2 + 1])[1:]
    curvature = (2 * height - before - after)[peaks]
    shift = (after - before)[peaks] / (2 * curvature)
    top = height[peaks] + curvature * shift**2 / 2
    cycles = (peaks + shift) / size
    return cycles[(top > _SAME) | (top > _HIGH) & ((1 - top) * snr < _TOLD_APART) & (cycles <= searched)]


def slowest_and_nearest(frame: Frame, fit: Fit, ambiguity: Ambiguity, mti: bool) -> Fit:
    """Move each echo to its slowest and nearest alias, unless its ICI or ISI shows that it is where it was found."""
    for echo in range(len(fit.delay) if ambiguity.any() else 0):
        for axis, offsets in enumerate((ambiguity.delay, ambiguity.doppler)):
            places = fit.places
            aliases = places[axis][echo] + np.r_[0, offsets, -offsets]
            if axis == 0:
                aliases = aliases[(aliases > -0.5) & (aliases < ambiguity.last_delay + 0.5)]
            else:
                aliases = (aliases + 0.5 / frame.period) % (1 / frame.period) - 0.5 / frame.period
            fits = []
            for alias in sorted(aliases, key=abs):
                places[axis][echo] = alias
                fits.append(fit_echoes(frame, places.copy(), fit.whitening, mti, moves=len(aliases) < 9))
            if fits:
                best = max(fits, key=lambda one: one.explained)
                slack = max(_TOLD_APART * best.noise, _MODEL_ERROR * best.energy[echo])
                chosen = next(one for one in fits if one.explained >= best.explained - slack)
                fit = fit_echoes(frame, chosen.places, fit.whitening, mti)
    return fit
