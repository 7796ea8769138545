"""The link budget: mean levels at full power on a flat spectrum, and the errors that they allow."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from linksim._aircomp.schemes.prediction import unfaded_mse
from linksim._base.arrays import FloatArray
from linksim._base.units import from_db, to_db
from linksim._channel.geometry import own_paths
from linksim._channel.models.scatterers import Fluctuation
from linksim._channel.radios.synchronisation import offset_span_hz
from linksim._design.limits import reachable_limits
from linksim._design.problem import SensingLimits
from linksim._link.channels.radar import draw_radar, is_interfered
from linksim._link.checks.drift import phase_per_hz
from linksim._link.checks.preflight import uplink_model
from linksim._link.checks.radar_levels import radar_levels
from linksim._link.checks.static_returns import static_levels
from linksim._link.link import Link
from linksim._link.planning.drift import residual_variance_hz2
from linksim._link.preamble.timeline import timeline_of
from linksim._link.scoring.array_bounds import array_sinr_and_bounds
from linksim._scenario.geometry import Geometry, cross_sections_m2, geometry_at
from linksim._scenario.scenario import fluctuations_of
from linksim._scenario.trial_values import TrialValues
from linksim._sensing.receivers.detection_curve import detection_curve, search_share
from linksim._sensing.theory.bounds import unit_crlbs, white_angle_crlb_deg2
from linksim._waveform.numerology import frame_duration_s, unambiguous_range_m, unambiguous_velocity_mps

Entries = dict[str, FloatArray]
_NULLED_TRIALS = 3
_BEARABLE = 0.1  # the share of the AirComp MSE that offsets may add; the verdict lets a prediction be off by as much


class _Parts(NamedTuple):
    """Arrays ``[trial]``, ``[trial, device]``, ``[trial, device, target]`` and ``[trial, device]``."""

    frame: Entries
    uplink: Entries
    echoes: Entries
    static: Entries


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

    frame, uplink, echoes, static = map(medians, range(len(_Parts._fields)))
    return {
        "median_of_trials": sum(len(link.values.trials) for link in links),
        **frame,
        "uplink": [{"device": k} | {n: v[k] for n, v in uplink.items()} for k in range(len(uplink["snr_db"]))],
        "echoes": [
            {"device": k, "target": t} | {n: v[k, t] for n, v in echoes.items()}
            for k, t in np.ndindex(echoes["snr_db"].shape)
        ],
        **(
            {
                "static_returns": [
                    {"device": k} | {n: v[k] for n, v in static.items()} for k in range(len(uplink["snr_db"]))
                ]
            }
            if static
            else {}
        ),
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
        "unfaded_aircomp_mse": unfaded_mse(signal_mw * values.scenario.uplink.antenna_count, uplink.noise_mw),
    }
    of_uplink = {"gain_db": to_db(uplink.mean_gain), "snr_db": _ratio_db(signal_mw, uplink.noise_mw[:, None])}
    corrects = values.scenario.uplink.beacon_symbols > 1
    residual_hz2 = residual_variance_hz2(uplink.mean_gain, values) if corrects else np.full_like(signal_mw, np.nan)
    of_uplink["residual_cfo_hz"] = np.sqrt(residual_hz2)
    return _Parts(frame | _timeline(link, frame["unfaded_aircomp_mse"]), of_uplink, _echoes(link), _static(link))


def _timeline(link: Link, best_mse: FloatArray) -> Entries:
    """A device that is turned by the small angle φ adds φ²/K² of its power to the MSE. A tolerance is √3 deviations."""
    values, ofdm, timeline = link.values, link.values.ofdm, timeline_of(link.values)
    limit = values.number("design.max_aircomp_mse")
    per_hz2 = (link.source.power * phase_per_hz(values) ** 2).sum(-1) / values.scenario.device_count**2
    bearable_hz = np.sqrt(_BEARABLE * np.where(limit < np.inf, limit, best_mse) / per_hz2)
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
    antennas = values.scenario.radar.antennas
    has_nulls = antennas > 1 and is_interfered(values.scenario) and values.scenario.targets
    echo_mw, disturbance_mw = np.broadcast_arrays(
        levels.echo_mw, _left_by_nulls(link) if has_nulls else noise_mw + interference_mw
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
    fluctuations = fluctuations_of(values.scenario)
    entries["rcs_dbsm"] = to_db(own_paths(cross_sections_m2(values, geometry))) + np.zeros(echo_mw.shape)
    entries["detection_probability"] = _detection_probability(link, geometry, from_db(entries["sinr_db"]))
    # A bound goes with 1/fade, whose mean is finite for a kind. A Swerling target gets the bound of its mean echo.
    faded = [np.exp(Fluctuation(0, one.deviation_db).log_deviation ** 2) for one in fluctuations]
    for kind, bounds, level_mw in zip(("flat", "best"), at_unit_snr, (disturbance_mw, noise_mw), strict=True):
        for name, bound, loss in zip(("range_crlb_m2", "velocity_crlb_m2s2"), bounds, losses, strict=True):
            scale = bound * loss * np.array(faded) / antennas
            entries[f"{kind}_{name}"] = np.where(
                scale < np.inf, np.nan_to_num(scale, posinf=0) * level_mw / echo_mw, np.inf
            )
    if antennas > 1:
        total_snr = ofdm.used_count * from_db(entries["snr_db"]) / losses[0] / faded
        entries["angle_deg"] = geometry.angle_deg
        entries["best_angle_crlb_deg2"] = white_angle_crlb_deg2(total_snr, geometry.angle_deg, link.receiver.line, ofdm)
    return entries


def _detection_probability(link: Link, geometry: Geometry, sinr: FloatArray) -> FloatArray:
    """At the mean interference, and NaN where there is no detector of ours."""
    receiver, ofdm, probability = link.receiver, link.values.ofdm, np.full(sinr.shape, np.nan)
    if receiver.detects and link.values.scenario.radar.kind != "custom":
        total = np.minimum(sinr, 1e30) * (receiver.antennas * ofdm.symbols * ofdm.used_count)
        total = total * search_share(receiver, geometry.range_m, geometry.closing_mps)
        for target, fluctuation in enumerate(fluctuations_of(link.values.scenario)):
            curve = detection_curve(receiver, fluctuation)
            probability[..., target] = curve.probability[curve.place_of(total[..., target])]
    return probability


def _left_by_nulls(link: Link) -> FloatArray:
    """``[trial, device, target]``: the white noise that would do as much harm as what an array's beams let through.

    The nulls depend on the paths' random phases, so a scenario without draws gets the median of a few trials.
    """
    scenario = link.values.scenario
    each = [link.values] if scenario.draws else [TrialValues(scenario, [trial]) for trial in range(_NULLED_TRIALS)]
    found = []
    for values in each:
        geometry = geometry_at(values)
        radar = draw_radar(values, geometry, values.streams, fluctuates=False)
        tone_mw = values.for_every_trial(values.power_mw)[..., None] * values.ofdm.used / values.ofdm.used_count
        bounds = array_sinr_and_bounds(np.sqrt(tone_mw) + 0j, link.source.power, radar, geometry, values)[1]
        found.append(
            np.abs(radar.own_gain) ** 2
            * tone_mw.max(-1, keepdims=True)
            * link.source.power[:, None]
            / from_db(bounds.sinr_db)
        )
    return np.median(found, 0)


def _static(link: Link) -> Entries:
    """Leakage and clutter against the weakest echo, the noise and the converter."""
    values, geometry = link.values, geometry_at(link.values)
    if not values.scenario.clutter and values.scenario.radar.leakage_db is None:
        return {}
    static = static_levels(values, geometry, levels := radar_levels(values, geometry))
    echo_mw, total_mw = levels.echo_mw.min(-1, initial=np.inf), static.leakage_mw + static.clutter_mw
    return {
        "leakage_dbm": to_db(static.leakage_mw * values.ofdm.used_count),
        "leakage_over_echo_db": _ratio_db(static.leakage_mw, echo_mw),
        "clutter_over_echo_db": _ratio_db(static.clutter_mw, echo_mw),
        "left_over_echo_db": _ratio_db(static.left_mw["leakage"] + static.left_mw["clutter"], echo_mw),
        "over_noise_db": _ratio_db(total_mw, levels.noise_mw[:, None]),
        "converter_range_db": -to_db(static.distortion.get("converter", np.zeros_like(total_mw))),
    }


def _ratio_db(top: FloatArray, bottom: FloatArray) -> FloatArray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return to_db(np.where(top > 0, top / bottom, 0.0))
