"""Everything that each device's radar hears in a trial: echoes, clutter, its own leakage and the direct links.

A *coupling* is the power gain |G|² from another device into a radar, ``[trial, receiver, source, subcarrier or 1]``,
averaged over the echoes' random phases. It is None where no interference is left for the receiver.
"""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import Array, BoolArray, ComplexArray, FloatArray, IntArray
from linksim._channel.antennas import steering
from linksim._channel.geometry import MeanPaths, direct_paths, echo_paths
from linksim._channel.models.scatterers import draw_fluctuation, draw_multipath
from linksim._channel.paths import Paths, join_paths, tone_ramps
from linksim._random.source import complex_normal, random_phasor
from linksim._random.streams import Streams
from linksim._scenario.geometry import Geometry
from linksim._scenario.scenario import Scenario
from linksim._scenario.trial_values import TrialValues
from linksim._waveform.numerology import Numerology


class MeanRadar(NamedTuple):
    """The paths ``[trial, receiver, source, path]`` that the geometry sets, before anything random is drawn."""

    echoes: MeanPaths
    clutter: MeanPaths
    direct: MeanPaths | None

    @property
    def echo_gain(self) -> FloatArray:
        """``[trial, device, target]``: the mean α² of each device's own echoes."""
        return own_paths(self.echoes.power)


class Arrivals(NamedTuple):
    """Where the paths come from, at devices with arrays."""

    antennas: int
    sine: FloatArray  # [trial, receiver, source, path]
    origin: IntArray  # [path]: the paths of one origin share a Doppler shift


class RadarChannels(NamedTuple):
    """The truth. With arrays, the paths are those to each array's centre."""

    paths: Paths  # [trial, receiver, source, path]
    own_gain: ComplexArray  # [trial, device, target]
    coupling: FloatArray | None
    noise_mw: FloatArray  # [trial]
    arrivals: Arrivals | None

    def at_antennas(self) -> Paths:
        """``[trial, receiver·antenna, source, path]``."""
        if self.arrivals is None:
            return self.paths
        phases = np.moveaxis(steering(self.arrivals.sine, self.arrivals.antennas), -1, 2)
        paths = self.paths[:, :, None].scaled(phases)
        shape = len(phases), phases.shape[1] * phases.shape[2], *phases.shape[3:]
        return Paths(*(values.reshape(shape) for values in vars(paths).values()))


class RadarKnowledge(NamedTuple):
    """What a tracker could tell the designer: where each echo is, its mean power, and the direct links.

    With arrays, the coupling and the last two are those of ``radar_beams``.
    """

    echo_gain: FloatArray  # [trial, device, target]
    coupling: FloatArray | None
    noise_mw: FloatArray
    range_m: (
        FloatArray  # [trial, device, target]. They place the sidelobes and the clutter notch, and reach no receiver.
    )
    closing_mps: FloatArray
    noise_rise: FloatArray | None = None
    direct_gain: FloatArray | None = None  # [trial, receiver, source]: what the nulls leave of each direct link


def mean_radar(values: TrialValues, geometry: Geometry) -> MeanRadar:
    settings, ofdm, devices = values.scenario.radar, values.ofdm, geometry.devices
    antenna = values.linear("radar.antenna_gain_db")
    echoes = echo_paths(devices, geometry.targets, values.of_each("targets", "rcs_m2"), ofdm, antenna)
    clutter = echo_paths(devices, geometry.clutter, values.of_each("clutter", "rcs_m2"), ofdm, antenna)
    if settings.interference != "full" or values.scenario.device_count == 1:
        return MeanRadar(echoes, clutter, None)
    isolation = values.linear("radar.direct_isolation_db")
    return MeanRadar(echoes, clutter, direct_paths(devices, settings.direct_taps, ofdm, isolation))


def draw_radar(
    values: TrialValues, geometry: Geometry, streams: Streams, present: BoolArray | None = None
) -> tuple[RadarChannels, RadarKnowledge]:
    """The targets that are not ``present[trial, target]`` have no echo. All else is drawn just as with them."""
    mean = mean_radar(values, geometry)
    scenario, settings, count = values.scenario, values.scenario.radar, len(streams.trials)
    own = np.eye(scenario.device_count)[..., None]
    heard = own if settings.interference == "none" else np.ones_like(own)
    swerling = np.array([target.swerling for target in scenario.targets])

    def size(paths: MeanPaths) -> tuple[int, ...]:
        return count, *paths.power.shape[1:]

    def of_paths(values: FloatArray) -> FloatArray:
        return values[:, None, None, None]

    power = mean.echoes.power
    if swerling.any():
        power = power * draw_fluctuation(swerling, size(mean.echoes), streams("cross-section"))
    if present is not None:
        power = power * present[:, None, None]
    gain = np.sqrt(power) * heard * random_phasor(streams("echo phase"), size(mean.echoes))
    groups = {"echoes": Paths(gain, mean.echoes.delay_s, mean.echoes.doppler_hz)}
    multipath: FloatArray = np.zeros(1)
    if settings.echo_paths and scenario.targets:
        multipath, spread_s = values.linear("radar.echo_path_power_db"), values.number("radar.echo_spread_s")
        rng = streams("echo multipath")
        groups["multipath"] = draw_multipath(
            groups["echoes"], settings.echo_paths, of_paths(multipath), of_paths(spread_s), rng
        )
    if scenario.clutter:
        phase = random_phasor(streams("clutter"), size(mean.clutter))
        groups["clutter"] = Paths(
            np.sqrt(mean.clutter.power) * heard * phase, mean.clutter.delay_s, mean.clutter.doppler_hz
        )
    if settings.leakage_db is not None:
        phase = random_phasor(streams("leakage"), (count, len(own), 1, 1))
        groups["leakage"] = Paths(np.sqrt(of_paths(values.linear("radar.leakage_db"))) * own * phase, 0.0)
    taps = None
    if mean.direct is not None:
        taps = np.sqrt(mean.direct.power) * complex_normal(streams("direct"), size(mean.direct))
        groups["direct"] = Paths(taps, mean.direct.delay_s, mean.direct.doppler_hz)

    def coupling(echo_power: FloatArray) -> FloatArray | None:
        if settings.antennas > 1 or not is_interfered(scenario):
            return None
        scattered = echo_power.sum(-1) * (1 + multipath[:, None, None]) + mean.clutter.power.sum(-1)
        return _coupling(values.for_every_trial(scattered * (1 - own[..., 0])), taps, values.ofdm)

    expected, noise_mw = coupling(mean.echoes.power), values.noise_mw("radar")
    actual = expected if power is mean.echoes.power else coupling(power)
    arrivals = _arrivals(groups, settings.antennas, geometry, streams) if settings.antennas > 1 else None
    paths = join_paths(*groups.values())
    truth = RadarChannels(paths, own_paths(gain), actual, values.for_every_trial(noise_mw), arrivals)
    return truth, RadarKnowledge(mean.echo_gain, expected, noise_mw, geometry.range_m, geometry.closing_mps)


def is_interfered(scenario: Scenario) -> bool:
    """Whether the other devices' signals are left for the receiver to deal with."""
    radar = scenario.radar
    return radar.interference != "none" and radar.cancellation != "cooperative" and scenario.device_count > 1


def _arrivals(groups: dict[str, Paths], antennas: int, geometry: Geometry, streams: Streams) -> Arrivals:
    """Multipath comes from its target, and leakage from broadside. A direct link's later taps come from anywhere."""
    targets, clutter = (geometry.sines_of(bodies)[:, :, None] for bodies in (geometry.targets, geometry.clutter))
    count, scatterers = targets.shape[-1], targets.shape[-1] + clutter.shape[-1]
    found = {
        "echoes": (targets, np.arange(count)),
        "clutter": (clutter, np.arange(count, scatterers)),
        "leakage": (np.zeros(1), np.full(1, scatterers)),
    }
    if "multipath" in groups:
        behind = np.arange(count).repeat(groups["multipath"].shape[-1] // count)
        found["multipath"] = targets[..., behind], behind
    if "direct" in groups:
        sine = np.sin(2 * np.pi * streams("direct direction").random(groups["direct"].shape))
        sine[..., 0] = geometry.sines_of(geometry.devices)
        found["direct"] = sine, np.full(sine.shape[-1], scatterers + 1)
    sines = [np.broadcast_to(found[name][0], (*groups["echoes"].shape[:-1], len(found[name][1]))) for name in groups]
    return Arrivals(antennas, np.concatenate(sines, -1), np.concatenate([found[name][1] for name in groups]))


def own_paths(paths: Array) -> Array:
    """From ``[trial, receiver, source, path]``, those that each device has to itself."""
    return np.diagonal(paths, axis1=1, axis2=2).swapaxes(1, 2)


def _coupling(bistatic: FloatArray, taps: ComplexArray | None, ofdm: Numerology) -> FloatArray:
    """A direct link's |G|² is the transform of its taps' autocorrelation, to whose first lag the echoes add."""
    if taps is None:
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
