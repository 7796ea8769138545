"""The simulator's receiver on a recorded frame, followed by an exact fit to what was really sent."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._capture.ambiguity import Ambiguity, ambiguity_of, slowest_and_nearest
from linksim._capture.echo_fit import Fit, fit_echoes, occupied
from linksim._capture.framing import Frame
from linksim._sensing.receivers.choice import choose_receiver
from linksim._sensing.receivers.receiver import Receiver
from linksim._sensing.receivers.settings import ReceiverSettings
from linksim._sensing.receivers.single.estimator import split_grid
from linksim._sensing.reports import RadarCapture
from linksim._sensing.theory.bounds import unit_crlbs

_UNEVEN = 1.5  # a residual whose spectrum varies this much more than white noise would is used for weights
_FEWEST_FOR_WEIGHTS = 8  # symbols


class Known(NamedTuple):
    """What an exported recording says that its device knew, as ``[subcarrier]``."""

    disturbance_mw: FloatArray | None = None
    precoder_magnitude: FloatArray | None = None


class Reception(NamedTuple):
    frame: Frame
    receiver: Receiver
    fit: Fit  # the best fit, which gives the bounds and the checks
    delay: FloatArray  # the answer, which on an ordinary frame is that of the simulator's receiver
    doppler: FloatArray
    scale: FloatArray  # the root of each subcarrier's weight
    noise_correction: float  # n/(n - 1), where the weights were measured on this frame's own n symbols
    ambiguity: Ambiguity


def receive_frame(frame: Frame, settings: ReceiverSettings, known: Known) -> Reception:
    """Without a known disturbance, one pass measures it on each subcarrier, and a second uses it if it is uneven."""
    first = _one_pass(frame, settings, known)
    symbols, tones = occupied(frame)
    if known.disturbance_mw is not None or (count := int(symbols.sum())) < _FEWEST_FOR_WEIGHTS:
        return first
    left_mw = np.mean(np.abs(first.fit.residual[symbols]) ** 2, axis=0)
    if not left_mw[tones].var() > (_UNEVEN * left_mw[tones].mean()) ** 2 / count:
        return first
    left_mw = np.where(tones, left_mw, left_mw[tones].max())
    second = _one_pass(frame, settings, known._replace(disturbance_mw=left_mw))
    return second._replace(noise_correction=count / (count - 1))


def radar_capture(antennas: Sequence[Frame], receiver: Receiver, known: Known) -> RadarCapture:
    """One device's frame at each of its antennas, as a receiver takes it. The noise power is left at 0."""
    ofdm, samples = receiver.ofdm, np.array([frame.even_samples() for frame in antennas])
    sent = antennas[0].sent.astype(samples.dtype)
    data, precoder = split_grid(sent, known.precoder_magnitude)
    level_mw = np.zeros(ofdm.subcarriers) if known.disturbance_mw is None else known.disturbance_mw
    powers = precoder[None, None] ** 2, level_mw[None, None]
    spectrum = receiver.known_spectrum(*powers, unit_crlbs(*powers, ofdm), np.zeros(1))
    return RadarCapture._make([*(array[None, None] for array in (samples, sent, data, precoder)), spectrum])


def _one_pass(frame: Frame, settings: ReceiverSettings, known: Known) -> Reception:
    ofdm, receiver = frame.ofdm, choose_receiver(frame.ofdm, settings)
    capture = radar_capture([frame], receiver, known)
    reports = receiver.receive(capture)
    found = np.isfinite(reports.range_m)
    delay = reports.range_m[found] / ofdm.range_cell_m
    doppler = reports.velocity_mps[found] / ofdm.velocity_cell_mps / frame.length

    scale, mti = np.sqrt(capture.spectrum.weights[0, 0]), settings.clutter_removal
    fit = fit_echoes(frame, delay, doppler, scale, mti)
    ambiguity = ambiguity_of(frame, scale, fit, receiver.search_end)
    fit = slowest_and_nearest(frame, fit, ambiguity, scale, mti)
    ordinary = len(set(frame.framing.prefixes)) == 1 and occupied(frame)[0].all()
    at_the_end = np.any(delay >= receiver.search_end)  # where the receiver's search has stopped it
    if at_the_end or ambiguity.any() or (settings.weighted and not ordinary):
        delay, doppler = fit.delay, fit.doppler
    return Reception(frame, receiver, fit, delay, doppler, scale, 1.0, ambiguity)
