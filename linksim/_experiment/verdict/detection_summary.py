"""False alarms and ghosts, against their limits."""

import math
from collections.abc import Sequence
from typing import Any

from linksim._experiment.statistics.means import Mean, measured
from linksim._experiment.statistics.tally import Tally
from linksim._experiment.verdict.judging import (
    Judged,
    asked_false_alarms,
    false_alarm_limits,
    joint_confidence,
    status_of,
)
from linksim._experiment.verdict.reasons import Reason, cause_sentence

Entry = dict[str, Any]


def detection_summary(tally: Tally, causes: Sequence[Entry]) -> tuple[Entry, list[Judged]]:
    """``causes`` is from ``ablation.measured_causes``."""
    asked, entries, judged = asked_false_alarms(tally), [], []
    found = {cause["device"]: cause["cause"] for cause in causes if cause["of"] == "false alarms"}
    for device, limit in enumerate(false_alarm_limits(tally).tolist()):
        why = f" The detector was asked for {asked:.3g}.{cause_sentence(found.get(device))}"
        entry, reason = count_against_limit(tally.means["false_alarms"], device, limit, "false alarms", why, tally)
        entries.append(entry)
        judged += [Judged(device, None, "false alarms", entry["status"], reason)] * (
            limit < math.inf and not math.isnan(entry["value"])
        )
    summary: Entry = {"false_alarm_rate": asked, "false_alarms_per_frame": entries}
    if "ghosts" in tally.means:
        limit = math.inf if tally.scenario.track else float(tally.limits("max_ghosts")[0])  # that judges the tracks
        why = " One array gives a position by itself, so each report that joins no other is a ghost." * (
            tally.scenario.radar.antennas > 1
        )
        entry, reason = count_against_limit(tally.means["ghosts"], (), limit, "ghosts", why, tally)
        summary["ghosts_per_frame"] = entry
        judged += [Judged(None, None, "ghosts", entry["status"], reason)] * (limit < math.inf)
    return summary, judged


def count_against_limit(
    counts: Mean, index: Any, limit: float, what: str, why: str, tally: Tally
) -> tuple[Entry, Reason | None]:
    entry: Entry = measured(counts, counts.count_interval(), index)
    status, reason = status_of(counts.count_interval, index, limit, joint_confidence(tally)), None
    numbers = {"rate": entry["value"], "limit": limit, "frames": int(counts.count[index])}
    if status == "missed":
        reason = Reason(f"There are {{rate:.3g}} {what} in a frame, against a limit of {{limit:.3g}}.{why}", numbers)
    elif status == "undecided":
        template = (
            "{frames:.0f} frames cannot tell {rate:.2g} in a frame from the limit of {limit:.3g}; more would decide."
        )
        reason = Reason(template, numbers, "few trials")
    return entry | {"limit": limit, "status": status, "reason": reason and str(reason)}, reason
