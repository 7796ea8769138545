"""The tables of a link budget."""

from collections.abc import Iterator

from linksim._experiment.verdict.summary import Summary
from linksim._report.tables import Table, fixed, number, percent, who


def budget_tables(summary: Summary) -> Iterator[Table]:
    budget = summary["link_budget"]
    count, echoes = budget["median_of_trials"], budget["echoes"]
    medians = f" Values are drawn, so each figure is a median over the first {count} trials." * (count > 1)
    lines = {
        "Bandwidth (MHz)": number(budget["bandwidth_hz"] / 1e6, 4),
        "Frame (ms)": number(budget["frame_s"] * 1e3),
        "Range resolution (m)": number(budget["range_resolution_m"]),
        "Velocity resolution (m/s)": number(budget["velocity_resolution_mps"]),
        "Range that the prefix covers (m)": number(budget["prefix_range_m"]),
        "Unambiguous range (m)": number(budget["unambiguous_range_m"]),
        "Unambiguous speed (m/s)": "±" + number(budget["unambiguous_velocity_mps"]),
        "Uplink noise on a subcarrier (dBm)": fixed(budget["uplink_noise_dbm"]),
        "Radar noise on a subcarrier (dBm)": fixed(budget["radar_noise_dbm"]),
        "Best AirComp MSE without fading": number(budget["unfaded_aircomp_mse"]),
        "AirComp MSE of answering zero": number(budget["zero_answer_mse"]),
    }
    yield Table("Frame and noise", [{"": name, "Value": value} for name, value in lines.items()], medians.strip())
    if "air_time_s" in budget:  # files of earlier releases have none
        yield _timeline(budget)
    yield from static_tables(budget)
    if not echoes:
        rows = [
            {"Device": str(one["device"]), "Uplink gain": fixed(one["gain_db"]), "Uplink SNR": fixed(one["snr_db"])}
            for one in budget["uplink"]
        ]
        yield Table("Levels (dB)", rows)
        return
    rows = [
        who(view, echoes)
        | {
            "Uplink gain": fixed(budget["uplink"][view["device"]]["gain_db"]),
            "Uplink SNR": fixed(budget["uplink"][view["device"]]["snr_db"]),
            "Echo SNR": fixed(view["snr_db"]),
            "Interference": fixed(view["interference_over_echo_db"]),
            "Echo SINR": fixed(view["sinr_db"]),
        }
        | ({"RCS (dBsm)": fixed(view["rcs_dbsm"])} if len({one.get("rcs_dbsm") for one in echoes}) > 1 else {})
        for view in echoes
    ]
    yield Table(
        "Levels (dB)",
        rows,
        "These are means on one subcarrier, with every device at full power on a flat spectrum. The interference is "
        "relative to the echo. A dash stands for an infinite value.",
    )
    detects = all(view.get("detection_probability") is not None for view in echoes)
    rows = [
        who(view, echoes)
        | {"Range (m)": fixed(view["range_m"]), "Closing (m/s)": fixed(view["velocity_mps"])}
        | {
            f"{label}, {kind}": number(view[f"{kind}_{name}"])
            for label, name in (("m²", "range_crlb_m2"), ("m²/s²", "velocity_crlb_m2s2"))
            for kind in ("flat", "best")
        }
        | ({"Detected": percent(view["detection_probability"])} if detects else {})
        for view in echoes
    ]
    yield Table(
        "Reachable range and velocity errors",
        rows,
        "These are exact bounds on the MSE of each echo alone, after any clutter removal. The flat ones are for the "
        "levels above. No design beats the best ones, which have no interference and all power at the band's edges. "
        "For a target of a kind they are means over its fluctuation."
        + " The probability of detection is for the flat levels, and allows for any fluctuation."
        * detects,
    )
    if "angle_deg" in echoes[0]:
        rows = [
            who(view, echoes)
            | {"Angle (°)": fixed(view["angle_deg"]), "deg², best": number(view["best_angle_crlb_deg2"])}
            for view in echoes
        ]
        note = (
            "The levels above are per antenna, and the bounds have the array's gain. The SINR and the flat bounds "
            "are after the nulls, for an array that knows its interference."
        )
        yield Table("Reachable angle errors", rows, note)


def static_tables(budget: Summary) -> Iterator[Table]:
    labels = {
        "leakage_dbm": "Leakage (dBm)",
        "leakage_over_echo_db": "Over the echo",
        "clutter_over_echo_db": "Clutter over it",
        "left_over_echo_db": "Left over it",
        "over_noise_db": "Both over the noise",
        "converter_range_db": "Converter's range",
    }
    if entries := budget.get("static_returns"):
        rows = [
            {"Device": str(one["device"])} | {label: fixed(one[name]) for name, label in labels.items()}
            for one in entries
        ]
        note = (
            "These are at full power, against the weakest echo. What is left is after any clutter removal. Their level "
            "over the noise must fit in the converter's range. The bounds and predictions leave all of this out."
        )
        yield Table("Leakage and clutter (dB)", rows, note)


def _timeline(budget: Summary) -> Table:
    lines = {
        "Air time (ms)": number(budget["air_time_s"] * 1e3),
        "Overhead of beacon, pilots and gap": percent(budget["overhead"]),
        "Carrier offset that the frame can bear (Hz RMS)": number(budget["bearable_cfo_hz"]),
        "The same as impairments.oscillator_ppm": number(budget["bearable_oscillator_ppm"], 2),
        "Offsets that a beacon can measure (Hz)": f"±{budget['beacon_span_hz']:,.0f}",
    }
    if left := [one["residual_cfo_hz"] for one in budget["uplink"] if one["residual_cfo_hz"] is not None]:
        lines["Offset that the beacon leaves (Hz RMS)"] = number(max(left))
    note = (
        "The bearable offset adds a tenth of design.max_aircomp_mse or, without that limit, of the best MSE without "
        "fading."
    )
    note += " The offset that is left is that of the worst device, at rest and without fading." * bool(left)
    return Table("Timeline and oscillators", [{"": name, "Value": value} for name, value in lines.items()], note)
