"""The network as a whole: each target's fused position, against its bound and its limit."""

import math
from typing import Any

import numpy as np
from scipy import special

from linksim._experiment.statistics.means import measured, quotient
from linksim._experiment.statistics.tally import Tally
from linksim._experiment.verdict.judging import Judged, joint_confidence, status_of
from linksim._experiment.verdict.reasons import Reason
from linksim._link.channels.presence import is_never_there
from linksim._link.checks.validity import MOST_MIGRATION_CELLS
from linksim._link.stages.fusing import assumed_sides
from linksim._scenario.geometry import geometry_at
from linksim._scenario.trial_values import TrialValues
from linksim._sensing.fusion.blocks import unsolvable_reason

Entry = dict[str, Any]
_AMBIGUOUS = "the array takes its angle for another (radar.spacing_wavelengths)"
_ONE_MORE = "To tell several targets apart, fusion needs one more device than a position does."
_ONE_ANGLE = "A line of antennas measures one angle, so in 3-D one device also needs targets.height_known."


def fusion_summary(tally: Tally, tracks: Entry | None) -> tuple[list[Entry], list[Judged]]:
    """With ``tracks``, the error that is judged is theirs."""
    entries, judged = [_located(tally, target) for target in range(len(tally.scenario.targets))], []
    for entry in entries:
        judged_entry = entry
        if tracks:
            own = tracks["targets"][entry["target"]]
            judged_entry = entry | own | {"position": own["position"] | {"crlb": own["position"]["pcrb"]}}
        error, reason = _position_error(tally, judged_entry)
        entry["position_error_m"] = error
        is_set = error["limit"] < math.inf and error["status"] != "absent"
        judged += [Judged(None, entry["target"], "position", error["status"], reason)] * is_set
    return entries, judged


def _position_error(tally: Tally, fused: Entry) -> tuple[Entry, Reason | None]:
    """The error at its percentile. The limit is judged by the share of the frames that are over it."""
    target, frames, over = fused["target"], fused["present_trials"], tally.means["position_over_limit"]
    limit, percentile = (float(tally.limits(key)[0]) for key in ("max_position_error_m", "position_percentile"))
    share = percentile / 100
    count = float(
        tally.means["large_error" if tally.scenario.track else "position_over_limit"].independent_count(0.95)[target]
    )
    spread = special.ndtri(0.975) * math.sqrt(share * (1 - share) / count) + (share == 1) / count
    ends = tally.position_errors.within(target, [share, share - spread, share + spread]) if frames else [math.nan] * 3
    status = status_of(over.rate_interval, target, 1 - share if limit < math.inf else math.inf, joint_confidence(tally))
    entry: Entry = dict(zip(("value", "low", "high"), map(float, ends), strict=True))
    entry |= {"percentile": percentile, "limit": limit, "status": status}
    entry["over_limit_rate"] = measured(over, over.rate_interval(), target)
    entry["percentiles"] = tally.position_errors.within(target, np.arange(1, 101) / 100)
    reason = None if status == "met" else _why(entry, fused, tally)
    if limit < math.inf and not reason and (cells := tally.most_cells_crossed[:, target].max()) > MOST_MIGRATION_CELLS:
        template = "The errors meet the limit, but they leave out that it crosses {cells:.3g} range cells in a frame."
        entry["status"], reason = "undecided", Reason(template, {"cells": float(cells)})
    if is_never_there(tally.scenario, target):
        entry["status"], reason = "absent", None
    return entry | {"reason": reason and str(reason)}, reason


def _why(error: Entry, fused: Entry, tally: Tally) -> Reason:
    frames, over, lost = fused["present_trials"], error["over_limit_rate"]["value"], fused["miss_rate"]["value"]
    numbers = {
        "frames": frames,
        "over": over,
        "lost": lost,
        "limit": error["limit"],
        "allowed": 1 - error["percentile"] / 100,
    }
    if not frames:
        return Reason("The target was in none of these trials.", {}, "few trials")
    if error["status"] == "undecided":
        template = (
            "It is over {limit:.3g} m or lost in {over:.1%} of {frames:.0f} frames, which are too few to tell that "
            "from the {allowed:.1%} allowed." + " It takes more episodes." * bool(tally.scenario.track)
        )
        return Reason(template, numbers, "few trials")
    if fused["unsolvable"]:
        return Reason(f"It is never located. {fused['unsolvable']}", {})
    template = "It is over {limit:.3g} m or lost in {over:.1%} of the frames, where {allowed:.1%} are allowed."
    target, position = fused["target"], fused["position"]
    if lost > over / 2:
        why = _blind_devices(tally, target) or "Too few devices measure it and agree."
        if "miss" in tally.means and (missed := float(np.nanmax(tally.means["miss"].value[:, target]))):
            why, numbers["missed"] = why + " A device misses it in up to {missed:.1%}.", missed
        return Reason(f"{template} It is not located in {{lost:.1%}}. {why}", numbers)
    numbers |= {"bound_m": math.sqrt(position["crlb"]), "rms_m": math.sqrt(position["mse"]["value"])}
    if numbers["bound_m"] == math.inf:
        return Reason(
            f"{template} {_blind_devices(tally, target) or 'The views do not fix it in some frames.'}", numbers
        )
    if numbers["bound_m"] > error["limit"] / 2:
        return Reason(
            template + " The geometry and the echoes' strengths put even its bound at {bound_m:.2g} m RMS.", numbers
        )
    template += " Its error is {rms_m:.2g} m RMS, where the bound is {bound_m:.2g} m."
    if "nees" in fused and fused["nees"]["value"] > 2:
        template += " The tracker is too sure of itself (track.process_noise_m2s3)."
    elif "ambiguous" in tally.means and (tally.means["ambiguous"].value[:, target] > 0.5).any():
        template += f" At some device, {_AMBIGUOUS}."
    elif (
        outliers := float(np.nanmax(tally.means["outlier"].value[:, target]))
    ) > over / 2 / tally.scenario.device_count:
        template, numbers["outliers"] = (
            template + " Up to {outliers:.1%} of a device's estimates land on a wrong peak.",
            outliers,
        )
    return Reason(template, numbers)


def _blind_devices(tally: Tally, target: int) -> str | None:
    """Those that cannot see the target in most frames, each by the first cause that it has."""
    causes = {
        "past_reach": "it is past the end of the search (radar.max_range_m)",
        "removed": "radar.clutter_removal takes its echo",
        "weak": "its echo is too weak",
    } | ({"ambiguous": _AMBIGUOUS} if "ambiguous" in tally.means else {})
    held = [
        [name for name in causes if tally.means[name].value[k, target] > 0.5]
        for k in range(tally.scenario.device_count)
    ]
    counts = {name: sum(names[:1] == [name] for names in held) for name in causes}
    total = tally.scenario.device_count
    named = [
        f"at {'every device' if count == total else f'{count} of the {total} devices'}, {causes[name]}"
        for name, count in counts.items()
        if count
    ]
    return f"A{'; '.join(named)[1:]}." if named else None


def _located(tally: Tally, target: int) -> Entry:
    solved = int(tally.means["fused_position_mse"].count[target])
    entry: Entry = {"target": target, "solved_trials": solved, "unsolvable": None}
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
        free_axes, has_arrays = len(target_m) - known, tally.scenario.radar.antennas > 1
        if has_arrays:
            reason = _ONE_ANGLE if len(devices_m) == 1 and free_axes == 3 else None
        elif entry["side"] is not None and len(devices_m) == free_axes:
            reason = _ONE_MORE if len(tally.scenario.targets) > 1 else None
        elif entry["side"] is not None and reason and "mirror" in reason:
            reason = None
        return entry | {
            "unsolvable": reason
            or _blind_devices(tally, target)
            or "In no frame did enough devices measure it and agree."
        }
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
