"""Leakage and clutter, of which the designer, the predictions and the bounds know nothing.

Clutter removal takes out what is a copy of the sent signal. What the radio's faults make of that signal stays.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from linksim._base.arrays import FloatArray
from linksim._base.units import from_db, to_db
from linksim._channel.geometry import sight_lines
from linksim._channel.radios.front_end import rapp_amplifier
from linksim._link.checks.findings import Finding, Severity, largest_at
from linksim._link.checks.radar_levels import WEAK_FRAME_SNR, RadarLevels
from linksim._link.choices import receiver_for
from linksim._scenario.geometry import Geometry
from linksim._scenario.trial_values import TrialValues

_NOTICEABLE = 0.25  # of the noise and interference
_BEST_CONVERTER_DB = 86  # the range of 16 bits, at the backoff that suits them
_POWERS, _WEIGHTS = np.polynomial.laguerre.laggauss(60)  # for means over the exponential power of an OFDM sample
_CURES = {
    "converter": "another impairments.adc_bits and impairments.adc_backoff_db",
    "amplifier": "a larger impairments.amplifier_backoff_db",
    "IQ imbalance": "a smaller impairments.iq_gain_db and impairments.iq_phase_deg",
}


class StaticLevels(NamedTuple):
    """Powers on one subcarrier, as ``[trial, device]``."""

    leakage_mw: FloatArray
    clutter_mw: FloatArray
    left_mw: dict[str, FloatArray]  # of each, after any clutter removal
    distortion: dict[str, FloatArray]  # the share of their power that each fault of the radio turns into noise
    floor_mw: FloatArray  # the noise, and for one antenna the interference


def static_levels(values: TrialValues, geometry: Geometry, levels: RadarLevels) -> StaticLevels:
    """Clutter that is past the search counts as left only where it is above the floor."""
    receiver, leakage_mw = receiver_for(values.scenario), levels.leakage_mw
    floor_mw = levels.noise_mw[:, None] + levels.interference_mw * (receiver.antennas == 1)
    range_m, closing_mps = sight_lines(geometry.devices, geometry.clutter)
    each_mw = levels.clutter_mw / receiver.clutter_loss(closing_mps)[0]
    each_mw = each_mw * ((range_m <= receiver.reach_m) | (each_mw > floor_mw[..., None]))
    left_mw = {"leakage": leakage_mw * (not receiver.settings.clutter_removal), "clutter": each_mw.sum(-1)}
    return StaticLevels(leakage_mw, levels.clutter_mw.sum(-1), left_mw, dict(_distortions(values)), floor_mw)


def static_findings(values: TrialValues, geometry: Geometry, levels: RadarLevels) -> Iterator[Finding]:
    scenario = values.scenario
    if not scenario.clutter and scenario.radar.leakage_db is None:
        return
    static = static_levels(values, geometry, levels)
    if scenario.radar.kind != "custom":
        yield from _not_removed(values, static, levels)
    total_mw = static.leakage_mw + static.clutter_mw
    what = "leakage" if static.leakage_mw.sum() > static.clutter_mw.sum() else "clutter"
    less = "more isolation (radar.leakage_db)" if what == "leakage" else "less power (devices.power_dbm)"
    for fault, share in static.distortion.items():
        over_floor, share = np.broadcast_arrays(_over(total_mw, static.floor_mw), share)
        row, device = at = largest_at(excess := np.where(share > 0, over_floor, 0) * share)
        if excess[at] > _NOTICEABLE:
            level = (
                f"{to_db(over_floor[at]):.0f} dB over the noise floor" if excess[at] < np.inf else "not hidden by noise"
            )
            message = (
                f"The {what} at device {device} is {level}, and the {fault} has a range of {-to_db(share[at]):.0f} dB. "
                "No clutter removal takes out its distortion, which the predictions leave out, so expect larger errors "
                f"and false alarms. It takes {less}, or {_CURES[fault]}."
            )
            yield Finding(f"static through {fault}", Severity.DOUBTFUL, float(excess[at]), message, row)
    row, device = at = largest_at(over_db := to_db(_over(total_mw, levels.noise_mw[:, None])))
    if "converter" not in static.distortion and _BEST_CONVERTER_DB < over_db[at] < np.inf:
        power_dbm = to_db(np.broadcast_to(total_mw, over_db.shape)[at] * values.ofdm.used_count)
        message = (
            f"The {what} puts {power_dbm:.0f} dBm into the receiver of device {device}, {over_db[at]:.0f} dB over its "
            f"noise. Even a converter of 16 bits has a range of only {_BEST_CONVERTER_DB} dB, and none is simulated "
            f"(impairments.adc_bits). A real receiver needs {less}."
        )
        yield Finding("static past any converter", Severity.DOUBTFUL, float(over_db[at]), message, row)


def _not_removed(values: TrialValues, static: StaticLevels, levels: RadarLevels) -> Iterator[Finding]:
    receiver, ofdm = receiver_for(values.scenario), values.ofdm
    for what, left_mw in static.left_mw.items():
        frame_snr = _over(left_mw * receiver.antennas * ofdm.symbols * ofdm.used_count, static.floor_mw)
        over_echo = _over(left_mw, levels.echo_mw.min(-1) if values.scenario.targets else static.floor_mw)
        row, device = at = largest_at(excess := np.where(frame_snr > WEAK_FRAME_SNR, over_echo, 0))
        if not excess[at]:
            continue
        level_db, than = to_db(excess[at]), "its weakest echo" if values.scenario.targets else "its noise"
        effect = (
            "the receiver reports it as false alarms"
            if receiver.detects
            else "the receiver takes it for the target"
            if level_db > 0
            else "it biases the estimates"
        )
        cure = "Set radar.clutter_removal = true, which spares the targets that move."
        if receiver.settings.clutter_removal:
            cure = "radar.clutter_removal does not take it out, since the device moves (devices.velocities_mps)."
        level = f"{abs(level_db):.0f} dB {'above' if level_db > 0 else 'below'} {than}"
        message = (
            f"The {what} at device {device} is {level}, and is not removed. The design and "
            f"the predictions leave it out, but {effect}. {cure}"
        )
        yield Finding(f"{what} not removed", Severity.DOUBTFUL, float(excess[at]), message, row)


def _distortions(values: TrialValues) -> Iterator[tuple[str, FloatArray]]:
    """For a Gaussian signal at full power."""
    faults = values.scenario.impairments

    def of(name: str) -> FloatArray:
        return values.per_device(f"impairments.{name}")

    if faults.adc_bits is not None:
        backoff = from_db(of("adc_backoff_db"))
        clipped = (1 + backoff) * special.erfc(np.sqrt(backoff / 2)) - np.sqrt(2 * backoff / np.pi) * np.exp(
            -backoff / 2
        )
        yield "converter", backoff / (3 * 4 ** of("adc_bits")) + clipped
    if faults.amplifier_backoff_db is not None:
        amplitude, saturation = np.sqrt(_POWERS), from_db(of("amplifier_backoff_db"))[..., None]
        output = rapp_amplifier(
            amplitude + np.zeros_like(saturation, complex), saturation, of("amplifier_smoothness")[..., None]
        ).real
        gain = ((output * amplitude) @ _WEIGHTS)[..., None]
        yield "amplifier", (output - gain * amplitude) ** 2 @ _WEIGHTS
    if np.any(faults.iq_gain_db) or np.any(faults.iq_phase_deg):
        quadrature = np.sqrt(from_db(of("iq_gain_db"))) * np.exp(1j * np.radians(of("iq_phase_deg")))
        yield "IQ imbalance", 2 * np.abs((1 - quadrature) / (1 + quadrature)) ** 2  # in sending, and in receiving


def _over(top: FloatArray, bottom: FloatArray) -> FloatArray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(top > 0, top / bottom, 0.0)
