"""All that the designer is told of a batch's channels and targets."""

from typing import NamedTuple

from linksim._base.arrays import FloatArray
from linksim._channel.estimation import ChannelEstimate
from linksim._channel.geometry import MeanPaths, MeanRadar
from linksim._channel.models.scatterers import Fluctuation


class ExpectedEchoes(NamedTuple):
    """The targets that a design is made for. With none, the devices search."""

    paths: MeanPaths  # [trial, receiver, source, target]
    range_m: FloatArray  # [trial, device, target]
    closing_mps: FloatArray
    sine: FloatArray
    fluctuations: tuple[Fluctuation, ...]


class RadarKnowledge(NamedTuple):
    """Where each echo is, its mean power, and the direct links. No receiver gets it.

    A *coupling* is the power gain |G|² from another device into a radar, averaged over the echoes' random phases, as
    ``[trial, receiver, source, subcarrier or 1]``. With arrays, it and the last two are those of ``radar_beams``.
    """

    paths: MeanRadar
    noise_mw: FloatArray  # [trial]
    range_m: FloatArray  # [trial, device, target]
    closing_mps: FloatArray
    sine: FloatArray  # of the angle from each device's heading
    fluctuations: tuple[Fluctuation, ...]
    coupling: FloatArray | None = None  # None where no interference is left for the receiver
    noise_rise: FloatArray | None = None
    direct_gain: FloatArray | None = None  # [trial, receiver, source]: what the nulls leave of each direct link

    @property
    def echo_gain(self) -> FloatArray:
        return self.paths.echo_gain


class Knowledge(NamedTuple):
    uplink: ChannelEstimate
    radar: RadarKnowledge
    mean_gain: FloatArray  # [trial, device]: of the uplink, over a long time
