"""A run's summary: what was measured, beside what was promised."""

from typing import Any

import numpy as np

from linksim._base.version import VERSION
from linksim._experiment.statistics.means import Mean, measured, quotient
from linksim._experiment.statistics.tally import PAPR_EDGES_DB, Tally
from linksim._experiment.verdict.aircomp_summary import designed_aircomp, measured_aircomp
from linksim._experiment.verdict.headline import overall_verdict
from linksim._experiment.verdict.sensing_summary import designed_views, measured_views
from linksim._io.results.plain_text import strict
from linksim._job.job import Job
from linksim._link.checks.link_budget import zero_answer_mse
from linksim._link.stages.fusing import assumed_sides
from linksim._scenario.drawing import label_name
from linksim._scenario.geometry import geometry_at
from linksim._scenario.scenario import Scenario, false_alarm_rate
from linksim._scenario.trial_values import TrialValues
from linksim._sensing.fusion.blocks import unsolvable_reason

Summary = dict[str, Any]
_ONE_ANGLE = "A line of antennas measures one angle, so in 3-D one device also needs targets.height_known."


def heading(command: str, scenario: Scenario) -> Summary:
    """The entries that every summary starts with."""
    return {
        "command": command,
        "linksim_version": VERSION,
        "description": scenario.description,
        "seed": scenario.seed,
        **({"split": scenario.split} if scenario.split else {}),
        "trials": scenario.trials,
        "devices": scenario.device_count,
        "method": scenario.design.method,
        "bound": scenario.design.bound,
        "estimator": scenario.radar.estimator,
        **({"channel": scenario.uplink.model} if scenario.uplink.kind == "custom" else {}),
    }


def input_facts(job: Job) -> Summary:
    """What the summary reports of the input files. Result files keep it, since the inputs may be gone."""
    facts: Summary = {}
    if job.inputs.channels and job.inputs.channels.fit:
        facts["uplink_fit"] = job.inputs.channels.fit
    if codec := job.inputs.readings:
        facts["readings"] = {
            **job.inputs.reading_facts,
            "count": len(codec.normalised),
            "scale": codec.scale,
            "zero_answer_mse": zero_answer_mse(job.preview[0]),
        }
    return strict(facts)


def summarise(tally: Tally, facts: Summary) -> Summary:
    """The summary of simulated trials, or of designs alone. Every interval in it is 95%."""
    scenario, simulated = tally.scenario, "aircomp_mse" in tally.means
    summary: Summary = heading("run" if simulated else "design", scenario) | {"trials": tally.trials, "verdict": None}
    summary |= {"changes": {}, "warnings": [finding.message for finding in tally.findings.values()]}
    summary["infeasible_trials"] = round(float(1 - tally.means["all_feasible"].value) * tally.trials)
    own_data = facts.get("readings") or facts.get("rounds")
    zero_answer = own_data.get("zero_answer_mse", np.nan) if own_data else 1 / scenario.device_count
    if not simulated:
        del summary["verdict"]
        designed = {"aircomp": designed_aircomp(tally, zero_answer), "sensing": designed_views(tally)}
        return strict(summary | designed | facts)
    summary["aircomp"] = measured_aircomp(tally, zero_answer)
    if "rounds" in facts:  # devices that sit out send no pilots
        summary["aircomp"]["air_time_s"] = facts["rounds"]["air_time_s"] / tally.trials
    summary["sensing"], limits = measured_views(tally, facts.get("causes", []))
    summary |= facts
    summary["fusion"] = [_fusion(tally, target) for target in range(len(scenario.targets))]
    if "false_alarms" in tally.means:
        alarms = tally.means["false_alarms"]
        rates = [_count_rate(alarms, device) for device in range(scenario.device_count)]
        drawn = tally.means.get(label_name("radar.false_alarm_rate"))
        asked = false_alarm_rate(scenario) if drawn is None else float(drawn.value)
        summary["detection"] = {"false_alarm_rate": asked, "false_alarms_per_frame": rates}
        if "ghosts" in tally.means:
            summary["detection"]["ghosts_per_frame"] = _count_rate(tally.means["ghosts"], ())
    if tally.papr_counts.any():
        below = np.cumsum(tally.papr_counts) / tally.papr_counts.sum()
        levels = {"median": 0.5, "exceeded_1_percent": 0.99, "exceeded_0.1_percent": 0.999}
        summary["papr_db"] = {name: PAPR_EDGES_DB[1 + np.searchsorted(below, share)] for name, share in levels.items()}
    if "readings" in facts:
        scale, mse = facts["readings"]["scale"], summary["aircomp"]["mse"]
        summary["readings"] = facts["readings"] | {"rms_error": {k: scale * np.sqrt(v) for k, v in mse.items()}}
    summary["verdict"] = overall_verdict(summary, limits)
    return strict(summary)


def _count_rate(counts: Mean, index: int | tuple[()]) -> Summary:
    """Rare counts are near enough to 0 or 1 for Wilson's interval, which stays honest when none was seen."""
    return measured(counts, counts.rate_interval() if counts.value[index] < 0.2 else counts.positive_interval(), index)


def _fusion(tally: Tally, target: int) -> Summary:
    solved = int(tally.means["fused_position_mse"].count[target])
    entry: Summary = {"target": target, "solved_trials": solved, "unsolvable": None}
    misses = tally.means["fused_miss"]
    entry |= {
        "present_trials": int(misses.count[target]),
        "miss_rate": measured(misses, misses.rate_interval(), target),
    }
    geometry = geometry_at(values := TrialValues(tally.first_trial))
    devices_m, target_m = geometry.devices.position_m[0], geometry.targets.position_m[0, target]
    entry["height_known"] = known = tally.scenario.targets[target].height_known and len(target_m) == 3
    sides = assumed_sides(values, geometry, known)
    entry["side"] = sides.normal[0] + 0.0 if sides.sided[0] else None
    if not entry["present_trials"]:
        return entry | {"unsolvable": "It was in no trial."}
    if not solved:
        reason = unsolvable_reason(devices_m[:, : len(target_m) - known], target_m[: len(target_m) - known])
        if entry["side"] is not None and reason and "mirror" in reason:
            reason = None
        if tally.scenario.radar.antennas > 1:
            lacks_height = len(devices_m) == 1 and len(target_m) - known == 3
            reason = _ONE_ANGLE if lacks_height else None
        return entry | {"unsolvable": reason or "In no frame did enough devices measure it and agree."}
    for name in ("position", "velocity"):
        mse, covariance = tally.means[f"fused_{name}_mse"], tally.means[f"fused_{name}_crlb"].value[target]
        result, crlb = measured(mse, mse.positive_interval(), target), np.trace(covariance)
        entry[name] = {
            "mse": result,
            "crlb": crlb,
            "ratio": quotient(result["value"], crlb),
            "crlb_covariance": covariance,
        }
    return entry
