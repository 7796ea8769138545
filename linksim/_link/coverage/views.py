"""What each device can measure of the mapped target at some points, when all send flat spectra at full power."""

from typing import NamedTuple

import numpy as np
from scipy import special

from linksim._base.arrays import BoolArray, FloatArray
from linksim._channel.geometry import Bodies, echo_paths, own_paths, sight_lines
from linksim._link.channels.radar import is_interfered
from linksim._link.coverage.floor import QUANTILES, Floor
from linksim._scenario.geometry import Geometry, cross_sections_m2, geometry_at
from linksim._scenario.scenario import Scenario, fluctuations_of
from linksim._scenario.trial_values import TrialValues
from linksim._sensing.receivers.detection_curve import search_share
from linksim._sensing.receivers.receiver import Receiver
from linksim._sensing.theory.bounds import unit_crlbs

_CROWDED = 0.25  # the squared correlation with another echo, from which the two are hard to tell apart
_KEPT_BY_REMOVAL = 100  # clutter that loses less than this factor is still there


class Information(NamedTuple):
    """``[point, device, quantile]``, at the mean cross-section. All grow in proportion to it."""

    sinr: FloatArray  # summed over the frame and the antennas
    range: FloatArray  # the inverse of each variance
    speed: FloatArray
    sine: FloatArray


class Sight:
    """The part of the views that no power changes. ``scenario`` has the mapped target alone, and no clutter."""

    def __init__(self, scenario: Scenario, points_m: FloatArray, receiver: Receiver, others: "OtherEchoes") -> None:
        self.values = values = TrialValues(scenario, range(len(points_m)), {"targets.0.position_m": points_m})
        self.geometry, self._receiver = (geometry := geometry_at(values)), receiver
        ofdm, rcs_m2 = values.ofdm, cross_sections_m2(values, geometry)
        echoes = echo_paths(geometry.devices, geometry.targets, rcs_m2, ofdm, values.linear("radar.antenna_gain_db"))
        range_m, closing_mps = geometry.range_m[..., 0], geometry.closing_mps[..., 0]
        self.sine, self.in_reach = geometry.sines_of(geometry.targets)[..., 0], receiver.covers(range_m, closing_mps)
        self._echo_gain = own_paths(echoes.power)[..., 0]
        overlap = others.overlap(range_m, closing_mps, self.sine, receiver)
        self.crowded: BoolArray = (overlap > _CROWDED) & self.in_reach
        by_range, by_speed = receiver.clutter_loss(closing_mps)
        kept, share = 1 - overlap, search_share(receiver, range_m, closing_mps)
        fitted = kept**2 * (share > 0)
        self._kept = kept * share, fitted / by_range, fitted / by_speed

        multipath = values.linear("radar.echo_path_power_db")[0] * (scenario.radar.echo_paths > 0)
        others_only = (1 - np.eye(scenario.device_count)) * is_interfered(scenario)
        self._bistatic = echoes.power[..., 0] * (1 + multipath) * others_only
        # An echo that keeps its phase to the static paths of its source is nulled with them.
        shift_hz = echoes.doppler_hz[..., 0] - sight_lines(geometry.devices, geometry.devices)[1] / ofdm.wavelength_m
        half_turn = np.pi * shift_hz * ofdm.symbols * ofdm.symbol_period_s
        steady = special.spherical_jn(0, half_turn)
        self._coherence = steady**2, (steady - 2 * special.spherical_jn(2, half_turn)) ** 2  # the speed weighs the ends
        shares = (np.arange(QUANTILES) + 0.5) / QUANTILES + np.zeros((*others_only.shape, 1))
        (self.fluctuation,) = fluctuations_of(scenario)
        self._fades = self.fluctuation.quantile(np.random.default_rng(0).permuted(shares, axis=-1))

    def information(self, floor: Floor, power_mw: FloatArray, gain: FloatArray) -> Information:
        """With the devices at ``power_mw[device]`` times ``gain[point]``."""
        ofdm, antennas = self.values.ofdm, self._receiver.antennas
        tone_mw, (disturbance, unknown) = gain[:, None] * power_mw / ofdm.used_count, floor.at(gain, self.sine)

        def with_own_bistatic(coherence: FloatArray) -> FloatArray:
            """Those come from the target's own direction, where no null can be."""
            heard_mw = self._bistatic * (antennas * tone_mw[:, None]) * (1 - coherence * (1 - unknown))
            fades = self._fades if self.fluctuation else self._fades[..., :1]
            return disturbance.with_added((heard_mw.swapaxes(0, 1) @ fades).swapaxes(0, 1))

        level_mw = with_own_bistatic(self._coherence[0])
        speed_mw = with_own_bistatic(self._coherence[1]) if antennas > 1 else level_mw
        found, ranged, timed = ((self._echo_gain * tone_mw * antennas * kept)[..., None] for kept in self._kept)
        range_m2, speed_m2s2 = unit_crlbs(np.ones(ofdm.subcarriers), np.ones(1), ofdm)
        across, elements = 1 / disturbance.across_mw, ofdm.symbols * ofdm.used_count
        turning = across + (1 / disturbance.joint_mw - across) * disturbance.level_mw / level_mw
        return Information(
            found * elements / level_mw,
            ranged / (range_m2 * (level_mw + (disturbance.range_mw - disturbance.level_mw))),
            timed / (speed_m2s2 * speed_mw),
            ranged * (2 * elements / antennas * (antennas > 1)) * turning,
        )


class OtherEchoes(NamedTuple):
    """``[device, echo]``: the other targets, and the clutter and the leakage that are not removed."""

    range_m: FloatArray
    closing_mps: FloatArray
    sine: FloatArray
    heard: BoolArray

    @classmethod
    def of(cls, scenario: Scenario, receiver: Receiver) -> "OtherEchoes":
        """Of a ``scenario`` without the mapped target."""
        geometry: Geometry = geometry_at(TrialValues(scenario))
        targets, clutter = geometry.targets, geometry.clutter
        bodies = Bodies(
            *(np.concatenate(pair, 1) for pair in zip(vars(targets).values(), vars(clutter).values(), strict=True))
        )
        places = np.array([*sight_lines(geometry.devices, bodies), geometry.sines_of(bodies)])[:, 0]
        range_m, closing_mps, sine = np.pad(places, [(0, 0), (0, 0), (0, int(scenario.radar.leakage_db is not None))])
        heard = receiver.covers(range_m, closing_mps) & (receiver.clutter_loss(closing_mps)[0] < _KEPT_BY_REMOVAL)
        return cls(range_m, closing_mps, sine, heard)

    def overlap(self, range_m: FloatArray, closing_mps: FloatArray, sine: FloatArray, receiver: Receiver) -> FloatArray:
        """``[point, device]``: the largest share of an echo there that another one can stand in for."""
        ofdm, line, largest = receiver.ofdm, receiver.line, np.zeros(range_m.shape)
        for echo in np.flatnonzero(self.heard.any(0)):
            cells = (range_m - self.range_m[:, echo]) / ofdm.range_cell_m * ofdm.used_count / ofdm.subcarriers
            alike = np.sinc(cells) * np.sinc((closing_mps - self.closing_mps[:, echo]) / ofdm.velocity_cell_mps)
            alike *= special.diric(2 * np.pi * line.spacing * (sine - self.sine[:, echo]), line.antennas)
            largest = np.maximum(largest, np.minimum(alike**2, 1) * self.heard[:, echo])
        return largest
