"""Range, closing speed and angle from an array's grids, with the interference nulled.

On each subcarrier the beam is R⁻¹·a for the measured covariance R: Capon's minimum-variance distortionless response
(MVDR) beamformer, with diagonal loading.
"""

import numpy as np

from linksim._base.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from linksim._channel.antennas import AntennaLine
from linksim._sensing.model.array_model import BEAM, DELAY, physical_scales
from linksim._sensing.model.windows import Window
from linksim._sensing.receivers.array.fit import ArrayFit
from linksim._sensing.receivers.array.search import ArrayPeaks, strongest_peaks
from linksim._sensing.receivers.settings import ReceiverSettings
from linksim._sensing.reports import Reports
from linksim._waveform.numerology import Numerology

# An echo that adds so little to the others is dropped. The SNR of a gain that is fitted to noise alone is exponential
# with the mean 1, and so is below this 95% of the time.
_NEEDLESS_SNR = 3.0
# One that has faded to this share of its first power must keep more: about what noise reaches anywhere in a search.
_FADED, _SURE_SNR = 0.25, 15.0
_POOLED_SHARE = 0.02  # of the false alarms, which the search with pooled nulls may add
_SAME_CELLS = 0.01  # two echoes that are so near only stand for one's slope
_OUTSIDERS = 4  # room for echoes beyond the search
EDGE_CELLS = 2  # so far past the search's end, one antenna still reports an echo


def detect_with_array(
    received: ComplexArray,
    sent: ComplexArray,
    noise_mw: FloatArray,
    ofdm: Numerology,
    line: AntennaLine,
    settings: ReceiverSettings,
    end: float,
) -> Reports:
    """From the grids ``received[view, antenna, symbol, subcarrier]``, knowing only what was sent and the noise power.

    The highest peak is tested, all echoes found so far are fitted together, and the search repeats on what is left.
    Detection begins with the same nulls on all subcarriers. Those that follow another device's echoes from subcarrier
    to subcarrier can hide a mixture of a device's own, so they are used only once the stronger echoes are fitted.
    ``end`` is the search's last delay in samples. The reports are ``[view, detection]``.
    """
    rate = settings.false_alarm_rate
    most = settings.max_targets if rate else 1
    fit = ArrayFit(received, sent, noise_mw, ofdm, slots := 2 * most + _OUTSIDERS, end, settings.clutter_removal)
    views = np.arange(len(sent))
    if rate:
        fit.pool_nulls()
    for slot in range(slots):
        places, passes = _next_echoes(fit, views, settings, slot)
        if (again := ~passes & fit.pooled[views]).any():
            _free_nulls(fit, views[again], slot)
            places[again], passes[again] = _next_echoes(fit, views[again], settings, slot)
        if not len(views := views[passes]):
            break
        fit.places[views, :, slot], fit.alive[views, slot] = places[passes], True
        fit.refine(views, slot + 1)
        fit.first_power[views, slot] = np.abs(fit.gain[views, slot]) ** 2
        if rate:
            _drop_needless(fit, views, slot + 1)
        has_room = (_reported(fit)[views].sum(-1) < most) & (slot + 1 < slots)
        goes_on = has_room & fit.alive[views, slot]
        fit.settled[views] &= fit.alive[views, slot] | (fit.unfitted[views] == 0)  # or it cannot fit what is left
        if (ends_pooled := fit.pooled[views] & ~goes_on).any():
            _free_nulls(fit, views[ends_pooled], slot + 1)
        if not len(views := views[goes_on | ends_pooled & has_room]):
            break
    return _detections(fit, line, most)


def measure_with_array(
    received: ComplexArray,
    sent: ComplexArray,
    noise_mw: float,
    ofdm: Numerology,
    line: AntennaLine,
    estimates: FloatArray,
) -> Reports:
    """The gains and variances that go with someone else's ``estimates[3, detection]`` of one view, in their order."""
    count, sine = estimates.shape[1], np.sin(np.radians(estimates[2]))
    fit = ArrayFit(received[None], sent[None], np.array([noise_mw]), ofdm, count, np.inf, False)
    fit.places[0] = estimates[0] / ofdm.range_cell_m, estimates[1] / ofdm.velocity_cell_mps, sine * line.aperture
    if count:
        fit.alive[:] = True
        fit.refine(np.arange(1), count, moves=False)
    variances = fit.variances * physical_scales(sine[None], line, ofdm) ** 2
    return _reports(estimates[None], variances, np.abs(fit.gain) ** 2, np.ones(1, bool))


def _next_echoes(fit: ArrayFit, views: IntArray, settings: ReceiverSettings, used: int) -> tuple[FloatArray, BoolArray]:
    """The places of the highest peaks, and whether they pass the test."""
    peaks = _peaks_without_clutter(fit, views, settings.window, used)
    passes = peaks.statistic > 0
    if rate := settings.false_alarm_rate:
        passes &= peaks.false_alarms(fit, settings.window) <= rate * np.where(fit.pooled[views], _POOLED_SHARE, 1)
    return peaks.places, passes


def _peaks_without_clutter(fit: ArrayFit, views: IntArray, window: Window, used: int) -> ArrayPeaks:
    """The search also shows any static returns past the prefix. They are removed, and it is made again."""

    def search(views: IntArray) -> ArrayPeaks:
        if used:
            fit.update_residual(views, used)
        return strongest_peaks(fit, views, window)

    peaks, rows = search(views), np.arange(len(views))

    def removes_more(row: int) -> bool:
        arrivals = peaks.late_arrivals(row, fit.static.late_arrivals[views[row]])
        return bool(arrivals) and fit.remove_late_static(views[row], arrivals, used)

    while peaks.late_static.size and len(rows := rows[[removes_more(row) for row in rows.tolist()]]):
        for kept, new in zip(peaks, search(views[rows]), strict=True):
            kept[rows] = new
    return peaks


def _free_nulls(fit: ArrayFit, views: IntArray, used: int) -> None:
    fit.free_nulls(views, used)
    if used:
        _drop_needless(fit, views, used)


def _drop_needless(fit: ArrayFit, views: IntArray, used: int) -> None:
    """An echo that began on the sum of others' sidelobes fades once they are found. Of two in one place, one goes."""
    while len(views):
        places, alive = fit.places[views, :, :used], fit.alive[views, :used]
        coincide = (np.abs(places[..., None] - places[:, :, None]).max(1) < _SAME_CELLS) & alive[:, None]
        snr = np.where(np.tril(coincide, -1).any(-1), 0, fit.snr[views, :used])
        has_faded = np.abs(fit.gain[views, :used]) ** 2 < _FADED * fit.first_power[views, :used]
        least = np.where(has_faded, _SURE_SNR, _NEEDLESS_SNR)
        snr = np.where(alive & (snr < least), snr, np.inf)
        faded = snr.min(-1) < np.inf
        if len(views := views[faded]):
            fit.alive[views, snr[faded].argmin(-1)] = False
            fit.refine(views, used)


def _reported(fit: ArrayFit) -> BoolArray:
    """An echo from farther than the search is fitted only so that its sidelobes raise no alarms."""
    return fit.alive & (fit.places[:, DELAY] <= fit.max_delay + EDGE_CELLS)


def _detections(fit: ArrayFit, line: AntennaLine, most: int) -> Reports:
    sine = line.sine_of_beam(fit.places[:, BEAM])
    scales = physical_scales(sine, line, fit.ofdm)
    estimates, reported = fit.places.copy(), _reported(fit)
    gain = np.where(reported, np.abs(fit.gain) ** 2, np.nan)
    estimates[:, :BEAM] *= scales[:, :BEAM]
    estimates[:, BEAM] = np.degrees(np.arcsin(sine))
    order = np.argsort(-gain, kind="stable")[:, :most]

    def ordered(values: FloatArray) -> FloatArray:
        return np.take_along_axis(np.where(reported[:, None], values, np.nan), order[:, None], -1)

    return _reports(
        ordered(estimates), ordered(fit.variances * scales**2), np.take_along_axis(gain, order, -1), fit.settled
    )


def _reports(estimates: FloatArray, variances: FloatArray, gain: FloatArray, settled: BoolArray) -> Reports:
    """The second axis of the first two is range, closing speed and angle. The ``gain`` is that at one antenna."""
    (range_m, velocity_mps, angle_deg), (m2, m2s2, deg2) = estimates.swapaxes(0, 1), variances.swapaxes(0, 1)
    return Reports(range_m, velocity_mps, gain, m2, m2s2, angle_deg, deg2, settled[:, None] + np.zeros_like(gain))
