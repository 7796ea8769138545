"""What the designer expects of the devices' arrays.

It takes each array for one antenna behind a fixed beam on each subcarrier: the MVDR (Capon) beam for all devices
at full power. The noise and the interference through a fixed beam are linear in the powers, as the designer needs. The
real receiver adapts its beams to the powers that are sent, so the design errs on the safe side.
"""

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._channel.paths import tone_ramps
from linksim._link.channels.radar import PathKind, RadarChannels, is_interfered
from linksim._link.planning.knowledge import RadarKnowledge
from linksim._scenario.geometry import Geometry
from linksim._scenario.trial_values import TrialValues
from linksim._sensing.model.array_model import inner_products
from linksim._sensing.model.spatial import covariance_of
from linksim._sensing.model.tone_sums import outer_sums
from linksim._sensing.receivers.array.fit import loading_factor
from linksim._sensing.theory.bounds import SILENCE_MW

# These were chosen by trial. ``scripts/array_studies.py`` measures the errors over their bounds, and
# ``tests/link/test_radar_array.py`` checks that the design stays on the safe side.
_LEAST_FREE = 0.25  # with less of the snapshots left beside the nulls, none is counted on
# The loss of estimated beams in white noise. ``loading_factor`` accounts for 2% of it.
_IN_NOISE = 1.04
# The loss of estimated weights on the subcarriers, under interference, beyond the nulls' M/(M - r).
_UNEVEN_WEIGHTS = 1.1


def through_fixed_beams(
    known: RadarKnowledge, channels: RadarChannels, values: TrialValues, geometry: Geometry
) -> RadarKnowledge:
    """The coupling and the noise's rise, against an echo with the whole array's gain, for each device's worst target.

    Under ``"receiver"`` both allow for a covariance that is estimated from M symbols: r nulls then cost the factor
    M/(M - r).
    """
    radar, ofdm, (trials, devices) = values.scenario.radar, values.ofdm, channels.own_gain.shape[:2]
    antennas, views, predicts = radar.antennas, trials * devices, values.scenario.design.bound == "receiver"
    snapshots = max(ofdm.symbols - radar.clutter_removal, 1)
    loading = loading_factor(antennas, snapshots) if predicts else 0.0
    if values.scenario.design.bound in ("none", "paper") or not known.echo_gain.size:
        return known
    if not is_interfered(values.scenario):
        return known._replace(noise_rise=np.full((1, devices, 1), _IN_NOISE)) if predicts else known

    def of_views(array: FloatArray) -> FloatArray:
        return values.for_every_trial(array).reshape(views, *array.shape[2:])

    mean, others = known.paths, 1 - np.eye(devices)[..., None]
    multipath = values.linear("radar.echo_path_power_db")[:, None, None, None] * (radar.echo_paths > 0)
    scattered = np.concatenate(
        [of_views(p * others) for p in (mean.echoes.power * (1 + multipath), mean.clutter.power)], -1
    )
    sines = np.concatenate([of_views(known.sine), of_views(geometry.sines_of(geometry.clutter))], -1)
    directions, links = radar.line.steering(sines).mT, _direct_links(channels, values)
    tone_mw = of_views(values.power_mw[:, None] * np.ones((devices, 1))) / ofdm.used_count
    bistatic = directions * np.sqrt(tone_mw[:, None] @ scattered)
    heard = [links * np.sqrt(tone_mw)[:, None, :, None], np.repeat(bistatic[..., None], ofdm.subcarriers, -1)]
    noise_mw = of_views(known.noise_mw[:, None] * np.ones(devices)) + SILENCE_MW
    covariance = covariance_of(np.concatenate(heard, 2), 1, noise_mw * (1 + loading))

    loss = np.ones((views, ofdm.subcarriers))
    if predicts:
        nulls = (np.abs(covariance.above_loading()) ** 2).sum((1, 2))
        loss = _UNEVEN_WEIGHTS / np.maximum(1 - nulls / snapshots, _LEAST_FREE)
    rise, coupling = np.ones_like(loss), np.zeros((views, devices, ofdm.subcarriers))
    direct_gain = np.zeros((views, devices))
    for target in range(known.echo_gain.shape[-1]):
        toward = directions[..., target, None]
        beam = covariance.weights(toward)
        beam = np.where((loss < _UNEVEN_WEIGHTS / _LEAST_FREE)[:, None, None], beam, toward[..., None])
        beam *= np.sqrt(antennas) / inner_products(toward, beam).real
        leaked = np.abs(outer_sums(links.swapaxes(1, 2), beam.swapaxes(1, 2))[:, :, 0]) ** 2
        coupling = np.maximum(coupling, leaked + scattered @ np.abs(inner_products(directions, beam)[:, :, 0]) ** 2)
        direct_gain = np.maximum(direct_gain, leaked.mean(-1) / antennas)
        rise = np.maximum(rise, (np.abs(beam) ** 2).sum((1, 2)))
    return known._replace(
        coupling=(coupling * loss[:, None]).reshape(trials, devices, devices, -1),
        noise_rise=(rise * loss).reshape(trials, devices, -1),
        direct_gain=direct_gain.reshape(trials, devices, devices),
    )


def _direct_links(channels: RadarChannels, values: TrialValues) -> ComplexArray:
    """``[trial·receiver, antenna, source, subcarrier]``, less the delay of each one's first tap."""
    radar, ofdm = values.scenario.radar, values.ofdm
    assert channels.sine is not None
    sine, gain = (channels.of_kind(PathKind.DIRECT, array) for array in (channels.sine, channels.paths.gain))
    taps = radar.line.steering(sine) * gain[..., None]
    ramps = tone_ramps(np.arange(taps.shape[-2]) / ofdm.sample_rate_hz, ofdm)
    trials, devices = taps.shape[:2]
    taps = np.moveaxis(taps, -1, 2).reshape(trials * devices, radar.antennas * devices, -1)
    return (taps @ ramps).reshape(len(taps), radar.antennas, devices, -1)
