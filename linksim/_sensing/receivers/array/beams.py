"""The directions in which an array looks, against noise of a given covariance across its antennas.

Scaled to the same noise at their outputs, the beams turn quickly near a null. A strong echo, or the other devices'
echoes from the same target, put a null on it, and its peak is then as narrow as that null is deep. So the beams of a
search are spread by how far they have turned, and not by their angle.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._channel.antennas import AntennaLine

# Chosen by trial. ``tests/link/test_radar_array.py`` judges them, with and without interference to null.
_FINE = 12  # directions for each antenna
_MOST_HALVINGS = 8
_NULL_DEPTH = 0.3  # a beam's noise level over the highest, below which a dip counts as a null


class Beams(NamedTuple):
    """A fine fan of beams, with one in each null."""

    sine: FloatArray  # [view, beam]: as if the antennas were half a wavelength apart
    steering: ComplexArray  # [view, beam, antenna]
    scale: FloatArray  # [view, beam]: it gives each output the noise level 1
    turned: FloatArray  # [view, beam]: the radians from the first

    def spread_evenly(self, count: int) -> ComplexArray:
        """The weights of so many of them."""
        marks = self.turned[:, -1:] * ((np.arange(count) + 0.5) / count)
        chosen = np.abs(self.turned[:, None] - marks[..., None]).argmin(-1)
        rows = np.arange(len(chosen))[:, None]
        return self.steering[rows, chosen].conj() * self.scale[rows, chosen, None]


def fan_of_beams(noise: ComplexArray) -> Beams:
    """For the covariance ``noise[view, antenna, antenna]``."""
    views, antennas, _ = noise.shape
    even = _even_fan(antennas)
    sine, vectors = np.tile(even[0], (views, 1)), np.tile(even[1], (views, 1, 1))
    through = vectors @ noise.mT
    level = np.vecdot(vectors, through).real
    is_null = (level <= np.roll(level, 1, -1)) & (level <= np.roll(level, -1, -1))
    at = view, _ = np.nonzero(is_null & (level < _NULL_DEPTH * level.max(-1, keepdims=True)))
    if len(view):
        sine[at] = _lowest_near(sine[at], noise[view])
        vectors[at] = AntennaLine(antennas).steering(sine[at])
        through[at] = (noise[view] @ vectors[at][..., None])[..., 0]
        level[at] = np.vecdot(vectors[at], through[at]).real
    scale = _scale_of(level)
    overlap = np.abs(np.vecdot(vectors[:, 1:], through[:, :-1])) * scale[:, 1:] * scale[:, :-1]
    turned = np.pad(np.arccos(np.minimum(overlap, 1)).cumsum(-1), [(0, 0), (1, 0)])
    return Beams(sine, vectors, scale, turned)


def fine_beams(sine: FloatArray, noise: ComplexArray, most_turn: float) -> tuple[FloatArray, ComplexArray]:
    """One view's sines and weights against this noise, with more wherever neighbours differ by over ``most_turn``."""
    line = AntennaLine(len(noise))
    for round_ in range(_MOST_HALVINGS + 1):
        through = (vectors := line.steering(sine)) @ noise.T
        scale = _scale_of(np.vecdot(vectors, through).real)
        overlap = np.abs(np.vecdot(vectors, np.roll(through, -1, 0))) * scale * np.roll(scale, -1)
        wide = np.flatnonzero((overlap < np.cos(most_turn)) & (scale > 0))
        if round_ == _MOST_HALVINGS or not len(wide):
            break
        sine = np.insert(sine, wide + 1, (sine + np.append(sine[1:], sine[0] + 2))[wide] / 2)
    return sine, vectors.conj() * scale[:, None]


def unit_noise_weights(steering: ComplexArray, noise: ComplexArray) -> ComplexArray:
    """For ``steering[view, beam, antenna]``: the weights whose outputs have the level 1 in each view's noise."""
    return steering.conj() * _scale_of(np.vecdot(steering, steering @ noise.mT).real)[..., None]


def _scale_of(level: FloatArray) -> FloatArray:
    """One over the root of each beam's noise level, or 0 in a view that hears nothing."""
    least = 1e-15 * level.max(-1, keepdims=True)
    return 1 / np.sqrt(np.where(least > 0, np.maximum(level, least), np.inf))


@lru_cache(maxsize=8)
def _even_fan(antennas: int) -> tuple[FloatArray, ComplexArray]:
    sine = (2 * np.arange(_FINE * antennas) + 1) / (_FINE * antennas) - 1
    return sine, AntennaLine(antennas).steering(sine)


def _lowest_near(sine: FloatArray, noise: ComplexArray) -> FloatArray:
    """Newton's method on the noise level, which is a smooth sum over the antennas' spacings."""
    antennas = noise.shape[-1]
    spacing, step = np.pi * np.arange(antennas), 1 / (_FINE * antennas)
    lags = np.stack([np.trace(noise, -lag, 1, 2) for lag in range(antennas)], -1)
    for _ in range(3):
        terms = np.exp(-1j * spacing * sine[:, None]) * lags
        slope, curvature = (terms.imag * spacing).sum(-1), -(terms.real * spacing**2).sum(-1)
        sine = sine - np.clip(slope / np.where(curvature > 0, curvature, np.inf), -step, step)
    return sine
