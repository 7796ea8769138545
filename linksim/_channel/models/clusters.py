"""The clustered delay line (CDL) models of 3GPP TR 38.901, section 7.7.1, for isotropic, co-polar antennas."""

import tomllib
from functools import cache
from typing import Any

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._base.bundled import bundled_folder
from linksim._channel.antennas import AntennaLine
from linksim._channel.models.fading import TapProfile, tabled_profile
from linksim._channel.paths import Paths
from linksim._random.source import RandomSource, random_phasor

# The rays' angles about their cluster's, in units of its spread: the standard's Table 7.5-3.
_OFFSETS = np.outer([0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551], [1, -1]).ravel()
RAYS = len(_OFFSETS)


@cache
def _tables() -> dict[str, dict[str, Any]]:
    return tomllib.loads((bundled_folder("data") / "cluster_profiles.toml").read_text("utf-8"))


def cluster_profile(name: str, delay_spread_s: FloatArray | float = 100e-9) -> TapProfile:
    return tabled_profile(_tables()[name], delay_spread_s)


def cluster_correlation(name: str, azimuth_rad: FloatArray, line: AntennaLine) -> ComplexArray:
    """E[H·Hᴴ] over the antennas, for each ``azimuth_rad[...]``. Two zenith angles stand for a cluster's spread."""
    table, profile = _tables()[name], cluster_profile(name)
    scattered = (np.arange(len(profile.power)) >= profile.steady_taps)[:, None]
    azimuth, zenith = (
        np.radians(np.array(table[angle])[:, None] + offsets * table["spreads"][angle] * scattered)
        for angle, offsets in (("azimuth", _OFFSETS.repeat(2)), ("zenith", np.tile([1, -1], RAYS)))
    )
    phases = line.steering(np.sin(zenith) * np.sin(azimuth + azimuth_rad[..., None, None]))
    return np.einsum("c,...cab->...ab", profile.power / (2 * RAYS), phases.mT @ phases.conj())


def draw_clusters(
    name: str,
    profile: TapProfile,
    azimuth_rad: FloatArray,
    line: AntennaLine,
    rng: RandomSource,
    max_doppler_hz: FloatArray,
) -> Paths:
    """``paths[trial, antenna, device, path]``, with the table's azimuth 0 turned to ``azimuth_rad[trial, device]``.

    The rays' angles are coupled at random, and each device travels level in a random direction. Without a Doppler
    shift, a cluster's rays are one path. Phases count from the first antenna, so more antennas change none before them.
    """
    table, size = _tables()[name], (*azimuth_rad.shape, profile.power.shape[-1], RAYS)
    scattered = (np.arange(size[-2]) >= profile.steady_taps)[:, None]

    def rays(angle: str) -> FloatArray:
        offsets = _OFFSETS[np.argsort(rng.random(size))] * table["spreads"][angle] * scattered
        return np.radians(np.array(table[angle])[:, None] + offsets)

    share = np.where(scattered, 1 / RAYS, np.arange(RAYS) == 0)
    gain = random_phasor(rng, size) * np.sqrt(profile.power[:, None] * share)
    step = np.exp(
        2j * np.pi * line.spacing * np.sin(rays("zenith")) * np.sin(rays("azimuth") + azimuth_rad[..., None, None])
    )
    gains = np.cumprod([gain, *[step] * (line.antennas - 1)], 0).swapaxes(0, 1)
    delay_s = np.broadcast_to(profile.delay_s, size[:-1])[:, None]
    if not max_doppler_hz.any():
        return Paths(gains.sum(-1), delay_s)
    travel_rad = 2 * np.pi * rng.random((*size[:2], 1, 1))
    doppler_hz = (
        max_doppler_hz[..., None, None] * np.sin(rays("device_zenith")) * np.cos(rays("device_azimuth") - travel_rad)
    )
    return Paths(
        gains.reshape(*gains.shape[:3], -1), delay_s.repeat(RAYS, -1), doppler_hz.reshape(size[0], 1, size[1], -1)
    )
