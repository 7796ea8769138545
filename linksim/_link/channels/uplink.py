"""The uplink's true channels in each trial, and the statistics that they are drawn from."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import BoolArray, ComplexArray, FloatArray
from linksim._base.units import from_db
from linksim._channel.antennas import facing_origin, sine_of
from linksim._channel.drift import Fading
from linksim._channel.estimation import Prior, fitted_prior, rician_prior
from linksim._channel.geometry import path_gain
from linksim._channel.models.clusters import cluster_correlation, cluster_profile, draw_clusters
from linksim._channel.models.fading import STEADY_DOPPLER, TapProfile, draw_fading, standard_profile, uniform_profile
from linksim._channel.paths import Paths, delay_samples, frequency_response, paths_from, stack_paths
from linksim._link.channels.doppler import profile_spectrum, stored_spectrum
from linksim._link.own_calls import call_channel
from linksim._link.supplied import StoredChannels, Supplied
from linksim._random.streams import Streams
from linksim._scenario.geometry import Geometry
from linksim._scenario.trial_values import TrialValues
from linksim._waveform.numerology import Numerology

_FITTED_SNAPSHOTS = 64


class UplinkChannels(NamedTuple):
    """The truth. Responses are ``[trial, device, antenna, subcarrier]``."""

    paths: Paths  # [trial, antenna, device, path]
    response: ComplexArray  # as the frame starts
    response_when_learnt: ComplexArray
    noise_mw: FloatArray  # [trial]
    varies: BoolArray  # [trial]: whether W·H·B may fail to describe a symbol, even with ideal radios


class LatePaths(NamedTuple):
    """``[trial]``: the longest delay, and the share of the power that arrives after the cyclic prefix."""

    longest_delay_s: FloatArray
    share: FloatArray


class UplinkModel:
    """The statistics of a batch's uplink: a tap profile, a file's paths or a user's function, times the mean gains."""

    def __init__(self, values: TrialValues, geometry: Geometry, supplied: Supplied) -> None:
        self._values, self._ofdm, settings = values, values.ofdm, values.scenario.uplink
        self._line, self._antennas, self._geometry = settings.line, settings.antenna_count, geometry
        self._stored = stored = supplied.channels
        self._custom = supplied.channel_model
        self._profile = None if stored or self._custom else _tap_profile(values)
        self.noise_mw = values.noise_mw("uplink")

        self._gain = from_db(values.per_device("uplink.gains_db"))
        if settings.path_loss_exponent:
            exponent = values.number("uplink.path_loss_exponent")[:, None]
            self._gain = self._gain * path_gain(geometry.access_point_distance_m, self._ofdm, exponent)
        self.mean_gain = self._gain * stored.mean_gain if stored else self._gain  # [trial, device]
        self._doppler_hz = largest_doppler_hz(values, geometry)

        if self._profile:
            self.late = _late_paths(self._profile.delay_s, self._profile.power, self._ofdm)
            fades = self._doppler_hz.any() or self._profile.doppler_edge_hz is not None
        else:
            self.late = _late_stored_paths(stored, self._ofdm) if stored else LatePaths(np.zeros(1), np.zeros(1))
            fades = stored is None or stored.paths.doppler_hz.any()
        self.varies = fades | (self.late.share > 0)

    def draw(self, streams: Streams, learnt_s: FloatArray) -> UplinkChannels:
        """``learnt_s[trial, device]`` is when each channel is measured."""
        values, ofdm = self._values, self._ofdm
        paths = self._draw_paths(streams.lasting).scaled(np.sqrt(self._gain)[:, None, :, None])
        paths = paths_from(paths, values.time_s[:, None, None, None])
        response, earlier = responses_of(paths, ofdm), paths_from(paths, learnt_s[:, None, :, None])
        as_learnt = response if earlier is paths else responses_of(earlier, ofdm)
        return UplinkChannels(paths, response, as_learnt, *map(values.for_every_trial, (self.noise_mw, self.varies)))

    def fading(self) -> Fading | None:
        """The statistics by which the channels change, or None if they are static.

        A user's own model is taken as Jakes's, if uplink.doppler_hz is set. A CDL's line of sight has a random Doppler
        shift, so it counts as scattered.
        """
        settings, profile, none = self._values.scenario.uplink, self._profile, np.zeros((1, 1))
        steady = profile.steady_taps if profile and not settings.kind.startswith("cdl") else 0
        edge_hz = self._doppler_hz if profile or settings.doppler_hz is not None else none
        if self._stored:
            spectrum, overlap = stored_spectrum(self._stored, self._ofdm)
        else:
            spectrum, overlap = profile_spectrum(profile, steady, edge_hz, self._ofdm)
        if not spectrum.hz.any():
            return None
        if not steady:
            covariance = self.spatial_covariance() if self._antennas > 1 else None
            return Fading(self.mean_gain, none, none, np.ones((1, 1, 1), complex), spectrum, overlap, covariance)
        assert profile is not None
        share, steady_hz = profile.power[..., :steady].sum(-1) + none, STEADY_DOPPLER * edge_hz
        steady_hz = steady_hz if profile.doppler_edge_hz is None else none
        return Fading(self.mean_gain, share, steady_hz, self._sight_phases(), spectrum, overlap, None)

    def spatial_covariance(self) -> ComplexArray | None:
        """E[H·Hᴴ] as ``[trial, device, antenna, antenna]``, or None where the antennas fade independently."""
        model, profile = self._values.scenario.uplink.kind, self._profile
        if self._stored:
            correlation = _stored_covariance(self._stored, self._ofdm)
        elif model.startswith("cdl"):
            correlation = cluster_correlation(model, self._azimuth_rad(), self._line)
        elif profile and profile.steady_taps:
            steady, phases = profile.power[..., : profile.steady_taps].sum(-1)[..., None, None], self._sight_phases()
            correlation = steady * phases[..., None] * phases[..., None, :].conj() + (1 - steady) * np.eye(
                self._antennas
            )
        else:
            return None
        return correlation * self._gain[..., None, None]

    def prior(self) -> Prior:
        """The designer knows the fading's statistics. A user's own model is taken as Rayleigh."""
        if self._stored:
            weight, steady, scattered = _stored_prior(self._stored, self._ofdm)
            return Prior(weight, steady * self._gain[..., None], scattered * self._gain[..., None])
        steady_share = self._profile.power[..., : self._profile.steady_taps].sum(-1) if self._profile else 0.0
        return rician_prior(self.mean_gain, steady_share)

    def _draw_paths(self, streams: Streams) -> Paths:
        trials, scenario, profile = streams.trials, self._values.scenario, self._profile
        size = len(trials), scenario.device_count
        if self._stored:
            return self._stored.paths[np.array(trials) % self._stored.paths.shape[0]]
        if self._custom:
            drawn = zip(streams("uplink").generators(), trials, strict=True)
            return stack_paths(
                [call_channel(self._custom, own, size[1], self._antennas, self._ofdm, trial) for own, trial in drawn]
            )
        assert profile is not None
        if scenario.uplink.model.startswith("cdl"):
            azimuth_rad = np.broadcast_to(self._azimuth_rad(), size)
            return draw_clusters(
                scenario.uplink.model, profile, azimuth_rad, self._line, streams("uplink"), self._doppler_hz
            )
        first, *others = (
            draw_fading(profile, size, own("uplink"), self._doppler_hz) for own in streams.of_antennas(self._antennas)
        )
        if not others:
            return first[:, None]
        # The scattered taps are independent at each antenna, and a line of sight comes from the device's direction.
        gain, steady = np.stack([paths.gain for paths in (first, *others)], 1), slice(profile.steady_taps)
        phases = self._sight_phases()
        gain[..., steady] = first.gain[:, None, :, steady] * (phases / phases[..., :1]).mT[..., None]
        return Paths(gain, first.delay_s[:, None], np.stack([paths.doppler_hz for paths in (first, *others)], 1))

    def _sight_phases(self) -> ComplexArray:
        """``[trial, device, antenna]``: of each device's line of sight."""
        return self._line.steering(sine_of(self._geometry.from_access_point_m, self._heading_rad()))

    def _azimuth_rad(self) -> FloatArray:
        offset_m = self._geometry.from_access_point_m
        return np.arctan2(offset_m[..., 1], offset_m[..., 0]) - self._heading_rad()

    def _heading_rad(self) -> FloatArray:
        """``[trial, 1]``."""
        if self._values.scenario.uplink.heading_deg is None:
            return facing_origin(self._geometry.access_point_m)[:, None]
        return np.radians(self._values.number("uplink.heading_deg"))[:, None]


def largest_doppler_hz(values: TrialValues, geometry: Geometry) -> FloatArray:
    """``[trial, device]``: uplink.doppler_hz, or else what each device's speed gives."""
    if values.scenario.uplink.doppler_hz is None:
        return np.linalg.norm(geometry.devices.velocity_mps, axis=-1) / values.ofdm.wavelength_m
    return values.per_device("uplink.doppler_hz")


def _tap_profile(values: TrialValues) -> TapProfile:
    """Its arrays broadcast against ``[trial, device, tap]``."""
    settings = values.scenario.uplink
    if settings.model == "rayleigh":
        return uniform_profile(settings.taps, values.ofdm)
    if settings.model == "rician":
        return uniform_profile(settings.taps, values.ofdm, values.linear("uplink.k_factor_db")[:, None])
    tabled = cluster_profile if settings.model.startswith("cdl") else standard_profile
    return tabled(settings.model, values.number("uplink.delay_spread_s")[:, None])


def responses_of(paths: Paths, ofdm: Numerology) -> ComplexArray:
    """``[trial, device, antenna, subcarrier]``, of the uplink's paths as they start."""
    response = np.stack([frequency_response(paths[:, antenna], ofdm) for antenna in range(paths.shape[1])], 2)
    response[..., ~ofdm.used] = 0
    return response


def _late_paths(delay_s: FloatArray, power: FloatArray, ofdm: Numerology) -> LatePaths:
    """From arrays ``[path]``, or ``[trial, 1, path]``."""
    delay_s, power = (array.reshape(-1, array.shape[-1]) for array in np.broadcast_arrays(delay_s, power))
    late = delay_samples(delay_s, ofdm) > ofdm.cyclic_prefix
    return LatePaths(np.max(delay_s, -1, where=power > 0, initial=0), (power * late).sum(-1) / power.sum(-1))


@lru_cache(maxsize=1)
def _late_stored_paths(stored: StoredChannels, ofdm: Numerology) -> LatePaths:
    return _late_paths(stored.paths.delay_s.ravel(), np.abs(stored.paths.gain.ravel()) ** 2, ofdm)


@lru_cache(maxsize=1)
def _stored_prior(stored: StoredChannels, ofdm: Numerology) -> Prior:
    return fitted_prior(np.concatenate(_some_responses(stored, ofdm)))


@lru_cache(maxsize=1)
def _stored_covariance(stored: StoredChannels, ofdm: Numerology) -> ComplexArray:
    responses = np.stack(_some_responses(stored, ofdm), 2)
    return (responses @ responses.conj().mT).mean(0) / ofdm.used_count


def _some_responses(stored: StoredChannels, ofdm: Numerology) -> list[ComplexArray]:
    """For each antenna: ``[snapshot, device, used subcarrier]``."""
    some = stored.paths[:: -(-stored.paths.shape[0] // _FITTED_SNAPSHOTS)]
    return [frequency_response(some[:, antenna], ofdm)[..., ofdm.used] for antenna in range(some.shape[1])]
