"""The uplink's channels in each trial, and what the designer learns of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._base.random_source import complex_normal
from linksim._base.streams import Streams
from linksim._base.units import from_db
from linksim._channel.fading import TapProfile, draw_fading, standard_profile, uniform_profile
from linksim._channel.geometry import path_gain
from linksim._channel.knowledge import Prior, best_guess, estimate_from_pilots, fitted_prior, rician_prior
from linksim._channel.paths import Paths, delay_samples, frequency_response, stack_paths
from linksim._link.extensions import ChannelModel, call_channel
from linksim._link.inputs import StoredChannels
from linksim._scenario.scenario import Scenario, access_point_distance_m, per_device, scene_bodies

_FITTED_SNAPSHOTS = 64


@dataclass(frozen=True)
class UplinkState:
    """Responses are ``[trial, device, subcarrier]``."""

    paths: Paths  # [trial, device, path]
    response: ComplexArray  # the true one as the frame starts
    sounded: ComplexArray  # the true one when it was measured
    estimate: ComplexArray  # what that measurement gave
    believed: ComplexArray  # the best guess from the estimate
    error_variance: FloatArray | None  # of ``sounded`` about ``believed``


class UplinkModel:
    def __init__(self, scenario: Scenario, stored: StoredChannels | None, custom: ChannelModel | None) -> None:
        self._settings = settings = scenario.uplink
        self._ofdm = ofdm = scenario.numerology
        self._stored, self._custom = stored, custom if settings.model == "custom" else None
        self._power_mw = from_db(per_device(scenario.devices.power_dbm, scenario))
        self.noise_mw = float(from_db(settings.noise_dbm))

        gain = from_db(per_device(settings.gains_db, scenario))
        if settings.path_loss_exponent:
            gain = gain * path_gain(access_point_distance_m(scenario), ofdm, settings.path_loss_exponent)
        self._amplitude = np.sqrt(gain)[:, None]
        self.mean_gain = gain * stored.mean_gain if stored else gain
        self._profile = None if stored or self._custom else self._tap_profile()
        speeds_mps = np.linalg.norm(scene_bodies(scenario)[0].velocity_mps, axis=-1)
        moving_hz = speeds_mps / ofdm.wavelength_m
        self._doppler_hz = moving_hz if settings.doppler_hz is None else per_device(settings.doppler_hz, scenario)

        self.longest_delay_s, self.late_share = self._delays_past_prefix()
        if self._profile:
            fades = self._doppler_hz.any() or self._profile.doppler_edge_hz is not None
        else:
            fades = stored is None or stored.paths.doppler_hz.any()
        # Whether W·H·B may fail to describe a symbol, even with ideal radios.
        self.varies = bool(fades or self.late_share)

    def draw(self, streams: Streams) -> UplinkState:
        ofdm, settings = self._ofdm, self._settings
        paths = self._draw_paths(streams).scaled(self._amplitude)
        response = frequency_response(paths, ofdm) * ofdm.used
        # The pilots' mean is the response at the middle of their slot.
        age_s = settings.csi_age_s + settings.pilot_symbols * ofdm.symbol_period_s / 2
        sounded = frequency_response(paths, ofdm, -age_s) * ofdm.used if age_s and self.varies else response
        if settings.pilot_symbols:
            earlier, rng = paths.at_time(-settings.csi_age_s), streams("pilot noise")
            estimate = estimate_from_pilots(earlier, settings.pilot_symbols, self._power_mw, self.noise_mw, ofdm, rng)
            variance = self.noise_mw * ofdm.used_count / (self._power_mw * settings.pilot_symbols)
        elif settings.csi_error_db is not None:
            variance = self.mean_gain * from_db(settings.csi_error_db)
            estimate = sounded + np.sqrt(variance)[:, None] * complex_normal(streams("csi"), sounded.shape) * ofdm.used
        else:
            return UplinkState(paths, response, sounded, sounded, sounded, None)
        guess = best_guess(estimate, variance, self._prior)
        return UplinkState(paths, response, sounded, estimate, *guess)

    @cached_property
    def _prior(self) -> Prior:
        """The designer knows the fading's statistics. A user's own model is taken as Rayleigh."""
        if self._stored:
            some = self._stored.paths[:: -(-self._stored.paths.shape[0] // _FITTED_SNAPSHOTS)]
            return fitted_prior(frequency_response(some.scaled(self._amplitude), self._ofdm)[..., self._ofdm.used])
        steady_share = float(self._profile.power[: self._profile.steady_taps].sum()) if self._profile else 0.0
        return rician_prior(self.mean_gain, steady_share)

    def _draw_paths(self, streams: Streams) -> Paths:
        trials, devices, rng = streams.trials, len(self._power_mw), streams("uplink")
        if self._stored:
            return self._stored.paths[np.array(trials) % self._stored.paths.shape[0]]
        if self._custom:
            drawn = zip(rng.generators(), trials, strict=True)
            return stack_paths([call_channel(self._custom, own, devices, self._ofdm, trial) for own, trial in drawn])
        assert self._profile is not None
        return draw_fading(self._profile, (len(trials), devices), rng, self._doppler_hz)

    def _tap_profile(self) -> TapProfile:
        settings = self._settings
        if settings.model in ("rayleigh", "rician"):
            k_factor = float(from_db(settings.k_factor_db)) if settings.model == "rician" else 0.0
            return uniform_profile(settings.taps, self._ofdm, k_factor)
        return standard_profile(settings.model, settings.delay_spread_s)

    def _delays_past_prefix(self) -> tuple[float, float]:
        """The longest delay, and the share of the power that comes after the prefix."""
        if self._profile:
            delay_s, power = self._profile.delay_s, self._profile.power
        elif self._stored:
            delay_s, power = self._stored.paths.delay_s, np.abs(self._stored.paths.gain) ** 2
        else:
            return 0.0, 0.0
        late = delay_samples(delay_s, self._ofdm) > self._ofdm.cyclic_prefix
        return float(delay_s[power > 0].max()), float(power[late].sum() / power.sum())
