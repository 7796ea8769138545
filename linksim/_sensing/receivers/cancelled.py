"""What cooperative cancellation leaves of a capture, for the receivers that go on from there by themselves."""

from linksim._base.arrays import ComplexArray
from linksim._sensing.receivers.receiver import Receiver
from linksim._sensing.receivers.scene.detection import cancel_in_place, views_of
from linksim._sensing.reports import RadarCapture
from linksim._waveform.ofdm import demodulate


def cancelled_grids(receiver: Receiver, capture: RadarCapture) -> ComplexArray:
    """``[frame, device, antenna, symbol, subcarrier]``. Each antenna cancels alone."""
    if receiver.cancellation != "cooperative":
        return demodulate(capture.samples, receiver.ofdm)
    samples = capture.samples.copy()
    for view, own, others in views_of(capture.sent, receiver.ofdm, receiver.settings, cooperative=True):
        for antenna in samples[view]:
            cancel_in_place(antenna, own, others or [], receiver.settings)
    return demodulate(samples, receiver.ofdm)
