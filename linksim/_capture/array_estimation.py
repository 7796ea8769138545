"""A recording of several antennas: the array's receiver, and the output of its beam for the checks."""

from dataclasses import replace

import numpy as np

from linksim._capture.framing import Capture, Frame, Framing
from linksim._capture.reception import Known, radar_capture
from linksim._sensing.receivers.array.detection import beam_toward
from linksim._sensing.receivers.choice import choose_receiver
from linksim._sensing.receivers.settings import ReceiverSettings
from linksim._sensing.reports import Reports
from linksim._waveform.ofdm import demodulate


def estimate_with_array(
    captures: list[Capture], framing: Framing, settings: ReceiverSettings
) -> tuple[Reports, Capture]:
    """The ``[echo]`` at these antennas, and the recording as it comes out of the beam toward the strongest.

    The noise only sets the loading of the covariance, so the lower quartile of its eigenvalues serves for it.
    """
    frames = [Frame(capture, framing) for capture in captures]
    first, ofdm = frames[0], frames[0].ofdm
    receiver = choose_receiver(ofdm, settings, len(frames))
    capture = radar_capture(frames, receiver, Known())
    grids, sent = demodulate(capture.samples[0, 0], ofdm), capture.sent[0, 0]
    sizes = np.linalg.svd(grids[:, first.whole].transpose(2, 0, 1), compute_uv=False)
    noise_mw = float(np.quantile(sizes, 0.25) ** 2 / max(len(grids), first.whole.sum()))
    found = receiver.receive(capture._replace(spectrum=capture.spectrum._replace(noise_mw=np.full((1, 1), noise_mw))))
    found = Reports._make(values[np.isfinite(found.gain)] for values in found)
    output = beam_toward(grids, sent, noise_mw, ofdm, np.array([found.range_m, found.velocity_mps, found.angle_deg]))
    beamed = Frame(replace(first.capture, grid=output), framing).waveform(output)
    samples, at = np.zeros_like(captures[0].samples), np.arange(first.length) + framing.start
    inside = (at >= 0) & (at < len(samples))
    samples[at[inside]] = beamed[inside]
    return found, replace(captures[0], samples=samples)
