"""The simulator's receiver on a recorded frame, followed by an exact fit to what was really sent."""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._capture.ambiguity import Ambiguity, ambiguity_of, slowest_and_nearest
from linksim._capture.echo_fit import Fit, fit_echoes, occupied
from linksim._capture.framing import Frame
from linksim._sensing.receivers.receiver import RadarCapture, known_spectrum, receive
from linksim._sensing.receivers.scene.detection import ReceiverSettings
from linksim._sensing.receivers.single.estimator import split_grid
from linksim._sensing.theory.bounds import unit_crlbs

_UNEVEN = 1.5  # a residual whose spectrum varies this much more than white noise would is used for weights
_FEWEST_FOR_WEIGHTS = 8  # symbols


class Known(NamedTuple):
    """What an exported recording says that its device knew, as ``[subcarrier]``."""

    disturbance_mw: FloatArray | None = None
    precoder_magnitude: FloatArray | None = None


class Reception(NamedTuple):
    frame: Frame
    fit: Fit  # the best fit, which gives the bounds and the checks
    delay: FloatArray  # the answer, which on an ordinary frame is that of the simulator's receiver
    doppler: FloatArray
    scale: FloatArray  # the root of each subcarrier's weight
    flattery: float  # by which weights that were measured in this same frame understate its noise
    ambiguity: Ambiguity


def receive_frame(frame: Frame, settings: ReceiverSettings, known: Known) -> Reception:
    """Without a known disturbance, one pass measures it on each subcarrier, and a second uses it if it is uneven."""
    first = _one_pass(frame, settings, known.disturbance_mw, known.precoder_magnitude)
    symbols, tones = occupied(frame)
    if known.disturbance_mw is not None or (count := int(symbols.sum())) < _FEWEST_FOR_WEIGHTS:
        return first
    left_mw = np.mean(np.abs(first.fit.residual[symbols]) ** 2, axis=0)
    if not left_mw[tones].var() > (_UNEVEN * left_mw[tones].mean()) ** 2 / count:
        return first
    left_mw = np.where(tones, left_mw, left_mw[tones].max())
    return _one_pass(frame, settings, left_mw, known.precoder_magnitude)._replace(flattery=count / (count - 1))


def last_delay(frame: Frame, settings: ReceiverSettings) -> float:
    """Where the receiver's search ends, in samples."""
    ofdm = frame.ofdm
    return max(ofdm.cyclic_prefix, 1) if settings.max_range_m is None else settings.max_range_m / ofdm.range_cell_m


def _one_pass(
    frame: Frame, settings: ReceiverSettings, disturbance_mw: FloatArray | None, magnitude: FloatArray | None
) -> Reception:
    ofdm, samples = frame.ofdm, frame.even_samples()
    sent = frame.sent.astype(samples.dtype)
    data, precoder = split_grid(sent, magnitude)
    level_mw = np.zeros(ofdm.subcarriers) if disturbance_mw is None else disturbance_mw
    powers = precoder[None, None] ** 2, level_mw[None, None]
    spectrum = known_spectrum(*powers, unit_crlbs(*powers, ofdm), np.zeros(1), ofdm, settings)
    arrays = (array[None, None] for array in (samples, sent, data, precoder))
    reports = receive(RadarCapture._make([*arrays, spectrum]), ofdm, settings)
    found = np.isfinite(reports.range_m)
    delay = reports.range_m[found] / ofdm.range_cell_m
    doppler = reports.velocity_mps[found] / ofdm.velocity_cell_mps / frame.length

    scale, mti = np.sqrt(spectrum.weights[0, 0]), settings.clutter_removal
    fit = fit_echoes(frame, delay, doppler, scale, mti)
    ambiguity = ambiguity_of(frame, scale, fit, last_delay(frame, settings))
    fit = slowest_and_nearest(frame, fit, ambiguity, scale, mti)
    ordinary = len(set(frame.framing.prefixes)) == 1 and occupied(frame)[0].all()
    at_the_end = np.any(delay >= last_delay(frame, settings))  # where the receiver's search has stopped it
    if at_the_end or ambiguity.any() or (settings.weighted and not ordinary):
        delay, doppler = fit.delay, fit.doppler
    return Reception(frame, fit, delay, doppler, scale, 1.0, ambiguity)
