"""The simulator's receiver on a recorded frame, followed by an exact fit to what was really sent."""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._capture.ambiguity import Ambiguity, ambiguity_of, slowest_and_nearest
from linksim._capture.array_echoes import fit_with_array
from linksim._capture.echo_fit import Fit, fit_echoes, free_echoes, occupied
from linksim._capture.framing import Frame
from linksim._capture.whitening import Whitening, is_uneven
from linksim._sensing.receivers.choice import choose_receiver
from linksim._sensing.receivers.receiver import Receiver
from linksim._sensing.receivers.settings import ReceiverSettings
from linksim._sensing.receivers.single.estimator import split_grid
from linksim._sensing.reports import RadarCapture
from linksim._sensing.theory.bounds import unit_crlbs


class Known(NamedTuple):
    """What an exported recording says that its device knew, as ``[subcarrier]``."""

    disturbance_mw: FloatArray | None = None
    precoder_magnitude: FloatArray | None = None


class Reception(NamedTuple):
    frame: Frame
    receiver: Receiver
    fit: Fit  # the best fit, which gives the bounds and the checks
    delay: FloatArray  # the answer, which on an ordinary frame at one antenna is that of the simulator's receiver
    doppler: FloatArray
    ambiguity: Ambiguity

    def without_nulls(self) -> Fit:
        """The same echoes, free and with weights on the subcarriers alone, as other framings can be fitted too."""
        fit, antennas = self.fit, len(self.frame.received)
        if antennas == 1:
            return fit
        whitening = Whitening.of_tones(1.0 * self.frame.ofdm.used, antennas)
        places = free_echoes(fit.delay, fit.doppler)
        return fit_echoes(self.frame, places, whitening, self.receiver.settings.clutter_removal, moves=False)


def receive_frame(frame: Frame, settings: ReceiverSettings, known: Known) -> Reception:
    receiver = choose_receiver(frame.ofdm, settings, frame.capture.line)
    if receiver.antennas > 1:
        fit = fit_with_array(frame, receiver)
        return _unaliased(frame, receiver, fit, fit.delay, fit.doppler)
    # Without a known disturbance, one pass measures it on each subcarrier, and a second uses it if it is uneven.
    first, (symbols, tones) = _with_one_antenna(frame, receiver, known, 1.0), occupied(frame)
    left_mw, count = np.mean(np.abs(first.fit.left[0, symbols]) ** 2, axis=0), int(symbols.sum())
    if known.disturbance_mw is not None or not is_uneven(
        left_mw[tones, None, None] / (left_mw[tones].mean() or np.nan), count
    ):
        return first
    left_mw = np.where(tones, left_mw, left_mw[tones].max())
    return _with_one_antenna(frame, receiver, known._replace(disturbance_mw=left_mw), count / (count - 1))


def _with_one_antenna(frame: Frame, receiver: Receiver, known: Known, correction: float) -> Reception:
    ofdm, samples = receiver.ofdm, frame.even_samples()
    sent = frame.sent.astype(samples.dtype)
    data, precoder = split_grid(sent, known.precoder_magnitude)
    level_mw = np.zeros(ofdm.subcarriers) if known.disturbance_mw is None else known.disturbance_mw
    powers = precoder[None, None] ** 2, level_mw[None, None]
    spectrum = receiver.known_spectrum(*powers, unit_crlbs(*powers, ofdm), np.zeros(1))
    reports = receiver.receive(
        RadarCapture._make([*(one[None, None] for one in (samples, sent, data, precoder)), spectrum])
    )
    found = np.isfinite(reports.range_m)
    delay = reports.range_m[found] / ofdm.range_cell_m
    doppler = reports.velocity_mps[found] / ofdm.velocity_cell_mps / frame.length
    whitening = Whitening.of_tones(np.sqrt(spectrum.weights[0, 0]), 1)._replace(correction=correction)
    fit = fit_echoes(frame, free_echoes(delay, doppler), whitening, receiver.settings.clutter_removal)
    return _unaliased(frame, receiver, fit, delay, doppler)


def _unaliased(frame: Frame, receiver: Receiver, fit: Fit, delay: FloatArray, doppler: FloatArray) -> Reception:
    """``delay`` and ``doppler`` are the receiver's answer, which stands where the frame is one that it models."""
    ambiguity = ambiguity_of(frame, fit, receiver.search_end)
    fit = slowest_and_nearest(frame, fit, ambiguity, receiver.settings.clutter_removal)
    ordinary = len(set(frame.framing.prefixes)) == 1 and occupied(frame)[0].all()
    at_the_end = np.any(delay >= receiver.search_end)  # where the receiver's search has stopped it
    if at_the_end or ambiguity.any() or (receiver.settings.weighted and not ordinary):
        delay, doppler = fit.delay, fit.doppler
    return Reception(frame, receiver, fit, delay, doppler, ambiguity)
