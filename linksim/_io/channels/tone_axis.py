"""Putting a response on the subcarriers by the indices or the frequencies that its file gives."""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import Array, ComplexArray, FloatArray
from linksim._base.errors import InputError, warn
from linksim._base.units import to_db
from linksim._waveform.numerology import Numerology

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
FREQUENCY_WORDS = {"frequency", "frequencies", "freq", "freqs", "f"}
INDEX_WORDS = {"subcarrier", "subcarriers", "sc", "tone", "tones", "bin", "carrier"}
_SAME_TONE = 0.02  # of the spacing: frequencies in a file are rounded
_TOO_COARSE = 0.25  # the error in predicting every other point from the rest, over the response's power
_FEWEST_POINTS = 5


class ToneAxis(NamedTuple):
    """The ascending labels of a response's last axis."""

    values: FloatArray
    name: str
    is_frequency: bool = False
    unit_hz: float | None = None  # if the file names one

    @classmethod
    def named(cls, values: FloatArray, name: str, words: list[str]) -> "ToneAxis":
        unit_hz = next((HERTZ[word] for word in words if word in HERTZ), None)
        counts = np.array_equal(values, values[0] + np.arange(len(values))) and abs(values[0]) <= len(values)
        return cls(values, name, bool(unit_hz or (words[0] in FREQUENCY_WORDS and not counts)), unit_hz)


def on_subcarriers(values: Array, axis: ToneAxis, order: str, ofdm: Numerology, label: str) -> ComplexArray | None:
    """``[..., subcarrier]``, centred; or None if the labels only count the values, which then keep their places."""
    if axis.is_frequency:
        return _at_frequencies(values, _offsets_hz(axis, ofdm, label), ofdm, label)
    if (indices := _centred_indices(axis, order, ofdm, label)) is None:
        return None
    placed = np.zeros((*values.shape[:-1], ofdm.subcarriers), complex)
    placed[..., indices + ofdm.subcarriers // 2] = values
    if absent := np.setdiff1d(ofdm.indices[ofdm.used], indices).tolist():
        shown = f"{absent[:12]}"[:-1] + ", ...]" if len(absent) > 12 else absent
        warn(f"{label} has no value for {len(absent)} of the subcarriers, {shown}, so they carry nothing.")
    return placed


def _centred_indices(axis: ToneAxis, order: str, ofdm: Numerology, label: str) -> Array | None:
    if np.any(axis.values % 1):
        raise InputError(f"{label}: {axis.name} does not hold whole indices. For frequencies, name it frequency_hz.")
    labels, tones, (first, last) = axis.values.astype(np.int64), ofdm.subcarriers, ofdm.indices[[0, -1]]
    if labels[0] < 0:
        if labels[0] < first or labels[-1] > last:
            raise InputError(
                f"{label}: {axis.name} runs from {labels[0]} to {labels[-1]}, and the {tones} ofdm.subcarriers from "
                f"{first} to {last}. Set ofdm.subcarriers to the length of the DFT that it was measured with."
            )
        return labels
    if (
        np.all(np.diff(labels) == 1)
        and labels[0] <= 1
        and (len(labels) in (tones, ofdm.used_count) or len(labels) > tones)
    ):
        return None
    by_position = np.fft.ifftshift(ofdm.indices) if order == "fft" else ofdm.indices
    bases = [base for base in (0, 1) if labels[0] >= base and labels[-1] - base < tones]
    used = set(ofdm.indices[ofdm.used])
    if len(bases) > 1:
        bases = [base for base in bases if set(by_position[labels - base]) == used]
    if len(bases) != 1 or (np.all(np.diff(labels) == 1) and set(by_position[labels - bases[0]]) != used):
        raise InputError(
            f"{label}: {axis.name} has {len(labels)} indices from {labels[0]} to {labels[-1]}, which do not show where "
            f"they lie among {tones} ofdm.subcarriers. Number them from the carrier, with negative ones below it; or "
            "list those that are left out in ofdm.null_subcarriers."
        )
    return by_position[labels - bases[0]]


def _offsets_hz(axis: ToneAxis, ofdm: Numerology, label: str) -> FloatArray:
    """The frequencies less the carrier. They may be stored either way, and a missing unit must be evident."""
    low, high = ofdm.indices[ofdm.used][[0, -1]] * ofdm.spacing_hz + np.array([1, -1]) * _SAME_TONE * ofdm.spacing_hz
    fitting = []
    for unit_hz in [axis.unit_hz] if axis.unit_hz else HERTZ.values():
        for centre_hz in (ofdm.carrier_hz, 0):
            offsets_hz = axis.values * unit_hz - centre_hz
            evident = (
                axis.unit_hz
                or (centre_hz and axis.values[0] > 0)
                or (not centre_hz and _has_every_tone(offsets_hz, ofdm))
            )
            if evident and offsets_hz[0] <= low and offsets_hz[-1] >= high:
                fitting.append(offsets_hz)
    if fitting:
        return fitting[0]
    first, last = axis.values[[0, -1]] * (axis.unit_hz or 1)
    unit = " Hz" if axis.unit_hz else " (name its unit, as in frequency_mhz)"
    raise InputError(
        f"{label}: {axis.name} runs from {first:.9g} to {last:.9g}{unit}, which does not cover the band of "
        f"{ofdm.carrier_hz + low:.7g} to {ofdm.carrier_hz + high:.7g} Hz. Set ofdm.carrier_hz, ofdm.spacing_hz and "
        "ofdm.null_subcarriers so that the band lies inside the sweep."
    )


def _nearest(offsets_hz: FloatArray, ofdm: Numerology) -> tuple[Array, Array]:
    """For each used subcarrier, the nearest point, and whether it is on that subcarrier."""
    wanted_hz = ofdm.indices[ofdm.used] * ofdm.spacing_hz
    nearest = np.searchsorted((offsets_hz[1:] + offsets_hz[:-1]) / 2, wanted_hz)
    return nearest, np.abs(offsets_hz[nearest] - wanted_hz) <= _SAME_TONE * ofdm.spacing_hz


def _has_every_tone(offsets_hz: FloatArray, ofdm: Numerology) -> bool:
    return bool(_nearest(offsets_hz, ofdm)[1].all())


def _at_frequencies(values: Array, offsets_hz: FloatArray, ofdm: Numerology, label: str) -> ComplexArray:
    placed = np.zeros((*values.shape[:-1], ofdm.subcarriers), complex)
    nearest, on_tone = _nearest(offsets_hz, ofdm)
    sweep = f"{label} has {len(offsets_hz)} frequencies over {np.ptp(offsets_hz) / 1e6:.4g} MHz"
    if on_tone.all():
        placed[..., ofdm.used] = values[..., nearest]
        if len(offsets_hz) > ofdm.subcarriers:
            warn(f"{sweep}, and the {ofdm.used_count} that lie on the subcarriers are taken.")
        return placed
    near = slice(max(nearest[0] - 6, 0), nearest[-1] + 7)
    offsets_hz, values = offsets_hz[near], values[..., near]
    if len(offsets_hz) < _FEWEST_POINTS or not np.isfinite(values).all():
        raise InputError(
            f"{sweep}, and resampling needs {_FEWEST_POINTS} near the band, all finite. Measure more finely."
        )
    guess = _interpolated(offsets_hz[::2], values[..., ::2], offsets_hz[1:-1:2], _mean_delay_s(offsets_hz, values))
    error = np.mean(np.abs(guess - values[..., 1:-1:2]) ** 2) / max(np.mean(np.abs(values) ** 2), 1e-300)
    if error > _TOO_COARSE:
        raise InputError(
            f"{sweep}, and the response changes too much between them to be resampled onto subcarriers "
            f"{ofdm.spacing_hz / 1e3:g} kHz apart. Measure it more finely."
        )
    wanted_hz = ofdm.indices[ofdm.used] * ofdm.spacing_hz
    placed[..., ofdm.used] = _interpolated(offsets_hz, values, wanted_hz, _mean_delay_s(offsets_hz, values))
    warn(
        f"{sweep}, so it is resampled onto the subcarriers. Half of its points near the band predict the others to "
        f"{max(to_db(error), -200):.0f} dB."
    )
    return placed


def _mean_delay_s(offsets_hz: FloatArray, values: Array) -> FloatArray:
    """``[..., 1]``, from the phase between neighbours. It is taken to be causal, or only a little early."""
    steps_hz = np.diff(offsets_hz)
    usual = np.abs(steps_hz / np.median(steps_hz) - 1) < 0.1
    turns = -np.angle((values[..., 1:] * values[..., :-1].conj() * usual).sum(-1, keepdims=True)) / (2 * np.pi)
    return ((turns + 0.25) % 1 - 0.25) / np.median(steps_hz)


def _interpolated(offsets_hz: FloatArray, values: Array, wanted_hz: FloatArray, delay_s: FloatArray) -> ComplexArray:
    """A cubic spline through the response without its mean delay, which would make it turn too fast."""
    from scipy.interpolate import CubicSpline

    slow = CubicSpline(offsets_hz, values * np.exp(2j * np.pi * offsets_hz * delay_s), axis=-1)
    return slow(wanted_hz) * np.exp(-2j * np.pi * wanted_hz * delay_s)
