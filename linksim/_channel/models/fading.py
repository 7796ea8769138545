"""Tapped delay lines with Rayleigh or steady taps, static or varying in time."""

import tomllib
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import FloatArray, require_finite, require_power
from linksim._base.bundled import bundled_folder
from linksim._base.errors import InputError, did_you_mean
from linksim._base.units import from_db
from linksim._channel.paths import Paths, join_paths
from linksim._random.source import RandomSource, complex_normal, random_phasor
from linksim._waveform.numerology import Numerology

SINUSOIDS = 12  # paths that make up one time-varying tap
STEADY_DOPPLER = 0.7  # of the largest shift, as TR 38.901 sets for the line of sight


@dataclass(frozen=True)
class TapProfile:
    """The power delay profile of a tapped delay line (TDL).

        E|g_l|² = power_l,    Σ_l power_l = 1

    Args:
        delay_s: Each tap's delay, ``[..., tap]``. Leading axes are broadcast against the channels that are drawn.
        power: Each tap's mean power, ``[..., tap]``.
        steady_taps: How many of the first taps have a fixed magnitude and a random phase. The rest are Rayleigh.
        doppler_edge_hz: If given, ``[tap]``: each tap has a one-sided Jakes spectrum from zero to this frequency.

    Source:
        The taps of the paper's equation (6).

    Example:
        >>> import numpy as np
        >>> from linksim.blocks import TapProfile, draw_fading
        >>> profile = TapProfile(delay_s=np.array([0, 150e-9]), power=np.array([0.8, 0.2]))
        >>> draw_fading(profile, (3,), np.random.default_rng(1)).shape
        (3, 2)
    """

    delay_s: FloatArray
    power: FloatArray
    steady_taps: int = 0
    doppler_edge_hz: FloatArray | None = None


def uniform_profile(taps: int, ofdm: Numerology, k_factor: ArrayLike = 0.0) -> TapProfile:
    """Equal Rayleigh taps on whole samples, with a line of sight if asked for.

        each tap has the power 1 / (L·(κ + 1)), and the line of sight, at delay 0, has κ / (κ + 1)

    Args:
        taps: L.
        ofdm: The numerology, which sets the sample period.
        k_factor: κ, the linear Rician K-factor: a number, or an array that gives the profile leading axes.

    Returns:
        The ``TapProfile``.

    Source:
        The paper, equation (6).

    Example:
        >>> from linksim.blocks import Numerology, uniform_profile
        >>> uniform_profile(2, Numerology(), k_factor=3).power.tolist()
        [0.75, 0.125, 0.125]
    """
    if not taps >= 1 or taps % 1:
        raise InputError(f"taps must be whole and at least 1, not {taps}.")
    require_power("k_factor", k_factor)
    delay_s, power = np.arange(taps) / ofdm.sample_rate_hz, np.full(taps, 1 / taps)
    steady = np.asarray(k_factor, float)[..., None]
    if not steady.any():
        return TapProfile(delay_s, power)
    power = np.concatenate([steady, power * np.ones_like(steady)], -1)
    return TapProfile(np.r_[0.0, delay_s], power / (steady + 1), steady_taps=1)


@cache
def _tables() -> dict[str, dict[str, Any]]:
    return tomllib.loads((bundled_folder("data") / "tap_profiles.toml").read_text("utf-8"))


def standard_profile(name: str, delay_spread_s: ArrayLike = 100e-9) -> TapProfile:
    """A standard power delay profile, scaled to unit total power.

        delay_s = the table's normalised delay · delay_spread_s

    Args:
        name: ``"tdl-a"`` to ``"tdl-e"``, or one of the ``"v2v-..."`` vehicle models of ``uplink.model``.
        delay_spread_s: The RMS delay spread of a TDL model: a number, or an array that gives the profile leading axes.
            The vehicle models have fixed delays.

    Returns:
        The ``TapProfile``.

    Source:
        3GPP TR 38.901, Section 7.7.2, as Sionna's ``TDL`` class documents it. ``data/tap_profiles.toml`` credits each
        table.

    Example:
        >>> from linksim.blocks import standard_profile
        >>> profile = standard_profile("tdl-c", delay_spread_s=300e-9)
        >>> len(profile.delay_s), round(float(profile.power.sum()), 12)
        (24, 1.0)
    """
    if name not in _tables():
        raise InputError(f"There is no tap profile {name!r}. {did_you_mean(name, _tables())}")
    if np.any(np.less(delay_spread_s, 0)):
        raise InputError("delay_spread_s must not be negative.")
    return tabled_profile(_tables()[name], delay_spread_s)


def tabled_profile(table: dict[str, Any], delay_spread_s: ArrayLike) -> TapProfile:
    power = from_db(table["power_db"])
    if "delay_ns" in table:
        delay_s = np.array(table["delay_ns"]) * 1e-9
    else:
        delay_s = np.array(table["delay"]) * np.asarray(delay_spread_s, float)[..., None]
    edges_hz = np.array(table["doppler_hz"], float) if "doppler_hz" in table else None
    return TapProfile(delay_s, power / power.sum(), table["steady_taps"], edges_hz)


def draw_fading(
    profile: TapProfile, shape: tuple[int, ...], rng: RandomSource, max_doppler_hz: ArrayLike = 0.0
) -> Paths:
    """Draw independent fading channels of unit mean gain.

        a Rayleigh tap is g(t) = Σ_i a_i · exp(j2π·f_max·cos(θ_i)·t), with 12 Gaussian a_i and random directions θ_i

    So its value at any instant is exactly Gaussian, and its spectrum over many draws is exactly Jakes's. Without a
    Doppler shift each tap is one path.

    Args:
        profile: The taps.
        shape: The leading axes: how many channels to draw.
        rng: A ``numpy.random.Generator``.
        max_doppler_hz: f_max, broadcast against ``shape``. A profile with Doppler edges of its own ignores it.

    Returns:
        ``Paths`` of the shape ``[*shape, path]``.

    Source:
        A sum of sinusoids, as in Sionna's ``TDL`` class, but with Gaussian weights.

    Example:
        >>> import numpy as np
        >>> from linksim.blocks import Numerology, draw_fading, uniform_profile
        >>> paths = draw_fading(uniform_profile(8, Numerology()), (10_000,), np.random.default_rng(1))
        >>> round(float((abs(paths.gain) ** 2).sum(-1).mean()), 1)
        1.0
    """
    require_power("profile.power", profile.power)
    require_finite("max_doppler_hz", max_doppler_hz)
    steady, fading = slice(profile.steady_taps), slice(profile.steady_taps, None)
    delay_s, power = profile.delay_s[..., fading], profile.power[..., fading]
    one_sided = profile.doppler_edge_hz is not None
    largest_hz = np.zeros(1) if one_sided else np.asarray(max_doppler_hz, float)[..., None]
    if one_sided or largest_hz.any():
        edge_hz = largest_hz if profile.doppler_edge_hz is None else profile.doppler_edge_hz[fading].repeat(SINUSOIDS)
        size = (*shape, power.shape[-1] * SINUSOIDS)
        gain = complex_normal(rng, size) * np.sqrt(power.repeat(SINUSOIDS, -1) / SINUSOIDS)
        share = (np.arange(size[-1]) % SINUSOIDS + rng.random(size)) / SINUSOIDS
        scattered = Paths(
            gain, delay_s.repeat(SINUSOIDS, -1), edge_hz * np.cos(share * np.pi / (2 if one_sided else 1))
        )
    else:
        scattered = Paths(complex_normal(rng, (*shape, power.shape[-1])) * np.sqrt(power), delay_s)
    if not profile.steady_taps:
        return scattered
    gain = random_phasor(rng, (*shape, profile.steady_taps)) * np.sqrt(profile.power[..., steady])
    return join_paths(Paths(gain, profile.delay_s[..., steady], STEADY_DOPPLER * largest_hz), scattered)
