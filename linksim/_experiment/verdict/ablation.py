"""Finding what lifts an error above its formula, by simulating some trials again with one suspect left out.

The trials keep their channels, data and noise, so a few pairs show what the suspect does.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from linksim._base.arrays import BoolArray, FloatArray
from linksim._experiment.running.monte_carlo import Progress, blocks
from linksim._experiment.running.workers import Workers
from linksim._experiment.statistics.means import Mean, quotient
from linksim._experiment.statistics.quantities import quantities_in
from linksim._job.job import Job
from linksim._job.variables import Variables, as_frames, joined
from linksim._link.channels.presence import where_present
from linksim._link.choices import receiver_for
from linksim._scenario.scenario import Scenario, frames_in_trial, is_ever_on
from linksim._waveform.numerology import unambiguous_range_m

Entry = dict[str, Any]
Changes = dict[str, Any]
_LEAST_TRIALS, _MOST_TRIALS = 12, 400
_SUGGESTIVE_TRIALS = 30  # with fewer, an excess that misses no limit is mostly chance
_MOST_TARGETS = 64
_CONFIDENCE = 0.99
_OBVIOUS = 10  # a fall by this factor needs no test, which a few huge errors would defeat
_AS_GOOD = 0.9  # of the best suspect's share. A fault that distorts the leakage goes with either of the two.
_ALARMS, _STATIC = "false alarms", ("the leakage", "the clutter")
_IMPAIRMENTS = {
    "the carrier and clock offsets": ("cfo_hz", "oscillator_ppm", "timing_offset_s"),
    "the phase noise": ("phase_noise_linewidth_hz",),
    "the amplifier": ("amplifier_backoff_db",),
    "the IQ imbalance": ("iq_gain_db", "iq_phase_deg"),
    "the converter": ("adc_bits",),
}


def measured_causes(job: Job, summary: Entry, workers: Workers, progress: Progress) -> list[Entry]:
    """For each limit that is lost to an excess over its formula, the suspects that make most of that excess, if any.

    Together, the extra runs have about as many trials as the job itself. There are none with a user's own functions,
    which are called once for each trial.
    """
    frames = job.scenario.trials * frames_in_trial(job.scenario)
    puzzles, suspects = list(_unexplained(summary["sensing"], frames)), _suspects(job.scenario)
    rates = summary.get("detection", {}).get("false_alarms_per_frame", [])
    if alarms := [(_ALARMS, (device, 0)) for device, rate in enumerate(rates) if rate["status"] == "missed"]:
        puzzles, suspects = puzzles + alarms, suspects | _receivers_own_limits(job.scenario, summary["sensing"])
    if not puzzles or not suspects or job.extensions.given():
        return []
    if len(suspects) > 1:
        *others, last = suspects
        suspects[f"{', '.join(others)} and {last} together"] = {k: v for c in suspects.values() for k, v in c.items()}
    count = min(frames, max(_LEAST_TRIALS, frames // (len(suspects) + 1)), _MOST_TRIALS)
    count = -(-count // frames_in_trial(job.scenario))
    jobs = [_changed(job, changes | {"trials": count}) for changes in [{}, *suspects.values()]]
    parts: list[list[Variables]] = [[] for _ in jobs]
    for block in blocks(jobs, workers, progress, label="Finding the cause"):
        parts[block.job].append(block.variables)
    whole, *without = (_failures(as_frames(joined(part))) for part in parts)
    causes = []
    for of in whole:
        gone = [_share_gone(whole[of], failures[of], without[-1][of], of) for failures in without]
        for index in (index for name, index in puzzles if name == of):
            shares = [float(share[index]) for share in gone]
            alone = shares[:-1] or shares
            named = [
                name for name, share in zip(suspects, alone, strict=False) if share > max(0.5, _AS_GOOD * max(alone))
            ]
            if named := sorted(named, key=lambda name: name in _STATIC) or list(suspects)[-1:] * (shares[-1] > 0.5):
                target = None if of == _ALARMS else index[1]
                causes.append({"device": index[0], "target": target, "of": of, "cause": ", or without ".join(named)})
    return causes


def _unexplained(views: list[Entry], trials: int) -> Iterator[tuple[str, tuple[int, int]]]:
    for view in views:
        index = view["device"], view["target"]
        for q in quantities_in(view):
            entry = view[q.name]
            expected = entry.get("predicted", entry["crlb"])
            doubted = entry["status"] == "missed" or (entry["status"] == "undecided" and trials >= _SUGGESTIVE_TRIALS)
            if doubted and expected is not None and (entry["mse"]["low"] or 0) > expected:
                yield q.name, index
        if view.get("miss_rate", {}).get("status") == "missed":
            yield "detection", index


def _suspects(scenario: Scenario) -> dict[str, Changes]:
    """What the scenario has that the formulas know nothing of, with the changes that leave it out."""
    radar, others = scenario.radar, scenario.radar.interference != "none" and scenario.device_count > 1
    candidates: dict[str, Changes] = {
        "the multipath on the echo": {"radar.echo_paths": None},
        "the leakage": {"radar.leakage_db": None},
        **{name: {f"impairments.{key}": None for key in keys} for name, keys in _IMPAIRMENTS.items()},
    }
    found = {
        name: changes
        for name, changes in candidates.items()
        if any(key.startswith(tuple(changes)) for key in scenario.draws)
        or scenario.replace({"draws": None, **changes}) != scenario.replace({"draws": None})
    }
    if is_ever_on(scenario, "uplink.beacon_symbols"):  # it leaves offsets of its own, even to ideal radios
        offsets = "the carrier and clock offsets"
        found[offsets] = candidates[offsets] | {"uplink.beacon_symbols": None}
    if scenario.clutter:
        found["the clutter"] = {"clutter": []}
    if others and (scenario.devices.data == "file" or radar.cancellation != "none" or radar.antennas > 1):
        found["the other devices' signals"] = {"radar.interference": "none"}
    if radar.estimator == "matched" and scenario.design.bound != "receiver":
        found["the matched filter"] = {"radar.estimator": "ml"}
    return found


def _receivers_own_limits(scenario: Scenario, views: list[Entry]) -> dict[str, Changes]:
    """An echo that the receiver cannot fit leaves its sidelobes to be detected."""
    radar, found = scenario.radar, dict[str, Changes]()
    echoes = len(scenario.targets) * (1 + radar.echo_paths) + len(scenario.clutter) + 1
    if radar.max_targets < min(echoes, _MOST_TARGETS):
        found["the limit of radar.max_targets"] = {"radar.max_targets": min(echoes, _MOST_TARGETS)}
    ofdm, farthest_m = scenario.numerology, max((view["range_m"] or 0 for view in views), default=0)
    if farthest_m > receiver_for(scenario).reach_m and not any(key.startswith("ofdm.") for key in scenario.draws):
        reach_m = min(farthest_m + 2 * ofdm.range_cell_m, unambiguous_range_m(ofdm))
        found["a target past the end of the search (radar.max_range_m)"] = {"radar.max_range_m": reach_m}
    return found


def _changed(job: Job, changes: Changes) -> Job:
    draws = {key: draw.model_dump() for key, draw in job.scenario.draws.items() if not key.startswith(tuple(changes))}
    return replace(job.saving(()), scenario=job.scenario.replace({"draws": draws, **changes}), illustrated=False)


def _failures(variables: Variables) -> dict[str, FloatArray]:
    """``[trial, device, target]``: each squared error over its formula, the misses, and the false alarms."""
    failures = {}
    for q in quantities_in(variables):
        expected = variables.get(f"{q.name}_mse_predicted_{q.square}", variables[f"{q.name}_crlb_{q.square}"])
        squares = (variables[f"{q.name}_estimate_{q.unit}"] - variables[f"{q.name}_{q.unit}"]) ** 2
        failures[q.name] = quotient(squares, np.maximum(_mean_of(expected), 1e-100))
    if "detected" in variables:
        failures["detection"] = where_present(1.0 - variables["detected"], variables.get("present"))
        failures[_ALARMS] = variables["false_alarms"][..., None].astype(float)
    return failures


def _mean_of(values: FloatArray) -> FloatArray:
    mean = Mean()
    mean.add(values)
    return mean.value


def _share_gone(whole: FloatArray, without: FloatArray, without_any: FloatArray, of: str) -> FloatArray:
    """``[device, target]``: the share of the excess that goes with a suspect, or 0 where chance could explain it."""
    before, after, least, fall = means = Mean(), Mean(), Mean(), Mean()
    for mean, values in zip(means, (whole, without, without_any, whole - without), strict=True):
        mean.add(values)
    is_count = of in ("detection", _ALARMS)
    enough = (of != "detection") & ((of != _ALARMS) | (before.value * len(whole) >= _OBVIOUS))
    sure: BoolArray = (fall.interval(_CONFIDENCE)[0] > 0) | (before.value > _OBVIOUS * after.value) & enough
    # These trials' own luck is in ``least``. It stands for the formula only as far as chance can take it.
    floor = 0 if is_count else np.minimum(least.value, 1 + 3 * np.sqrt(2 / len(whole)))
    excess = before.value - floor
    return np.where(
        sure & (excess > 0.1 * before.value), np.nan_to_num(quotient(before.value - after.value, excess)), 0
    )
