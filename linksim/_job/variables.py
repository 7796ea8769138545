"""The one place where the stages' results get the names that they have in files. ``layout.py`` describes each."""

from collections.abc import Collection, Mapping

import numpy as np

from linksim._base.arrays import Array
from linksim._link.channels.presence import where_present
from linksim._link.link import Link, Measurements, Plan, Waveforms
from linksim._link.stages.source import ReadingData
from linksim._scenario.drawing import label_name
from linksim._sensing.model.periodogram import range_doppler_map
from linksim._waveform.ofdm import demodulate, modulate, precode

Variables = dict[str, Array]
_Named = dict[str, Array | None]


def trial_variables(link: Link, plan: Plan, measured: Measurements | None, wanted: Collection[str]) -> Variables:
    """The wanted variables that are not waveforms, and the labels of the drawn values."""
    named = _of_plan(link, plan) | (_of_measurements(link, plan, measured) if measured else {})
    return _kept(named, wanted) | {label_name(key): values for key, values in link.values.drawn.items()}


def waveform_variables(link: Link, plan: Plan, waveforms: Waveforms, wanted: Collection[str]) -> Variables:
    """Those that take work are made only when they are wanted."""
    (streams, sent, uplink, capture), ofdm, radar = waveforms, link.values.ofdm, link.values.scenario.radar
    named: _Named = {
        "data": sent.data,
        "transmitted_samples": sent.samples,
        "papr_db": sent.papr_db,
        **_of_uplink(link, plan, waveforms, wanted),
        "mean_estimate": uplink.mean_estimate,
    }
    if capture is not None:
        at_antennas = capture.samples.reshape(*sent.data.shape[:2], radar.antennas, -1)
        named["radar_samples"] = at_antennas[:, :, 0]
        named["radar_array_samples"] = at_antennas if radar.antennas > 1 else None
        named["radar_grid"] = demodulate(at_antennas[:, :, 0], ofdm) if "radar_grid" in wanted else None
        if "range_doppler_map" in wanted:
            named["range_doppler_map"] = range_doppler_map(
                at_antennas,
                capture.sent[:, :, None],
                ofdm,
                weights=capture.spectrum.weights[:, :, None],
                max_range_m=radar.max_range_m,
                clutter_removal=radar.clutter_removal,
            ).mean(2)
    if isinstance(link.source, ReadingData):
        if "reading_index" in wanted:
            named["reading_index"] = link.source.schedule(streams)
        if "reading_mean_estimate" in wanted:
            named["reading_mean_estimate"] = link.source.codec.decode(uplink.mean_estimate, ofdm)
    return {name: values.copy() for name, values in _kept(named, wanted).items()}


def _of_uplink(link: Link, plan: Plan, waveforms: Waveforms, wanted: Collection[str]) -> _Named:
    """With an array, the variables without an antenna axis are the output of its beam."""
    samples, ofdm = waveforms.uplink.samples, link.values.ofdm
    if plan.array is None:
        grid = demodulate(samples[:, 0], ofdm) if "uplink_grid" in wanted else None
        return {"uplink_samples": samples[:, 0], "uplink_grid": grid}
    named: _Named = {"uplink_array_samples": samples}
    if "uplink_grid" in wanted or "uplink_samples" in wanted:
        beam = plan.array.beam[np.searchsorted(link.values.trials, waveforms.streams.trials)]
        grid = precode(demodulate(samples, ofdm), beam).sum(1)
        named |= {"uplink_grid": grid, "uplink_samples": modulate(grid, ofdm)}
    return named


def joined(parts: list[Variables]) -> Variables:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _kept(named: Mapping[str, Array | None], wanted: Collection[str]) -> Variables:
    return {name: values for name, values in named.items() if values is not None and name in wanted}


def _of_plan(link: Link, plan: Plan) -> _Named:
    values, design, bounds = link.values, plan.design, plan.bounds
    # Where the number of pilots is drawn, a trial without any has the true response as its estimate.
    estimated = values.scenario.uplink.estimated or "uplink.pilot_symbols" in values.drawn

    def truth(of_views: Array) -> Array:
        return where_present(values.for_every_trial(of_views), plan.present)

    return {
        "present": plan.present,
        "uplink_response": plan.channels.uplink.response,
        "uplink_response_estimate": plan.knowledge.uplink.estimate if estimated else None,
        "uplink_array_response": plan.array.response if plan.array else None,
        "uplink_array_response_estimate": plan.array.estimate if plan.array and estimated else None,
        "array_aggregator": plan.array.aggregator if plan.array else None,
        "tone_dual": design.tone_dual,
        "precoder": design.precoder,
        "aggregator": design.aggregator,
        "radar_disturbance_mw": plan.sinr.disturbance_mw,
        "feasible": design.feasible,
        "aircomp_mse_predicted": plan.predictions.aircomp_mse,
        "aircomp_mse_predicted_white": plan.predictions.aircomp_mse_white,
        "aircomp_mse_lower_bound": design.lower_bound,
        "aircomp_mse_without_limits": design.mse_without_limits,
        "range_mse_predicted_m2": design.range_mse_m2,
        "velocity_mse_predicted_m2s2": design.velocity_mse_m2s2,
        "power_dual": design.dual,
        "range_dual": design.range_dual,
        "range_m": truth(plan.geometry.range_m),
        "velocity_mps": truth(plan.geometry.closing_mps),
        "angle_deg": None if bounds.angle_deg2 is None else truth(plan.geometry.angle_deg),
        "angle_crlb_deg2": bounds.angle_deg2,
        "range_crlb_m2": bounds.range_m2,
        "velocity_crlb_m2s2": bounds.velocity_m2s2,
        "range_crlb_paper_m2": bounds.paper_range_m2,
        "velocity_crlb_paper_m2s2": bounds.paper_velocity_m2s2,
        "echo_snr_db": bounds.snr_db,
        "echo_sinr_db": bounds.sinr_db,
    }


def _of_measurements(link: Link, plan: Plan, measured: Measurements) -> _Named:
    parts = measured.aircomp._asdict()
    named: _Named = {"aircomp_mse": parts.pop("mse")} | {f"aircomp_mse_{cause}": part for cause, part in parts.items()}
    if measured.sensing is None:
        return named
    (estimates, detection, fused), targets = measured.sensing, plan.geometry.targets
    named |= {"range_estimate_m": estimates.range_m, "velocity_estimate_mps": estimates.velocity_mps}
    if has_angles := plan.bounds.angle_deg2 is not None:
        named["angle_estimate_deg"] = estimates.angle_deg
    if detection is not None:
        named |= {
            "detected": detection.detected,
            "false_alarms": detection.false_alarms,
            "detection_range_m": detection.reports.range_m,
            "detection_velocity_mps": detection.reports.velocity_mps,
            "detection_angle_deg": detection.reports.angle_deg if has_angles else None,
            "fused_position_m": detection.fused[..., : targets.position_m.shape[-1]],
            "fused_velocity_mps": detection.fused[..., targets.position_m.shape[-1] :],
            "ghosts": detection.ghosts,
        }
    return named | {
        "target_position_m": where_present(link.values.for_every_trial(targets.position_m), plan.present, 1),
        "target_position_estimate_m": fused.position_m,
        "target_position_crlb_m2": fused.position_crlb_m2,
        "target_velocity_mps": where_present(link.values.for_every_trial(targets.velocity_mps), plan.present, 1),
        "target_velocity_estimate_mps": fused.velocity_mps,
        "target_velocity_crlb_m2s2": fused.velocity_crlb_m2s2,
    }
