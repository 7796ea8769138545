"""The highest peak over range, Doppler and direction in what an array's fit leaves, and how often noise reaches it.

The residual is multiplied by R⁻¹ and correlated with what was sent. Each beam is divided by its own noise level, which
is measured in the same frame. The weights do not depend on the data that were sent, so the false-alarm rate is constant
however well R is estimated.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from linksim._base.arrays import ComplexArray, FloatArray, IntArray
from linksim._sensing.model.array_model import BEAM, DELAY, DOPPLER, over_delay, symbol_slope, unit_echoes
from linksim._sensing.model.spatial import outer_sums
from linksim._sensing.model.windows import Window, subcarrier_taper, taper
from linksim._sensing.receivers.array.beams import fan_of_beams, fine_beams
from linksim._sensing.receivers.array.fit import ArrayFit
from linksim._sensing.receivers.scene.frame_tiles import to_tiles
from linksim._sensing.receivers.scene.known_grid import KnownGrid, symbol_transforms
from linksim._sensing.receivers.scene.range_doppler import RangeDopplerSearch
from linksim._sensing.theory.cfar import search_region
from linksim._waveform.numerology import Numerology

_COARSE, _FINE = 2, 16  # points in each cell
_STRONG_TURN = 0.15  # radians between the beams for a strong echo, whose rivals can reach 0.95 of its power
_LATE_STATIC = 13.0  # power over noise, which noise passes in one beam and delay of e¹³ = 440,000
_SURELY_OUTSIDE, _CLEARLY_HIGHER = 25.0, 1.2  # a peak past the search's end: its power over noise, and over one inside
_SHORT_TRANSFORM = 2**13  # inputs times outputs, up to which a product of matrices is faster than an FFT


class ArrayPeaks(NamedTuple):
    places: FloatArray  # [view, 3], as in ``array_model``
    statistic: FloatArray  # [view]: the peak's power over the noise level
    noise: FloatArray  # [view, subcarrier]: what each adds to that level
    angle_length: FloatArray  # [view]: as in ``SearchRegion``
    late_static: FloatArray  # [view, delay]: with clutter removal past the prefix, a static return's power over noise

    def late_arrivals(self, row: int, known: Sequence[int]) -> list[int]:
        """The new arrivals at which the strongest static returns show. One on a whole sample may belong to the next."""
        ratio = self.late_static[row]
        around = np.maximum(np.r_[0, ratio[:-1]], np.r_[ratio[1:], 0]) if len(ratio) else ratio
        points = np.flatnonzero((ratio >= around) & (ratio > max(_LATE_STATIC, ratio.max(initial=0) / 10)))
        arrivals = [arrival for point in points for arrival in (-(-point // _COARSE), point // _COARSE + 1)]
        return [int(arrival) for arrival in dict.fromkeys(arrivals) if arrival not in known]

    def false_alarms(self, fit: ArrayFit, window: Window) -> FloatArray:
        """``[view]``: how many peaks of noise are this high in one frame."""
        indices, symbols, counts = fit.ofdm.indices.astype(float), fit.ofdm.symbols, []
        for noise, angle_length, statistic in zip(self.noise, self.angle_length, self.statistic, strict=True):
            region = search_region(noise, indices, fit.max_delay, symbols, window, fit.notched)
            counts.append(replace(region, angle_length=angle_length).false_alarms(statistic))
        return np.array(counts)


def strongest_peaks(fit: ArrayFit, views: IntArray, window: Window) -> ArrayPeaks:
    ofdm, sent, antennas = fit.ofdm, fit.sent[views], fit.antennas
    every, rows = fit.index_of(views), np.arange(len(views))
    covariance = fit.covariance.of_views(every)
    whitened = covariance.solve(fit.residual[every])
    tapered = np.outer(taper(window, ofdm.symbols), subcarrier_taper(window, ofdm)).astype(sent.real.dtype)
    beams, places = (
        fan_of_beams(covariance.summed_inverse(_energy((sent * tapered)[:, None]))),
        np.zeros((len(views), 3, 1)),
    )
    coarse = beams.spread_evenly(_COARSE * antennas + 1)
    maps = [_best_beams(whitened[row], sent[row], tapered, coarse[row], fit, window) for row in rows]
    heights, late_static = map(np.array, zip(*maps, strict=True))
    late_static /= 1 + fit.unfitted[views, None]
    places[:, DELAY, 0], doppler = _highest_points(heights, ofdm)

    # At that Doppler shift, a finer search gives the direction, and the delay among lobes too narrow for the grid.
    turning = np.exp(doppler[:, None] * symbol_slope(ofdm)).astype(sent.dtype)[:, None, :, None]
    reference = fit.without_static(unit_echoes(sent, places, ofdm) * tapered * turning, views)
    places[:, DOPPLER, 0] = doppler
    correlation, energy = outer_sums(whitened, reference)[:, :, 0], _energy(reference)
    across, beam, height = (
        covariance.summed_inverse(energy),
        np.empty((len(views), 1, antennas), complex),
        np.empty(len(views)),
    )
    for row, is_strong in enumerate(fit.unfitted[views] > 0):
        fan = fine_beams(beams.sine[row], across[row], _STRONG_TURN if is_strong else np.pi)
        found = _fine_peak(
            correlation[row], places[row, DELAY], *fan, fit.max_delay, _FINE if is_strong else 2 * _COARSE
        )
        places[row, DELAY], sine, beam[row], height[row] = found
        places[row, BEAM] = sine * antennas / 2

    # The peak is chosen against the interference, and tested against all that its beam hears.
    output = (beam @ whitened.reshape(len(views), antennas, -1)).reshape(len(views), 1, ofdm.symbols, -1)
    noise = _energy(output) / max(ofdm.symbols - fit.notched, 1) * energy + 1e-100
    statistic = height**2 / np.maximum(noise.sum(-1), fit.assumed_noise_mw[views] > 0)
    return ArrayPeaks(places[..., 0], statistic, noise, beams.turned[:, -1], late_static)


def _fine_peak(
    correlation: ComplexArray, around: FloatArray, sines: FloatArray, weights: ComplexArray, end: float, steps: int
) -> tuple[float, float, ComplexArray, float]:
    """The delay, the sine, the beam and the height of one view's highest peak, up to the delay ``end``.

    That peak may be a sidelobe of a clearly higher one beyond the end, which is then given. Delays repeat after a
    symbol, so the farther half of those outside the search would be negative ones.
    """
    beyond = max(correlation.shape[-1] - end, 0) / 2
    (delays,), (profiles,) = over_delay(correlation[None], around[None], end + beyond, steps, beyond)
    heights = np.abs(weights @ profiles)
    inside, (beam, at) = heights[:, delays <= end].max(-1), np.unravel_index(heights.argmax(), heights.shape)
    if heights[beam, at] ** 2 > max(_CLEARLY_HIGHER * inside.max() ** 2, _SURELY_OUTSIDE):
        return delays[at], float(sines[beam]), weights[beam], heights[beam, at]
    beam = inside.argmax()
    (delays,), ((profile,),) = over_delay((weights[beam] @ correlation)[None, None], around[None], end, _FINE)
    return delays[np.abs(profile).argmax()], float(sines[beam]), weights[beam], np.abs(profile).max()


def _energy(reference: ComplexArray) -> FloatArray:
    return outer_sums(reference, reference)[:, 0, 0].real


def _best_beams(
    whitened: ComplexArray, sent: ComplexArray, tapered: FloatArray, beams: ComplexArray, fit: ArrayFit, window: Window
) -> tuple[FloatArray, FloatArray]:
    """In one view, the highest magnitude of any beam as ``[delay, Doppler bin]``, and any ``late_static``."""
    ofdm, size, late_static = fit.ofdm, float(np.abs(beams).min()) or 1.0, np.zeros(0)
    if fit.max_delay > ofdm.cyclic_prefix:
        known = KnownGrid(sent, symbol_transforms(ofdm))
        search = RangeDopplerSearch(known, fit.max_delay, past_prefix=True, oversampling=_COARSE)
        weights = np.full(ofdm.subcarriers, size * known.rms)
        profiles = np.array([search.profiles(to_tiles(grid, known.model.order), weights) for grid in whitened])
        if fit.notched:
            late_static = _late_static(beams / size @ profiles.sum(1), ofdm) * np.mean(tapered**2)
            profiles -= profiles.mean(1, keepdims=True)
        profiles *= taper(window, ofdm.symbols).astype(np.float32)[:, None]
    else:
        products = (whitened * (sent.conj() * (tapered * size))).astype(np.complex64, copy=False)
        profiles = _padded_transform(products, math.ceil(_COARSE * fit.max_delay) + 1, 1, 0.0)
    bins = _COARSE * ofdm.symbols if ofdm.symbols > 1 else 1
    cells = _padded_transform(profiles.mT, bins, -1, 0.5)
    heights = np.abs((beams / size).astype(np.complex64) @ cells.reshape(len(cells), -1)).max(0).reshape(-1, bins)
    return heights * _notch_gain(ofdm.symbols, window) if fit.notched else heights, late_static


def _late_static(static: ComplexArray, ofdm: Numerology) -> FloatArray:
    """From ``static[beam, delay]``. Only the part of a late return that is not a cyclic shift is left to be seen."""
    late = np.ceil(np.arange(static.shape[-1]) / _COARSE) - ofdm.cyclic_prefix
    left = 1 - np.clip(1 - late / ofdm.subcarriers, 0, 1) ** 2
    return np.abs(static).max(0) ** 2 / np.where(left > 0, left, np.inf)


def _padded_transform(values: ComplexArray, count: int, sign: int, offset: float) -> ComplexArray:
    """The first ``count`` of Σ values[..., i]·exp(sign·j2π·i·(k + offset) / (2·length))."""
    length = values.shape[-1]
    if length * count <= _SHORT_TRANSFORM:
        flat = values.reshape(-1, length) @ _transform_matrix(length, count, sign, offset)
        return flat.reshape(*values.shape[:-1], count)
    shifted = values * _transform_matrix(length, 1, sign, offset)[:, 0] if offset else values
    whole = fft.fft(shifted, _COARSE * length) if sign < 0 else fft.ifft(shifted, _COARSE * length, norm="forward")
    return whole.take(np.arange(count), -1, mode="wrap") if count != whole.shape[-1] else whole


@lru_cache(maxsize=16)
def _transform_matrix(length: int, count: int, sign: int, offset: float) -> ComplexArray:
    turns = np.outer(np.arange(length), np.arange(count) + offset) / (_COARSE * length)
    return np.exp(sign * 2j * np.pi * turns).astype(np.complex64)


@lru_cache(maxsize=16)
def _notch_gain(symbols: int, window: Window) -> FloatArray:
    """One over the root of the share of each bin's reference that the removal of static returns leaves."""
    along = taper(window, symbols)
    static = _padded_transform(along.astype(np.complex64), _COARSE * symbols, -1, 0.5)
    return np.maximum(1 - np.abs(static) ** 2 / (symbols * along @ along), 1e-3).astype(np.float32) ** -0.5


def _highest_points(heights: FloatArray, ofdm: Numerology) -> tuple[FloatArray, FloatArray]:
    """The delay and the Doppler shift of each view's highest peak, by a parabola through each delay's highest point."""
    views, delays, bins = heights.shape
    view, row, column = np.arange(views)[:, None], np.arange(delays), heights.argmax(-1)
    peak = heights[view, row, column].astype(float)
    before, after = (
        np.array(
            [heights[view, (row + step).clip(0, delays - 1), column], heights[view, row, (column + step) % bins]], float
        )
        for step in (-1, 1)
    )
    offset = (after - before) / np.where(peak > np.maximum(before, after), 2 * (2 * peak - before - after), np.inf)
    best = view[:, 0], np.argmax(peak + (offset * (after - before)).sum(0) / 4, -1)
    cycles = ((column[best] + offset[1][best] + 0.5) / bins + 0.5) % 1 - 0.5
    return (best[1] + offset[0][best]) / _COARSE, cycles * ofdm.symbols * (bins > 1)
