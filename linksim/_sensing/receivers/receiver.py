"""The one place that chooses the radar receiver, for simulated and recorded frames alike.

A receiver sees a ``RadarCapture``, which holds nothing about the targets, and answers with ``Reports``.
"""

from collections.abc import Callable, Iterator
from itertools import starmap
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import Array, ComplexArray, FloatArray
from linksim._base.units import SPEED_OF_LIGHT_MPS
from linksim._channel.paths import Paths
from linksim._channel.propagation.arrivals import propagate
from linksim._sensing.model.periodogram import mti_filter
from linksim._sensing.receivers.array.detection import ArrayDetections, detect_with_array, measure_with_array
from linksim._sensing.receivers.scene.cancellation import Sender
from linksim._sensing.receivers.scene.detection import (
    Detections,
    ReceiverSettings,
    cancel_in_place,
    detect_targets,
    senders_of,
    whitening_scale,
)
from linksim._sensing.receivers.single.estimator import inverse_weights, matched_peak, periodogram_peak
from linksim._sensing.theory.bounds import SILENCE_MW, matched_variances, range_crlb_m2, velocity_crlb_m2s2
from linksim._sensing.theory.joint_bound import joint_crlbs
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import demodulate

OwnEstimator = Callable[[int, int], FloatArray]  # the ranges, speeds and any angles of a frame and a device


class Spectrum(NamedTuple):
    """What each device knows before a frame, and what follows from it. Arrays start with ``[frame, device]``."""

    power_mw: FloatArray  # the mean of |X|² on each subcarrier
    disturbance_mw: FloatArray  # noise plus interference on each subcarrier
    weights: FloatArray  # these two are what ``inverse_weights`` makes of the disturbance
    least_disturbance_mw: FloatArray
    unit_variances: FloatArray  # of range and of velocity, for a lone echo with α² = 1
    noise_mw: FloatArray  # at each antenna. An array's receiver uses nothing else of the disturbance.


class RadarCapture(NamedTuple):
    """All that the devices' receivers may see. Every array starts with ``[frame, device]``."""

    samples: ComplexArray  # with an array, [frame, device, antenna, sample]
    sent: ComplexArray  # the grid X = B·C
    data: ComplexArray
    precoder: Array
    spectrum: Spectrum


class Reports(NamedTuple):
    """What each device found, as ``[frame, device, detection]``, strongest first and padded with NaN.

    A variance is that of the receiver in use, above its threshold, at the gain that it estimated.
    """

    range_m: FloatArray
    velocity_mps: FloatArray
    gain: FloatArray  # the echo's power gain α²
    range_variance_m2: FloatArray
    velocity_variance_m2s2: FloatArray
    angle_deg: FloatArray  # NaN without an array
    angle_variance_deg2: FloatArray


def known_spectrum(
    power_mw: FloatArray,
    disturbance_mw: FloatArray,
    crlbs: FloatArray,
    noise_mw: FloatArray,
    ofdm: Numerology,
    settings: ReceiverSettings,
) -> Spectrum:
    """``crlbs`` are the spectrum's ``unit_crlbs``, which the weighted receiver attains."""
    variances = (
        crlbs if settings.weighted else np.stack(matched_variances(power_mw, disturbance_mw + SILENCE_MW, ofdm), -1)
    )
    noise_mw = noise_mw[:, None] * np.ones(power_mw.shape[1])
    return Spectrum(power_mw, disturbance_mw, *inverse_weights(disturbance_mw, ofdm), variances, noise_mw)


def receive(
    capture: RadarCapture,
    ofdm: Numerology,
    settings: ReceiverSettings,
    cooperative: bool = False,
    estimator: OwnEstimator | None = None,
) -> Reports:
    """Run the receiver that the settings describe, or a user's ``estimator``, at every device.

    One target inside the prefix needs only the peak of the periodogram, which is found for all frames at once. CFAR
    detection, MTI clutter removal, another search range and ``cooperative`` cancellation take one frame at a time.
    Devices with arrays have a receiver of their own, which does all of these.
    """
    if capture.samples.ndim == capture.sent.ndim:
        return _with_arrays(capture, ofdm, settings, cooperative, estimator)
    spectrum = capture.spectrum

    def own(frame: int, device: int) -> Detections:
        assert estimator is not None
        ranges, speeds = estimator(frame, device)
        gains, _ = fit_echoes(capture.samples[frame, device], capture.sent[frame, device], ranges, speeds, ofdm, False)
        # An estimator may have the range right and the speed wrong. The strongest peak then shows that echo's gain.
        same = (np.abs(ranges - strongest.range_m[frame, device]) < ofdm.range_cell_m) & (len(ranges) == 1)
        return Detections(ranges, speeds, np.where(same, np.sqrt(strongest.gain[frame, device]), gains))

    if estimator is None and works_frame_by_frame(settings, cooperative):
        return _frame_by_frame(_scenes(capture, ofdm, settings, cooperative), spectrum, ofdm, settings)
    if settings.weighted:
        strongest = periodogram_peak(
            capture.samples, capture.sent, spectrum.weights, spectrum.least_disturbance_mw, ofdm
        )
    else:
        strongest = matched_peak(capture.samples, capture.data, capture.precoder, ofdm)
    if estimator is not None:
        return _frame_by_frame(starmap(own, np.ndindex(capture.sent.shape[:2])), spectrum, ofdm, settings)
    variances = spectrum.unit_variances / strongest.gain[..., None]
    no_angle = np.full_like(variances[..., :1], np.nan)
    found = (values[..., None] for values in strongest)
    return Reports._make([*found, variances[..., :1], variances[..., 1:], no_angle, no_angle])


def _scenes(
    capture: RadarCapture, ofdm: Numerology, settings: ReceiverSettings, cooperative: bool
) -> Iterator[Detections]:
    """What each device finds, frame after frame."""
    scales = whitening_scale(capture.spectrum.disturbance_mw, ofdm)
    for frame, device, own, others in _views(capture.sent, ofdm, settings, cooperative):
        factors = capture.data[frame, device], capture.precoder[frame, device]
        yield detect_targets(capture.samples[frame, device], own, scales[frame, device], settings, others, factors)


def _views(
    sent: ComplexArray, ofdm: Numerology, settings: ReceiverSettings, cooperative: bool
) -> Iterator[tuple[int, int, Sender, list[Sender] | None]]:
    """Each frame and device, with its own grid and any others that it knows."""
    for frame, grids in enumerate(sent):
        if not cooperative:  # one grid at a time needs less memory
            yield from ((frame, k, senders_of([grid], ofdm, settings)[0], None) for k, grid in enumerate(grids))
            continue
        senders = senders_of(grids, ofdm, settings)
        yield from ((frame, k, own, senders[:k] + senders[k + 1 :]) for k, own in enumerate(senders))


def _with_arrays(
    capture: RadarCapture,
    ofdm: Numerology,
    settings: ReceiverSettings,
    cooperative: bool,
    estimator: OwnEstimator | None,
) -> Reports:
    samples, sent, noise_mw = capture.samples, capture.sent, capture.spectrum.noise_mw
    views, most = sent.shape[:2], settings.max_targets if settings.false_alarm_rate else 1
    if cooperative:
        samples = samples.copy()
        for frame, device, own, others in _views(sent, ofdm, settings, cooperative):
            for antenna in samples[frame, device]:
                cancel_in_place(antenna, own, others or [], settings)
    grids, rows = demodulate(samples, ofdm), np.full((*views, len(Reports._fields), most), np.nan)

    def in_order(found: ArrayDetections) -> FloatArray:
        estimates, variances, gain = found
        parts = estimates[:, :2], gain[:, None], variances[:, :2], estimates[:, 2:], variances[:, 2:]
        return np.concatenate(parts, 1)

    if estimator is None:
        each = grids.reshape(-1, *grids.shape[2:]), sent.reshape(-1, *sent.shape[2:]), noise_mw.ravel()
        rows = in_order(detect_with_array(*each, ofdm, settings)).reshape(rows.shape)
    else:
        for view in np.ndindex(views):
            found = measure_with_array(grids[view], sent[view], float(noise_mw[view]), ofdm, estimator(*view))
            rows[*view, :, : found.gain.size] = in_order(found)[0]
    return Reports(*np.moveaxis(rows, 2, 0))


def works_frame_by_frame(settings: ReceiverSettings, cooperative: bool) -> bool:
    return bool(settings.false_alarm_rate or settings.clutter_removal or settings.max_range_m or cooperative)


def fit_echoes(
    samples: ComplexArray, sent: ComplexArray, ranges: FloatArray, speeds: FloatArray, ofdm: Numerology, mti: bool
) -> tuple[ComplexArray, FloatArray]:
    """The least-squares gains of echoes at these ranges and speeds, and the power that is left on each subcarrier."""
    paths = Paths(1.0, 2 * ranges / SPEED_OF_LIGHT_MPS, 2 * speeds / ofdm.wavelength_m)[:, None, None]
    echoes = propagate(sent[None], paths, ofdm) if len(ranges) else np.zeros((0, ofdm.frame_samples))
    grids = demodulate(np.concatenate([samples[None], echoes.astype(samples.dtype)]), ofdm).astype(complex) * ofdm.used
    if mti:
        grids = mti_filter(grids, sent)
    gains = np.linalg.lstsq(grids[1:].reshape(len(ranges), sent.size).T, grids[0].ravel())[0]
    return gains, np.mean(np.abs(grids[0] - np.tensordot(gains, grids[1:], 1)) ** 2, axis=0)


def _frame_by_frame(
    detections: Iterator[Detections],
    spectrum: Spectrum,
    ofdm: Numerology,
    settings: ReceiverSettings,
) -> Reports:
    views, most = spectrum.power_mw.shape[:2], settings.max_targets if settings.false_alarm_rate else 1
    reports = np.full((len(Reports._fields), *views, most), np.nan)
    for view, found in zip(np.ndindex(views), detections, strict=True):
        gain = np.abs(found.gain) ** 2
        with np.errstate(divide="ignore", invalid="ignore"):
            variances = spectrum.unit_variances[view][:, None] / gain
            if gain.any() and (len(found) > 1 or settings.clutter_removal):
                sinr = spectrum.power_mw[view] / (spectrum.disturbance_mw[view] + SILENCE_MW)
                variances *= _joint_loss(found, sinr, ofdm, settings.clutter_removal)
        reports[:-2, *view, : len(found)] = found.range_m, found.velocity_mps, gain, *variances
    return Reports(*reports)


def _joint_loss(found: Detections, sinr: FloatArray, ofdm: Numerology, clutter_removal: bool) -> FloatArray:
    """The factors by which neighbouring targets and clutter removal raise each variance."""
    each = sinr * np.ones((len(found), 1))
    positions = found.range_m, found.velocity_mps, np.angle(found.gain)
    joint = np.array(joint_crlbs(each, *positions, ofdm, clutter_removal=clutter_removal))
    return np.nan_to_num(joint / [range_crlb_m2(each, ofdm), velocity_crlb_m2s2(each, ofdm)], nan=1.0, posinf=np.inf)
