"""A run's summary: what was measured, beside what was promised."""

from typing import Any

import numpy as np

from linksim._base.version import VERSION
from linksim._experiment.statistics.tally import PAPR_EDGES_DB, Tally
from linksim._experiment.verdict.air_time import air_times
from linksim._experiment.verdict.aircomp_summary import designed_aircomp, measured_aircomp
from linksim._experiment.verdict.assumptions import assumptions_of
from linksim._experiment.verdict.detection_summary import detection_summary
from linksim._experiment.verdict.fusion_summary import fusion_summary
from linksim._experiment.verdict.headline import overall_verdict
from linksim._experiment.verdict.infeasibility import infeasible_limits
from linksim._experiment.verdict.sensing_summary import designed_views, measured_views
from linksim._experiment.verdict.track_summary import track_summary
from linksim._io.results.plain_text import strict
from linksim._job.job import Job
from linksim._link.checks.link_budget import zero_answer_mse
from linksim._scenario.scenario import Scenario

Summary = dict[str, Any]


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
    summary["infeasible_trials"] = round(float(1 - tally.means["all_feasible"].value) * tally.frames)
    summary["infeasible"], summary["judged"] = infeasible_limits(tally), scenario.design.judge
    summary["assumptions"] = assumptions_of(tally, own_values="rounds" in facts)
    summary["method"] = tally.method
    own_data = facts.get("readings") or facts.get("rounds")
    zero_answer = own_data.get("zero_answer_mse", np.nan) if own_data else 1 / scenario.device_count
    if not simulated:
        del summary["verdict"]
        designed = {
            "aircomp": designed_aircomp(tally, zero_answer) | air_times(tally, zero_answer, facts),
            "sensing": designed_views(tally),
        }
        return strict(summary | designed | facts)
    summary["aircomp"] = measured_aircomp(tally, zero_answer) | air_times(tally, zero_answer, facts)
    summary["sensing"], limits = measured_views(tally, facts.get("causes", []))
    summary |= facts
    if "false_alarms" in tally.means:
        summary["detection"], of_detection = detection_summary(tally, facts.get("causes", []))
        limits += of_detection
    if scenario.track:
        summary["tracks"], of_ghosts = track_summary(tally)
        limits += of_ghosts
    summary["fusion"], of_positions = fusion_summary(tally, summary.get("tracks"))
    limits += of_positions
    if tally.papr_counts.any():
        below = np.cumsum(tally.papr_counts) / tally.papr_counts.sum()
        levels = {"median": 0.5, "exceeded_1_percent": 0.99, "exceeded_0.1_percent": 0.999}
        summary["papr_db"] = {name: PAPR_EDGES_DB[1 + np.searchsorted(below, share)] for name, share in levels.items()}
    if "readings" in facts:
        scale, mse = facts["readings"]["scale"], summary["aircomp"]["mse"]
        summary["readings"] = facts["readings"] | {"rms_error": {k: scale * np.sqrt(v) for k, v in mse.items()}}
    summary["verdict"] = overall_verdict(summary, limits)
    return strict(summary)
