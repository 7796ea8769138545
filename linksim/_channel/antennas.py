"""A horizontal line of evenly spaced antennas. Its heading is its broadside, and θ counts from there."""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray

ENDFIRE_DEG = 80  # from broadside; beyond it an angle's error is large, and its sign can flip


def beam_steering(beam: FloatArray, antennas: int) -> ComplexArray:
    """``[..., antenna]``: the phases of a direction in *beams*, which are the turns of phase over the whole line."""
    return np.exp(1j * np.pi * (2 * beam / antennas)[..., None] * (np.arange(antennas) - (antennas - 1) / 2))


class AntennaLine(NamedTuple):
    antennas: int = 1
    spacing: float = 0.5  # in wavelengths

    @property
    def aperture(self) -> float:
        """The beams in one unit of sin θ."""
        return self.antennas * self.spacing

    @property
    def unambiguous_deg(self) -> float:
        """A wave from farther than this from broadside has the phases of one from nearer."""
        return float(np.degrees(np.arcsin(min(1, 0.5 / self.spacing))))

    def steering(self, sine: FloatArray) -> ComplexArray:
        """``[..., antenna]``: the phases exp(j2π·spacing·(l - (L-1)/2)·sin θ) of a wave from θ."""
        return np.exp(
            2j * np.pi * self.spacing * sine[..., None] * (np.arange(self.antennas) - (self.antennas - 1) / 2)
        )

    def nearest_alias(self, sine: FloatArray) -> FloatArray:
        """Of the sines that have the same phases, the one nearest to 0."""
        return sine - np.rint(sine * self.spacing) / self.spacing

    def sine_of_beam(self, beam: FloatArray) -> FloatArray:
        """The nearest to broadside. Below half a wavelength, noise can give phases beyond those of the line's ends."""
        return np.clip(self.nearest_alias(beam / self.aperture), -1, 1)

    def beams_between(self, first_deg: FloatArray, second_deg: FloatArray) -> FloatArray:
        """How many beamwidths apart two angles look."""
        return (
            np.abs(self.nearest_alias(np.sin(np.radians(first_deg)) - np.sin(np.radians(second_deg)))) * self.aperture
        )

    def other_angles_deg(self, angle_deg: float, slack: float = 0.0) -> list[float]:
        """Those with the same phases. One whose sine is up to ``slack`` past an end of the line is put at that end."""
        turns = np.arange(1, int(2 * self.spacing) + 2)
        sines = np.sin(np.radians(angle_deg)) + np.r_[-turns[::-1], turns] / self.spacing
        return np.degrees(np.arcsin(sines[np.abs(sines) <= 1 + slack].clip(-1, 1))).tolist()


ONE_ANTENNA = AntennaLine()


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
