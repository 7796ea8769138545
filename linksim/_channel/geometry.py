"""Delays, Doppler shifts and powers from positions and velocities."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import Array, FloatArray
from linksim._base.units import SPEED_OF_LIGHT_MPS
from linksim._waveform.numerology import Numerology

NEAREST_M = 1e-3  # no scenario puts two things nearer, but in an episode they may pass through each other


@dataclass(frozen=True)
class Bodies:
    """Points in the plane or in space, as ``[..., body, axis]``."""

    position_m: FloatArray
    velocity_mps: FloatArray

    def __getitem__(self, index: int) -> "Bodies":
        return Bodies(self.position_m[index], self.velocity_mps[index])


@dataclass(frozen=True)
class MeanPaths:
    """Paths before their random gains are drawn."""

    power: FloatArray
    delay_s: FloatArray
    doppler_hz: FloatArray


class MeanRadar(NamedTuple):
    """The paths ``[trial, receiver, source, path]`` that the geometry sets, before anything random is drawn."""

    echoes: MeanPaths
    clutter: MeanPaths
    direct: MeanPaths | None

    @property
    def echo_gain(self) -> FloatArray:
        """``[trial, device, target]``: the mean α² of each device's own echoes."""
        return own_paths(self.echoes.power)


def own_paths(paths: Array) -> Array:
    """From ``[trial, receiver, source, path]``, those that each device has to itself."""
    return np.diagonal(paths, axis1=1, axis2=2).swapaxes(1, 2)


def sight_lines(first: Bodies, second: Bodies) -> tuple[FloatArray, FloatArray]:
    """Distance and closing speed (positive when approaching), as ``[..., first, second]``."""
    offset = second.position_m[..., None, :, :] - first.position_m[..., None, :]
    distance = np.linalg.norm(offset, axis=-1)
    approach = np.sum((first.velocity_mps[..., None, :] - second.velocity_mps[..., None, :, :]) * offset, axis=-1)
    return distance, approach / np.where(distance > 0, distance, 1)


def echo_paths(
    devices: Bodies, scatterers: Bodies, rcs_m2: FloatArray, ofdm: Numerology, antenna_gain: FloatArray
) -> MeanPaths:
    """The bistatic radar equation, G²λ²σ / ((4π)³ d_j² d_k²), as ``[..., receiver, source, scatterer]``.

    ``rcs_m2`` broadcasts against that, and ``antenna_gain`` has the leading axes alone.
    """
    distance, closing = sight_lines(devices, scatterers)
    to_receiver, to_source = np.s_[..., :, None, :], np.s_[..., None, :, :]
    distance = np.maximum(distance, NEAREST_M)
    spreading = (4 * np.pi) ** 3 * (distance[to_receiver] * distance[to_source]) ** 2
    return MeanPaths(
        (antenna_gain[..., None, None, None] * ofdm.wavelength_m) ** 2 * rcs_m2 / spreading,
        (distance[to_receiver] + distance[to_source]) / SPEED_OF_LIGHT_MPS,
        (closing[to_receiver] + closing[to_source]) / ofdm.wavelength_m,
    )


def direct_paths(devices: Bodies, taps: int, ofdm: Numerology, isolation: FloatArray) -> MeanPaths:
    """Free space less the isolation, over equal taps from the nearest sample: ``[..., receiver, source, tap]``."""
    distance, closing = sight_lines(devices, devices)
    first_tap = np.rint(distance / SPEED_OF_LIGHT_MPS * ofdm.sample_rate_hz)
    to_others = np.where(np.eye(distance.shape[-1], dtype=bool), np.inf, np.maximum(distance, NEAREST_M))
    power = path_gain(to_others, ofdm) / (isolation[..., None, None] * taps)
    delay_s = (first_tap[..., None] + np.arange(taps)) / ofdm.sample_rate_hz
    return MeanPaths(
        power[..., None].repeat(taps, -1), delay_s, closing[..., None].repeat(taps, -1) / ofdm.wavelength_m
    )


def path_gain(distance_m: FloatArray, ofdm: Numerology, exponent: FloatArray | float = 2.0) -> FloatArray:
    """Free space for the first metre, then the given power law."""
    return (ofdm.wavelength_m / (4 * np.pi)) ** 2 / distance_m**exponent
