"""How the designer learns of the channels: the one step that sees the truth and makes ``Knowledge`` of it."""

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._channel.estimation import ChannelEstimate, estimate_from_pilots, joint_moments, posterior_moments
from linksim._channel.geometry import MeanRadar
from linksim._link.channels.radar import PathKind, RadarChannels, coupling_of
from linksim._link.channels.radar_beams import through_fixed_beams
from linksim._link.channels.scene import Scene
from linksim._link.channels.uplink import UplinkChannels, UplinkModel, earlier
from linksim._link.planning.knowledge import Knowledge, RadarKnowledge
from linksim._random.source import complex_normal
from linksim._random.streams import Streams
from linksim._scenario.geometry import Geometry
from linksim._scenario.trial_values import TrialValues


def learn(scene: Scene, values: TrialValues, streams: Streams) -> Knowledge:
    """It takes every target to be there."""
    uplink = _measured_uplink(scene.uplink, scene.uplink_model, values, streams)
    return Knowledge(uplink, _known_radar(scene.radar_with_every_target, values, scene.geometry))


def known_targets(paths: MeanRadar, values: TrialValues, geometry: Geometry) -> RadarKnowledge:
    """Against noise alone."""
    places = geometry.range_m, geometry.closing_mps, geometry.sines_of(geometry.targets)
    return RadarKnowledge(paths, values.noise_mw("radar"), *places)


def _known_radar(channels: RadarChannels, values: TrialValues, geometry: Geometry) -> RadarKnowledge:
    """The direct links are known as they are, and the echoes by their mean power."""
    known, mean = known_targets(channels.mean, values, geometry), channels.mean
    if channels.antennas > 1:
        return through_fixed_beams(known, channels, values, geometry)
    if not any(target.swerling for target in values.scenario.targets):
        return known._replace(coupling=channels.coupling)
    taps = channels.of_kind(PathKind.DIRECT, channels.paths.gain)
    return known._replace(coupling=coupling_of(values, mean.echoes.power, mean.clutter.power, taps))


def _measured_uplink(
    channels: UplinkChannels, model: UplinkModel, values: TrialValues, streams: Streams
) -> ChannelEstimate:
    settings, antennas = values.scenario.uplink, channels.paths.shape[1]
    if not settings.estimated:
        return ChannelEstimate(channels.response_at_pilots, channels.response_at_pilots, None, model.noise_mw)
    estimate, variance = (_from_pilots if settings.pilot_symbols else _with_error)(channels, model, values, streams)
    if antennas > 1 and (covariance := model.spatial_covariance()) is not None:
        mean, error = joint_moments(estimate, variance, covariance)
        # The designer takes one variance for all directions, so it gets that of the directions that carry signal.
        power = np.trace(covariance, axis1=-2, axis2=-1).real
        variance = np.trace(covariance @ error, axis1=-2, axis2=-1).real / np.where(power > 0, power, 1)
        return ChannelEstimate(estimate, mean, np.abs(variance)[..., None, None], model.noise_mw, error)
    each = [posterior_moments(estimate[:, :, antenna], variance, model.prior()) for antenna in range(antennas)]
    mean, variance = (np.stack(moments, 2) for moments in zip(*each, strict=True))
    return ChannelEstimate(estimate, mean, variance, model.noise_mw)


def _from_pilots(
    channels: UplinkChannels, model: UplinkModel, values: TrialValues, streams: Streams
) -> tuple[ComplexArray, FloatArray]:
    """The least-squares estimate, and its variance as ``[trial, device]``."""
    ofdm, symbols = values.ofdm, values.scenario.uplink.pilot_symbols
    paths = earlier(channels.paths, values.number("uplink.csi_age_s"))
    each = [
        estimate_from_pilots(paths[:, own.antenna], symbols, values.power_mw, model.noise_mw, ofdm, own("pilot noise"))
        for own in streams.of_antennas(paths.shape[1])
    ]
    return np.stack(each, 2), model.noise_mw[:, None] * ofdm.used_count / (values.power_mw * symbols)


def _with_error(
    channels: UplinkChannels, model: UplinkModel, values: TrialValues, streams: Streams
) -> tuple[ComplexArray, FloatArray]:
    """The same for an error that is drawn."""
    response = channels.response_at_pilots
    variance = model.mean_gain * values.linear("uplink.csi_error_db")[:, None]
    errors = [complex_normal(own("csi"), response[:, :, 0].shape) for own in streams.of_antennas(response.shape[2])]
    return response + np.sqrt(variance)[..., None, None] * np.stack(errors, 2) * values.ofdm.used, variance
