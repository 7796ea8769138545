"""From an array's receiver to the echoes of a recording, some of which may be no plane waves.

The receiver knows only plane waves, so it splits any other echo into several in one place. Those are joined into one
free echo, and the receiver looks again at what is then left.
"""

from dataclasses import replace

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._capture.echo_fit import Fit, best_gains, fit_echoes, gain_basis, occupied
from linksim._capture.framing import Frame
from linksim._capture.plane_waves import Wavefront
from linksim._capture.whitening import Whitening, array_whitening
from linksim._sensing.model.tone_sums import mti_filter
from linksim._sensing.receivers.array.detection import detect_with_array
from linksim._sensing.receivers.receiver import Receiver

_MOST_ROUNDS = 4
_NEEDLESS = 8.0  # noise powers: an echo that adds less to the others is dropped
_APART = 15.0  # noise powers by which several echoes must fit better than one free echo; noise gives about one each


def fit_with_array(frame: Frame, receiver: Receiver) -> Fit:
    settings, mti = receiver.settings, receiver.settings.clutter_removal
    places: FloatArray = np.zeros((3, 0))
    left = mti_filter(frame.received, frame.sent) if mti else frame.received
    for _ in range(_MOST_ROUNDS):
        room = replace(settings, max_targets=receiver.most_reports - places.shape[1])
        places = np.hstack([places, _plane_waves_in(left, frame, replace(receiver, settings=room))])
        fit = fit_echoes(frame, places, _whitening(left, frame, mti), mti)
        found = fit_echoes(frame, fit.places, _whitening(fit.left, frame, mti), mti)
        fit = _with_free_echoes(found, frame, mti)
        left, places = fit.left, fit.places
        if np.isnan(fit.beam).sum() == np.isnan(found.beam).sum() or len(fit.beam) >= receiver.most_reports:
            break
    if np.isnan(fit.beam).any():
        fit = _with_plane_waves(fit_echoes(frame, places, _whitening(left, frame, mti), mti), frame, receiver)
    return fit


def _whitening(left: ComplexArray, frame: Frame, mti: bool) -> Whitening:
    return array_whitening(left * frame.received.any((1, 2), keepdims=True), frame.sent, *occupied(frame), mti)


def _plane_waves_in(grids: ComplexArray, frame: Frame, receiver: Receiver) -> FloatArray:
    """The noise only sets the loading of the covariance, so the lower quartile of its eigenvalues serves for it."""
    (symbols, tones), ofdm, line = occupied(frame), frame.ofdm, receiver.line
    heard = grids[np.ix_(frame.received.any((1, 2)), symbols, tones)]
    sizes = np.linalg.svd(heard.transpose(2, 0, 1), compute_uv=False) if heard.size else np.zeros(1)
    noise_mw = np.quantile(sizes, [0.25]) ** 2 / max(heard.shape[:2])
    # The phases are kept as they are, whatever the spacing, by taking it for half a wavelength.
    half = line._replace(spacing=0.5)
    found = detect_with_array(
        grids[None], frame.sent[None], noise_mw, ofdm, half, receiver.settings, receiver.search_end
    )
    doppler = found.velocity_mps / ofdm.velocity_cell_mps / frame.length
    places = np.concatenate(
        [found.range_m / ofdm.range_cell_m, doppler, np.sin(np.radians(found.angle_deg)) * half.aperture]
    )
    return places[:, np.isfinite(places[0])]


def _with_free_echoes(fit: Fit, frame: Frame, mti: bool) -> Fit:
    """From the strongest on, free each echo that is no plane wave, or that stands for the others in its cell too."""
    pending = np.isfinite(fit.beam)
    while pending.any():
        echo = int(np.where(pending, fit.energy, -1).argmax())
        pending[echo], freed = False, fit.places
        freed[2, echo] = np.nan
        apart = np.hypot(fit.delay - fit.delay[echo], (fit.doppler - fit.doppler[echo]) * frame.length)
        kept, noise = (apart > 1) | np.isnan(freed[2]), fit.tested_noise * fit.whitening.correction
        joined = None if kept.all() else fit_echoes(frame, freed[:, kept], fit.whitening, mti)
        if joined and joined.explained > fit.explained - (_APART + (~kept).sum()) * min(
            noise, joined.tested_noise * fit.whitening.correction
        ):
            fit, pending = joined, pending[kept]
        elif not Wavefront.of(fit, echo).plane_wave()[1] or not Wavefront.of(fit, echo).live.all():
            fit = fit_echoes(frame, freed, fit.whitening, mti)
        else:
            continue
        while (needless := _needless(fit)) is not None:
            fit, pending = (
                fit_echoes(frame, np.delete(fit.places, needless, 1), fit.whitening, mti),
                np.delete(pending, needless),
            )
    return fit


def _needless(fit: Fit) -> int | None:
    """The plane wave that adds least to the other echoes, if that is next to nothing."""
    antennas, added = fit.gain.shape[1], {}
    basis = gain_basis(fit.beam, antennas)
    for echo in np.flatnonzero(np.isfinite(fit.beam)):
        others = basis[:, ~basis[echo * antennas : (echo + 1) * antennas].any(0)]
        change = fit.gain.ravel() - best_gains(fit.gram, fit.correlation, others)
        added[int(echo)] = np.vdot(change, fit.gram @ change).real / (fit.tested_noise * fit.whitening.correction)
    return min(added, key=added.__getitem__) if added and min(added.values()) < _NEEDLESS else None


def _with_plane_waves(fit: Fit, frame: Frame, receiver: Receiver) -> Fit:
    """A free echo becomes a plane wave again if one fits. With room for both, it becomes two if nothing else does."""
    places = fit.places.T.tolist()
    for echo in np.flatnonzero(np.isnan(fit.beam)).tolist():
        wavefront = Wavefront.of(fit, echo)
        beam, fits = wavefront.plane_wave()
        if fits and wavefront.live.all():
            places[echo][2] = beam
        elif len(places) < receiver.most_reports and (faults := wavefront.faults())[0].kind == "second echo":
            places[echo][2], other = faults[0].beams
            places.append([*places[echo][:2], other])
    return fit_echoes(frame, np.transpose(places), fit.whitening, receiver.settings.clutter_removal)
