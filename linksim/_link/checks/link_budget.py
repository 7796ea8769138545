"""The link budget: mean levels at full power on a flat spectrum, and the errors that they allow."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._base.units import from_db, to_db
from linksim._channel.radios.synchronisation import offset_span_hz
from linksim._design.limits import reachable_limits
from linksim._design.problem import SensingLimits
from linksim._link.checks.drift import phase_per_hz
from linksim._link.checks.preflight import uplink_model
from linksim._link.checks.radar_levels import radar_levels
from linksim._link.link import Link
from linksim._link.planning.drift import residual_variance_hz2
from linksim._link.preamble.timeline import timeline_of
from linksim._scenario.geometry import geometry_at
from linksim._sensing.theory.bounds import SILENCE_MW, unit_crlbs, white_angle_crlb_deg2
from linksim._waveform.numerology import frame_duration_s, unambiguous_range_m, unambiguous_velocity_mps

Entries = dict[str, FloatArray]
_BEARABLE = 0.1  # the share of the AirComp MSE that offsets may add; the verdict lets a prediction be off by as much


class _Parts(NamedTuple):
    """Arrays ``[trial]``, ``[trial, device]`` and ``[trial, device, target]``."""

    frame: Entries
    uplink: Entries
    echoes: Entries


def link_budget(links: Sequence[Link]) -> dict[str, Any]:
    """Each figure is its median over the links' trials."""
    parts = [_parts_of(link) for link in links]

    def medians(part: int) -> Entries:
        return {
            name: np.quantile(
                np.concatenate(
                    [link.values.for_every_trial(p[part][name]) for link, p in zip(links, parts, strict=True)]
                ),
                0.5,
                axis=0,
                method="lower",  # it never interpolates, so infinite values are safe
            )
            for name in parts[0][part]
        }

    frame, uplink, echoes = map(medians, range(len(_Parts._fields)))
    return {
        "median_of_trials": sum(len(link.values.trials) for link in links),
        **frame,
        "uplink": [{"device": k} | {n: v[k] for n, v in uplink.items()} for k in range(len(uplink["snr_db"]))],
        "echoes": [
            {"device": k, "target": t} | {n: v[k, t] for n, v in echoes.items()}
            for k, t in np.ndindex(echoes["snr_db"].shape)
        ],
    }


def zero_answer_mse(link: Link) -> float:
    """The AirComp MSE of an access point that answers zero without listening: the power of the devices' mean."""
    covariance = link.source.covariance
    return 1 / link.values.scenario.device_count if covariance is None else float(covariance.real.mean())


def _parts_of(link: Link) -> _Parts:
    values, ofdm, uplink = link.values, link.values.ofdm, uplink_model(link)
    signal_mw = uplink.mean_gain * values.power_mw / ofdm.used_count
    constants = {
        "bandwidth_hz": ofdm.sample_rate_hz,
        "frame_s": frame_duration_s(ofdm),
        "range_resolution_m": ofdm.range_cell_m * ofdm.subcarriers / (np.ptp(ofdm.indices[ofdm.used]) + 1),
        "velocity_resolution_mps": ofdm.velocity_cell_mps,
        "unambiguous_range_m": unambiguous_range_m(ofdm),
        "unambiguous_velocity_mps": unambiguous_velocity_mps(ofdm),
        "prefix_range_m": ofdm.prefix_range_m,
        "zero_answer_mse": zero_answer_mse(link),
    }
    frame = {name: np.array([value], float) for name, value in constants.items()} | {
        "uplink_noise_dbm": values.noise_dbm("uplink"),
        "radar_noise_dbm": values.noise_dbm("radar"),
        "unfaded_aircomp_mse": _unfaded_mse(signal_mw * values.scenario.uplink.antenna_count, uplink.noise_mw),
    }
    of_uplink = {"gain_db": to_db(uplink.mean_gain), "snr_db": _ratio_db(signal_mw, uplink.noise_mw[:, None])}
    corrects = values.scenario.uplink.beacon_symbols > 1
    residual_hz2 = residual_variance_hz2(uplink.mean_gain, values) if corrects else np.full_like(signal_mw, np.nan)
    of_uplink["residual_cfo_hz"] = np.sqrt(residual_hz2)
    return _Parts(frame | _timeline(link, frame["unfaded_aircomp_mse"]), of_uplink, _echoes(link))


def _timeline(link: Link, unfaded_mse: FloatArray) -> Entries:
    """A device that is turned by the small angle φ adds φ²/K² of its power to the MSE. A tolerance is √3 deviations."""
    values, ofdm, timeline = link.values, link.values.ofdm, timeline_of(link.values)
    limit = values.number("design.max_aircomp_mse")
    per_hz2 = (link.source.power * phase_per_hz(values) ** 2).sum(-1) / values.scenario.device_count**2
    bearable_hz = np.sqrt(_BEARABLE * np.where(limit < np.inf, limit, unfaded_mse) / per_hz2)
    return {
        "air_time_s": timeline.air_time_s,
        "overhead": 1 - timeline.frame_s / timeline.air_time_s,
        "bearable_cfo_hz": bearable_hz,
        "bearable_oscillator_ppm": np.sqrt(3) * 1e6 * bearable_hz / ofdm.carrier_hz,
        "beacon_span_hz": np.array([offset_span_hz(ofdm)]),
    }


def _echoes(link: Link) -> Entries:
    values, ofdm, geometry = link.values, link.values.ofdm, geometry_at(link.values)
    levels = radar_levels(values, geometry)
    noise_mw, interference_mw = levels.noise_mw[:, None, None], levels.interference_mw[..., None]
    # A plain beam gains L on the noise and on direct links from all around, and nothing on echoes from its own target.
    antennas, bistatic_mw = values.scenario.radar.antennas, levels.bistatic_mw
    echo_mw, disturbance_mw = np.broadcast_arrays(
        levels.echo_mw, noise_mw + interference_mw + (antennas - 1) * bistatic_mw
    )
    losses = link.receiver.clutter_loss(geometry.closing_mps)
    no_limit = np.full(1, np.inf)
    at_unit_snr: tuple[Any, Any] = (
        unit_crlbs(np.ones(ofdm.subcarriers), np.ones(1), ofdm),
        reachable_limits(ofdm, [ofdm.used_count], SensingLimits("exact", np.ones(1), 1.0, no_limit, no_limit), True),
    )
    entries = {
        "range_m": geometry.range_m,
        "velocity_mps": geometry.closing_mps,
        "snr_db": _ratio_db(echo_mw, noise_mw),
        "interference_over_echo_db": _ratio_db(interference_mw, echo_mw),
        "sinr_db": _ratio_db(echo_mw, disturbance_mw),
    }
    for kind, bounds, level_mw in zip(("flat", "best"), at_unit_snr, (disturbance_mw, noise_mw), strict=True):
        for name, bound, loss in zip(("range_crlb_m2", "velocity_crlb_m2s2"), bounds, losses, strict=True):
            scale = bound * loss / antennas
            entries[f"{kind}_{name}"] = np.where(
                scale < np.inf, np.nan_to_num(scale, posinf=0) * level_mw / echo_mw, np.inf
            )
    if antennas > 1:
        total_snr = ofdm.used_count * from_db(entries["snr_db"]) / losses[0]
        entries["angle_deg"] = geometry.angle_deg
        entries["best_angle_crlb_deg2"] = white_angle_crlb_deg2(total_snr, geometry.angle_deg, antennas, ofdm)
    return entries


def _unfaded_mse(signal_mw: FloatArray, noise_mw: FloatArray) -> FloatArray:
    """The least AirComp MSE if every channel had its mean gain on every subcarrier, and an array's full gain.

    The weakest devices send at full power, and the others invert their channels (X. Cao, G. Zhu, J. Xu and K. Huang,
    "Optimized power control for over-the-air computation in fading channels", 2020).
    """
    ascending, noise = np.sort(signal_mw, -1) + SILENCE_MW, noise_mw[:, None]
    scale = ((noise + ascending.cumsum(-1)) / np.sqrt(ascending).cumsum(-1)) ** 2
    scale = np.min(scale, -1, keepdims=True, where=(ascending > SILENCE_MW) | (noise > 0), initial=np.inf)
    misalignment = (1 - np.minimum(np.sqrt(ascending / scale), 1)) ** 2
    return (misalignment.sum(-1) + (noise / scale)[:, 0]) / signal_mw.shape[-1] ** 2


def _ratio_db(top: FloatArray, bottom: FloatArray) -> FloatArray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return to_db(np.where(top > 0, top / bottom, 0.0))
