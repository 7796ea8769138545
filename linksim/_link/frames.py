"""What the waveform stages need of a few trials' channels and designs."""

from dataclasses import dataclass

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._channel.paths import Paths


@dataclass(frozen=True)
class Frames:
    """The first axis of every field is the trial. Responses are as in ``UplinkState``."""

    trials: range
    uplink_paths: Paths
    radar_paths: Paths
    sounded: ComplexArray
    believed: ComplexArray
    precoder: ComplexArray
    aggregator: ComplexArray
    disturbance_mw: FloatArray

    def __getitem__(self, part: slice) -> "Frames":
        return Frames(**{name: values[part] for name, values in vars(self).items()})
