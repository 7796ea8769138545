"""The channel stage: the true paths of each trial, kept apart from what a designer may know of them."""

from typing import NamedTuple

from linksim._job.extensions import Extensions
from linksim._job.inputs import Inputs
from linksim._link.channels.radar import RadarChannels, RadarKnowledge, draw_radar
from linksim._link.channels.radar_beams import through_fixed_beams
from linksim._link.channels.uplink import UplinkChannels, UplinkKnowledge, UplinkModel
from linksim._random.streams import Streams
from linksim._scenario.geometry import Geometry
from linksim._scenario.trial_values import TrialValues


class Channels(NamedTuple):
    uplink: UplinkChannels
    radar: RadarChannels


class Knowledge(NamedTuple):
    uplink: UplinkKnowledge
    radar: RadarKnowledge


def draw_channels(
    values: TrialValues,
    geometry: Geometry,
    streams: Streams,
    inputs: Inputs,
    extensions: Extensions,
    echo_snr: float | None,
) -> tuple[Channels, Knowledge]:
    """``echo_snr`` sets the true radar noise: it is the SNR of each trial's weakest mean echo in one resource element,
    at full power on a flat spectrum."""
    own_model = extensions.chosen("channel", values.scenario)
    uplink, of_uplink = UplinkModel(values, geometry, inputs.channels, own_model).draw(streams)
    radar, of_radar = draw_radar(values, geometry, streams)
    if radar.arrivals is not None:
        of_radar = through_fixed_beams(of_radar, radar, values, geometry)
    if echo_snr is not None:
        weakest_mw = (of_radar.echo_gain * values.power_mw[..., None]).min((1, 2)) / values.ofdm.used_count
        radar = radar._replace(noise_mw=values.for_every_trial(weakest_mw / echo_snr))
    return Channels(uplink, radar), Knowledge(of_uplink, of_radar)
