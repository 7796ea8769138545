"""The highest peak over range, Doppler and direction in what an array's fit leaves, and how often noise reaches it.

The residual is multiplied by R⁻¹ and correlated with what was sent. Each beam is divided by its own noise level, which
is measured in the same frame. The weights do not depend on the data that were sent, so the false-alarm rate is constant
however well R is estimated.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray, IntArray
from linksim._sensing.model.array_model import BEAM, DELAY, DOPPLER, over_delay, symbol_slope, unit_echoes
from linksim._sensing.model.spatial import outer_sums
from linksim._sensing.model.windows import Window, subcarrier_taper, taper
from linksim._sensing.receivers.array.beams import fan_of_beams, fine_beams, unit_noise_weights
from linksim._sensing.receivers.array.fit import ArrayFit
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
    reference = fit.without_static(unit_echoes(sent, places, ofdm) * (tapered * turning), views)
    places[:, DOPPLER, 0] = doppler
    correlation, energy = outer_sums(whitened, reference)[:, :, 0], _energy(reference)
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
        len(views), 1, ofdm.symbols, -1
    )
    noise = _energy(output) / max(ofdm.symbols - fit.notched, 1) * energy + 1e-100
    statistic = height**2 / np.maximum(noise.sum(-1), fit.assumed_noise_mw[views] > 0)
    return ArrayPeaks(places[..., 0], statistic, noise, beams.turned[:, -1], late_static)


def _fine_peaks(
    correlation: ComplexArray, around: FloatArray, weights: ComplexArray, end: float, steps: int
) -> tuple[FloatArray, IntArray, FloatArray]:
    """The delay, the beam and the height of each view's highest peak, up to the delay ``end``.

    That peak may be a sidelobe of a clearly higher one beyond the end, which is then given. Delays repeat after a
    symbol, so the farther half of those outside the search would be negative ones.
    """
    beyond, view = max(correlation.shape[-1] - end, 0) / 2, np.arange(len(correlation))
    delays, profiles = over_delay(correlation, around, end + beyond, steps, beyond)
    heights = np.abs(weights @ profiles)
    inside = np.max(heights, -1, where=delays[:, None] <= end, initial=0)
    far_beam, far = np.divmod(heights.reshape(len(view), -1).argmax(-1), heights.shape[-1])
    far_height, beam = heights[view, far_beam, far], inside.argmax(-1)
    is_far = far_height**2 > np.maximum(_CLEARLY_HIGHER * inside[view, beam] ** 2, _SURELY_OUTSIDE)
    fine, profile = over_delay(weights[view, beam, None] @ correlation, around, end, _FINE)
    near = np.abs(profile[:, 0]).argmax(-1)
    return (
        np.where(is_far, delays[view, far], fine[view, near]),
        np.where(is_far, far_beam, beam),
        np.where(is_far, far_height, np.abs(profile[view, 0, near])),
    )


def _energy(reference: ComplexArray) -> FloatArray:
    return outer_sums(reference, reference)[:, 0, 0].real


def _best_beams(
    whitened: ComplexArray, sent: ComplexArray, tapered: FloatArray, beams: ComplexArray, fit: ArrayFit, window: Window
) -> tuple[FloatArray, FloatArray]:
    """In one view, the highest magnitude of any beam as ``[delay, Doppler bin]``, and any ``late_static``."""
    ofdm, size, late_static = fit.ofdm, float(np.abs(beams).min()) or 1.0, np.zeros(0)
    known, is_late = KnownGrid(sent, symbol_transforms(ofdm)), fit.max_delay > ofdm.cyclic_prefix
    search = RangeDopplerSearch(known, fit.max_delay, past_prefix=is_late, oversampling=_COARSE)
    axes = map_transforms(ofdm, fit.max_delay, window, _COARSE)
    weights = size * known.rms * (np.ones(ofdm.subcarriers) if is_late else axes.across)
    profiles = np.stack([search.profiles(to_tiles(grid, known.model.order), weights) for grid in whitened], -1)
    if shows_static := is_late and fit.notched:
        late_static = _late_static(beams / size @ profiles.sum(0).T, ofdm) * np.mean(tapered**2)
    gain = _notch_gain(ofdm.symbols, axes.bins, window) if fit.notched else axes.unweighted
    cells = axes.spectra(profiles.reshape(ofdm.symbols, -1), gain, centred=shows_static)[0]
    heights = np.abs((beams / size).astype(np.complex64) @ cells.reshape(-1, len(whitened)).T).max(0)
    return heights.reshape(axes.bins, -1).T, late_static


def _late_static(static: ComplexArray, ofdm: Numerology) -> FloatArray:
    """From ``static[beam, delay]``. Only the part of a late return that is not a cyclic shift is left to be seen."""
    late = np.ceil(np.arange(static.shape[-1]) / _COARSE) - ofdm.cyclic_prefix
    left = 1 - np.clip(1 - late / ofdm.subcarriers, 0, 1) ** 2
    return np.abs(static).max(0) ** 2 / np.where(left > 0, left, np.inf)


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
