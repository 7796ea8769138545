"""The tables of validations, calibrations, sweeps and recorded frames."""

from collections.abc import Iterator

from linksim._experiment.statistics.quantities import DESIGNED, quantities_in
from linksim._experiment.verdict.summary import Summary
from linksim._report.tables import Table, fixed, number, percent, spread

_MOST_PAIRS = 12


def weakest_echo(summary: Summary) -> tuple[list[float], list[Summary]]:
    """A validation's SNRs, and at each the view of the one echo that is weakest."""
    lowest = summary["radar"][0]["sensing"]
    index = min(range(len(lowest)), key=lambda i: lowest[i]["sinr_db"] or 0)
    return [point["snr_db"] for point in summary["radar"]], [point["sensing"][index] for point in summary["radar"]]


def validation_tables(summary: Summary) -> Iterator[Table]:
    rows = []
    for point, view in zip(summary["radar"], weakest_echo(summary)[1], strict=True):
        failed = any(
            c["failure"] for c in summary["checks"] if c["snr_db"] == point["snr_db"] and c["of"] != "access point"
        )
        checked = any(other["above_threshold"] for other in point["sensing"])
        rows.append(
            {"SNR": f"{point['snr_db']:g}", "Trials": str(point["trials"])}
            | {
                q.name.capitalize(): spread(view[q.name]["ratio"])
                if view["above_threshold"]
                else number(view[q.name]["ratio"]["value"])
                for q in quantities_in(view)
            }
            | {
                "Outliers": percent(view["outlier_rate"]["value"]),
                "Verdict": "failed" if failed else "passed" if checked else "threshold",
            }
        )
    yield Table(
        "MSE over the exact bound [95%], for the weakest echo", rows, "SNR is in dB. The checks cover every device."
    )
    failures = [check["failure"] for check in summary["checks"] if check["of"] == "access point"]
    rows = [
        {
            "Uplink SNR (dB)": fixed(point["snr_db"]),
            "Trials": str(point["trials"]),
            "Measured [95%]": spread(point["mse"]),
        }
        | {"Predicted": number(point["predicted"]), "Verdict": "failed" if failure else "passed"}
        for point, failure in zip(summary["aircomp"], failures, strict=True)
    ]
    yield Table("AirComp MSE", rows)


def calibration_tables(summary: Summary) -> Iterator[Table]:
    def worst(entry: Summary) -> str:
        pairs = [(upper, limit) for upper, limit in zip(entry["upper"], entry["limit"], strict=True) if limit]
        return (
            "–"
            if not pairs or any(upper is None for upper, _ in pairs)
            else number(max(u / limit for u, limit in pairs))
        )

    rows = [
        {"Round": str(count), "Seed": str(one["seed"]) + " (fresh)" * one["confirms"]}
        | {"Trials": str(one["trials"]), "Bound": one["bound"]}
        | {"Margin (dB)": f"{max(max(one[q.name]['margin_db']) for q in DESIGNED):.2f}"}
        | {"Guard (dB)": f"{max(one['outlier_guard_db']):g}"}
        | {q.name.capitalize(): worst(one[q.name]) for q in DESIGNED}
        | {"AirComp MSE": number(one["aircomp_mse"]["value"], 4), "Verdict": "met" if one["holds"] else "missed"}
        for count, one in enumerate(summary["rounds"], 1)
    ]
    yield Table(
        "Rounds", rows, "The largest margin and guard, and the worst device's upper confidence limit over its limit."
    )
    for q in DESIGNED:
        final = summary["final"][q.name]
        rows = [
            {
                "Device": str(device),
                "Margin (dB)": f"{margin:.2f}",
                "MSE": number(mse),
                "At most": number(upper),
                "Limit": number(limit),
            }
            for device, (margin, mse, upper, limit, _) in enumerate(zip(*final.values(), strict=True))
        ]
        yield Table(
            f"{q.name.capitalize()} error ({q.symbol}), {'confirmed' if summary['passed'] else 'in the best round'}",
            rows,
        )


def sweep_tables(summary: Summary) -> Iterator[Table]:
    columns = {"aircomp_mse": "AirComp MSE", "range_mse_m2": "Range (m²)", "velocity_mse_m2s2": "Velocity (m²/s²)"}
    columns |= {"angle_mse_deg2": "Angle (deg²)"} if "angle_mse_deg2" in summary["points"][0] else {}
    if summary.get("judges_position"):
        columns["position_error_m"] = "Position (m)"
    columns |= {"gospa_m": "GOSPA (m)"} if "gospa_m" in summary["points"][0] else {}
    marked = any(point["infeasible_trials"] for point in summary["points"])
    rows = [
        {key: str(point[key]) for key in summary["over"]}
        | {label: number(point[name]) for name, label in columns.items()}
        | (
            {
                "Infeasible": f"{point['infeasible_trials']} of {point['trials'] * int(point.get('frames') or 1)}"
                if point["infeasible_trials"]
                else "–"
            }
            if marked
            else {}
        )
        | {"Verdict": point["status"]}
        for point in summary["points"]
    ]
    note = "The sensing errors are means over the devices; the verdict covers each."
    infeasible = " In an infeasible trial the design does not meet its limits, so its AirComp MSE is not their price."
    yield Table("Measured MSE at each point", rows, note + infeasible * marked)
    yield from _difference_tables(summary, columns | {"miss_rate": "Miss rate"})


def _difference_tables(summary: Summary, columns: dict[str, str]) -> Iterator[Table]:
    pairs = summary["differences"]
    shown = pairs if len(pairs) <= _MOST_PAIRS else [p for p in pairs if p["first"] == summary["over"][p["key"]][0]]
    shown, tables = shown[:_MOST_PAIRS], []
    for name, label in columns.items():
        known = [pair for pair in shown if pair.get(name, {}).get("value") is not None]
        if any(pair[name]["value"] or pair[name]["high"] for pair in known):
            tables.append(Table(f"Paired differences: {label}", [_difference_row(pair, name) for pair in known]))
    if tables:
        note = (
            "Each pair is compared on the same trials, and over the echoes that both measured. Of pairs that are "
            "truly equal, one in twenty shows a lower one by chance."
        )
        if any(pair.get(name, {}).get("test") == "ranks" for pair in shown for name in columns):
            note += " Where a few outliers make the interval useless, a test on the trials' ranks decides."
        more = f" The summary and sweep_differences.csv have all {len(pairs)} pairs." * (len(shown) < len(pairs))
        yield from [*tables[:-1], tables[-1]._replace(note=note + more)]


def _difference_row(pair: Summary, name: str) -> dict[str, str]:
    low, high = (pair[name][end] or 0 for end in ("low", "high"))
    lower = pair[name].get("lower", "second" if low > 0 else "first" if high < 0 else None)  # older sweeps do not say
    first, second = (str(pair[which]) for which in ("first", "second"))
    at = ", ".join(f"{key.rpartition('.')[2]}={value}" for key, value in pair["at"].items())
    return ({"At": at} if at else {}) | {
        "Pair": f"{first} less {second}",
        "Difference [95%]": spread(pair[name]),
        "Lower": {"first": first, "second": second}.get(lower or "", "undecided")
        + " (by ranks)" * (pair[name].get("test") == "ranks"),
    }
