"""Sharing what several devices have measured of one target's radar cross-section (RCS)."""

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._sensing.reports import Reports
from linksim._sensing.theory.bounds import velocity_crlb_scale
from linksim._waveform.numerology import Numerology

_AGREEMENT = 4.5  # standard deviations, which a Gaussian error passes once in 150,000 views


def pooled_variances(views: Reports, ofdm: Numerology) -> FloatArray:
    """The variances of range, velocity and angle, on a last axis, of the views ``[..., device]`` of one target.

    A report's variance rests on its estimated gain, which is itself noisy. By the radar equation, gain · range⁴ is in
    proportion to the RCS. Where all views agree on that within their errors, their common value gives better variances.
    Where they do not, as with a fluctuating target, a weak view keeps its own. One that implies a larger RCS than the
    common value is trusted no more than that allows, since a peak of noise at a long range looks just so.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        log_rcs = np.log(views.gain * np.maximum(views.range_m, 1.0) ** 4)
        # The logarithm of a measured power has the variance 2/SNR, and the SNR shows in the velocity's variance.
        precision = np.nan_to_num(ofdm.symbols * velocity_crlb_scale(ofdm) / views.velocity_variance_m2s2 / 2, nan=1.0)
        seen = np.isfinite(log_rcs)
        common = np.sum(precision * log_rcs, -1, where=seen) / np.sum(precision, -1, where=seen)
        excess = log_rcs - common[..., None]
        agree = np.all(excess**2 * precision < _AGREEMENT**2, -1, where=seen, keepdims=True)
        factor = np.where(seen, np.exp(np.where(agree, excess, np.maximum(excess, 0))), 1.0)
    return (
        np.stack([views.range_variance_m2, views.velocity_variance_m2s2, views.angle_variance_deg2], -1)
        * factor[..., None]
    )
