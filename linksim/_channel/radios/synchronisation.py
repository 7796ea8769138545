"""A device's carrier offset and its clock, from a beacon of identical symbols.

Whatever the channel is, such a beacon repeats with the symbol period, turned by one phase step. The device knows the
symbol and its own noise, and nothing of the channel.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from linksim._base.arrays import ComplexArray, FloatArray, IntArray
from linksim._channel.estimation import pilot_symbol
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import modulate

_STEPS = 4  # points in one cell, of the searches over the phase step and over the delay
_NEWTON_STEPS = 3  # each squares the error, which starts under an eighth of a cell
WEAKEST_ARRIVAL = 0.01  # of the strongest one's power; the taper's sidelobes are 11 dB lower
_WINDOW_PASSES = 2  # the first may see the paths through a window that straddles two symbols
_OVER_NOISE = 12.0  # noise alone passes this in a cell with the probability e⁻¹²
_FEWEST_TONES = 4  # with fewer, the beacon has no shape in time to set a clock by


class Heard(NamedTuple):
    frequency_hz: FloatArray  # at which the beacon turns, against the device's own carrier
    arrival_s: FloatArray  # of its first path, on the device's own clock


def offset_span_hz(ofdm: Numerology) -> float:
    """The phase step tells frequencies apart within ± this."""
    return 0.5 / ofdm.symbol_period_s


def offset_crlb_hz2(total_snr: FloatArray, symbols: int, ofdm: Numerology) -> FloatArray:
    """6 / ((2πT)²·S(S² - 1)·Σρ), for the SNR ρ of each subcarrier in one of the S symbols."""
    information = (2 * np.pi * ofdm.symbol_period_s) ** 2 * symbols * (symbols**2 - 1) / 6
    with np.errstate(divide="ignore"):
        return 1 / (information * total_snr) if information else np.full(np.shape(total_snr), np.inf)


def hear_beacon(samples: ComplexArray, noise_over_tone: FloatArray, ofdm: Numerology) -> Heard:
    """From ``samples[..., symbol, sample]``, which start one symbol before the beacon is due and end one after it.

    ``noise_over_tone[...]`` is the noise on a subcarrier, over the power that the beacon was sent with there.
    """
    period, prefix, symbols = ofdm.symbol_samples, ofdm.cyclic_prefix, samples.shape[-2] - 2
    level = np.abs(samples[..., 1, :]).max(-1)
    samples = samples * (1 / np.where(level > 0, level, 1))[..., None, None]
    step = _phase_step(samples[..., 1:-1, prefix:])
    within = _turned_back(step / period, period, samples)[..., None, :]
    shift = _best_window(_added_up(samples, step) * within[..., 0, :], ofdm)

    # Again, with the paths inside the prefix, and without the leakage between subcarriers.
    bodies = period * np.arange(1, symbols + 1)[:, None] + np.arange(prefix, period)
    rows = samples.reshape(*shift.shape, -1)
    bodies = np.take_along_axis(rows, shift[..., None] + bodies.ravel(), -1).reshape(*shift.shape, symbols, -1)
    grid = _used_tones(bodies * within[..., prefix:], ofdm)
    step = _phase_step(grid, near=step)
    if ofdm.used_count < _FEWEST_TONES:
        return Heard(step / (2 * np.pi * ofdm.symbol_period_s), np.zeros_like(step))
    response = _added_up(grid, step) * pilot_symbol(ofdm)[ofdm.used].conj() * (level / symbols)[..., None]
    arrival = shift + _first_arrival(response, noise_over_tone / symbols, ofdm)
    return Heard(step / (2 * np.pi * ofdm.symbol_period_s), arrival / ofdm.sample_rate_hz)


def _phase_step(rows: ComplexArray, near: FloatArray | None = None) -> FloatArray:
    """The θ that maximises Σ_x |Σ_m rows[..., m, x]·exp(-jθm)|², which is maximum likelihood for an unknown channel."""
    symbols = rows.shape[-2]
    if symbols == 1:
        return np.zeros(rows.shape[:-2])
    spectrum, lag = fft.fft(rows, 2 * symbols, axis=-2), np.arange(symbols)
    correlation = fft.ifft(np.vecdot(spectrum, spectrum).real.astype(float))[..., :symbols]
    if (step := near) is None:
        step = 2 * np.pi * fft.fftfreq(_STEPS * symbols)[fft.fft(correlation, _STEPS * symbols).real.argmax(-1)]
    longest = 2 * np.pi / (_STEPS * symbols)
    for _ in range(_NEWTON_STEPS):
        turned = np.exp(-1j * step[..., None] * lag) * correlation
        slope, curvature = (turned.imag * lag).sum(-1), (turned.real * lag**2).sum(-1)
        step = step + np.clip(slope / np.where(curvature > 0, curvature, np.inf), -longest, longest)
    return step if near is not None else (step + np.pi) % (2 * np.pi) - np.pi


def _turned_back(step: FloatArray, count: int, like: ComplexArray) -> ComplexArray:
    return np.exp(-1j * step[..., None] * np.arange(count)).astype(like.dtype)


def _added_up(rows: ComplexArray, step: FloatArray) -> ComplexArray:
    return (_turned_back(step, rows.shape[-2], rows)[..., None, :] @ rows)[..., 0, :]


def _best_window(symbol: ComplexArray, ofdm: Numerology) -> IntArray:
    """The shift, in whole samples and within half a symbol, that leaves the least of the paths outside the prefix.

    It starts from the strongest path. The plain correlation that finds that has a false peak a prefix to each side.
    """
    period, size = ofdm.symbol_samples, ofdm.subcarriers
    shift = np.abs(fft.ifft(fft.fft(symbol) * _matched_filter(ofdm))).argmax(-1) - ofdm.cyclic_prefix // 2
    for _ in range(_WINDOW_PASSES * (ofdm.used_count >= _FEWEST_TONES)):
        body = np.take_along_axis(symbol, (shift[..., None] + np.arange(ofdm.cyclic_prefix, period)) % period, -1)
        taper, weakest, _ = _delay_pattern(ofdm)
        profile = _delay_profile(_used_tones(body, ofdm) * (pilot_symbol(ofdm)[ofdm.used].conj() * taper), ofdm, 1)
        paths = np.maximum(profile - weakest * profile.max(-1, keepdims=True), 0)
        shift = shift + _centred(fft.irfft(fft.rfft(paths) * _leakage(ofdm), size).argmin(-1), size)
    return _centred(shift, period)


def _centred(index: IntArray, period: int) -> IntArray:
    return (index + period // 2) % period - period // 2


def _used_tones(bodies: ComplexArray, ofdm: Numerology) -> ComplexArray:
    return fft.fft(bodies, norm="ortho").take(ofdm.indices[ofdm.used] % ofdm.subcarriers, -1)


@lru_cache(maxsize=8)
def _leakage(ofdm: Numerology) -> ComplexArray:
    """The conjugate spectrum of what a path costs at each delay. A slight slope centres paths that have room."""
    size, half = ofdm.subcarriers, ofdm.cyclic_prefix / 2
    off_centre = np.abs((np.arange(size) - half + size / 2) % size - size / 2)
    return fft.rfft(np.clip(off_centre - half, 0, 2) + 1e-3 * (off_centre / max(half, 1)).clip(0, 1) ** 2).conj()


@lru_cache(maxsize=8)
def _matched_filter(ofdm: Numerology) -> ComplexArray:
    return fft.fft(modulate(np.tile(pilot_symbol(ofdm), (ofdm.symbols, 1)), ofdm)[: ofdm.symbol_samples]).conj()


def _first_arrival(response: ComplexArray, noise: FloatArray, ofdm: Numerology) -> FloatArray:
    """In samples. It errs late, since an early signal runs into the symbol before it, and a late one has the prefix.

    The delay profile first passes its threshold at most one main lobe before the first path, so that much is added.
    """
    taper, weakest, lobe = _delay_pattern(ofdm)
    profile = _delay_profile(response * taper, ofdm)
    earliest = -min(lobe + _STEPS, _STEPS * (ofdm.subcarriers - ofdm.cyclic_prefix) // 2)  # the window holds the paths
    profile, peak = np.roll(profile, -earliest, -1), profile.max(-1)
    threshold = np.clip(_OVER_NOISE * noise * (taper @ taper), weakest * peak, peak / 2)
    return (earliest + (profile >= threshold[..., None]).argmax(-1) + lobe) / _STEPS


def _delay_profile(response: ComplexArray, ofdm: Numerology, steps: int = _STEPS) -> FloatArray:
    padded = np.zeros((*response.shape[:-1], steps * ofdm.subcarriers), complex)
    padded[..., ofdm.indices[ofdm.used]] = response
    return np.abs(fft.ifft(padded, norm="forward")) ** 2


@lru_cache(maxsize=8)
def _delay_pattern(ofdm: Numerology) -> tuple[FloatArray, float, int]:
    """A Hann taper, the weakest arrival that its sidelobes allow, and the steps until its main lobe is that low."""
    index = ofdm.indices[ofdm.used]
    taper = np.hanning(np.ptp(index) + 3)[1 + index - index[0]]
    pattern = _delay_profile(taper + 0j, ofdm)[: _STEPS * ofdm.subcarriers // 2 + 1] / taper.sum() ** 2
    first_null = int(np.argmax(np.diff(pattern, append=np.inf) > 0))
    weakest = float(np.clip(4 * pattern[first_null:].max(), WEAKEST_ARRIVAL, 0.5))  # two sidelobes may add up
    return taper, weakest, int(np.argmax(pattern < weakest))
