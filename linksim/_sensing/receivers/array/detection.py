"""Range, closing speed and angle from an array's grids, with the interference nulled.

On each subcarrier the beam is R⁻¹·a for the measured covariance R: Capon's minimum-variance distortionless response
(MVDR) beamformer, with diagonal loading.
"""

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray, IntArray
from linksim._sensing.model.array_model import BEAM, inner_products, physical_scales, sine_of_beam, steering_and_slopes
from linksim._sensing.receivers.array.fit import ArrayFit
from linksim._sensing.receivers.array.search import strongest_peaks
from linksim._sensing.receivers.settings import ReceiverSettings
from linksim._sensing.reports import Reports
from linksim._waveform.numerology import Numerology

# An echo that adds so little to the others is dropped. The SNR of a gain that is fitted to noise alone is exponential
# with the mean 1, and so is below this 95% of the time.
_NEEDLESS_SNR = 3.0


def detect_with_array(
    received: ComplexArray,
    sent: ComplexArray,
    noise_mw: FloatArray,
    ofdm: Numerology,
    settings: ReceiverSettings,
    end: float,
) -> Reports:
    """From the grids ``received[view, antenna, symbol, subcarrier]``, knowing only what was sent and the noise power.

    The highest peak is tested, all echoes found so far are fitted together, and the search repeats on what is left.
    ``end`` is the search's last delay in samples. The reports are ``[view, detection]``.
    """
    rate = settings.false_alarm_rate
    most = settings.max_targets if rate else 1
    fit = ArrayFit(received, sent, noise_mw, ofdm, 2 * most, end, settings.clutter_removal)
    views = np.arange(len(sent))
    for slot in range(2 * most):
        peaks = strongest_peaks(fit, views, settings.window)
        passes = peaks.statistic > 0
        if rate:
            passes &= peaks.false_alarms(fit, settings.window) <= rate
        if not len(views := views[passes]):
            break
        fit.places[views, :, slot], fit.alive[views, slot] = peaks.places[passes], True
        fit.refine(views, slot + 1)
        if rate:
            _drop_needless(fit, views, slot + 1)
        if not len(views := views[fit.alive[views, slot] & (fit.alive[views].sum(-1) < most)]):
            break
        fit.update_residual(views, slot + 1)
    return _detections(fit, most)


def measure_with_array(
    received: ComplexArray, sent: ComplexArray, noise_mw: float, ofdm: Numerology, estimates: FloatArray
) -> Reports:
    """The gains and variances that go with someone else's ``estimates[3, detection]`` of one view, in their order."""
    fit = _fitted_at(received, sent, noise_mw, ofdm, estimates)
    variances = fit.variances * physical_scales(fit.places[:, BEAM], fit.antennas, ofdm) ** 2
    return _reports(estimates[None], variances, np.abs(fit.gain) ** 2)


def beam_toward(
    received: ComplexArray, sent: ComplexArray, noise_mw: float, ofdm: Numerology, estimates: FloatArray
) -> ComplexArray:
    """One view's grid through the MVDR beam that passes the first of these echoes, or broadside, and nulls the rest."""
    fit = _fitted_at(received, sent, noise_mw, ofdm, estimates)
    vector = steering_and_slopes(np.append(fit.places[:, BEAM], 0.0)[None, :1], fit.antennas)[..., :1]
    weights = fit.covariance.weights(vector)
    return ((weights / inner_products(vector, weights).real)[0].conj() * received).sum(0)


def _fitted_at(
    received: ComplexArray, sent: ComplexArray, noise_mw: float, ofdm: Numerology, estimates: FloatArray
) -> ArrayFit:
    count = estimates.shape[1]
    fit = ArrayFit(received[None], sent[None], np.array([noise_mw]), ofdm, count, np.inf, False)
    beam = np.sin(np.radians(estimates[2])) * fit.antennas / 2
    fit.places[0], fit.alive[:] = (estimates[0] / ofdm.range_cell_m, estimates[1] / ofdm.velocity_cell_mps, beam), True
    if count:
        fit.refine(np.arange(1), count, moves=False)
    return fit


def _drop_needless(fit: ArrayFit, views: IntArray, used: int) -> None:
    """An echo that began on the sum of others' sidelobes fades once they are found."""
    snr = np.where(fit.alive[views, :used], fit.snr[views, :used], np.inf)
    if (faded := snr.min(-1) < _NEEDLESS_SNR).any():
        fit.alive[views[faded], snr[faded].argmin(-1)] = False
        fit.refine(views[faded], used)


def _detections(fit: ArrayFit, most: int) -> Reports:
    scales = physical_scales(fit.places[:, BEAM], fit.antennas, fit.ofdm)
    estimates, gain = fit.places.copy(), np.where(fit.alive, np.abs(fit.gain) ** 2, np.nan)
    estimates[:, :BEAM] *= scales[:, :BEAM]
    estimates[:, BEAM] = np.degrees(np.arcsin(sine_of_beam(fit.places[:, BEAM], fit.antennas)))
    order = np.argsort(-gain, kind="stable")[:, :most]

    def ordered(values: FloatArray) -> FloatArray:
        return np.take_along_axis(np.where(fit.alive[:, None], values, np.nan), order[:, None], -1)

    return _reports(ordered(estimates), ordered(fit.variances * scales**2), np.take_along_axis(gain, order, -1))


def _reports(estimates: FloatArray, variances: FloatArray, gain: FloatArray) -> Reports:
    """The second axis of the first two is range, closing speed and angle. The ``gain`` is that at one antenna."""
    (range_m, velocity_mps, angle_deg), (m2, m2s2, deg2) = estimates.swapaxes(0, 1), variances.swapaxes(0, 1)
    return Reports(range_m, velocity_mps, gain, m2, m2s2, angle_deg, deg2)
