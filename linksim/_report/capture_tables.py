"""The tables of an estimate from a recording."""

from collections.abc import Iterator
from typing import Any

from linksim._experiment.verdict.summary import Summary
from linksim._report.tables import Table, fixed, number

_LABELS = {
    "subcarriers": "Subcarriers",
    "prefixes": "Prefix (samples)",
    "symbols": "Symbols",
    "spacing_hz": "Spacing (Hz)",
    "carrier_hz": "Carrier (Hz)",
    "order": "Subcarrier order",
    "offset_samples": "Offset (samples)",
    "latency_samples": "Latency (samples)",
    "antennas": "Antennas",
    "spacing_wavelengths": "Their spacing (wavelengths)",
    "antenna_order": "Their order",
    "calibration": "Their gains",
}
_ANGLES = " Angles count from broadside, and are positive towards the last antenna."


def capture_tables(summary: Summary) -> Iterator[Table]:
    holds = bool(summary.get("range_and_speed_hold", summary["bounds_hold"]))

    def with_deviation(value: float, variance: float | None, holds: bool = holds) -> str:
        if variance is None:
            return "unknown"
        return f"{value:z.4f} ± {number(variance**0.5, 2)}" if holds else f"{value:z.1f} ± ?"

    rows = [
        {
            "Range (m)": with_deviation(found["range_m"], found["range_crlb_m2"]),
            "Closing speed (m/s)": with_deviation(found["velocity_mps"], found["velocity_crlb_m2s2"]),
            **(
                {"Angle (°)": with_deviation(found["angle_deg"], found["angle_crlb_deg2"], found["angle_holds"])}
                if "angle_deg" in found
                else {}
            ),
            "SINR (dB)": fixed(found["sinr_db"]),
        }
        for found in summary["targets"]
    ]
    note = (
        "± is the root of the Cramér-Rao bound at the measured SINR."
        if holds
        else "The checks failed, so there are no error bars."
    )
    note = (note if rows else "No target was detected.") + " Mind the warnings." * bool(summary["warnings"])
    yield Table("Targets", rows, note)
    rows = [
        {"": _LABELS[name], "Value": _text(entry["value"]), "From": entry["source"]}
        for name, entry in summary["numerology"].items()
    ]
    (near, far), (slowest, fastest) = summary["searched"].values()
    searched = f"The search covered {near:z,.1f} to {far:,.1f} m, and {slowest:z,.1f} to {fastest:,.1f} m/s."
    yield Table("Numerology", rows, searched + _ANGLES * ("antennas" in summary["numerology"]))
    if measured := summary.get("calibration"):
        rows = [
            {"Antenna": str(antenna), "Level (dB)": f"{level_db:z.2f}", "Phase (°)": f"{phase_deg:z.2f}"}
            for antenna, (level_db, phase_deg) in enumerate(
                zip(measured["level_db"], measured["phase_deg"], strict=True)
            )
        ]
        note = (
            f"Their own noise turns every angle near broadside by about ±{measured['angle_error_deg']:.2g}°, which "
            "later error bars leave out."
        )
        yield Table("Measured gains", rows, note)


def _text(value: Any) -> str:
    if isinstance(value, list):
        longest, shortest = max(value), min(value)
        return str(shortest) + f", and {longest} for {value.count(longest)} in {len(value)}" * (longest > shortest)
    return f"{value:.8g}" if isinstance(value, float) else str(value)
