"""The highest peak over range, Doppler and direction in what an array's fit leaves, and how often noise reaches it.

The residual is multiplied by R⁻¹ and correlated with what was sent. Each beam is divided by its own noise level, which
is measured in the same frame. The weights do not depend on the data that were sent, so the false-alarm rate is constant
however well R is estimated.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray, IntArray
from linksim._sensing.model.array_model import BEAM, DELAY, DOPPLER, over_delay, symbol_slope, tone_slope, unit_echoes
from linksim._sensing.model.tone_sums import outer_sums, tone_energy
from linksim._sensing.model.windows import Window, subcarrier_taper, taper
from linksim._sensing.receivers.array.beams import fan_of_beams, fine_beams, unit_noise_weights
from linksim._sensing.receivers.array.fit import ArrayFit
from linksim._sensing.receivers.array.spectra import best_beams, delay_profiles, highest_beams
from linksim._sensing.receivers.scene.frame_tiles import to_tiles
from linksim._sensing.receivers.scene.known_grid import KnownGrid, symbol_transforms
from linksim._sensing.receivers.scene.map_transforms import map_transforms
from linksim._sensing.receivers.scene.range_doppler import RangeDopplerSearch
from linksim._sensing.theory.cfar import search_region
from linksim._waveform.numerology import Numerology

_COARSE, _FINE = 2, 16  # points in each cell
_STRONG_TURN = 0.15  # radians between the beams for a strong echo, whose rivals can reach 0.95 of its power
_LATE_STATIC = 13.0  # power over noise, which noise passes in one beam and delay of e¹³ = 440,000
_SURELY_OUTSIDE, _CLEARLY_HIGHER = 25.0, 1.2  # a peak past the search's end: its power over noise, and over one inside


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
            counts.append(region._replace(angle_length=angle_length).false_alarms(statistic))
        return np.array(counts)


def strongest_peaks(fit: ArrayFit, views: IntArray, window: Window) -> ArrayPeaks:
    ofdm, sent, antennas = fit.ofdm, fit.sent[fit.index_of(views)], fit.antennas
    every, rows = fit.index_of(views), np.arange(len(views))
    covariance = fit.covariance.of_views(every)
    whitened = covariance.solve(fit.residual[every])
    tapered = np.outer(taper(window, ofdm.symbols), subcarrier_taper(window, ofdm)).astype(sent.real.dtype)
    beams, places = (
        fan_of_beams(covariance.summed_inverse(tone_energy(sent * tapered))),
        np.zeros((len(views), 3, 1)),
    )
    coarse = beams.spread_evenly(_COARSE * antennas + 1)
    heights, late_static = _coarse_maps(whitened, sent, tapered, coarse, fit, window)
    late_static /= 1 + fit.unfitted[views, None]
    places[:, DELAY, 0], doppler = _highest_points(heights, ofdm)

    # At that Doppler shift, a finer search gives the direction, and the delay among lobes too narrow for the grid.
    turning = np.exp(doppler[:, None] * symbol_slope(ofdm)).astype(sent.dtype)[:, None, :, None]
    reference = fit.without_static(_static_echoes(sent, places, fit) * (tapered * turning), views)
    places[:, DOPPLER, 0] = doppler
    correlation, energy = outer_sums(whitened, reference)[:, :, 0], tone_energy(reference[:, 0])
    across, is_strong = covariance.summed_inverse(energy), fit.unfitted[views] > 0
    beam, height = np.empty((len(views), 1, antennas), complex), np.empty(len(views))

    def refine(rows: IntArray, sines: FloatArray, weights: ComplexArray, steps: int) -> None:
        delay, best, height[rows] = _fine_peaks(correlation[rows], places[rows, DELAY], weights, fit.max_delay, steps)
        at = np.arange(len(rows)), best
        places[rows, DELAY, 0], places[rows, BEAM, 0], beam[rows, 0] = delay, sines[at] * antennas / 2, weights[at]

    if len(weak := rows[~is_strong]):
        refine(weak, beams.sine[weak], unit_noise_weights(beams.steering[weak], across[weak]), 2 * _COARSE)
    for row in rows[is_strong]:
        sines, weights = fine_beams(beams.sine[row], across[row], _STRONG_TURN)
        refine(row[None], sines[None], weights[None], _FINE)

    # The peak is chosen against the interference, and tested against all that its beam hears.
    output = (beam.astype(whitened.dtype) @ whitened.reshape(len(views), antennas, -1)).reshape(
        len(views), ofdm.symbols, -1
    )
    noise = tone_energy(output) / max(ofdm.symbols - fit.notched, 1) * energy + 1e-100
    statistic = height**2 / np.maximum(noise.sum(-1), fit.assumed_noise_mw[views] > 0)
    return ArrayPeaks(places[..., 0], statistic, noise, beams.turned[:, -1], late_static)


def _static_echoes(sent: ComplexArray, places: FloatArray, fit: ArrayFit) -> ComplexArray:
    """``unit_echoes`` without a Doppler shift, which inside the prefix are a factor on each subcarrier."""
    if fit.max_delay > fit.ofdm.cyclic_prefix:
        return unit_echoes(sent, places, fit.ofdm)
    return np.exp(places[:, DELAY, None, None] * tone_slope(fit.ofdm)).astype(sent.dtype) * sent[:, None]


def _fine_peaks(
    correlation: ComplexArray, around: FloatArray, weights: ComplexArray, end: float, steps: int
) -> tuple[FloatArray, IntArray, FloatArray]:
    """The delay, the beam and the height of each view's highest peak, up to the delay ``end``.

    That peak may be a sidelobe of a clearly higher one beyond the end, which is then given. Delays repeat after a
    symbol, so the farther half of those outside the search would be negative ones.
    """
    beyond, view = max(correlation.shape[-1] - end, 0) / 2, np.arange(len(correlation))
    delays, profiles = over_delay(correlation, around, end + beyond, steps, beyond)
    powers, beams = best_beams(weights, profiles)
    far, inside = powers.argmax(-1), np.where(delays <= end, powers, -1).argmax(-1)
    is_far = powers[view, far] > np.maximum(_CLEARLY_HIGHER * powers[view, inside], _SURELY_OUTSIDE)
    far_height, far_beam, beam = np.sqrt(powers[view, far]), beams[view, far], beams[view, inside]
    fine, profile = over_delay(weights[view, beam, None] @ correlation, around, end, _FINE)
    near = np.abs(profile[:, 0]).argmax(-1)
    return (
        np.where(is_far, delays[view, far], fine[view, near]),
        np.where(is_far, far_beam, beam),
        np.where(is_far, far_height, np.abs(profile[view, 0, near])),
    )


def _coarse_maps(
    whitened: ComplexArray, sent: ComplexArray, tapered: FloatArray, beams: ComplexArray, fit: ArrayFit, window: Window
) -> tuple[FloatArray, FloatArray]:
    """The highest magnitude of any beam as ``[view, delay, Doppler bin]``, and any ``late_static``."""
    ofdm, size, late_static = fit.ofdm, np.abs(beams).min((1, 2)), np.zeros((len(sent), 0))
    size[size == 0] = 1
    axes, beams = map_transforms(ofdm, fit.max_delay, window, _COARSE), beams / size[:, None, None]
    if is_late := fit.max_delay > ofdm.cyclic_prefix:
        profiles = np.array([_late_profiles(*view, fit) for view in zip(whitened, sent, size, strict=True)])
    else:
        weights = (size[:, None, None] * subcarrier_taper(window, ofdm)).astype(sent.real.dtype)
        profiles = delay_profiles(whitened, sent.conj() * weights, ofdm.indices, axes)
    if shows_static := is_late and fit.notched:
        late_static = _late_static(beams @ profiles.sum(2), ofdm) * np.mean(tapered**2)
    gain = _notch_gain(ofdm.symbols, axes.bins, window) if fit.notched else axes.unweighted
    return highest_beams(profiles, beams, gain, shows_static, axes), late_static


def _late_profiles(whitened: ComplexArray, sent: ComplexArray, size: float, fit: ArrayFit) -> list[ComplexArray]:
    """One view's ``delay_profiles``, in a search past the prefix."""
    known = KnownGrid(sent, symbol_transforms(fit.ofdm))
    search = RangeDopplerSearch(known, fit.max_delay, past_prefix=True, oversampling=_COARSE)
    weights = np.full(fit.ofdm.subcarriers, size * known.rms)
    return [search.profiles(to_tiles(grid, known.model.order), weights) for grid in whitened]


def _late_static(static: ComplexArray, ofdm: Numerology) -> FloatArray:
    """From ``static[view, beam, delay]``. Of a late return, only the part that is not a cyclic shift is left."""
    late = np.ceil(np.arange(static.shape[-1]) / _COARSE) - ofdm.cyclic_prefix
    left = 1 - np.clip(1 - late / ofdm.subcarriers, 0, 1) ** 2
    return np.abs(static).max(1) ** 2 / np.where(left > 0, left, np.inf)


@lru_cache(maxsize=16)
def _notch_gain(symbols: int, bins: int, window: Window) -> FloatArray:
    """One over the root of the share of each bin's reference that the removal of static returns leaves."""
    along = taper(window, symbols)
    static = np.fft.fft(along * np.exp(-1j * np.pi * np.arange(symbols) / bins), bins)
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
