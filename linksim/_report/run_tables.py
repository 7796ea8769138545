"""The tables of a run or a design."""

from collections.abc import Iterator

from linksim._experiment.statistics.quantities import ANGLE, quantities_in
from linksim._experiment.verdict.summary import Summary
from linksim._report.tables import Table, fixed, number, percent, spread, who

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
            row["Limit"] = "none" if entry["limit"] is None else f"{entry['limit']:.3g}"
            if drawn:
                row["Over its limit [95%]"] = spread(entry["mse_over_limit"]) if "mse_over_limit" in entry else "–"
            rows.append(row | {"Verdict": status})
        note = "The limits are drawn, and their mean is shown. Each squared error is judged against its own trial's."
        yield Table(f"{q.name.capitalize()} error ({q.symbol})", rows, note * drawn)
    yield _aircomp(summary)
    if views:
        yield _echoes(summary)
    if "detection" in summary:
        yield _detection(summary)
    if simulated and views:
        yield _fusion(summary)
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
        row = {
            "Rounds": f"{rounds['count']:,}",
            "Frames": f"{summary['trials']:,}",
            "Air time (s)": number(rounds["air_time_s"], 3),
        }
        note = "Each frame is a trial. The AirComp MSE is that of the values as they were sent, after their scaling."
        yield Table("Your own values", [row], note)
    if papr := summary.get("papr_db"):
        names = {"median": "Median", "exceeded_1_percent": "Exceeded in 1%", "exceeded_0.1_percent": "in 0.1%"}
        yield Table(
            "PAPR of a symbol into the amplifier (dB)", [{label: fixed(papr[name]) for name, label in names.items()}]
        )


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
        lines[label] = f"{limit}{' on average' * ('mse_over_limit' in aircomp)}: {aircomp['status']}"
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
    for cause, part in _budget_parts(aircomp).items():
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


def _budget_parts(aircomp: Summary) -> dict[str, float]:
    if not (budget := aircomp.get("budget")):
        return {}
    offsets = aircomp.get("from_offsets") or 0
    return {
        "misalignment": budget["misalignment"],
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
    count = summary["infeasible_trials"]
    note = f"In {count} of {summary['trials']} trials the design was infeasible. They count in every figure."
    of_arrays = "The SNR and the SINR are per antenna, and the SINR is after nulling. " * ("angle_deg" in view)
    return Table("Echoes", rows, (of_arrays + note * bool(count)).strip())


def _detection(summary: Summary) -> Table:
    detection = summary["detection"]
    rows = [
        who(view, summary["sensing"])
        | {
            "False alarms": number(detection["false_alarms_per_frame"][view["device"]]["value"], 2),
            "Miss rate [95%]": spread(view["miss_rate"], 2),
            "Limit": f"{view['miss_rate']['limit']:.3g}" if view["miss_rate"]["limit"] < 1 else "none",
            "Verdict": view["miss_rate"]["status"],
        }
        for view in summary["sensing"]
    ]
    alarms = enumerate(detection["false_alarms_per_frame"])
    rows = rows or [{"Device": str(device), "False alarms [95%]": spread(rate, 2)} for device, rate in alarms]
    note = f"False alarms are per device and frame; {detection['false_alarm_rate']:g} was asked for."
    if ghosts := detection.get("ghosts_per_frame"):
        note += f" Fusion finds {spread(ghosts, 2)} ghosts in a frame."
    return Table("Detection", rows, note)


def _fusion(summary: Summary) -> Table:
    rows = [
        {"Target": str(entry["target"]), "": label, "MSE [95%]": spread(entry[name]["mse"])}
        | {"Bound": number(entry[name]["crlb"]), "Ratio": number(entry[name]["ratio"])}
        for entry in summary["fusion"]
        for name, label in (("position", "Position (m²)"), ("velocity", "Velocity (m²/s²)"))
        if name in entry and entry[name]["mse"]["value"] is not None
    ]
    return Table(
        "All views fused", rows, " ".join(note for entry in summary["fusion"] for note in _assumptions(entry, summary))
    )


def _assumptions(entry: Summary, summary: Summary) -> Iterator[str]:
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
        trials = f"{there} trials" if there == summary["trials"] else f"the {there} trials that had it"
        yield f"{target} was located in {entry['solved_trials']} of {trials}, and only they count."
