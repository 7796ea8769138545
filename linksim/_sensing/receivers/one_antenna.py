"""Reports of one antenna: the variances of its detections, and the gains that go with a user's own estimates."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product, starmap

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._base.units import SPEED_OF_LIGHT_MPS
from linksim._channel.paths import Paths
from linksim._channel.propagation.arrivals import propagate
from linksim._sensing.receivers.receiver import OwnEstimator, Receiver
from linksim._sensing.receivers.single.estimator import Echo, matched_peak, periodogram_peak
from linksim._sensing.reports import RadarCapture, Reports, Spectrum
from linksim._sensing.theory.bounds import SILENCE_MW, range_crlb_m2, velocity_crlb_m2s2
from linksim._sensing.theory.joint_bound import joint_crlbs
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import demodulate


@dataclass(frozen=True)
class Detections:
    """Arrays ``[detection]``, strongest first. Velocity is closing speed, and ``gain`` is as in ``Paths``."""

    range_m: FloatArray
    velocity_mps: FloatArray
    gain: ComplexArray

    def __len__(self) -> int:
        return len(self.range_m)


def strongest_echoes(receiver: Receiver, capture: RadarCapture) -> Echo:
    """The highest peak inside the prefix, in all frames at once."""
    samples, spectrum = capture.samples[:, :, 0], capture.spectrum
    if receiver.settings.weighted:
        return periodogram_peak(samples, capture.sent, spectrum.weights, spectrum.least_disturbance_mw, receiver.ofdm)
    return matched_peak(samples, capture.data, capture.precoder, receiver.ofdm)


def measure_own_estimates(receiver: Receiver, capture: RadarCapture, estimator: OwnEstimator) -> Reports:
    ofdm, strongest = receiver.ofdm, strongest_echoes(receiver, capture)

    def own(frame: int, device: int) -> Detections:
        ranges, speeds = estimator(frame, device)
        gains = _gains_at(capture.samples[frame, device, 0], capture.sent[frame, device], ranges, speeds, ofdm)
        # An estimator may have the range right and the speed wrong. The strongest peak then shows that echo's gain.
        same = (np.abs(ranges - strongest.range_m[frame, device]) < ofdm.range_cell_m) & (len(ranges) == 1)
        return Detections(ranges, speeds, np.where(same, np.sqrt(strongest.gain[frame, device]), gains))

    return reports_of(receiver, starmap(own, np.ndindex(capture.sent.shape[:2])), capture.spectrum)


def reports_of(receiver: Receiver, detections: Iterator[Detections], spectrum: Spectrum) -> Reports:
    """From the detections of each frame and device, in that order."""
    views, clutter_removal = spectrum.power_mw.shape[:2], receiver.settings.clutter_removal
    reports = np.full((len(Reports._fields), *views, receiver.most_reports), np.nan)
    (range_m, velocity_mps, power), variances = reports[:3], reports[3:5]
    gain, variances[:] = np.full(power.shape, np.nan, complex), 1
    for view, found in zip(product(*map(range, views)), detections, strict=True):
        at = view[0], view[1], slice(count := len(found))
        range_m[at], velocity_mps[at], gain[at] = found.range_m, found.velocity_mps, found.gain
        if (count > 1 or clutter_removal) and found.gain.any():
            with np.errstate(divide="ignore", invalid="ignore"):
                sinr = spectrum.power_mw[view] / (spectrum.disturbance_mw[view] + SILENCE_MW)
                variances[:, *at] = _joint_loss(found, sinr, receiver.ofdm, clutter_removal)
    with np.errstate(divide="ignore", invalid="ignore"):
        power[:] = np.abs(gain) ** 2
        variances *= np.moveaxis(spectrum.unit_variances, -1, 0)[..., None] / power
    return Reports(*reports)


def _gains_at(
    samples: ComplexArray, sent: ComplexArray, ranges: FloatArray, speeds: FloatArray, ofdm: Numerology
) -> ComplexArray:
    """The least-squares gains of echoes at these ranges and speeds."""
    paths = Paths(1.0, 2 * ranges / SPEED_OF_LIGHT_MPS, 2 * speeds / ofdm.wavelength_m)[:, None, None]
    echoes = propagate(sent[None], paths, ofdm) if len(ranges) else np.zeros((0, ofdm.frame_samples))
    grids = demodulate(np.concatenate([samples[None], echoes.astype(samples.dtype)]), ofdm).astype(complex) * ofdm.used
    return np.linalg.lstsq(grids[1:].reshape(len(ranges), sent.size).T, grids[0].ravel())[0]


def _joint_loss(found: Detections, sinr: FloatArray, ofdm: Numerology, clutter_removal: bool) -> FloatArray:
    """The factors by which neighbouring targets and clutter removal raise each variance."""
    each = sinr * np.ones((len(found), 1))
    positions = found.range_m, found.velocity_mps, np.angle(found.gain)
    joint = np.array(joint_crlbs(each, *positions, ofdm, clutter_removal=clutter_removal))
    return np.nan_to_num(joint / [range_crlb_m2(each, ofdm), velocity_crlb_m2s2(each, ofdm)], nan=1.0, posinf=np.inf)
