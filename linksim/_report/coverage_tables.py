"""The tables of a study of coverage."""

from collections.abc import Iterator

from linksim._experiment.verdict.summary import Summary
from linksim._report.tables import Table, fixed, number, spread


def coverage_tables(summary: Summary) -> Iterator[Table]:
    found = summary["coverage"]
    within = f" within {found['limit_m']:g} m" if found["limit_m"] else ""
    whose = "the network's limit on the position" if found["judged"] == "network" else "all sensing limits"
    shares = {
        f"Covered: located{within} in {found['percentile']:g}% of the frames": found["covered_share"],
        f"The scenario's power meets {whose}": found["limits_met_share"],
        "Some power does": found["reachable_share"],
    }
    (x_low, x_high), (y_low, y_high), (across, up) = found["x_m"], found["y_m"], found["points"]
    note = (
        f"Target 0 is put on {across:,} × {up:,} points, with x from {x_low:g} to {x_high:g} m and y from {y_low:g} to "
        f"{y_high:g} m. These are formulas for flat spectra at full power, and {found['false_alarm_rate']:g} false "
        "alarms in a frame. The limits on AirComp, false alarms and ghosts are not judged."
    )
    yield Table("Share of the area", [{"": name, "Share": _share(share)} for name, share in shares.items()], note)

    parts = {"half": "Half of the area", "nine_tenths": "Nine tenths", "all": "All of it"}
    rows = [
        {"": "Position bound (m)"} | {label: number(found["position_bound_m"][part]) for part, label in parts.items()}
    ]
    if found["needs_power"]:
        rows.append(
            {"": "Power needed (dBm)"}
            | {label: fixed(found["power_needed_dbm"][part]) for part, label in parts.items()}
        )
    note = "A dash says that the target is not located on so much of the area, or that no power is enough."
    yield Table("At most", rows, note + " No limit is set that needs any power." * (not found["needs_power"]))

    rows = [
        {
            "Device": str(one["device"]),
            "Power (dBm)": fixed(one["power_dbm"]),
            "Searches": _share(one["in_reach_share"]),
        }
        | {f"Detects in {found['percentile']:g}% of the frames": _share(one["seen_share"])}
        for one in found["devices"]
    ]
    yield Table("Each device's share of the area", rows)
    if summary["checks"]:
        yield _checks(summary)


def _share(share: float) -> str:
    """Only all of the area is 100%."""
    return f"{share if share > 1 - 1e-9 else min(share, 0.999):.1%}"


def _checks(summary: Summary) -> Table:
    rows = []
    for point in summary["checks"]:
        each = point["detection_probability"]
        worst = max(range(len(each)), key=lambda k: abs(each[k]["value"] - each[k]["formula"]))
        compared = {
            f"Device {worst} detects": each[worst],
            "Located": point["location_probability"],
            "Position error (m)": point["position_error_m"],
        }
        place, finding = "{:g}, {:g}".format(*point["position_m"]), "differs" if point["differs"] else "consistent"
        for row, (name, one) in enumerate(compared.items()):
            is_share = "error" not in name
            rows.append(
                {
                    "At (m)": place * (row == 0),
                    "": name,
                    "Formula": f"{one['formula']:.2f}" if is_share else number(one["formula"]),
                    "Simulated [95%]": "{value:.2f} [{low:.2f}, {high:.2f}]".format(**one) if is_share else spread(one),
                    "Finding": finding * (row == 0),
                }
            )
    note = (
        f"Each point has {summary['trials']:,} frames, and shows the device whose figures are furthest apart. It "
        "differs if a probability is surely off by more than 0.05, or the error by more than 20% where the target is "
        "nearly always located. More --trials make the test sharper."
    )
    return Table("The formulas against simulation", rows, note)
