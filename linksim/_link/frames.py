"""What the waveform stages need of some trials' channels and designs.

It is worked out once for a batch, in the form that the kernels take, so that the waveforms can go through them a few
frames at a time, within the cache, with little Python in between.
"""

from typing import NamedTuple

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._link.radios import Airway


class Frames(NamedTuple):
    """The first axis of every array is the trial."""

    trials: range
    uplink: Airway
    radar: Airway
    precoder: ComplexArray
    aggregator: ComplexArray
    believed_mismatch: ComplexArray  # (W·H·B - 1)/K, with the responses of ``UplinkState``
    sounded_mismatch: ComplexArray
    disturbance_mw: FloatArray
    weights: FloatArray  # these two are what ``inverse_weights`` makes of the disturbance
    least_disturbance_mw: FloatArray

    def of_frames(self, part: slice) -> "Frames":
        trials, uplink, radar, *arrays = self
        return Frames._make([trials[part], uplink.of_frames(part), radar.of_frames(part), *[a[part] for a in arrays]])
