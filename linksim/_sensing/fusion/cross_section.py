"""Sharing what several devices have measured of one target's radar cross-section (RCS)."""

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._sensing.reports import Reports
from linksim._sensing.theory.bounds import velocity_crlb_scale
from linksim._waveform.numerology import Numerology

_LIKELY = 2.5  # deviations of the RCS; a view is stronger than that once in 160 times, and then only counts for less
_AGREEMENT = 4.5  # standard deviations, which a Gaussian error passes once in 150,000 views


def pooled_variances(views: Reports, ofdm: Numerology, rcs_deviation: float) -> FloatArray:
    """The variances of range, velocity and angle, on a last axis, of the views ``[..., device]`` of one target.

    A report's variance rests on its estimated gain, which is itself noisy. By the radar equation, gain · range⁴ is in
    proportion to the RCS, whose logarithm really differs between views by ``rcs_deviation``. Each view's RCS is drawn
    towards the common one as far as its own error explains the difference. Where even that leaves the views at odds,
    a weak one keeps its own. One that implies too large an RCS is trusted no more than a likely one allows, since a
    peak of noise at a long range looks just so.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        log_rcs = np.log(views.gain * np.maximum(views.range_m, 1.0) ** 4)
        # The logarithm of a measured power has the variance 2/SNR, and the SNR shows in the velocity's variance.
        own = np.nan_to_num(ofdm.symbols * velocity_crlb_scale(ofdm) / views.velocity_variance_m2s2 / 2, nan=1.0)
        noise_share = 1 / (1 + own * rcs_deviation**2)
        precision, seen = own * noise_share, np.isfinite(log_rcs)
        common = np.sum(precision * log_rcs, -1, where=seen) / np.sum(precision, -1, where=seen)
        excess = log_rcs - common[..., None]
        agree = np.all(excess**2 * precision < _AGREEMENT**2, -1, where=seen, keepdims=True)
        unlikely = np.maximum(excess - _LIKELY * rcs_deviation, 0)
        factor = np.where(
            seen, np.exp(np.where(agree, excess * noise_share + unlikely * (1 - noise_share), unlikely)), 1.0
        )
    return (
        np.stack([views.range_variance_m2, views.velocity_variance_m2s2, views.angle_variance_deg2], -1)
        * factor[..., None]
    )
