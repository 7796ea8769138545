"""What a user supplies to a link beside its scenario: the contents of files, and functions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._channel.paths import Paths
from linksim._design.problem import DesignProblem
from linksim._waveform.numerology import Numerology

Designer = Callable[[DesignProblem], Any]
Estimator = Callable[[ComplexArray, ComplexArray, Numerology, FloatArray], Any]
ChannelModel = Callable[..., Paths]  # of a generator, the devices and the numerology; with an array, also antennas=


@dataclass(frozen=True, eq=False)
class StoredChannels:
    """``paths[snapshot, antenna, device, path]``, and for a measured response how well they fit it."""

    paths: Paths
    mean_gain: FloatArray  # [device]
    fit: dict[str, float] | None = None


class Supplied(NamedTuple):
    """Each is None unless the scenario chooses it."""

    channels: StoredChannels | None
    precoders: ComplexArray | None  # [snapshot, device, subcarrier]
    designer: Designer | None
    estimator: Estimator | None
    channel_model: ChannelModel | None
