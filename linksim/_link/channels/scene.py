"""The truth of a batch of trials: where everything is, and every path."""

from typing import NamedTuple

from linksim._base.arrays import BoolArray
from linksim._link.channels.presence import draw_presence
from linksim._link.channels.radar import RadarChannels, draw_radar
from linksim._link.channels.uplink import UplinkChannels, UplinkModel
from linksim._link.supplied import Supplied
from linksim._random.streams import Streams
from linksim._scenario.geometry import Geometry, geometry_at
from linksim._scenario.trial_values import TrialValues


class Scene(NamedTuple):
    geometry: Geometry
    uplink_model: UplinkModel
    uplink: UplinkChannels
    radar: RadarChannels
    present: BoolArray | None  # [trial, target], where targets come and go
    radar_with_every_target: RadarChannels  # what designers and receivers are told of, so that it betrays no absence


def draw_scene(values: TrialValues, supplied: Supplied, streams: Streams, echo_snr: float | None) -> Scene:
    """``echo_snr`` sets the true radar noise: it is the SNR of each trial's weakest mean echo in one resource element,
    at full power on a flat spectrum."""
    geometry = geometry_at(values)
    model, whole = UplinkModel(values, geometry, supplied), draw_radar(values, geometry, streams)
    if echo_snr is not None:
        weakest_mw = (whole.mean.echo_gain * values.power_mw[..., None]).min((1, 2)) / values.ofdm.used_count
        whole = whole._replace(noise_mw=values.for_every_trial(weakest_mw / echo_snr))
    radar, present = whole, draw_presence(values, streams)
    if present is not None:
        radar = draw_radar(values, geometry, streams, present)._replace(noise_mw=whole.noise_mw)
    return Scene(geometry, model, model.draw(streams), radar, present, whole)
