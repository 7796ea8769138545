"""The verdict of a whole run: its status, one headline, and the reasons, each said once."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from linksim._experiment.verdict.reasons import Reason, shared_sentence
from linksim._experiment.verdict.sensing_summary import Judged

Entry = dict[str, Any]
_ORDER = ("missed", "undecided", "met")
_MANY_ALARMS = 3  # times the asked rate, at the lower end of the interval
_AGREEMENT = {
    "agrees": "agrees with its prediction",
    "differs": "differs from its prediction",
    "undecided": "is not yet shown to agree with its prediction",
}


def overall_verdict(summary: Entry, limits: Sequence[Judged]) -> Entry:
    aircomp, statuses = summary["aircomp"], [limit.status for limit in limits]
    computing, missed, undecided = _computing_status(aircomp), statuses.count("missed"), statuses.count("undecided")
    status = min([computing, *statuses], key=_ORDER.index)
    if missed or undecided:
        count = missed or undecided
        state = "missed" if missed else "neither shown to be met nor to be missed"
        sensing = f"{count} of {len(limits)} sensing limits {'is' if count == 1 else 'are'} {state}"
    else:
        sensing = f"all {len(limits)} sensing limits are met" if limits else "no sensing limits are set"
    kinds = {limit.reason.kind for limit in limits if limit.reason}
    opening, advice = {"missed": "Not delivered", "undecided": "Undecided", "met": "Delivered"}[status], ""
    if status == "undecided" and "on its limit" in kinds and "other" not in kinds:
        opening = "On its limits, as designed"
        advice = " To prove them, give the design a margin: `linksim calibrate` finds the least one."
        advice += " Those with room to spare need more trials." * ("few trials" in kinds)
    joint = (
        "but" if not missed and not undecided and (computing != "met" or aircomp["agreement"] == "differs") else "and"
    )
    headline = f"{opening}: {sensing}, {joint} the AirComp MSE {_computing_clause(aircomp)}.{advice}"
    reasons = [(aircomp["status"], aircomp["limit_reason"]), (computing, aircomp["reason"])]
    reasons += _shared_reasons(limits, several_targets=len(summary["fusion"]) > 1)
    return {
        "status": status,
        "headline": headline + detection_caveats(summary),
        "reasons": [text for _, text in sorted(reasons, key=lambda pair: _ORDER.index(pair[0])) if text],
    }


def detection_caveats(summary: Entry) -> str:
    rates = (view["miss_rate"]["value"] for view in summary["sensing"] if "miss_rate" in view)
    worst = max((rate for rate in rates if rate and rate > 0), default=0)  # not None or NaN
    caveats = f" The errors count detected targets only, and up to {worst:.1%} were missed." if worst else ""
    if detection := summary.get("detection"):
        asked, alarms = (
            detection["false_alarm_rate"],
            max(detection["false_alarms_per_frame"], key=lambda a: a["value"]),
        )
        if (alarms["low"] or 0) > _MANY_ALARMS * asked:
            caveats += f" A device has {alarms['value']:.2g} false alarms in a frame, where {asked:.2g} were asked for."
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
        return clause + " (it differs from its prediction)" * (agreement == "differs")
    if status == "met":
        return _AGREEMENT[agreement]
    clause = f"is {'over' if status == 'missed' else 'not shown to be under'} half of what answering zero gives"
    return clause + " and differs from its prediction" * (agreement == "differs")


def _shared_reasons(limits: Sequence[Judged], several_targets: bool) -> Iterator[tuple[str, str]]:
    """Devices with the same reason share a sentence, and so do range and velocity if it fits both."""
    groups: dict[tuple[str, int, str], dict[str, list[tuple[int, Reason]]]] = {}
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
            who = _devices(devices) + f", target {target}" * several_targets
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
