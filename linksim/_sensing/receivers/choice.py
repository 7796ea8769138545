"""The one place that chooses the radar receiver, for simulated and recorded frames alike."""

from linksim._channel.antennas import ONE_ANTENNA, AntennaLine
from linksim._sensing.receivers.array.receiver import ArrayReceiver
from linksim._sensing.receivers.receiver import Cancellation, Receiver
from linksim._sensing.receivers.scene.receiver import SceneReceiver
from linksim._sensing.receivers.settings import ReceiverSettings
from linksim._sensing.receivers.single.receiver import SingleTargetReceiver
from linksim._waveform.numerology import Numerology


def choose_receiver(
    ofdm: Numerology, settings: ReceiverSettings, line: AntennaLine = ONE_ANTENNA, cancellation: Cancellation = "none"
) -> Receiver:
    """The simplest one that does all that is asked."""
    if line.antennas > 1:
        return ArrayReceiver(ofdm, settings, line, cancellation)
    if settings.false_alarm_rate or settings.clutter_removal or settings.max_range_m or cancellation == "cooperative":
        return SceneReceiver(ofdm, settings, line, cancellation)
    return SingleTargetReceiver(ofdm, settings, line, cancellation)
