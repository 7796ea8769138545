"""Everything that each device's radar hears in a trial: echoes, clutter, its own leakage and the direct links."""

from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import Array, BoolArray, ComplexArray, FloatArray, IntArray
from linksim._channel.antennas import AntennaLine
from linksim._channel.geometry import MeanPaths, MeanRadar, direct_paths, echo_paths, own_paths
from linksim._channel.models.scatterers import draw_log_normal, draw_multipath, draw_swerling
from linksim._channel.paths import Paths, join_paths, paths_from, tone_ramps
from linksim._random.source import complex_normal, random_phasor
from linksim._random.streams import Streams
from linksim._scenario.geometry import Geometry, cross_sections_m2
from linksim._scenario.scenario import Scenario, fluctuations_of
from linksim._scenario.trial_values import TrialValues
from linksim._waveform.numerology import Numerology


class PathKind(IntEnum):
    ECHO = 0
    MULTIPATH = 1
    CLUTTER = 2
    LEAKAGE = 3
    DIRECT = 4


class RadarChannels(NamedTuple):
    """The truth. With arrays, the paths are those to each array's centre."""

    paths: Paths  # [trial, receiver, source, path]
    kind: IntArray  # [path]: its ``PathKind``
    owner: IntArray  # [path]: the number of the target or the clutter that it comes by way of, or -1
    sine: FloatArray | None  # of each path's direction of arrival, where there is an array to tell
    line: AntennaLine
    own_gain: ComplexArray  # [trial, device, target]
    coupling: FloatArray | None  # as in ``RadarKnowledge``, for the cross-sections that were drawn
    noise_mw: FloatArray  # [trial]
    mean: MeanRadar  # what they were drawn from

    @property
    def antennas(self) -> int:
        return self.line.antennas

    def at_antennas(self) -> Paths:
        """``[trial, receiver·antenna, source, path]``."""
        if self.sine is None:
            return self.paths
        phases = np.moveaxis(self.line.steering(self.sine), -1, 2)
        paths = self.paths[:, :, None].scaled(phases)
        shape = len(phases), phases.shape[1] * phases.shape[2], *phases.shape[3:]
        return Paths(*(values.reshape(shape) for values in vars(paths).values()))

    def of_kind(self, kind: PathKind, values: Array) -> Array:
        """Those of ``values[..., path]``."""
        return values.compress(self.kind == kind, -1)


def mean_radar(values: TrialValues, geometry: Geometry) -> MeanRadar:
    settings, ofdm, devices = values.scenario.radar, values.ofdm, geometry.devices
    antenna = values.linear("radar.antenna_gain_db")
    echoes, clutter = (
        echo_paths(devices, bodies, cross_sections_m2(values, geometry, table), ofdm, antenna)
        for table, bodies in (("targets", geometry.targets), ("clutter", geometry.clutter))
    )
    direct = None
    if settings.interference == "full" and values.scenario.device_count > 1:
        direct = direct_paths(devices, settings.direct_taps, ofdm, values.linear("radar.direct_isolation_db"))
    if values.moments:  # what moves may come so near that the formulas give more than was sent
        echoes, clutter = (replace(paths, power=np.minimum(paths.power, 1)) for paths in (echoes, clutter))
        direct = direct and replace(direct, power=np.minimum(direct.power, 0.5 / settings.direct_taps))
    return MeanRadar(echoes, clutter, direct)


def draw_radar(
    values: TrialValues, geometry: Geometry, streams: Streams, present: BoolArray | None = None, fluctuates: bool = True
) -> RadarChannels:
    """The targets that are not ``present[trial, target]`` have no echo. All else is drawn just as with them."""
    mean = mean_radar(values, geometry)
    scenario, settings, count = values.scenario, values.scenario.radar, len(streams.trials)
    own = np.eye(scenario.device_count)[..., None]
    heard = own if settings.interference == "none" else np.ones_like(own)
    fluctuations = fluctuations_of(scenario) if fluctuates else ()

    def size(paths: MeanPaths) -> tuple[int, ...]:
        return count, *paths.power.shape[1:]

    def of_paths(values: FloatArray) -> FloatArray:
        return values[:, None, None, None]

    power = mean.echoes.power
    if any(one.swerling for one in fluctuations):
        power = power * draw_swerling(fluctuations, size(mean.echoes), streams("cross-section"))
    if any(one.deviation_db for one in fluctuations):
        power = power * draw_log_normal(fluctuations, size(mean.echoes), streams("log-normal cross-section"))
    if present is not None:
        power = power * present[:, None, None]
    gain = np.sqrt(power) * heard * random_phasor(streams("echo phase"), size(mean.echoes))
    groups = {PathKind.ECHO: Paths(gain, mean.echoes.delay_s, mean.echoes.doppler_hz)}
    if settings.echo_paths and scenario.targets:
        multipath, spread_s = values.linear("radar.echo_path_power_db"), values.number("radar.echo_spread_s")
        rng = streams("echo multipath")
        groups[PathKind.MULTIPATH] = draw_multipath(
            groups[PathKind.ECHO], settings.echo_paths, of_paths(multipath), of_paths(spread_s), rng
        )
    if scenario.clutter:
        phase = random_phasor(streams.lasting("clutter"), size(mean.clutter))
        groups[PathKind.CLUTTER] = Paths(
            np.sqrt(mean.clutter.power) * heard * phase, mean.clutter.delay_s, mean.clutter.doppler_hz
        )
    if settings.leakage_db is not None:
        phase = random_phasor(streams.lasting("leakage"), (count, len(own), 1, 1))
        groups[PathKind.LEAKAGE] = Paths(np.sqrt(of_paths(values.linear("radar.leakage_db"))) * own * phase, 0.0)
    taps = np.zeros(0, complex)
    if mean.direct is not None:
        taps = np.sqrt(mean.direct.power) * complex_normal(streams.lasting("direct"), size(mean.direct))
        groups[PathKind.DIRECT] = Paths(taps, mean.direct.delay_s, mean.direct.doppler_hz)
    for lasting in groups.keys() & {PathKind.CLUTTER, PathKind.DIRECT}:
        groups[lasting] = paths_from(groups[lasting], of_paths(values.time_s))

    kind = np.repeat(list(groups), [paths.shape[-1] for paths in groups.values()])
    owner = np.concatenate([_owners(name, paths.shape[-1], settings.echo_paths) for name, paths in groups.items()])
    paths, noise_mw = join_paths(*groups.values()), values.for_every_trial(values.noise_mw("radar"))
    sine = _sines(paths.shape, kind, owner, geometry, streams) if settings.antennas > 1 else None
    coupling = coupling_of(values, power, mean.clutter.power, taps)
    return RadarChannels(paths, kind, owner, sine, settings.line, own_paths(gain), coupling, noise_mw, mean)


def coupling_of(
    values: TrialValues, echo_power: FloatArray, clutter_power: FloatArray, direct_taps: ComplexArray
) -> FloatArray | None:
    """Into one antenna. An array has none, since what it lets through depends on its beams."""
    radar, others = values.scenario.radar, 1 - np.eye(values.scenario.device_count)
    if radar.antennas > 1 or not is_interfered(values.scenario):
        return None
    multipath = values.linear("radar.echo_path_power_db")[:, None, None] if radar.echo_paths else 0.0
    scattered = echo_power.sum(-1) * (1 + multipath) + clutter_power.sum(-1)
    return _coupling(values.for_every_trial(scattered * others), direct_taps, values.ofdm)


def is_interfered(scenario: Scenario) -> bool:
    """Whether the other devices' signals are left for the receiver to deal with."""
    radar = scenario.radar
    return radar.interference != "none" and radar.cancellation != "cooperative" and scenario.device_count > 1


def _owners(kind: PathKind, count: int, paths_behind_echo: int) -> IntArray:
    if kind in (PathKind.LEAKAGE, PathKind.DIRECT):
        return np.full(count, -1)
    return np.arange(count) // (paths_behind_echo if kind == PathKind.MULTIPATH else 1)


def _sines(shape: tuple[int, ...], kind: IntArray, owner: IntArray, geometry: Geometry, streams: Streams) -> FloatArray:
    """Multipath comes from its target, and leakage from broadside. A direct link's later taps come from anywhere."""
    sine, of_targets = np.zeros(shape), np.isin(kind, (PathKind.ECHO, PathKind.MULTIPATH))
    for bodies, paths in ((geometry.targets, of_targets), (geometry.clutter, kind == PathKind.CLUTTER)):
        sine[..., paths] = geometry.sines_of(bodies)[:, :, None, owner[paths]]
    if len(direct := np.flatnonzero(kind == PathKind.DIRECT)):
        sine[..., direct] = np.sin(2 * np.pi * streams.lasting("direct direction").random((*shape[:-1], len(direct))))
        sine[..., direct[0]] = geometry.sines_of(geometry.devices)
    return sine


def _coupling(bistatic: FloatArray, taps: ComplexArray, ofdm: Numerology) -> FloatArray:
    """A direct link's |G|² is the transform of its taps' autocorrelation, to whose first lag the echoes add."""
    if not taps.shape[-1]:
        return bistatic[..., None]
    length, conjugate = taps.shape[-1], taps.conj()
    lags = np.stack(
        [np.einsum("...l,...l", taps[..., lag:], conjugate[..., : length - lag]) for lag in range(length)], -1
    )
    lags[..., 0] += bistatic
    ramps = tone_ramps(np.arange(length) / ofdm.sample_rate_hz, ofdm) * np.where(np.arange(length), 2, 1)[:, None]
    real_ramps = np.stack([ramps.real, -ramps.imag], axis=1).reshape(-1, ofdm.subcarriers)
    coupling = lags.view(float).reshape(len(taps), -1, 2 * length) @ real_ramps
    return np.abs(coupling, out=coupling).reshape(*taps.shape[:3], -1)  # a deep fade can round to below zero
