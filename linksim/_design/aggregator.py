"""The access point's best weights for given precoders."""

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import ComplexArray
from linksim._design.array.scaling import scale_array
from linksim._design.problem import DesignProblem
from linksim._design.scaling import on_used_tones


def best_aggregator(problem: DesignProblem, precoder: ArrayLike) -> ComplexArray:
    """The access point's minimum mean square error (MMSE) weights for given precoders.

        W_n = conj(Σ_k w_k·H_kn·B_kn) / (Σ_k (|H_kn|² + s_kn)·|B_kn|² + σ²)

    Here s is the variance of the error in H, and w is the device's weight, by default 1. W is 0 on null subcarriers,
    and where nothing at all is received. With an array, H is a vector, and the division is a matrix inverse.

    Args:
        problem: It gives H, s, w and σ².
        precoder: B in √mW, ``[..., device, subcarrier]``.

    Returns:
        W in 1/√mW, ``[..., subcarrier]``, or with an array ``[..., antenna, subcarrier]``.

    Source:
        The paper, equation (19), with the conjugate that it lacks.

    Example:
        >>> from linksim.blocks import DesignProblem, Numerology, best_aggregator
        >>> best_aggregator(DesignProblem(Numerology(1, 0), [[1], [1]], [1, 1], noise_mw=2), [[1], [1]]).real
        array([0.5])
    """
    precoder = np.asarray(precoder, complex)
    if problem.antennas > 1:
        array = scale_array(problem)
        sent = on_used_tones(problem, precoder, (problem.devices,), complex) / np.sqrt(array.units.power_mw)[..., None]
        return array.aggregator(array.best_beams(sent))
    arrival = problem.response * precoder
    power = arrival.real**2 + arrival.imag**2
    if problem.response_error_variance is not None:
        power = power + problem.response_error_variance * (precoder.real**2 + precoder.imag**2)
    received = power.sum(-2) + np.asarray(problem.noise_mw)[..., None]
    if problem.weights is not None:
        arrival = arrival * problem.weights[:, None]
    return arrival.sum(-2).conj() * (problem.ofdm.used / np.where(received > 0, received, np.inf))
