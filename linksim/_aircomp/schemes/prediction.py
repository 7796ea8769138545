"""The AirComp error that a design promises."""

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import FloatArray, require_axes, require_power
from linksim._waveform.numerology import Numerology

_SILENCE_MW = 1e-200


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


def unfaded_mse(signal_mw: FloatArray, noise_mw: FloatArray) -> FloatArray:
    """The least AirComp MSE if every channel had its mean gain on every subcarrier, and an array's full gain.

    The weakest devices send at full power, and the others invert their channels (X. Cao, G. Zhu, J. Xu and K. Huang,
    "Optimized power control for over-the-air computation in fading channels", 2020).
    """
    ascending, noise = np.sort(signal_mw, -1) + _SILENCE_MW, noise_mw[:, None]
    scale = ((noise + ascending.cumsum(-1)) / np.sqrt(ascending).cumsum(-1)) ** 2
    scale = np.min(scale, -1, keepdims=True, where=(ascending > _SILENCE_MW) | (noise > 0), initial=np.inf)
    misalignment = (1 - np.minimum(np.sqrt(ascending / scale), 1)) ** 2
    return (misalignment.sum(-1) + (noise / scale)[:, 0]) / signal_mw.shape[-1] ** 2
