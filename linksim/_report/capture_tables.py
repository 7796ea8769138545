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
}


def capture_tables(summary: Summary) -> Iterator[Table]:
    holds = summary["bounds_hold"]

    def with_deviation(value: float, variance: float | None) -> str:
        if variance is None:
            return "unknown"
        return f"{value:z.4f} ± {number(variance**0.5, 2)}" if holds else f"{value:z.1f} ± ?"

    rows = [
        {
            "Range (m)": with_deviation(found["range_m"], found["range_crlb_m2"]),
            "Closing speed (m/s)": with_deviation(found["velocity_mps"], found["velocity_crlb_m2s2"]),
            **(
                {"Angle (°)": with_deviation(found["angle_deg"], found["angle_crlb_deg2"])}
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
    yield Table("Numerology", rows, searched)


def _text(value: Any) -> str:
    if isinstance(value, list):
        longest, shortest = max(value), min(value)
        return str(shortest) + f", and {longest} for {value.count(longest)} in {len(value)}" * (longest > shortest)
    return f"{value:.8g}" if isinstance(value, float) else str(value)
