"""Cramér-Rao bounds on one target's range and closing speed."""

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import FloatArray, require_power
from linksim._base.units import SPEED_OF_LIGHT_MPS
from linksim._channel.antennas import AntennaLine
from linksim._waveform.numerology import Numerology

SILENCE_MW = 1e-100  # stands in for no noise at all, so that variances tend to zero instead of dividing by it


def range_crlb_scale(ofdm: Numerology) -> float:
    """The range bound in m², times Σ w·(n - n̄)²."""
    return (SPEED_OF_LIGHT_MPS / (4 * np.pi * ofdm.spacing_hz)) ** 2 / (2 * ofdm.symbols)


def velocity_crlb_scale(ofdm: Numerology) -> float:
    """The velocity bound in m²/s², times Σ w. One symbol tells nothing of velocity."""
    symbols = ofdm.symbols
    if symbols == 1:
        return np.inf
    return (ofdm.wavelength_m / (4 * np.pi * ofdm.symbol_period_s)) ** 2 * 6 / (symbols * (symbols**2 - 1))


def range_crlb_m2(sinr: ArrayLike, ofdm: Numerology) -> FloatArray:
    """The Cramér-Rao lower bound (CRLB) on the variance of a range estimate, with the echo's complex gain unknown.

        CRLB = (c / 4πΔf)² / (2M · Σ_n w_n·(n - n̄)²),    n̄ = Σ_n n·w_n / Σ_n w_n

    Args:
        sinr: w, the linear SINR of one resource element, ``[..., subcarrier]``. Null subcarriers do not count.
        ofdm: The numerology.

    Returns:
        The bound in m², ``[...]``. It is infinite with fewer than two subcarriers in use.

    Source:
        The Fisher information of the paper's equation (14), inverted exactly. ``paper_crlbs`` has its Theorem 2.

    Example:
        >>> import numpy as np
        >>> from linksim.blocks import Numerology, range_crlb_m2
        >>> round(float(np.sqrt(range_crlb_m2(np.ones(64), Numerology()))), 6)
        0.103315
    """
    weights, tones = _on_used_tones(sinr, ofdm), ofdm.indices.astype(float)
    total = weights.sum(-1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        centre = np.where(total > 0, np.einsum("...n,n", weights, tones)[..., None] / total, 0.0)
        spread = np.einsum("...n,...n", weights, np.square(tones - centre))
        bound = np.where(np.isinf(total[..., 0]), 0.0, range_crlb_scale(ofdm) / spread)
    return np.where(np.count_nonzero(weights, axis=-1) > 1, bound, np.inf)  # one tone tells nothing, however strong


def velocity_crlb_m2s2(sinr: ArrayLike, ofdm: Numerology) -> FloatArray:
    """The Cramér-Rao lower bound on the variance of a closing speed, with the echo's complex gain unknown.

        CRLB = (c / 4πT·f_c)² · 6 / (M(M² - 1) · Σ_n w_n)

    Args:
        sinr: w, the linear SINR of one resource element, ``[..., subcarrier]``. Null subcarriers do not count.
        ofdm: The numerology.

    Returns:
        The bound in m²/s², ``[...]``. It is infinite for a frame of one symbol.

    Source:
        The Fisher information of the paper's equation (14), inverted exactly. ``paper_crlbs`` has its Theorem 2.

    Example:
        >>> import numpy as np
        >>> from linksim.blocks import Numerology, velocity_crlb_m2s2
        >>> round(float(np.sqrt(velocity_crlb_m2s2(np.ones(64), Numerology(carrier_hz=5.9e9)))), 6)
        0.437811
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        return velocity_crlb_scale(ofdm) / _on_used_tones(sinr, ofdm).sum(-1)


def white_angle_crlb_deg2(
    total_snr: FloatArray, angle_deg: FloatArray, line: AntennaLine, ofdm: Numerology
) -> FloatArray:
    """A lone echo's bound in white noise, from its SNR at one antenna, summed over the subcarriers."""
    slope = 2 * np.pi * line.spacing * np.cos(np.radians(angle_deg))
    information = ofdm.symbols * total_snr * line.antennas * (line.antennas**2 - 1) * slope**2
    with np.errstate(divide="ignore"):
        return 6 * np.degrees(1) ** 2 / information


def unit_crlbs(power_mw: FloatArray, disturbance_mw: FloatArray, ofdm: Numerology) -> FloatArray:
    """Both exact bounds, on a last axis, for an echo of unit gain. Any other's are these over its power gain."""
    sinr = power_mw / (disturbance_mw + SILENCE_MW)
    return np.stack([range_crlb_m2(sinr, ofdm), velocity_crlb_m2s2(sinr, ofdm)], -1)


def matched_variances(
    echo_mw: FloatArray, disturbance_mw: FloatArray, ofdm: Numerology
) -> tuple[FloatArray, FloatArray]:
    """The matched filter's range and velocity variances, well above its threshold.

    With g_n² the echo's power and D_n the disturbance on ``[..., subcarrier]``, and x_n = n less the centroid of g:

        range:     (c / 4πΔf)² · Σ D_n·x_n² / (2M (Σ g_n·x_n²)²)
        velocity:  (c / 4πT·f_c)² · 6 Σ D_n / (M(M² - 1) (Σ g_n)²)

    The sums take in every subcarrier that carries any power, since the filter weights them all alike.
    """
    magnitude = np.sqrt(echo_mw * ofdm.used)
    noise, total = np.where(magnitude > 0, disturbance_mw, 0.0), magnitude.sum(-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        squares = (ofdm.indices - ((magnitude * ofdm.indices).sum(-1) / total)[..., None]) ** 2
        range_m2 = range_crlb_scale(ofdm) * (noise * squares).sum(-1) / (magnitude * squares).sum(-1) ** 2
        velocity_m2s2 = velocity_crlb_scale(ofdm) * noise.sum(-1) / total**2
    tones = np.count_nonzero(magnitude, axis=-1)
    return np.where(tones > 1, range_m2, np.inf), np.where((tones > 0) & (ofdm.symbols > 1), velocity_m2s2, np.inf)


def paper_crlbs(total_snr: ArrayLike, ofdm: Numerology) -> tuple[FloatArray, FloatArray]:
    """The range and velocity bounds as the paper prints them.

        range:     3c² / (8π²·Δf²·M·N·(N² - 1) · S)
        velocity:  3c² / (8π²·T²·f_c²·M·N·(M² - 1) · S)

    They ignore interference and the spectrum's shape, and are N times too small for a flat spectrum.

    Args:
        total_snr: S = α²·‖B‖² / σ_z², linear, ``[...]``.
        ofdm: The numerology.

    Returns:
        The two bounds, in m² and m²/s², each ``[...]``.

    Source:
        The paper, Theorem 2, equations (15) and (16).

    Example:
        >>> import numpy as np
        >>> from linksim.blocks import Numerology, paper_crlbs, range_crlb_m2
        >>> round(float(range_crlb_m2(np.ones(64), Numerology()) / paper_crlbs(64, Numerology())[0]))
        64
    """
    require_power("total_snr", total_snr)
    tones = ofdm.subcarriers
    information = np.asarray(total_snr, float) * tones
    with np.errstate(divide="ignore", invalid="ignore"):
        return 12 * range_crlb_scale(ofdm) / (information * (tones**2 - 1)), velocity_crlb_scale(ofdm) / information


def _on_used_tones(sinr: ArrayLike, ofdm: Numerology) -> FloatArray:
    require_power("sinr", sinr)
    if ofdm.null_subcarriers or np.shape(sinr)[-1:] != ofdm.used.shape:
        return np.where(ofdm.used, sinr, 0.0)
    return np.ascontiguousarray(sinr, float)
