"""The verdict of a whole run: its status, one headline, and the reasons, each said once."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from linksim._experiment.verdict.judging import MANY_ALARMS, Judged
from linksim._experiment.verdict.reasons import Reason, shared_sentence
from linksim._experiment.verdict.track_summary import track_remarks

Entry = dict[str, Any]
_ORDER = ("missed", "undecided", "met")
_SOUND_FUSION = 10  # its MSE over its bound
_AGREEMENT = {
    "agrees": "agrees with its prediction",
    "differs": "differs from its prediction",
    "undecided": "is not yet shown to agree with its prediction",
}


def overall_verdict(summary: Entry, every_limit: Sequence[Judged]) -> Entry:
    aircomp, of_network = summary["aircomp"], summary["judged"] == "network"
    limits = [limit for limit in every_limit if limit.device is None or not of_network]
    computing, sensing = (
        _computing_status(aircomp),
        min((limit.status for limit in limits), key=_ORDER.index, default="met"),
    )
    status, kinds = min(computing, sensing, key=_ORDER.index), {limit.reason.kind for limit in limits if limit.reason}
    opening, advice = {"missed": "Not delivered", "undecided": "Undecided", "met": "Delivered"}[status], ""
    if status == "undecided" and "on its limit" in kinds and "other" not in kinds:
        opening = "On its limits, as designed"
        advice = " To prove them, give the design a margin: `linksim calibrate` finds the least one."
        advice += " Those with room to spare need more trials." * ("few trials" in kinds)
    is_flawed = computing != "met" or (aircomp["agreement"] == "differs" and not aircomp["limit_given"])
    joint = "but" if limits and sensing == "met" and is_flawed else "and"
    clause = _sensing_clause(
        limits, sensing, "network " * of_network or "sensing ", has_targets=bool(summary["fusion"])
    )
    reasons = [(aircomp["status"], aircomp["limit_reason"]), (computing, aircomp["reason"])]
    reasons += _shared_reasons(limits, several_targets=len(summary["fusion"]) > 1)
    return {
        "status": status,
        "headline": f"{opening}: {clause}, {joint} the AirComp MSE {_computing_clause(aircomp)}.{advice}"
        + detection_caveats(summary),
        "reasons": _in_order(reasons),
        "remarks": [
            *(track_remarks(summary["tracks"]) if "tracks" in summary else ()),
            *_remarks(summary, every_limit),
        ],
    }


def _in_order(reasons: Iterable[tuple[str, str | None]]) -> list[str]:
    return [text for _, text in sorted(reasons, key=lambda pair: _ORDER.index(pair[0])) if text]


def _sensing_clause(limits: Sequence[Judged], status: str, kind: str, has_targets: bool) -> str:
    count, total = sum(limit.status == status for limit in limits), len(limits)
    state = {"missed": "missed", "undecided": "neither shown to be met nor to be missed", "met": "met"}[status]
    if not limits:
        return "no sensing limits are set" if has_targets else "there was no target to judge"
    which = f"the one {kind}limit" if total == 1 else f"{count} of {total} {kind}limits"
    if status == "met" and total > 1:
        which = f"{'both' if total == 2 else f'all {total}'} {kind}limits"
    return "there was no target to judge, " * (not has_targets) + f"{which} {'is' if count == 1 else 'are'} {state}"


def _remarks(summary: Entry, limits: Sequence[Judged]) -> list[str]:
    """The devices' missed limits where only the network is judged, or else a hint that it could be."""
    missed = [limit for limit in limits if limit.device is not None and limit.status == "missed"]
    if summary["judged"] == "network":
        return _in_order(_shared_reasons(missed, several_targets=len(summary["fusion"]) > 1))
    fused = [entry for entry in summary["fusion"] if entry["present_trials"]]
    errors = [entry["position_error_m"] for entry in fused]
    is_sound = all(0 < entry.get("position", {}).get("ratio", math.nan) < _SOUND_FUSION for entry in fused)
    delivers = all(error["value"] < math.inf and error["status"] != "missed" for error in errors)
    if not (missed and errors and summary["devices"] > 1 and is_sound and delivers):
        return []
    keys = 'design.judge = "network"' + " and design.max_position_error_m" * all(
        error["limit"] == math.inf for error in errors
    )
    worst_m, placer = max(error["value"] for error in errors), "Tracking" if "tracks" in summary else "Fusion"
    return [
        f"{placer} still places {'each' if len(errors) > 1 else 'the'} target within {worst_m:.2g} m in "
        f"{errors[0]['percentile']:g}% of the frames. To judge the network alone, set {keys}."
    ]


def detection_caveats(summary: Entry) -> str:
    rates = (view["miss_rate"]["value"] for view in summary["sensing"] if "miss_rate" in view)
    worst = max((rate for rate in rates if rate and rate > 0), default=0)  # not None or NaN
    counts_errors = worst and summary["judged"] != "network"
    caveats = f" The errors count detected targets only, and up to {worst:.1%} were missed." if counts_errors else ""
    if detection := summary.get("detection"):
        asked, alarms = (
            detection["false_alarm_rate"],
            max(detection["false_alarms_per_frame"], key=lambda a: a["value"]),
        )
        if (alarms["low"] or 0) > MANY_ALARMS * asked:
            count = f"{alarms['value']:#.2g}".rstrip(".")
            caveats += f" A device has {count} false alarms in a frame, where {asked:.2g} were asked for."
    return caveats


def _computing_status(aircomp: Entry) -> str:
    """A given limit decides alone. Without one, the MSE must also be shown to be no worse than predicted."""
    if aircomp["limit_given"] or aircomp["within_prediction"]:
        return aircomp["status"]
    worse = aircomp["agreement"] == "differs"
    return min(aircomp["status"], "missed" if worse else "undecided", key=_ORDER.index)


def _computing_clause(aircomp: Entry) -> str:
    status, agreement = aircomp["status"], aircomp["agreement"]
    if aircomp["limit_given"]:
        clause = {"met": "meets", "missed": "misses", "undecided": "is not shown to meet"}[status] + " its limit"
        return clause + (
            ", although it differs from its prediction" if status == "met" else " and differs from its prediction"
        ) * (agreement == "differs")
    if status == "met":
        return _AGREEMENT[agreement]
    clause = f"is {'over' if status == 'missed' else 'not shown to be under'} half of what answering zero gives"
    return clause + " and differs from its prediction" * (agreement == "differs")


def _shared_reasons(limits: Sequence[Judged], several_targets: bool) -> Iterator[tuple[str, str]]:
    """Devices with the same reason share a sentence, and so do range and velocity if it fits both."""
    groups: dict[tuple[str, int | None, str], dict[str, list[tuple[int | None, Reason]]]] = {}
    for limit in limits:
        if limit.reason:
            by_subject = groups.setdefault((limit.status, limit.target, limit.reason.template), {})
            by_subject.setdefault(limit.subject, []).append((limit.device, limit.reason))
    for (status, target, _), by_subject in groups.items():
        alike: dict[tuple[tuple[int, ...], str], list[str]] = {}
        for subject, members in by_subject.items():
            devices, reasons = zip(*members, strict=True)
            alike.setdefault((devices, shared_sentence(reasons)), []).append(subject)
        for (devices, sentence), subjects in alike.items():
            who = ("The network" if devices[0] is None else _devices(devices)) + f", target {target}" * (
                several_targets and target is not None
            )
            yield status, f"{who}, {_listed(subjects)}: {sentence}"


def _devices(devices: Sequence[int]) -> str:
    """Such as "Devices 0 to 3, 5 and 6"."""
    parts = []
    for _, pairs in itertools.groupby(enumerate(devices), lambda pair: pair[1] - pair[0]):
        run = [str(device) for _, device in pairs]
        parts += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else run
    return f"Device{'s' * (len(devices) > 1)} {_listed(parts)}"


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
