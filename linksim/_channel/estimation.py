"""Channel estimation: the pilots, and the MMSE estimate given the fading statistics."""

from typing import NamedTuple

import numpy as np
from scipy import special

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._waveform.numerology import Numerology

_FITTED_PARTS = 8


class Prior(NamedTuple):
    """What is known of H on a subcarrier before it is measured: a mixture of Rician parts, as ``[..., device, part]``.

    A part's steady component has a fixed magnitude and a uniform phase, and its scattered power is Gaussian.
    """

    weight: FloatArray  # [part]
    steady: FloatArray
    scattered: FloatArray


class Allowance(NamedTuple):
    """What a ``ChannelEstimate`` has given up to drift. Factors are ``[trial, device]``, as means over the frame."""

    undrifted_mean: ComplexArray
    of_fading: ComplexArray  # the correlation with what was learnt
    of_oscillators: ComplexArray  # E[exp(jφ)]
    unforeseen: FloatArray  # [trial, device, subcarrier]: the share of the channel's power that drift makes unknown


class ChannelEstimate(NamedTuple):
    """What a measurement gave, as ``[trial, device, antenna, subcarrier]``. If it is perfect, there is no variance."""

    least_squares: ComplexArray
    mean: ComplexArray  # the posterior mean (the MMSE estimate), given the fading's statistics
    error_variance: FloatArray | None  # about that mean
    noise_mw: FloatArray  # [trial]: at each antenna
    error_covariance: ComplexArray | None = None  # [trial, device, antenna, antenna], where antennas are correlated
    common_errors: tuple[ComplexArray, ...] = ()  # further errors: each is one of these times a unit random number
    allowance: Allowance | None = None  # where the mean and the errors are those of the drifted channel in the data


def pilot_symbol(ofdm: Numerology) -> ComplexArray:
    """``[subcarrier]``: a chirp of unit magnitude on the used subcarriers, whose waveform has low peaks."""
    return np.exp(1j * np.pi * ofdm.indices**2 / ofdm.subcarriers) * ofdm.used


def rician_prior(mean_gain: FloatArray, steady_share: FloatArray | float) -> Prior:
    return Prior(np.ones(1), (mean_gain * steady_share)[..., None], (mean_gain * (1 - steady_share))[..., None])


def fitted_prior(responses: ComplexArray) -> Prior:
    """From ``responses[snapshot, device, subcarrier]``: each device's sorted gains, cut into equal parts that are each
    fitted by moments. One part alone misses the deep fades of real channels, where the error counts most."""
    gains = np.sort(np.abs(responses.swapaxes(0, 1).reshape(responses.shape[1], -1)) ** 2)
    parts = np.array_split(gains, min(_FITTED_PARTS, gains.shape[1]), axis=1)
    mean, variance = np.stack([(part.mean(1), part.var(1)) for part in parts], -1)
    steady = np.sqrt(np.clip(mean**2 - variance, 0, None))
    return Prior(np.array([part.shape[1] for part in parts]) / gains.shape[1], steady, np.maximum(mean - steady, 0))


def posterior_moments(
    estimate: ComplexArray, error_variance: FloatArray, prior: Prior
) -> tuple[ComplexArray, FloatArray]:
    """The posterior mean (the MMSE estimate) and variance of H, given ``estimate[..., device, subcarrier]``.

    ``error_variance[..., device]`` is that of the estimate. Each subcarrier is treated alone.
    """
    error, steady, scattered = (
        error_variance[..., None, None],
        prior.steady[..., None, :],
        prior.scattered[..., None, :],
    )
    total_variance = np.where(scattered + error > 0, scattered + error, 1)
    shrinkage = error / total_variance  # how much of the estimate's distance from the steady part is its own error
    if len(prior.weight) == 1 and not steady.any():
        return (1 - shrinkage[..., 0]) * estimate, (shrinkage * scattered)[..., 0]
    # In each part the estimate makes the steady phase von Mises, and has a Rician likelihood.
    magnitude, radius = np.abs(estimate), np.sqrt(steady)
    concentration = 2 * radius * magnitude[..., None] / total_variance
    bessel = special.i0e(concentration)
    steady_magnitude = radius * special.i1e(concentration) / bessel
    means = (1 - shrinkage) * magnitude[..., None] + shrinkage * steady_magnitude
    variances = shrinkage * scattered + shrinkage**2 * np.maximum(steady - steady_magnitude**2, 0)
    probabilities = special.softmax(
        np.log(prior.weight * bessel / total_variance) - (magnitude[..., None] - radius) ** 2 / total_variance, -1
    )
    mean = (probabilities * means).sum(-1)
    variance = (probabilities * (variances + (means - mean[..., None]) ** 2)).sum(-1)
    return estimate * (mean / np.where(magnitude > 0, magnitude, 1)), variance


def joint_moments(
    estimate: ComplexArray, error_variance: FloatArray, covariance: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    """The linear MMSE estimate of H at correlated antennas, and the covariance of its error.

    ``estimate`` is ``[..., antenna, subcarrier]``, with the ``error_variance[...]``, and ``covariance`` is E[H·Hᴴ].
    """
    power, modes = np.linalg.eigh(covariance)
    power, noise = np.maximum(power, 0), error_variance[..., None]
    kept = np.divide(power, power + noise, out=np.ones(np.broadcast_shapes(power.shape, noise.shape)), where=noise > 0)
    smoother = modes * kept[..., None, :] @ modes.conj().mT
    return smoother @ estimate, smoother * noise[..., None]
