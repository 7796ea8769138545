"""A recording of several antennas: the array's receiver, and the output of its beam for the checks."""

from dataclasses import replace

import numpy as np

from linksim._capture.framing import Capture, Frame, Framing
from linksim._sensing.receivers.array.detection import ArrayDetections, beam_toward, detect_with_array
from linksim._sensing.receivers.scene.detection import ReceiverSettings
from linksim._waveform.ofdm import demodulate


def estimate_with_array(
    captures: list[Capture], framing: Framing, settings: ReceiverSettings
) -> tuple[ArrayDetections, Capture]:
    """The echoes at these antennas, and the recording as it comes out of the beam toward the strongest.

    The noise only sets the loading of the covariance, so the lower quartile of its eigenvalues serves for it.
    """
    frames = [Frame(capture, framing) for capture in captures]
    first, ofdm = frames[0], frames[0].ofdm
    grids = demodulate(np.array([frame.even_samples() for frame in frames]), ofdm)
    sent = first.sent.astype(grids.dtype)
    sizes = np.linalg.svd(grids[:, first.whole].transpose(2, 0, 1), compute_uv=False)
    noise_mw = float(np.quantile(sizes, 0.25) ** 2 / max(len(grids), first.whole.sum()))
    found = detect_with_array(grids[None], sent[None], np.array([noise_mw]), ofdm, settings)
    output = beam_toward(grids, sent, noise_mw, ofdm, found.estimates[0][:, np.isfinite(found.gain[0])])
    beamed = Frame(replace(first.capture, grid=output), framing).waveform(output)
    samples, at = np.zeros_like(captures[0].samples), np.arange(first.length) + framing.start
    inside = (at >= 0) & (at < len(samples))
    samples[at[inside]] = beamed[inside]
    return found, replace(captures[0], samples=samples)
