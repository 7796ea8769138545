"""The sensing part of a summary: each device's view of each target, against its limits."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from linksim._base.units import to_db
from linksim._experiment.statistics.means import Interval, measured, quotient
from linksim._experiment.statistics.quantities import Quantity
from linksim._experiment.statistics.tally import Tally
from linksim._experiment.verdict.judging import Judged, joint_confidence, status_of
from linksim._experiment.verdict.reasons import Explainer, expects_unseen_outliers
from linksim._link.channels.presence import is_never_there
from linksim._link.checks.validity import MOST_MIGRATION_CELLS

Entry = dict[str, Any]
Index = tuple[int, ...]


def designed_views(tally: Tally) -> list[Entry]:
    means = tally.means
    return [
        {
            "device": index[0],
            "target": index[1],
            "range_m": float(means["range_m"].value[index]),
            "velocity_mps": float(means["velocity_mps"].value[index]),
            **({"angle_deg": float(means["angle_deg"].value[index])} if "angle_deg" in means else {}),
            "snr_db": float(to_db(means["snr"].value[index])),
            "sinr_db": float(to_db(means["sinr"].value[index])),
            "infeasible_trials": round((1 - means["feasible"].value[index[0]]) * tally.frames),
            **{q.name: _formulas(tally, q, index) for q in tally.quantities},
        }
        for index in np.ndindex(means["range_m"].value.shape)
    ]


def measured_views(tally: Tally, causes: Sequence[Entry]) -> tuple[list[Entry], list[Judged]]:
    """The views, and every limit that is set. ``causes`` is from ``ablation.measured_causes``."""
    views, judged, means, confidence = designed_views(tally), [], tally.means, joint_confidence(tally)
    found = {(cause["device"], cause["target"], cause["of"]): cause["cause"] for cause in causes}
    for view in views:
        index = device, target = view["device"], view["target"]
        view["outlier_rate"] = measured(means["outlier"], means["outlier"].rate_interval(), index)
        view["past_prefix_rate"] = float(means["past_prefix"].value[index])
        own = {of: found[*index, of] for of in ("range", "velocity", "angle", "detection") if (*index, of) in found}
        explain, limits = Explainer(view, tally, own), {}
        for q in tally.quantities:
            view[q.name] = entry = _measured(tally, q, index, view[q.name], confidence)
            least = float(means[f"{q.name}_mse"].square_interval(confidence)[0][index])
            limits[q.name] = entry, entry["limit"] < math.inf, partial(explain.error, q, least)
        if "detected" in means:
            view["miss_rate"] = entry = _misses(tally, index, confidence)
            limits["detection"] = entry, entry["limit"] < 1, partial(explain.misses)
        for subject, (entry, is_set, why) in limits.items():
            reason = None if entry["status"] == "met" else why()
            if is_set and not reason and tally.most_cells_crossed[index] > MOST_MIGRATION_CELLS:
                entry["status"], reason = "undecided", explain.migration()
            if is_never_there(tally.scenario, target):
                entry["status"], is_set = "absent", False
            entry["reason"] = reason and str(reason)
            judged += [Judged(device, target, subject, entry["status"], reason)] * is_set
    return views, judged


def _formulas(tally: Tally, quantity: Quantity, index: Index) -> Entry:
    means, limit = tally.means, float(tally.limits(quantity.limit_key)[index[0]])
    crlb, paper = (float(means[f"{quantity.name}_{name}"].value[index]) for name in ("crlb", "crlb_paper"))

    def holds(name: str) -> bool:
        return bool(limit == math.inf or means[f"{quantity.name}_{name}_over_limit"].value[index] <= 1 + 1e-6)

    entry: Entry = {"limit": limit, "crlb": crlb, "crlb_paper": paper, "bound_met": holds("crlb")}
    if (name := f"{quantity.name}_predicted") in means:
        entry |= {"predicted": float(means[name].value[index]), "prediction_met": holds("expected")}
    return entry


def _measured(tally: Tally, quantity: Quantity, index: Index, formulas: Entry, confidence: float) -> Entry:
    """A drawn limit is judged by the mean of each trial's squared error over that trial's own limit."""
    means, limit = tally.means, formulas["limit"]
    judged = mse = means[f"{quantity.name}_mse"]
    entry = {"mse": measured(mse, mse.square_interval(), index), **formulas}
    if tally.draws_limit(quantity.limit_key) and limit < math.inf:
        judged, limit = means[f"{quantity.name}_mse_over_limit"], 1.0
        entry["mse_over_limit"] = measured(judged, judged.square_interval(), index)
    status, value = status_of(judged.square_interval, index, limit, confidence), judged.value[index]
    if status == "met" and expects_unseen_outliers(entry, tally):
        status = "undecided"
    elif limit < value == math.inf or (status != "met" and math.isnan(value) and _surely_unseen(tally, index)):
        status = "missed"
    error = means[f"{quantity.name}_error"]
    return entry | {
        "ratio": float(quotient(entry["mse"]["value"], entry["crlb"])),
        "inlier_mse": float(means[f"{quantity.name}_inlier_mse"].value[index]),
        "bias": measured(error, error.interval(), index),
        "met": bool(value <= limit or limit == math.inf),
        "status": status,
    }


def _surely_unseen(tally: Tally, index: Index) -> bool:
    """Whether so many frames went without a detection that most surely do."""
    return "miss" in tally.means and bool(tally.means["miss"].rate_interval()[0][index] > 0.5)


def _misses(tally: Tally, index: Index, confidence: float) -> Entry:
    miss, limit = tally.means["miss"], float(tally.limits("max_miss_rate")[index[0]])
    # A miss counts as one over its own trial's limit. Until there is one, the mean of that stands in.
    weight = tally.means["miss_weight" if miss.value[index] else "miss_weight_expected"].value[index]

    def over_limit(confidence: float) -> Interval:
        low, high = miss.rate_interval(confidence)
        return low * weight, high * weight

    status = status_of(over_limit, index, 1.0 if limit < 1 else math.inf, confidence)
    return measured(miss, miss.rate_interval(), index) | {"limit": limit, "status": status}
