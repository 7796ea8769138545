"""The noise and the interference that do not depend on where the mapped target is, at each power and direction.

The direct links fade, and an array's nulls follow their taps. So their paths are drawn a few hundred times, and the
draws are summed up as *quantiles*, from the quietest to the loudest. Powers are those of one subcarrier at one antenna.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray, IntArray
from linksim._base.units import from_db
from linksim._link.channels.radar import RadarChannels, draw_radar, is_interfered
from linksim._link.scoring.array_bounds import interference_signals
from linksim._scenario.checks import plan_values
from linksim._scenario.geometry import geometry_at
from linksim._scenario.scenario import Scenario
from linksim._scenario.trial_values import TrialValues
from linksim._sensing.receivers.array.fit import loading_factor
from linksim._sensing.receivers.array.interference import FEWEST_SNAPSHOTS
from linksim._sensing.receivers.receiver import Receiver

QUANTILES = 32
_DRAWS, _FEWEST_DRAWS, _DRAWN_VALUES = 256, 32, 2**28  # fewer for a large network, whose many links even out
_TONES, _ARRAY_TONES = 128, 24  # that stand for the band. One antenna lives on the narrow fades of its interference.
_SINES_IN_BEAM = 12
_VALUES_AT_ONCE = 2**20
_QUIETEST_MW = 1e-30  # in place of no noise
_ROUNDING = 1e-12  # of the largest eigenvalue
_LEAST_KEPT = 0.25  # of the SINR, by beams that are estimated from few symbols


class Disturbance(NamedTuple):
    """The white noise that would do as much harm. With g as the inverse on each subcarrier, after an array's beam:"""

    level_mw: FloatArray  # 1/mean(g), which decides on detection and the speed
    mean_mw: FloatArray  # mean(1/g)
    unevenness: FloatArray  # mean(g²)/mean(g)²
    range_mw: FloatArray
    across_mw: FloatArray  # for the sine, from each subcarrier alone: its variance is this over twice the echo's energy
    joint_mw: FloatArray  # the same from all of them, which share the echo's gain

    def with_added(self, added_mw: FloatArray) -> FloatArray:
        """1/mean(1/(1/g + added)): the rational function that has its value and slope at 0, and its asymptote."""
        gap_mw, slope = np.maximum(self.mean_mw - self.level_mw, 0), np.maximum(self.unevenness - 1, 1e-6)
        return self.level_mw + added_mw * (1 + gap_mw * slope / (added_mw * slope + gap_mw + _QUIETEST_MW))


class Floor(NamedTuple):
    gains: FloatArray  # [level]: ascending factors on all devices' power
    table: FloatArray  # [level, device, sine, field of ``Disturbance``, quantile]
    unknown: FloatArray  # [level, device, source]: the share of a source's data that the nulls do not reveal

    def at(self, gain: FloatArray, sine: FloatArray) -> tuple[Disturbance, FloatArray]:
        """For ``gain[point]`` and ``sine[point, device]``: arrays ``[point, device, quantile]``, and ``unknown``."""
        lower = (np.searchsorted(self.gains, gain, "right") - 1).clip(0, max(len(self.gains) - 2, 0))
        upper, devices = np.minimum(lower + 1, len(self.gains) - 1), np.arange(sine.shape[1])
        rise = (gain - self.gains[lower]) / np.where(upper > lower, self.gains[upper] - self.gains[lower], 1)

        def between_levels(table: FloatArray, *index: IntArray) -> FloatArray:
            below, above = (table[level[:, None], devices, *index] for level in (lower, upper))
            return below + (above - below) * rise.reshape(-1, *[1] * (below.ndim - 1))

        place = (sine + 1) / 2 * (self.table.shape[2] - 1)
        left = place.astype(int).clip(0, max(self.table.shape[2] - 2, 0))
        found = between_levels(self.table, left)
        if self.table.shape[2] > 1:  # a beam's gain is smooth, where its inverse is not
            share = (place - left)[..., None, None]
            found = 1 / ((1 - share) / found + share / between_levels(self.table, left + 1))
        return Disturbance(*np.moveaxis(found, 2, 0)), between_levels(self.unknown)


def floor_of(scenario: Scenario, receiver: Receiver, power_mw: FloatArray, gains_db: FloatArray) -> Floor:
    """Of a ``scenario`` without the mapped target, at ``power_mw[device]`` times each gain."""
    ofdm, (antennas, spacing), devices, gains = scenario.numerology, receiver.line, len(power_mw), from_db(gains_db)
    noise_mw = max(float(TrialValues(scenario).noise_mw("radar")[0]), _QUIETEST_MW)
    count = min(ofdm.used_count, _ARRAY_TONES if antennas > 1 else _TONES)
    tones = np.flatnonzero(ofdm.used)[((np.arange(count) + 0.5) * ofdm.used_count / count).astype(int)]
    sources = list(_drawn_signals(scenario, power_mw / ofdm.used_count, tones))
    sines = np.linspace(
        -1, 1, 1 + int(np.ceil(2 * _SINES_IN_BEAM * antennas * spacing)) * (antennas > 1 and bool(sources))
    )
    signals = np.concatenate(sources) if sources else np.zeros((1, devices, count, antennas, devices), complex)
    table = np.empty((len(gains), devices, len(sines), len(Disturbance._fields), min(len(signals), QUANTILES)))
    unknown, step = (
        np.ones((len(gains), devices, devices)),
        max(1, _VALUES_AT_ONCE // (count * len(sines) * max(len(gains), antennas))),
    )
    for k in range(devices):
        heard = signals[:, k] / np.sqrt(noise_mw)
        sizes, directions = np.linalg.eigh(heard @ heard.conj().mT)
        spread = 1 + np.where(sizes > _ROUNDING * sizes[..., -1:], sizes, 0)[..., None] * gains  # over the noise
        parts = (np.s_[start : start + step] for start in range(0, len(heard), step))
        each = np.concatenate(
            [_through_beams(spread[p], directions[p], sines, ofdm.indices[tones], receiver) for p in parts], 1
        )
        each = np.take_along_axis(each, each[:1].argsort(1), 1).reshape(len(each), table.shape[-1], -1, *each.shape[2:])
        table[:, k] = each.mean(2).transpose(3, 2, 0, 1) * np.where(np.arange(len(each)) == 2, 1, noise_mw)[:, None]
        if antennas > 1:
            along = (np.abs(heard.conj().mT @ directions) ** 2).reshape(*heard.shape[:2], devices, -1, antennas).sum(3)
            known = np.minimum(along @ (gains / spread), 1)  # one of the array's dimensions is the target's
            known *= np.minimum((antennas - 1) / np.maximum(known.sum(2, keepdims=True), 1e-9), 1)
            unknown[:, k] = 1 - known.mean((0, 1)).T
    return Floor(gains, table, unknown)


def _drawn_signals(scenario: Scenario, tone_mw: FloatArray, tones: IntArray) -> Iterator[ComplexArray]:
    """``[draw, receiver, tone, antenna, part]``, whose outer products add up to the covariance. Each source's parts lie
    together."""
    ofdm, radar = scenario.numerology, scenario.radar
    if not is_interfered(scenario) or not (scenario.targets or scenario.clutter or radar.interference == "full"):
        return
    per_draw = len(tone_mw) ** 2 * len(tones) * radar.antennas * (len(scenario.targets) + len(scenario.clutter) + 1)
    draws = int(np.clip(_DRAWN_VALUES // 16 // per_draw // QUANTILES * QUANTILES, _FEWEST_DRAWS, _DRAWS))
    for start in range(0, draws, step := max(1, _VALUES_AT_ONCE // plan_values(scenario))):
        values = TrialValues(scenario, range(start, min(start + step, draws)))
        channels = draw_radar(values, geometry_at(values), values.streams)
        if radar.antennas == 1:
            yield _into_one_antenna(channels, tone_mw, tones, ofdm.subcarriers)
            continue
        power_mw = values.for_every_trial(tone_mw[None, :, None] * ofdm.used)
        signals = interference_signals(channels, power_mw, ofdm, tones)[0]
        yield signals.reshape(*power_mw.shape[:2], *signals.shape[1:]).transpose(0, 1, 4, 2, 3)


def _into_one_antenna(channels: RadarChannels, tone_mw: FloatArray, tones: IntArray, subcarriers: int) -> ComplexArray:
    assert channels.coupling is not None
    heard_mw = tone_mw @ channels.coupling
    return np.sqrt(np.broadcast_to(heard_mw, (*heard_mw.shape[:2], subcarriers))[..., tones, None, None]) + 0j


def _through_beams(
    spread: FloatArray, directions: ComplexArray, sines: FloatArray, indices: IntArray, receiver: Receiver
) -> FloatArray:
    """``[field of Disturbance, draw, sine, level]`` over the noise, from the covariance's eigenvalues
    ``spread[draw, tone, antenna, level]`` and its eigenvectors."""
    line, snapshots = receiver.line, receiver.ofdm.symbols - receiver.settings.clutter_removal
    if line.antennas == 1:
        level = spread if receiver.settings.weighted else spread.mean(1, keepdims=True) + 0 * spread
        gain, across, joint = 1 / (level * receiver.measuring_loss), *np.ones((2, len(spread), 1, spread.shape[-1]))
    else:
        loading = (
            loading_factor(line.antennas, snapshots)
            if snapshots >= FEWEST_SNAPSHOTS
            else 1e9 * spread.max(2, keepdims=True)
        )
        loaded, steering = 1 / (spread + loading), line.steering(sines)
        # Each dimension that the beam adapts to costs about one of the snapshots.
        adapted = np.minimum(((spread * loaded) ** 2).sum(2, keepdims=True), line.antennas - 1)
        kept = np.maximum(1 - adapted / snapshots, _LEAST_KEPT)
        turning = 2j * np.pi * line.spacing * (np.arange(line.antennas) - (line.antennas - 1) / 2)
        wave, slope = (vectors @ directions.conj() for vectors in (steering, steering * turning))
        shares, mixed, inverse = np.abs(wave) ** 2, wave.conj() * slope, kept / spread
        gain = (shares @ loaded) ** 2 / (shares @ (spread * loaded**2)) * (kept / line.antennas)
        own, turned, cross = (
            shares @ inverse,
            np.abs(slope) ** 2 @ inverse,
            [mixed.real @ inverse, mixed.imag @ inverse],
        )
        whole = turned.mean(1)
        across = whole - ((cross[0] ** 2 + cross[1] ** 2) / own).mean(1)
        joint = whole - (cross[0].mean(1) ** 2 + cross[1].mean(1) ** 2) / own.mean(1)
        across, joint = (1 / np.maximum(one, _ROUNDING * whole) for one in (across, joint))
    mean, offset = gain.mean(1), (indices - indices.mean()) / (indices.std() or 1)
    first, second = (np.tensordot(offset**order / len(offset), gain, (0, 1)) for order in (1, 2))
    ranging = np.maximum(second - first**2 / mean, _ROUNDING * mean) if len(indices) > 1 else mean
    return np.array([1 / mean, (1 / gain).mean(1), (gain**2).mean(1) / mean**2, 1 / ranging, across, joint])
