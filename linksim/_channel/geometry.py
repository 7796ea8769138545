"""Delays, Doppler shifts and powers from positions and velocities."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import FloatArray
from linksim._base.units import SPEED_OF_LIGHT_MPS
from linksim._waveform.numerology import Numerology


@dataclass(frozen=True)
class Bodies:
    """Points in the plane or in space, as ``[body, axis]``."""

    position_m: FloatArray
    velocity_mps: FloatArray


@dataclass(frozen=True)
class MeanPaths:
    """Paths before their random gains are drawn."""

    power: FloatArray
    delay_s: FloatArray
    doppler_hz: FloatArray


def sight_lines(first: Bodies, second: Bodies) -> tuple[FloatArray, FloatArray]:
    """Distance and closing speed (positive when approaching), as ``[first, second]``."""
    offset = second.position_m[None] - first.position_m[:, None]
    distance = np.linalg.norm(offset, axis=-1)
    approach = np.sum((first.velocity_mps[:, None] - second.velocity_mps[None]) * offset, axis=-1)
    return distance, approach / np.where(distance > 0, distance, 1)


def echo_paths(
    devices: Bodies, scatterers: Bodies, rcs_m2: ArrayLike, ofdm: Numerology, antenna_gain: float = 1.0
) -> MeanPaths:
    """The radar equation, G²λ²σ / ((4π)³ d_j² d_k²), as ``[receiver, source, scatterer]``."""
    distance, closing = sight_lines(devices, scatterers)
    spread = (4 * np.pi) ** 3 * (distance[:, None] * distance[None]) ** 2
    return MeanPaths(
        (antenna_gain * ofdm.wavelength_m) ** 2 * np.asarray(rcs_m2) / spread,
        (distance[:, None] + distance[None]) / SPEED_OF_LIGHT_MPS,
        (closing[:, None] + closing[None]) / ofdm.wavelength_m,
    )


def direct_paths(devices: Bodies, taps: int, ofdm: Numerology, isolation: float = 1.0) -> MeanPaths:
    """Free space less the isolation, over equal taps from the nearest whole sample, as ``[receiver, source, tap]``."""
    distance, closing = sight_lines(devices, devices)
    first_tap = np.rint(distance / SPEED_OF_LIGHT_MPS * ofdm.sample_rate_hz)
    np.fill_diagonal(distance, np.inf)
    power = path_gain(distance, ofdm) / (isolation * taps)
    delay_s = (first_tap[..., None] + np.arange(taps)) / ofdm.sample_rate_hz
    return MeanPaths(
        power[..., None].repeat(taps, -1), delay_s, closing[..., None].repeat(taps, -1) / ofdm.wavelength_m
    )


def path_gain(distance_m: FloatArray, ofdm: Numerology, exponent: float = 2.0) -> FloatArray:
    """Free space for the first metre, then the given power law."""
    return (ofdm.wavelength_m / (4 * np.pi)) ** 2 / distance_m**exponent
