"""What a radio's mixer, amplifier and converter do to its samples."""

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import ComplexArray, as_floating, require_positive
from linksim._base.errors import InputError


def rapp_amplifier(samples: ArrayLike, saturation_mw: ArrayLike, smoothness: ArrayLike) -> ComplexArray:
    """Rapp's model of a solid-state power amplifier. It compresses the magnitude, and keeps the phase.

        y = x / (1 + (|x|² / saturation)^p)^(1/2p)

    Args:
        samples: x in √mW, of any shape.
        saturation_mw: The largest output power, broadcast against the samples.
        smoothness: p, above 0. Large values make a hard limiter.

    Returns:
        y in √mW. Small signals have unit gain.

    Source:
        The Rapp model of MathWorks' ``comm.MemorylessNonlinearity``, with a linear gain of 1.

    Example:
        >>> from linksim.blocks import rapp_amplifier
        >>> rapp_amplifier([0.01, 1, 100], saturation_mw=1, smoothness=2).round(3).tolist()
        [0.01, 0.841, 1.0]
    """
    require_positive("saturation_mw", saturation_mw)
    require_positive("smoothness", smoothness)
    samples = as_floating(samples)
    real = samples.real.dtype
    drive = (samples.real**2 + samples.imag**2) / np.asarray(saturation_mw, real)
    p, larger = np.asarray(smoothness, real), np.maximum(drive, 1)
    return samples * ((1 + (np.minimum(drive, 1) / larger) ** p) ** (-0.5 / p) / np.sqrt(larger))


def iq_imbalance(samples: ArrayLike, amplitude_ratio: ArrayLike, phase_rad: ArrayLike) -> ComplexArray:
    """A mixer whose quadrature branch has the wrong gain and phase.

        y = Re(x) + j·g·exp(jφ)·Im(x) = μ·x + ν·conj(x),    μ, ν = (1 ± g·exp(jφ)) / 2

    The term in conj(x) puts an image of subcarrier n on subcarrier -n.

    Args:
        samples: x, of any shape.
        amplitude_ratio: g, the linear gain of Q over I, broadcast against the samples.
        phase_rad: φ, the phase error of Q, likewise.

    Returns:
        y, in the units of x.

    Source:
        The paper has ideal radios. The manual's page on the model says where this acts.

    Example:
        >>> from linksim.blocks import iq_imbalance
        >>> iq_imbalance([1 + 1j], amplitude_ratio=1.5, phase_rad=0)
        array([1.+1.5j])
    """
    samples = as_floating(samples)
    quadrature = 1j * np.asarray(amplitude_ratio) * np.exp(1j * np.asarray(phase_rad))
    return samples.real + quadrature.astype(samples.dtype) * samples.imag if np.iscomplexobj(samples) else samples


def quantise(samples: ArrayLike, bits: ArrayLike, backoff: ArrayLike) -> ComplexArray:
    """A uniform mid-rise analogue-to-digital converter (ADC) on I and on Q, with an ideal gain control.

        y = Δ·(floor(x / Δ) + ½), clipped to 2^bits levels,    Δ = √(backoff · mean(|x|²)/2) / 2^(bits - 1)

    Args:
        samples: x, ``[..., sample]``, of a floating-point type. The mean is over the last axis.
        bits: The whole number of bits on each branch, broadcast against ``[..., 1]``.
        backoff: The square of the full scale over one branch's mean power, as a linear ratio, likewise.

    Returns:
        y, in the units of x.

    Source:
        The paper has ideal radios. The manual's page on the model says where this acts.

    Example:
        >>> from linksim.blocks import quantise
        >>> quantise([1 + 1j, -1 + 1j], bits=1, backoff=1)
        array([ 0.5+0.5j, -0.5+0.5j])
    """
    samples = np.asarray(samples)
    if samples.dtype.kind not in "fc":
        raise InputError(
            f"samples must be floating-point numbers, not {samples.dtype}. Convert them with astype(complex)."
        )
    if not np.all(np.greater_equal(bits, 1) & (np.mod(bits, 1) == 0)):
        raise InputError(f"bits must be whole and at least 1, not {bits!r}.")
    require_positive("backoff", backoff)
    real = samples.real.dtype
    levels = np.asarray(2.0 ** (np.asarray(bits) - 1), real)
    branch_mw = np.mean(samples.real**2 + samples.imag**2, axis=-1, keepdims=True) / 2
    step = np.sqrt(branch_mw * np.asarray(backoff, real)) / levels
    branches = np.ascontiguousarray(samples).view(real) / np.where(step > 0, step, 1)
    return ((np.clip(np.floor(branches), -levels, levels - 1) + 0.5) * step).view(samples.dtype)
