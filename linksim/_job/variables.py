"""The one place where the stages' results get the names that they have in files. ``layout.py`` describes each.

Here the antenna axes are dropped. A variable without one is the output of the access point's beam, or a device's first
antenna.
"""

from collections.abc import Collection, Mapping

import numpy as np

from linksim._aircomp.schemes.beam import Beam
from linksim._base.arrays import Array, BoolArray, IntArray
from linksim._io.results.layout import is_label
from linksim._link.channels.presence import where_present
from linksim._link.channels.scene import Scene
from linksim._link.link import Link, Measurements, Setup, Waveforms
from linksim._link.radios import OSCILLATOR_KEYS
from linksim._link.scoring.error_budget import AirCompError
from linksim._link.scoring.targets import SensingScores
from linksim._link.source import ReadingData
from linksim._scenario.drawing import label_name
from linksim._scenario.geometry import Geometry
from linksim._scenario.scenario import is_ever_on
from linksim._scenario.trial_values import TrialValues
from linksim._sensing.model.periodogram import range_doppler_map
from linksim._waveform.ofdm import demodulate, modulate, precode

Variables = dict[str, Array]
_Named = dict[str, Array | None]


class Rows(Variables):
    """Arrays of ``count`` rows, which are filled a few at a time."""

    def __init__(self, count: int) -> None:
        self.count = count

    def put(self, rows: IntArray, arrays: Variables) -> None:
        if not self:
            self.update({name: np.empty((self.count, *one.shape[1:]), one.dtype) for name, one in arrays.items()})
        assert arrays.keys() == self.keys(), "every frame of a job must have the same variables"
        for name, values in arrays.items():
            self[name][rows] = values


def labels_of(link: Link) -> Variables:
    return {label_name(key): values for key, values in link.values.drawn.items()}


def trial_variables(link: Link, setup: Setup, measured: Measurements | None, wanted: Collection[str]) -> Variables:
    """The wanted variables that are not waveforms, and the labels of the drawn values."""
    named, scene = _of_setup(link, setup), setup.scene
    if measured and measured.aircomp is not None:
        named |= aircomp_variables(link, measured.aircomp)
    if measured and measured.sensing is not None:
        named |= sensing_variables(measured.sensing, scene.geometry, scene.present, link.values)
    return _kept(named, wanted) | labels_of(link)


def waveform_variables(link: Link, setup: Setup, waveforms: Waveforms, wanted: Collection[str]) -> Variables:
    """Those that take work are made only when they are wanted."""
    (streams, sent, uplink, capture), ofdm, radar = waveforms, link.values.ofdm, link.values.scenario.radar
    named: _Named = {
        "data": sent.data,
        "transmitted_samples": sent.samples,
        "papr_db": sent.papr_db,
        **_of_uplink(link, setup, waveforms, wanted),
        "mean_estimate": uplink.mean_estimate,
    }
    if capture is not None:
        at_antennas = capture.samples
        named["radar_samples"] = at_antennas[:, :, 0]
        named |= _of_arrays(radar_array_samples=at_antennas)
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


def as_frames(block: Mapping[str, Array], first_episode: int = 0) -> Variables:
    """A block of episodes with a row for each frame, and with the number of its ``episode`` and its ``frame``.

    A block of single frames stays as it is.
    """
    if "gospa_m" not in block:
        return dict(block)
    episodes, frames = block["gospa_m"].shape
    episode, frame = np.divmod(np.arange(episodes * frames), frames)
    rows = {
        name: values[episode] if is_label(name) else values.reshape(len(frame), *values.shape[2:])
        for name, values in block.items()
    }
    return rows | {"episode": first_episode + episode, "frame": frame}


def _of_uplink(link: Link, setup: Setup, waveforms: Waveforms, wanted: Collection[str]) -> _Named:
    samples, ofdm = waveforms.uplink.samples, link.values.ofdm
    if samples.shape[1] == 1:
        grid = demodulate(samples[:, 0], ofdm) if "uplink_grid" in wanted else None
        return {"uplink_samples": samples[:, 0], "uplink_grid": grid}
    named: _Named = {"uplink_array_samples": samples}
    if "uplink_grid" in wanted or "uplink_samples" in wanted:
        beam = Beam.of(setup.plan.design.aggregator[np.searchsorted(link.values.trials, waveforms.streams.trials)])
        grid = precode(demodulate(samples, ofdm), beam.direction).sum(1)
        named |= {"uplink_grid": grid, "uplink_samples": modulate(grid, ofdm)}
    return named


def _of_arrays(**variables: Array | None) -> _Named:
    """Variables ``[..., antenna, subcarrier or sample]``, which files hold only where there are several antennas."""
    return {name: values for name, values in variables.items() if values is not None and values.shape[-2] > 1}


def joined(parts: list[Variables]) -> Variables:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _kept(named: Mapping[str, Array | None], wanted: Collection[str]) -> Variables:
    return {name: values for name, values in named.items() if values is not None and name in wanted}


def _of_setup(link: Link, setup: Setup) -> _Named:
    values, scene, bounds, (knowledge, design, _, outlook) = link.values, setup.scene, setup.bounds, setup.plan
    # Where the number of pilots is drawn, a trial without any has the true response as its estimate.
    estimated = values.scenario.uplink.estimated or "uplink.pilot_symbols" in values.drawn
    beam, estimate = Beam.of(design.aggregator), knowledge.uplink.least_squares if estimated else None

    def truth(of_views: Array) -> Array:
        return where_present(values.for_every_trial(of_views), scene.present)

    return {
        "present": scene.present,
        **_of_carriers(link, scene),
        "uplink_response": beam.response(scene.uplink.response),
        "uplink_response_estimate": None if estimate is None else beam.response(estimate),
        **_of_arrays(
            uplink_array_response=scene.uplink.response,
            uplink_array_response_estimate=estimate,
            array_aggregator=design.aggregator,
        ),
        "digital_rate_bps": link.digital_rate_bps(scene.uplink),
        "tone_dual": design.tone_dual,
        "precoder": design.precoder,
        "aggregator": beam.weight,
        "radar_disturbance_mw": setup.sinr.disturbance_mw,
        "feasible": outlook.feasible,
        "aircomp_mse_predicted": outlook.aircomp_mse,
        "aircomp_mse_predicted_white": outlook.aircomp_mse_white,
        "aircomp_mse_lower_bound": design.lower_bound,
        "aircomp_mse_without_limits": design.mse_without_limits,
        "range_mse_predicted_m2": outlook.range_mse_m2,
        "velocity_mse_predicted_m2s2": outlook.velocity_mse_m2s2,
        "power_dual": design.dual,
        "range_dual": design.range_dual,
        "range_m": truth(scene.geometry.range_m),
        "velocity_mps": truth(scene.geometry.closing_mps),
        "angle_deg": None if bounds.angle_deg2 is None else truth(scene.geometry.angle_deg),
        "angle_crlb_deg2": bounds.angle_deg2,
        "range_crlb_m2": bounds.range_m2,
        "velocity_crlb_m2s2": bounds.velocity_m2s2,
        "range_crlb_paper_m2": bounds.paper_range_m2,
        "velocity_crlb_paper_m2s2": bounds.paper_velocity_m2s2,
        "echo_snr_db": bounds.snr_db,
        "echo_sinr_db": bounds.sinr_db,
    }


def _of_carriers(link: Link, scene: Scene) -> _Named:
    """Where their keys are drawn, a trial in which those are 0 has the variables too."""
    scenario, drawn = link.values.scenario, link.values.drawn
    none = np.zeros((len(link.values.trials), scenario.device_count))
    named: _Named = {}
    if is_ever_on(scenario, "uplink.beacon_symbols", "impairments.oscillator_ppm", drawn=drawn):
        named["residual_cfo_hz"] = scene.radios.offsets.cfo_hz if scene.radios.offsets else none
    if is_ever_on(scenario, "uplink.beacon_symbols", drawn=drawn):
        named["residual_cfo_crlb_hz2"] = none + np.inf if scene.offset_crlb_hz2 is None else scene.offset_crlb_hz2
    return named


def aircomp_variables(link: Link, error: AirCompError) -> Variables:
    parts = error._asdict()
    if not is_ever_on(link.values.scenario, *OSCILLATOR_KEYS, drawn=link.values.drawn):
        del parts["offsets"]
    return {"aircomp_mse": parts.pop("mse")} | {f"aircomp_mse_{cause}": part for cause, part in parts.items()}


def sensing_variables(
    scores: SensingScores, geometry: Geometry, present: BoolArray | None, values: TrialValues
) -> Variables:
    (reports, states, estimates, detection, fused, settled), targets = scores, geometry.targets
    named: Variables = {"range_estimate_m": estimates.range_m, "velocity_estimate_mps": estimates.velocity_mps}
    if settled is not None:
        named |= {"angle_estimate_deg": estimates.angle_deg, "fit_settled": settled}
    if detection is not None:
        named |= {
            "detected": detection.detected,
            "false_alarms": detection.false_alarms,
            "detection_range_m": reports.range_m,
            "detection_velocity_mps": reports.velocity_mps,
            **({} if settled is None else {"detection_angle_deg": reports.angle_deg}),
            "fused_position_m": states[..., : targets.position_m.shape[-1]],
            "fused_velocity_mps": states[..., targets.position_m.shape[-1] :],
            "ghosts": detection.ghosts,
        }
    return named | {
        "target_position_m": where_present(values.for_every_trial(targets.position_m), present, 1),
        "target_position_estimate_m": fused.position_m,
        "target_position_crlb_m2": fused.position_crlb_m2,
        "target_velocity_mps": where_present(values.for_every_trial(targets.velocity_mps), present, 1),
        "target_velocity_estimate_mps": fused.velocity_mps,
        "target_velocity_crlb_m2s2": fused.velocity_crlb_m2s2,
    }
