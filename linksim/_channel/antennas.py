"""A horizontal line of antennas half a wavelength apart. Its heading is its broadside, and θ counts from there."""

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray


def steering(sine: FloatArray, antennas: int) -> ComplexArray:
    """``[..., antenna]``: the phases exp(jπ·(l - (L-1)/2)·sin θ) of a wave from θ."""
    return np.exp(1j * np.pi * sine[..., None] * (np.arange(antennas) - (antennas - 1) / 2))


def beams_between(first_deg: FloatArray, second_deg: FloatArray, antennas: int) -> FloatArray:
    """How many beamwidths apart two angles are. The two ends of the line are the same direction to an array."""
    apart = np.sin(np.radians(first_deg)) - np.sin(np.radians(second_deg))
    return np.abs(apart - 2 * np.rint(apart / 2)) * antennas / 2


def facing_origin(position_m: FloatArray) -> FloatArray:
    """The heading in radians from each ``[..., axis]`` toward the origin, or along x for a radio that stands on it."""
    return np.arctan2(0.0 - position_m[..., 1], 0.0 - position_m[..., 0])


def sine_of(offset_m: FloatArray, heading_rad: FloatArray) -> FloatArray:
    """sin θ of a point at ``offset_m[..., axis]``: the share of its direction that lies along the line."""
    along = offset_m[..., 1] * np.cos(heading_rad) - offset_m[..., 0] * np.sin(heading_rad)
    distance = np.linalg.norm(offset_m, axis=-1)
    return np.clip(along / np.where(distance > 0, distance, 1), -1, 1)


def unit_length(beams: ComplexArray) -> ComplexArray:
    """A beam of length 0 becomes the first antenna."""
    length = np.linalg.norm(beams, axis=-1, keepdims=True)
    return np.where(length > 0, beams / np.where(length > 0, length, 1), np.eye(beams.shape[-1])[0])
