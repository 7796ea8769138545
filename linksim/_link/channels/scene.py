"""The truth of a batch of trials: where everything is, every path, and the radios as they go into the data."""

from typing import Any, NamedTuple

import numpy as np

from linksim._base.arrays import BoolArray, FloatArray
from linksim._link.channels.presence import draw_presence
from linksim._link.channels.radar import RadarChannels, draw_radar
from linksim._link.channels.uplink import UplinkChannels, UplinkModel
from linksim._link.preamble.beacon import synchronise
from linksim._link.preamble.pilots import Sounding, sound
from linksim._link.preamble.timeline import Timeline
from linksim._link.radios import Radios, radios_of
from linksim._link.supplied import Supplied
from linksim._random.streams import Streams
from linksim._scenario.geometry import Geometry, geometry_at
from linksim._scenario.trial_values import TrialValues


class Scene(NamedTuple):
    geometry: Geometry
    uplink_model: UplinkModel
    uplink: UplinkChannels
    timeline: Timeline
    radios: Radios  # as any beacon has left them
    offset_crlb_hz2: FloatArray | None  # [trial, device], with a beacon
    sounding: Sounding
    radar: RadarChannels
    present: BoolArray | None  # [trial, target], where targets come and go
    radar_with_every_target: RadarChannels  # told to designers and receivers. In an episode it is ``radar``.


def draw_scene(
    values: TrialValues,
    supplied: Supplied,
    timeline: Timeline,
    streams: Streams,
    dtype: np.dtype[Any],
    echo_snr: float | None,
) -> Scene:
    """``echo_snr`` sets the true radar noise: it is the SNR of each trial's weakest mean echo in one resource element,
    at full power on a flat spectrum."""
    geometry = geometry_at(values)
    model, present = UplinkModel(values, geometry, supplied), draw_presence(values, streams)
    radar = whole = draw_radar(values, geometry, streams, present if values.moments else None)
    if echo_snr is not None:
        weakest_mw = (whole.mean.echo_gain * values.power_mw[..., None]).min((1, 2)) / values.ofdm.used_count
        radar = whole = whole._replace(noise_mw=values.for_every_trial(weakest_mw / echo_snr))
    if present is not None and not values.moments:
        radar = draw_radar(values, geometry, streams, present)._replace(noise_mw=whole.noise_mw)
    uplink = model.draw(streams, timeline.learnt_s)
    radios, crlb_hz2 = synchronise(radios_of(values), uplink.paths, timeline, values, streams, dtype)
    sounding = sound(uplink.paths, uplink.response_when_learnt, radios, timeline, values, streams)
    return Scene(geometry, model, uplink, timeline, radios, crlb_hz2, sounding, radar, present, whole)
