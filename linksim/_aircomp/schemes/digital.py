"""The yardstick: what an ideal digital uplink would need for the same error. It is a formula, and sends no samples.

Each device has 1/K of the resource elements, at K times the power, and sends at the channel's capacity. It codes its
values alone, as if they were Gaussian, and the access point scales their sum as well as it can.
"""

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._waveform.numerology import Numerology


def digital_rate_bps(
    response: ComplexArray, power_mw: FloatArray, noise_mw: FloatArray, senders: int, ofdm: Numerology
) -> FloatArray:
    """``[trial, device]``, from ``response[trial, device, antenna, subcarrier]``. The antennas' powers add."""
    gain = (response.real**2 + response.imag**2).sum(2)
    if not noise_mw.all():
        return np.where(gain.any(-1), np.inf, 0.0)
    snr = gain * (power_mw * (senders / ofdm.used_count) / noise_mw[:, None])[..., None]
    return np.log1p(snr).sum(-1) / (np.log(2) * senders * ofdm.symbol_period_s)


def bits_for(variances: FloatArray, of_sum: float, mse: float) -> FloatArray:
    """``[device]``: the bits for each complex value that leave this ``mse`` in a sum of the variance ``of_sum``.

    The ``variances`` are those of the devices' terms. For K independent terms of v/K² this is log2(v/(K·mse)). Unequal
    ones get a common error, and those below it no bits (reverse water-filling). Where the terms are correlated, the
    access point's scaling gains less or more, which the sum's variance tells.
    """
    if not mse < of_sum or not variances.any():
        return np.zeros(len(variances))
    allowed = mse / (1 - mse / of_sum + mse / variances.sum())
    ascending = np.sort(variances)
    common = ((allowed - (ascending.cumsum() - ascending)) / np.arange(len(variances), 0, -1)).max()
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log2(np.where(variances > common, variances / common, 1.0))


def digital_air_time_s(bits: FloatArray, rate_bps: FloatArray) -> float:
    """The slowest device sets it. A link without noise takes no time, however many the bits."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.where((bits > 0) & (rate_bps < np.inf), bits / rate_bps, 0.0).max())
