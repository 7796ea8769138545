"""The tables of a run or a design."""

from collections.abc import Iterator

from linksim._experiment.statistics.quantities import ANGLE, quantities_in
from linksim._experiment.verdict.summary import Summary
from linksim._report.budget_tables import static_tables
from linksim._report.tables import Table, fixed, number, percent, spread, who
from linksim._report.track_tables import track_table

_MOST_INFEASIBLE = 5
_TIGHT_GAP = 0.05
_ROUNDING = 1e-12  # of the MSE: what is left of a difference of equal parts


def run_tables(summary: Summary) -> Iterator[Table]:
    views, simulated = summary["sensing"], "verdict" in summary
    for q in quantities_in(views[0]) if views else ():
        rows, drawn = [], any("mse_over_limit" in view[q.name] for view in views)
        for view in views:
            entry = view[q.name]
            row = who(view, views) | ({"MSE [95%]": spread(entry["mse"])} if simulated else {})
            row |= {"Predicted": number(entry["predicted"])} if "predicted" in entry else {}
            row |= {"Exact bound": number(entry["crlb"])}
            row |= {"Paper's": number(entry["crlb_paper"], 2)} if q != ANGLE else {}
            row |= {"Ratio": number(entry["ratio"])} if simulated else {}
            status = (
                entry["status"] if simulated else "met" if entry.get("prediction_met", entry["bound_met"]) else "missed"
            )
            row["Limit"] = _limit(entry["limit"])
            if drawn:
                row["Over its limit [95%]"] = spread(entry["mse_over_limit"]) if "mse_over_limit" in entry else "–"
            rows.append(row | _verdict(status, entry["limit"] is not None, summary))
        note = "The limits are drawn, and their mean is shown. Each squared error is judged against its own trial's."
        yield Table(f"{q.name.capitalize()} error ({q.symbol})", rows, note * drawn)
    yield _aircomp(summary)
    yield _air_time(summary)
    if views:
        yield _echoes(summary)
    if entries := summary.get("infeasible"):
        more = f" The summary has {len(entries) - _MOST_INFEASIBLE} more." * (len(entries) > _MOST_INFEASIBLE)
        count = f"It is in {summary['infeasible_trials']:,} of {_all_frames(summary)}, which count in every figure."
        yield Table(
            "Where the design is infeasible",
            [],
            " ".join([count, *(one["reason"] for one in entries[:_MOST_INFEASIBLE])]) + more,
        )
    if not simulated:
        yield from static_tables(summary.get("link_budget", {}))
    if "detection" in summary:
        yield from _detection(summary)
    if simulated and views:
        yield _fusion(summary)
    if "tracks" in summary:
        yield track_table(summary)
    if simulated and (views or "tracks" in summary):
        yield from _network(summary)
    if readings := summary.get("readings", {}).get("rms_error") and summary["readings"]:
        row = {
            "Quantity": readings["quantity"],
            "Readings": str(readings["count"]),
            "RMS error [95%]": spread(readings["rms_error"]),
        }
        devices, others = (", ".join(readings.get(name, ())) for name in ("devices", "other_columns"))
        note = f"The devices are, in order: {devices}." * bool(devices) + f" Not devices: {others}." * bool(others)
        yield Table("The devices' mean, in the readings' own units", [row], note)
    if rounds := summary.get("rounds"):
        row = {"Rounds": f"{rounds['count']:,}", "Frames": f"{summary['trials']:,}", "Scheme": rounds["scheme"]}
        note = "Each frame is a trial. The AirComp MSE is that of the values as they were sent, after their scaling."
        note += " Frames that repeat the same values count once in it." * (rounds["scheme"] == "energy")
        yield Table("Your own values", [row], note)
    if papr := summary.get("papr_db"):
        names = {"median": "Median", "exceeded_1_percent": "Exceeded in 1%", "exceeded_0.1_percent": "in 0.1%"}
        yield Table(
            "PAPR of a symbol into the amplifier (dB)", [{label: fixed(papr[name]) for name, label in names.items()}]
        )


def _all_frames(summary: Summary) -> str:
    if "tracks" in summary:
        return f"{summary['trials'] * summary['tracks']['frames']:,} frames"
    return f"{summary['trials']:,} trials"


def _verdict(status: str, has_limit: bool, summary: Summary, of_device: bool = True) -> dict[str, str]:
    is_remark = of_device and summary.get("judged") == "network"
    return {"Remark" if is_remark else "Verdict": status if has_limit else "–"}


def _limit(limit: float | None) -> str:
    return "none" if limit is None else f"{limit:.3g}"


def _aircomp(summary: Summary) -> Table:
    aircomp = summary["aircomp"]
    lines = {"Measured [95%]": spread(aircomp["mse"], 4)} if "mse" in aircomp else {}
    lines["Predicted"] = number(aircomp["predicted"], 4)
    if "mse" in aircomp:
        lines["Measured over predicted [95%]"] = f"{spread(aircomp['ratio'], 4)}: {aircomp['agreement']}"
    lines["Answering zero"] = number(aircomp["zero_answer"], 4)
    if "mse" in aircomp:
        label = "Limit" if aircomp["limit_given"] else "Limit (half of that)"
        limit = "none" if aircomp["limit"] is None else number(aircomp["limit"], 4)
        lines[label] = limit + f"{' on average' * ('mse_over_limit' in aircomp)}: {aircomp['status']}" * (
            aircomp["limit"] is not None
        )
    if "predicted_white" in aircomp:
        lines["Predicted for white data (paper)"] = number(aircomp["predicted_white"], 4)
    if "lower_bound" in aircomp:
        is_tight = aircomp.get("gap") is not None and (aircomp["gap"] < _TIGHT_GAP or "without_limits" not in aircomp)
        gap = f" (gap {percent(max(aircomp['gap'], 0))})" if is_tight else ""
        lines["Certified least prediction" if aircomp["channel_estimated"] else "Certified lower bound"] = (
            number(aircomp["lower_bound"], 4) + gap
        )
    notes = []
    if (cost := aircomp.get("limits_cost") or 0) > _TIGHT_GAP:
        lines["Optimum without the sensing limits"] = number(aircomp["without_limits"], 4)
        price = f"{cost:.0%} more than" if cost < 1 else f"{number(cost + 1)} times"
        notes.append(f"The sensing limits cost accuracy: the MSE is {price} the optimum without them.")
        if not is_tight:
            notes.append(
                "The lower bound leaves out interference and velocity limits, so it cannot say how much is needed."
            )
    for cause, part in _budget_parts(aircomp, summary.get("rounds", {}).get("scheme")).items():
        if abs(part or 0) > _ROUNDING * (aircomp["mse"]["value"] or 0):
            lines[f"From {cause}"] = f"{number(part, 4)} ({part / aircomp['mse']['value']:.0%})"
    if residual := aircomp.get("residual_cfo"):
        bound = f" (bound {number(residual['bound_hz'])})" if residual.get("bound_hz") is not None else ""
        lines["Carrier offset in the data (Hz RMS)"] = number(residual["rms_hz"]) + bound
    if fit := summary.get("uplink_fit"):
        residual = "exactly" if fit["residual_db"] is None else f"to {fit['residual_db']:.1f} dB"
        notes.append(
            f"Paths inside the prefix fit the measured channels {residual}, "
            f"after a bulk delay of {fit['bulk_delay_samples']} samples."
        )
    return Table("AirComp MSE", [{"": name, "Value": value} for name, value in lines.items()], " ".join(notes))


def _air_time(summary: Summary) -> Table:
    times = summary.get("rounds") or summary["aircomp"]
    own_s, digital_s = times["air_time_s"], times.get("digital_air_time_s")
    row = {"AirComp": number(1e3 * own_s), "Ideal digital": "–", "Ratio": "–"}
    if digital_s is not None:
        row |= {"Ideal digital": number(1e3 * digital_s), "Ratio": number(digital_s / own_s)}
    note = (
        "AirComp's counts all its overhead. The other is a formula for the same error: the devices share the "
        "band equally, with perfect codes and no overhead, and the slowest sets the time."
    )
    return Table(f"Air time of {'all rounds' if 'rounds' in summary else 'a frame'} (ms)", [row], note)


def _budget_parts(aircomp: Summary, scheme: str | None) -> dict[str, float]:
    if not (budget := aircomp.get("budget")):
        return {}
    offsets = aircomp.get("from_offsets") or 0
    return {
        "fading and random phases" if scheme == "energy" else "misalignment": budget["misalignment"],
        "noise": budget["noise"],
        "channel knowledge": budget["channel_knowledge"],
        "channel variation (ageing)": budget["channel_variation"],
        "offsets and phase noise": offsets,
        "other impairments" if offsets else "impairments": (budget["impairments"] or 0) - offsets,
    }


def _echoes(summary: Summary) -> Table:
    rows = []
    for view in summary["sensing"]:
        row = who(view, summary["sensing"]) | {
            "Range (m)": fixed(view["range_m"]),
            "Closing (m/s)": fixed(view["velocity_mps"]),
        }
        row |= {"Angle (°)": fixed(view["angle_deg"])} if "angle_deg" in view else {}
        row |= {"SNR (dB)": fixed(view["snr_db"]), "SINR (dB)": fixed(view["sinr_db"])}
        if "outlier_rate" in view and "detection" not in summary:
            row["Outliers"] = percent(view["outlier_rate"]["value"])
        rows.append(row)
    return Table(
        "Echoes", rows, "The SNR and the SINR are per antenna, and the SINR is after nulling." * ("angle_deg" in view)
    )


def _detection(summary: Summary) -> Iterator[Table]:
    rows = []
    for view in summary["sensing"]:
        rate, limit = view["miss_rate"], view["miss_rate"]["limit"] if view["miss_rate"]["limit"] < 1 else None
        row = who(view, summary["sensing"]) | {"Miss rate [95%]": spread(rate, 2), "Limit": _limit(limit)}
        rows.append(row | _verdict(rate["status"], limit is not None, summary))
    if rows:
        yield Table("Detection", rows)
    detection = summary["detection"]
    rows = [
        {"Device": str(device), "In a frame [95%]": spread(rate, 2), "Limit": _limit(rate["limit"])}
        | _verdict(rate["status"], rate["limit"] is not None, summary)
        for device, rate in enumerate(detection["false_alarms_per_frame"])
    ]
    note = f"The detector was asked for {detection['false_alarm_rate']:g}."
    if (ghosts := detection.get("ghosts_per_frame")) and not summary["fusion"]:
        note += f" Fusion finds {spread(ghosts, 2)} ghosts in a frame."
        note += f" Its limit of {_limit(ghosts['limit'])} is {ghosts['status']}." * (ghosts["limit"] is not None)
    yield Table("False alarms", rows, note)


def _network(summary: Summary) -> Iterator[Table]:
    def metres(value: float | None) -> str:
        return "lost" if value is None else number(value)

    rows, errors = [], [(entry, entry["position_error_m"]) for entry in summary["fusion"] if entry["present_trials"]]
    for entry, error in errors:
        name = f"Target {entry['target']}: error in {error['percentile']:g}% (m)"
        high = "?" if error["high"] is None else number(error["high"])
        value = metres(error["value"]) + f" [{metres(error['low'])}, {high}]" * (error["value"] is not None)
        rows.append(
            {"": name, "Value [95%]": value, "Limit": _limit(error["limit"])}
            | _verdict(error["status"], error["limit"] is not None, summary, False)
        )
    if ghosts := (summary.get("tracks") or summary.get("detection", {})).get("ghosts_per_frame"):
        row = {"": "Ghosts in a frame", "Value [95%]": spread(ghosts, 2), "Limit": _limit(ghosts["limit"])}
        rows.append(row | _verdict(ghosts["status"], ghosts["limit"] is not None, summary, False))
    note = "A frame in which a target is not located counts as lost, and so as over any limit."
    note += " These are the errors and the ghosts of the tracks." * ("tracks" in summary)
    note += " A ? is an upper end that these frames cannot give." * any("?" in row["Value [95%]"] for row in rows)
    if (
        "tracks" in summary
        or any(entry["solved_trials"] for entry, _ in errors)
        or any(row["Limit"] != "none" for row in rows)
    ):
        yield Table("The network", rows, note)


def _fusion(summary: Summary) -> Table:
    rows = [
        {"Target": str(entry["target"]), "": label, "MSE [95%]": spread(entry[name]["mse"])}
        | {"Bound": number(entry[name]["crlb"]), "Ratio": number(entry[name]["ratio"])}
        for entry in summary["fusion"]
        for name, label in (("position", "Position (m²)"), ("velocity", "Velocity (m²/s²)"))
        if name in entry and entry[name]["mse"]["value"] is not None
    ]
    return Table(
        "All views fused" + ", frame by frame" * ("tracks" in summary),
        rows,
        " ".join(note for entry in summary["fusion"] for note in _fusion_notes(entry, summary)),
    )


def _fusion_notes(entry: Summary, summary: Summary) -> Iterator[str]:
    target, side = f"Target {entry['target']}", entry["side"]
    if entry["unsolvable"]:
        yield f"{target} cannot be located. {entry['unsolvable']}"
        return
    if entry["velocity"]["mse"]["value"] is None:
        yield f"The closing speeds do not fix the velocity of {target.lower()}."
    if entry["height_known"]:
        yield f"{target} has a known height."
    if side and len(side) == 3 and abs(side[2]) > 0.9:
        yield f"{target} is taken to be {'above' if side[2] > 0 else 'below'} the devices (radar.target_side_m)."
    elif side:
        yield f"{target} is taken to be on the side of radar.target_side_m."
    if entry["solved_trials"] < (there := entry["present_trials"]):
        every = _all_frames(summary).replace(",", "")
        trials = every if every.startswith(f"{there} ") else f"the {there} {every.split()[1]} that had it"
        yield f"{target} was located in {entry['solved_trials']} of {trials}, and only they count here."
