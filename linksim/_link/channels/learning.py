"""How the designer learns of the channels: the one step that sees the truth and makes ``Knowledge`` of it."""

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._channel.estimation import ChannelEstimate, joint_moments, posterior_moments
from linksim._channel.geometry import MeanRadar
from linksim._link.channels.radar import PathKind, RadarChannels, coupling_of
from linksim._link.channels.radar_beams import through_fixed_beams
from linksim._link.channels.scene import Scene
from linksim._link.channels.uplink import UplinkModel
from linksim._link.choices import receiver_for
from linksim._link.planning.drift import allowing_for_drift
from linksim._link.planning.knowledge import ExpectedEchoes, Knowledge, RadarKnowledge
from linksim._random.source import complex_normal
from linksim._random.streams import Streams
from linksim._scenario.geometry import Geometry
from linksim._scenario.scenario import allows_for_drift, fluctuations_of
from linksim._scenario.trial_values import TrialValues


def learn(scene: Scene, values: TrialValues, streams: Streams, expected: ExpectedEchoes | None = None) -> Knowledge:
    """Unless some echoes are ``expected``, it is told those of the true targets, and takes every one to be there."""
    model, (estimate, variance) = scene.uplink_model, _least_squares(scene, values, streams)
    uplink = ChannelEstimate(estimate, estimate, None, model.noise_mw)
    if values.scenario.uplink.estimated:
        uplink = _posterior(estimate, variance, model)
    if allows_for_drift(values.scenario):
        uplink = allowing_for_drift(uplink, variance, model.fading(), scene.timeline, values)
    radar = _known_radar(scene.radar_with_every_target, values, scene.geometry, expected)
    return Knowledge(uplink, radar, model.mean_gain)


def known_targets(paths: MeanRadar, values: TrialValues, geometry: Geometry) -> RadarKnowledge:
    """Against noise alone."""
    places = geometry.range_m, geometry.closing_mps, geometry.sines_of(geometry.targets)
    return RadarKnowledge(paths, values.noise_mw("radar"), *places, fluctuations_of(values.scenario))


def _known_radar(
    channels: RadarChannels, values: TrialValues, geometry: Geometry, expected: ExpectedEchoes | None
) -> RadarKnowledge:
    """The direct links are known as they are, and the echoes by their mean power."""
    known = known_targets(channels.mean, values, geometry)
    if expected:
        known = RadarKnowledge(known.paths._replace(echoes=expected.paths), known.noise_mw, *expected[1:])
    if channels.antennas > 1:
        return through_fixed_beams(known, channels, values, geometry)
    coupling, loss = channels.coupling, receiver_for(values.scenario).measuring_loss
    if expected or any(known.fluctuations):
        taps = channels.of_kind(PathKind.DIRECT, channels.paths.gain)
        coupling = coupling_of(values, known.paths.echoes.power, known.paths.clutter.power, taps)
    if loss == 1 or values.scenario.design.bound != "receiver":
        return known._replace(coupling=coupling)
    rise = np.full((1, values.scenario.device_count, 1), loss)
    return known._replace(coupling=None if coupling is None else coupling * loss, noise_rise=rise)


def _least_squares(scene: Scene, values: TrialValues, streams: Streams) -> tuple[ComplexArray, FloatArray]:
    """The estimate of H, and its variance as ``[trial, device]``."""
    settings, (estimate, noiseless, *_), model = values.scenario.uplink, scene.sounding, scene.uplink_model
    if estimate is not None:
        return estimate, model.noise_mw[:, None] * values.ofdm.used_count / (values.power_mw * settings.pilot_symbols)
    if settings.csi_error_db is None:
        return noiseless, np.zeros((1, 1))
    variance = model.mean_gain * values.linear("uplink.csi_error_db")[:, None]
    errors = [complex_normal(own("csi"), noiseless[:, :, 0].shape) for own in streams.of_antennas(noiseless.shape[2])]
    return noiseless + np.sqrt(variance)[..., None, None] * np.stack(errors, 2) * values.ofdm.used, variance


def _posterior(estimate: ComplexArray, variance: FloatArray, model: UplinkModel) -> ChannelEstimate:
    antennas = estimate.shape[2]
    if antennas > 1 and (covariance := model.spatial_covariance()) is not None:
        mean, error = joint_moments(estimate, variance, covariance)
        # The designer takes one variance for all directions, so it gets that of the directions that carry signal.
        power = np.trace(covariance, axis1=-2, axis2=-1).real
        variance = np.trace(covariance @ error, axis1=-2, axis2=-1).real / np.where(power > 0, power, 1)
        return ChannelEstimate(estimate, mean, np.abs(variance)[..., None, None], model.noise_mw, error)
    each = [posterior_moments(estimate[:, :, antenna], variance, model.prior()) for antenna in range(antennas)]
    mean, variance = (np.stack(moments, 2) for moments in zip(*each, strict=True))
    return ChannelEstimate(estimate, mean, variance, model.noise_mw)
