"""The AirComp part of a summary: the MSE against its prediction, and against its limit."""

import math
from typing import Any

import numpy as np

from linksim._experiment.statistics.means import measured, quotient, ratio_interval
from linksim._experiment.statistics.tally import Tally
from linksim._experiment.verdict.cures import Fault, faults_of
from linksim._experiment.verdict.judging import joint_confidence, status_of

Entry = dict[str, Any]
CAUSES = ("misalignment", "noise", "channel_knowledge", "channel_variation", "impairments")
_NEAR = 1.1  # the factor within which the measured MSE agrees with the predicted one
_OWN_ERROR = {
    "coherent": "The design itself predicts {:.3g}.",
    "energy": "Fading, random phases and noise give {:.3g}, which more repeats would divide.",
}
_SURE = 0.999
_WORTH_CURING = 0.2  # a fault's share of the MSE


def designed_aircomp(tally: Tally, zero_answer_mse: float) -> Entry:
    means = tally.means
    entry: Entry = {
        "predicted": float(means["aircomp_mse_predicted"].value),
        "zero_answer": zero_answer_mse,
        "channel_estimated": tally.channel_estimated,
    }
    for name, key in (("rms_hz", "residual_cfo_hz2"), ("bound_hz", "residual_cfo_crlb_hz2")):
        if key in means:
            entry.setdefault("residual_cfo", {})[name] = math.sqrt(means[key].value)
    for name, key in (
        ("predicted_white", "aircomp_mse_predicted_white"),
        ("lower_bound", "aircomp_mse_lower_bound"),
        ("gap", "gap"),
        ("without_limits", "aircomp_mse_without_limits"),
    ):
        if key in means:
            entry[name] = float(means[key].value)
    if "without_limits" in entry:
        designed_for = entry["predicted_white" if "predicted_white" in entry else "predicted"]
        entry["limits_cost"] = float(quotient(designed_for, entry["without_limits"])) - 1
    return entry


def measured_aircomp(tally: Tally, zero_answer_mse: float) -> Entry:
    mse, difference = tally.means["aircomp_mse"], tally.means["aircomp_difference"]
    entry = {"mse": measured(mse, mse.positive_interval()), **designed_aircomp(tally, zero_answer_mse)}
    entry["difference"] = measured(difference, difference.interval())
    entry["budget"] = {cause: float(tally.means[f"aircomp_mse_{cause}"].value) for cause in CAUSES}
    if "aircomp_mse_offsets" in tally.means:
        entry["from_offsets"] = float(tally.means["aircomp_mse_offsets"].value)
    entry |= _agreement(tally)
    entry |= _against_limit(tally, zero_answer_mse / 2)
    faults = faults_of(entry, tally)
    return entry | {"reason": _why_it_differs(entry, faults), "limit_reason": _why_over_limit(entry, tally, faults)}


def _agreement(tally: Tally) -> Entry:
    """Each trial is paired with its own prediction, which takes the fading out of the comparison.

    A few deep fades can make up both means and leave their ratio unsure. The mean logarithm of the trials' own ratios
    is not so swayed, and since it is at most the logarithm of their mean, it can show an excess too.
    """
    means, near = tally.means, _NEAR
    pair = means["aircomp_mse"], means["aircomp_mse_predicted"], means["aircomp_difference"]
    (value, low, high), (_, least, most) = (ratio_interval(*pair, tally.rounding_mse, c) for c in (0.95, _SURE))
    agreement, excess = "undecided", least > near or means["aircomp_log_ratio"].interval(_SURE)[0] > math.log(near)
    if low >= 1 / near and high <= near:
        agreement = "agrees"
    elif (excess and value > near) or most < 1 / near:
        agreement = "differs"
    return {
        "ratio": {"value": value, "low": low, "high": high},
        "agreement": agreement,
        "agrees": agreement == "agrees",
        "within_prediction": bool(high <= near),
    }


def _against_limit(tally: Tally, default: float) -> Entry:
    given, judged = float(tally.limits("max_aircomp_mse")[0]), tally.means["aircomp_mse"]
    entry: Entry = {"limit_given": not math.isnan(given)}
    entry["limit"] = limit = given if entry["limit_given"] else default
    if tally.draws_limit("max_aircomp_mse"):
        judged, limit = tally.means["aircomp_over_limit"], 1.0
        entry["mse_over_limit"] = measured(judged, judged.positive_interval())
    return entry | {"status": status_of(judged.positive_interval, (), limit, joint_confidence(tally))}


def _why_it_differs(entry: Entry, faults: list[Fault]) -> str | None:
    ratio = entry["ratio"]
    if entry["agreement"] == "agrees":
        return None
    if entry["agreement"] == "undecided":
        if np.isnan(ratio["low"]):
            return "One trial gives the AirComp MSE no interval; it takes more."
        return (
            f"The AirComp MSE is {ratio['low']:.3g} to {ratio['high']:.3g} times its prediction, which shows neither "
            "that they agree nor that they differ."
        )
    worst = faults[0]
    is_the_reason = entry["status"] != "missed" and worst.mse > entry["difference"]["value"] / 2 > 0
    return explain_difference(entry, worst) + f" {worst.cure}" * is_the_reason


def explain_difference(entry: Entry, worst: Fault) -> str:
    """How far the MSE is from its prediction, and the largest fault, if that makes most of it."""
    ratio, difference = entry["ratio"], entry["difference"]["value"]
    size = f"{ratio['value']:.3g} times" if entry["predicted"] > 1e-3 * difference else "far above"
    size = f"{abs(ratio['value'] - 1):.1%} {'above' if difference > 0 else 'below'}" if ratio["value"] < 2 else size
    why = f", because of {worst.source}" * (worst.mse > difference / 2 > 0)
    return f"The AirComp MSE is {size} its prediction{why}."


def _why_over_limit(entry: Entry, tally: Tally, faults: list[Fault]) -> str | None:
    if entry["status"] == "met":
        return None
    if math.isnan(entry["limit"]):
        return "This older file does not say what answering zero would give, so the AirComp MSE is not judged."
    mse, zero = entry["mse"]["value"], entry["zero_answer"]
    if "mse_over_limit" in entry:
        against = f"{entry['mse_over_limit']['value']:.3g} times the limits that were drawn"
    elif entry["limit_given"]:
        against = f"{mse:.3g}, against a limit of {entry['limit']:.3g}"
    else:
        against = f"{mse:.3g}, and must be under half of the {zero:.3g} that answering zero without listening gives"
    if entry["status"] == "undecided":
        trials = int(tally.means["aircomp_mse"].count)
        return f"The AirComp MSE is {against}; {trials:,} {tally.counted} cannot tell which side it is on."
    excess = mse - entry["limit"]
    named = [fault for fault in faults if fault.mse > _WORTH_CURING * mse or fault.mse > excess > 0]
    sentences = [f"{min(fault.mse / mse, 1):.0%} of it comes from {fault.source}. {fault.cure}" for fault in named]
    if sum(fault.mse for fault in named) <= mse / 2:  # the rest is noise and misalignment, which the design trades
        sentences.insert(0, _OWN_ERROR[tally.scheme].format(entry["predicted"]))
    return " ".join([f"The AirComp MSE is {against}.", *sentences])
