"""What a channel that was learnt at one time says of the channel in the data, from the statistics of its drift.

After the lag t, a device's channel on one subcarrier is

    exp(jφ)·(S·e(t) + D·ρ(t) + an innovation),

where S is its steady part and D its scattered part as they were learnt, ρ is the fading's autocorrelation, and φ is the
phase that the oscillator has gained. The design takes the mean of that over the frame for the response, and all the
rest for its error.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._channel.estimation import Allowance, ChannelEstimate

_QUANTILES = special.ndtri((np.arange(8) + 0.5) / 8)  # of a standard Gaussian, each standing for an eighth


class DopplerSpectrum(NamedTuple):
    """Of the scattered paths, as ``[trial, device, line]``. The weights sum to 1."""

    hz: FloatArray
    weight: FloatArray
    are_jakes_edges: bool  # or else each is a plain shift

    def correlation(self, lag_s: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """ρ at ``lag_s[trial, device, time]``, and its derivative."""
        rad_s, weight = 2 * np.pi * self.hz[..., None, :], self.weight[..., None, :]
        angle = rad_s * lag_s[..., None]
        value = special.j0(angle) + 0j if self.are_jakes_edges else np.exp(1j * angle)
        slope = -special.j1(angle) + 0j if self.are_jakes_edges else 1j * value
        return (value * weight).sum(-1), (slope * (rad_s * weight)).sum(-1)

    def moments(self) -> tuple[FloatArray, FloatArray]:
        """The mean and the mean square, in rad/s."""
        mean, square = ((self.weight * (2 * np.pi * self.hz) ** power).sum(-1) for power in (1, 2))
        return (0 * mean, square / 2) if self.are_jakes_edges else (mean, square)


class Fading(NamedTuple):
    """The statistics of the channels, as ``[trial, device]``."""

    mean_gain: FloatArray
    steady_share: FloatArray
    steady_hz: FloatArray
    steady_phases: ComplexArray  # [trial, device, antenna]
    spectrum: DopplerSpectrum
    overlap: FloatArray  # how far the scattered paths share their delays with all paths: 1 for one tap, 1/L for L
    spatial_covariance: ComplexArray | None  # of the scattered part, where the antennas are not independent


class Oscillators(NamedTuple):
    """What is known of their phase φ after the lags ``[trial, device, time]``."""

    coherence: FloatArray  # E[exp(jφ)], without any Doppler shift that a beacon has added
    beacon_lead_s: FloatArray | None  # how long before the learning they took the channel's turning for an offset


def drifted(
    known: ChannelEstimate, estimate_variance: FloatArray, lag_s: FloatArray, fading: Fading, oscillators: Oscillators
) -> ChannelEstimate:
    """``estimate_variance[trial, device]`` is that of ``known.least_squares``."""
    steady_share, antennas = fading.steady_share[..., None], known.mean.shape[2]
    correlation, _ = fading.spectrum.correlation(lag_s)
    turning = np.exp(2j * np.pi * fading.steady_hz[..., None] * lag_s)
    phasor, extra_loss = oscillators.coherence + 0j, np.zeros(1, complex)
    if oscillators.beacon_lead_s is not None:
        misled, extra_loss = _misled_by_doppler(known, lag_s, oscillators.beacon_lead_s, fading)
        phasor = misled * phasor
        extra_loss = (extra_loss * phasor).mean(-1)[..., None] * _shared_with_first_antenna(fading, antennas)

    # The channel is exp(jφ)·(α·base + β·S + an error of its own at each antenna).
    base, kept, steady, steady_variance, own_variance = _posterior(known, estimate_variance, fading)
    alpha = correlation * kept[..., None]
    beta = turning - alpha

    def over_frame(values: ComplexArray) -> ComplexArray:
        return values.mean(-1)[..., None, None]

    alpha_mean, beta_mean = over_frame(alpha * phasor) - extra_loss[..., None], over_frame(beta * phasor)
    mean = alpha_mean * base + beta_mean * steady
    # The spread of α and β over the frame and over φ moves all antennas together. This is its Cholesky factor.
    beta_square = over_frame(np.abs(beta) ** 2).real
    first = np.sqrt(np.maximum(over_frame(np.abs(alpha) ** 2).real - np.abs(alpha_mean) ** 2, 0))
    left = np.maximum(beta_square - np.abs(beta_mean) ** 2, 0)
    shared = (over_frame(alpha.conj() * beta) - alpha_mean.conj() * beta_mean) / np.where(first > 1e-7, first, np.inf)
    shared = shared * np.minimum(1, np.sqrt(left) / np.maximum(np.abs(shared), 1e-100))
    common = [first * base + shared * steady]
    if fading.steady_share.any():
        rest = np.maximum(left - np.abs(shared) ** 2, 0) * np.abs(steady[:, :, :1]) ** 2 + beta_square * steady_variance
        common.append(np.sqrt(rest) * fading.steady_phases[..., None])

    remembered = over_frame(np.abs(correlation) ** 2).real
    forgotten = np.maximum(1 - remembered, 0)
    innovation = forgotten * (fading.mean_gain * (1 - fading.steady_share))[..., None, None]
    covariance = None
    if fading.spatial_covariance is not None:
        covariance = forgotten * fading.spatial_covariance
        covariance = covariance if known.error_covariance is None else covariance + remembered * known.error_covariance

    variance = remembered * own_variance + innovation
    before = 0.0 if known.error_variance is None else known.error_variance
    whole = (sum(np.abs(one) ** 2 for one in common) + variance).sum(2)
    unforeseen = np.maximum(whole - (before * np.ones_like(variance)).sum(2), 0)
    unforeseen = unforeseen / np.maximum(whole + (np.abs(mean) ** 2).sum(2), 1e-300)
    of_fading = (steady_share * turning + (1 - steady_share) * correlation).mean(-1)
    allowance = Allowance(known.mean, of_fading, phasor.mean(-1), unforeseen)
    return ChannelEstimate(known.least_squares, mean, variance, known.noise_mw, covariance, tuple(common), allowance)


def _posterior(
    known: ChannelEstimate, estimate_variance: FloatArray, fading: Fading
) -> tuple[ComplexArray, FloatArray, ComplexArray, FloatArray, FloatArray]:
    """The scattered part is ``kept``·(``base`` - S), with an error at each antenna.

    Returns the base, that share, the mean and the variance of S, and that error's variance. S has a known magnitude and
    direction, so all antennas together make its phase von Mises.
    """
    if not fading.steady_share.any():
        variance = np.zeros(1) if known.error_variance is None else known.error_variance
        return (
            known.mean,
            np.ones(1),
            np.zeros(1, complex),
            np.zeros(1),
            variance * np.ones((1, 1, known.mean.shape[2], 1)),
        )
    power, scattered = fading.mean_gain * fading.steady_share, fading.mean_gain * (1 - fading.steady_share)
    spread = np.maximum(scattered + estimate_variance, 1e-300)
    phases, radius = fading.steady_phases[..., None], np.sqrt(power)[..., None, None]
    seen = (known.least_squares * phases.conj()).sum(2, keepdims=True)
    concentration = np.minimum(2 * radius * np.abs(seen) / spread[..., None, None], 1e15)
    size = radius * special.i1e(concentration) / special.i0e(concentration)
    steady = np.exp(1j * np.angle(seen)) * size * phases
    variance = (scattered * estimate_variance / spread)[..., None, None] * np.ones_like(phases.real)
    return known.least_squares, scattered / spread, steady, np.maximum(radius**2 - size**2, 0), variance


def _misled_by_doppler(
    known: ChannelEstimate, lag_s: FloatArray, lead_s: FloatArray, fading: Fading
) -> tuple[ComplexArray, ComplexArray]:
    """E[exp(jεt)] for the rate ε at which the beacon saw the channel turn, and what ε takes from ρ on top of that.

    ε = Im(Hᴴ·dH/dt)/‖H‖² has the spectrum's mean, and about that is Gaussian for a given H. The channel goes on turning
    the same way, so Stein's lemma gives E[exp(jεt)·H(t)] a second term, with the covariance of the two.
    """
    steady, scattered = fading.steady_share[..., None], 1 - fading.steady_share[..., None]
    scattered_mean, square = (moment[..., None] for moment in fading.spectrum.moments())
    mean = 2 * np.pi * fading.steady_hz[..., None] * steady + scattered * scattered_mean

    def without_mean_turn(time_s: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """The whole channel's correlation, and the slope of the scattered part's."""
        (correlation, slope), back = fading.spectrum.correlation(time_s), np.exp(-1j * mean * time_s)
        return steady + scattered * correlation * back, (slope - 1j * mean * correlation) * back

    (early, early_slope), (late, late_slope) = (without_mean_turn(lead_s[..., None] + t) for t in (0, lag_s))
    gains = _gains_in_beacon(known, np.minimum(np.abs(early) ** 2, 1), fading)
    sensitivity = (fading.overlap[..., None] * scattered / (2 * gains))[..., None, :]
    spread = np.maximum(square - 2 * mean * scattered_mean + mean**2, 0)
    coherence, turning = np.exp(-sensitivity * (spread * lag_s**2 / 2)[..., None]), np.exp(1j * mean * lag_s)
    typical = (sensitivity * coherence).sum(-1) / np.maximum(coherence.sum(-1), 1e-300)
    return coherence.mean(-1) * turning, typical * lag_s * (early_slope * late - early * late_slope) * turning


def _gains_in_beacon(known: ChannelEstimate, remembered: FloatArray, fading: Fading) -> FloatArray:
    """``[trial, device, quantile]``: ‖H‖² at the first antenna over its mean, given what was learnt of it later.

    It is taken as a gamma variable, whose cube root is nearly Gaussian (Wilson and Hilferty, 1931).
    """
    gain = np.abs(known.mean[:, :, 0]) ** 2 + (0.0 if known.error_variance is None else known.error_variance[:, :, 0])
    used = known.mean[:, :, 0] != 0
    learnt = (gain * used).sum(-1) / np.maximum(used.sum(-1) * fading.mean_gain, 1e-300)
    kept, fresh = remembered * learnt[..., None], 1 - remembered
    mean = np.maximum(kept + fresh, 1e-9)
    ninth = fading.overlap[..., None] * fresh * (2 * kept + fresh) / (9 * mean**2)
    return mean * (1 - ninth + _QUANTILES * np.sqrt(np.abs(ninth))) ** 3


def _shared_with_first_antenna(fading: Fading, antennas: int) -> FloatArray:
    """``[trial, device, antenna]``: how much of each antenna's fading is that of the beacon's."""
    if (covariance := fading.spatial_covariance) is None:
        return np.eye(antennas)[:1, None]
    power = np.diagonal(covariance, axis1=-2, axis2=-1).real
    return np.abs(covariance[..., 0]) ** 2 / np.maximum(power * power[..., :1], 1e-300)
