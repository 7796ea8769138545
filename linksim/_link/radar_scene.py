"""Everything that each device's radar hears in a trial."""

from dataclasses import dataclass

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._base.random_source import complex_normal, random_phasor
from linksim._base.streams import Streams
from linksim._base.units import from_db
from linksim._channel.geometry import direct_paths, echo_paths, sight_lines
from linksim._channel.paths import Paths, join_paths, tone_ramps
from linksim._channel.scatterers import draw_fluctuation, draw_multipath
from linksim._scenario.scenario import Scenario, scene_bodies


@dataclass(frozen=True)
class RadarState:
    """A coupling is |G|² ``[trial, receiver, source, subcarrier or 1]``, averaged over the echoes' random phases."""

    paths: Paths  # [trial, receiver, source, path]
    own_gain: ComplexArray  # [trial, device, target]
    coupling: FloatArray | None
    expected_coupling: FloatArray | None  # with mean cross-sections: all that a designer can know


class RadarScene:
    def __init__(self, scenario: Scenario) -> None:
        self._settings = settings = scenario.radar
        self.devices, self.targets, clutter = scene_bodies(scenario)
        ofdm, antenna = scenario.numerology, float(from_db(settings.antenna_gain_db))
        self.range_m, self.closing_mps = sight_lines(self.devices, self.targets)
        self._swerling = np.array([target.swerling for target in scenario.targets])
        self._echoes = echo_paths(self.devices, self.targets, [t.rcs_m2 for t in scenario.targets], ofdm, antenna)
        self._clutter = echo_paths(self.devices, clutter, [c.rcs_m2 for c in scenario.clutter], ofdm, antenna)
        self._own = np.eye(scenario.device_count)[..., None]
        self._heard = self._own if settings.interference == "none" else np.ones_like(self._own)
        self.interferes = settings.interference != "none" and scenario.device_count > 1
        self._direct = None
        if self.interferes and settings.interference == "full":
            self._direct = direct_paths(
                self.devices, settings.direct_taps, ofdm, float(from_db(settings.direct_isolation_db))
            )
            lags = np.arange(settings.direct_taps)
            ramps = tone_ramps(lags / ofdm.sample_rate_hz, ofdm) * np.where(lags, 2, 1)[:, None]
            self._lag_ramps = np.stack([ramps.real, -ramps.imag], axis=1).reshape(-1, ofdm.subcarriers)
        self._multipath = float(from_db(settings.echo_path_power_db)) if settings.echo_paths else 0.0
        self.mean_echo_gain = np.diagonal(self._echoes.power).T  # [device, target]

    def draw(self, streams: Streams) -> RadarState:
        settings, count = self._settings, len(streams.trials)
        size = (count, *self._echoes.power.shape)
        power = self._echoes.power
        if self._swerling.any():
            power = power * draw_fluctuation(self._swerling, size, streams("cross-section"))
        gain = np.sqrt(power) * self._heard * random_phasor(streams("echo phase"), size)
        groups = [Paths(gain, self._echoes.delay_s, self._echoes.doppler_hz)]
        if settings.echo_paths:
            rng = streams("echo multipath")
            groups.append(draw_multipath(groups[0], settings.echo_paths, self._multipath, settings.echo_spread_s, rng))
        if self._clutter.power.size:
            phase = random_phasor(streams("clutter"), (count, *self._clutter.power.shape))
            amplitude = np.sqrt(self._clutter.power) * self._heard
            groups.append(Paths(amplitude * phase, self._clutter.delay_s, self._clutter.doppler_hz))
        if settings.leakage_db is not None:
            phase = random_phasor(streams("leakage"), (count, len(self._own), 1, 1))
            groups.append(Paths(np.sqrt(from_db(settings.leakage_db)) * self._own * phase, 0.0))
        taps = None
        if self._direct is not None:
            taps = np.sqrt(self._direct.power) * complex_normal(streams("direct"), (count, *self._direct.power.shape))
            groups.append(Paths(taps, self._direct.delay_s, self._direct.doppler_hz))

        coupling = expected = None
        if self.interferes:
            coupling = expected = self._coupling(self._echoes.power, taps, count)
            if self._swerling.any():
                coupling = self._coupling(power, taps, count)
        return RadarState(join_paths(*groups), np.diagonal(gain, axis1=1, axis2=2).swapaxes(1, 2), coupling, expected)

    def _coupling(self, echo_power: FloatArray, taps: ComplexArray | None, count: int) -> FloatArray:
        """A direct link's |G|² is the transform of its taps' autocorrelation, to whose first lag the echoes add."""
        bistatic = (echo_power.sum(-1) * (1 + self._multipath) + self._clutter.power.sum(-1)) * (1 - self._own[..., 0])
        if taps is None:
            return np.broadcast_to(bistatic[..., None], (count, *self._own.shape))
        length, conjugate = taps.shape[-1], taps.conj()
        lags = np.stack(
            [np.einsum("...l,...l", taps[..., lag:], conjugate[..., : length - lag]) for lag in range(length)], -1
        )
        lags[..., 0] += bistatic
        coupling = lags.view(float).reshape(count, -1, 2 * length) @ self._lag_ramps
        return np.abs(coupling, out=coupling).reshape(*taps.shape[:3], -1)  # a deep fade can round to below zero
