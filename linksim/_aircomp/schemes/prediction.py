"""The AirComp error that a design promises."""

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import FloatArray, require_axes, require_power
from linksim._waveform.numerology import Numerology


def predicted_mse(
    response: ArrayLike,
    precoder: ArrayLike,
    aggregator: ArrayLike,
    noise_mw: ArrayLike,
    ofdm: Numerology,
    *,
    response_error_variance: ArrayLike | None = None,
    covariance: ArrayLike | None = None,
    weights: ArrayLike | None = None,
) -> FloatArray:
    """The AirComp mean square error that a design is expected to have.

        MSE = mean over the used n of (Σ_k |W_n·H_kn·B_kn - w_k|² + σ²|W_n|²) / K²

    Args:
        response: H, ``[..., device, subcarrier]``.
        precoder: B in √mW, ``[..., device, subcarrier]``.
        aggregator: W in 1/√mW, ``[..., subcarrier]``.
        noise_mw: σ² on one subcarrier: a number, or ``[...]``.
        ofdm: The numerology.
        response_error_variance: The variance s of the true H about ``response``. It adds s·|W·B|² to each device's
            term.
        covariance: R = E[C·Cᴴ], ``[device, device]``, for data that are not independent with unit variance. The sum
            over k then becomes vᵀ·R·conj(v), with v_k = W·H_k·B_k - w_k.
        weights: w, ``[device]``, where the access point wants Σ_k w_k·C_k / K. By default each is 1.

    Returns:
        The MSE, ``[...]``.

    Source:
        The paper, equation (9).

    Example:
        >>> from linksim.blocks import Numerology, predicted_mse
        >>> float(predicted_mse([[1], [1]], [[1], [1]], [0.5], noise_mw=2, ofdm=Numerology(1, 0)))
        0.25
    """
    response, precoder, aggregator = np.asarray(response), np.asarray(precoder), np.asarray(aggregator)
    require_axes("response", response, device=None, subcarrier=None)
    require_power("noise_mw", noise_mw)
    end_to_end = aggregator[..., None, :] * precoder
    mismatch = end_to_end * response - (1 if weights is None else np.asarray(weights)[:, None])
    if covariance is None:
        error, data_power = mismatch.real**2 + mismatch.imag**2, np.ones(1)
    else:
        error = ((np.asarray(covariance) @ mismatch.conj()) * mismatch).real
        data_power = np.diagonal(np.asarray(covariance)).real
        require_power("The diagonal of covariance", data_power)
    if response_error_variance is not None:
        require_power("response_error_variance", response_error_variance)
        error = error + data_power[:, None] * np.asarray(response_error_variance) * np.abs(end_to_end) ** 2
    per_tone = error.sum(-2) + np.asarray(noise_mw)[..., None] * (aggregator.real**2 + aggregator.imag**2)
    return (per_tone * ofdm.used).sum(-1) / (ofdm.used_count * mismatch.shape[-2] ** 2)
