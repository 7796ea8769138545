"""What is shown of each command's summary."""

from linksim._experiment.verdict.summary import Summary
from linksim._report.budget_tables import budget_tables
from linksim._report.capture_tables import capture_tables
from linksim._report.coverage_tables import coverage_tables
from linksim._report.run_tables import run_tables
from linksim._report.study_tables import calibration_tables, sweep_tables, validation_tables
from linksim._report.tables import Table

_BUILDERS = {
    "budget": budget_tables,
    "coverage": coverage_tables,
    "validate": validation_tables,
    "calibrate": calibration_tables,
    "sweep": sweep_tables,
    "estimate": capture_tables,
}


def tables_of(summary: Summary) -> list[Table]:
    return list(_BUILDERS.get(summary["command"], run_tables)(summary))


def settings_line(summary: Summary) -> str:
    """How the result came about, in one line."""
    if "seed" not in summary:
        return ""
    counts = {"validate": "Up to {:,} trials at each point", "sweep": "{:,} trials at each point"}
    trials = counts.get(summary["command"], "{:,} trial" + "s" * (summary["trials"] != 1)).format(summary["trials"])
    if tracks := summary.get("tracks"):
        trials = f"{trials.replace('trial', 'episode')} of {tracks['frames']:,} frames {tracks['interval_s']:g} s apart"
    keys = {"seed": "seed", "method": "design.method", "bound": "design.bound", "estimator": "radar.estimator"}
    keys |= {"channel": "uplink.model", "split": "split"}
    swept = summary.get("over", ())
    fixed = [f"{name} {summary[name]}" for name, key in keys.items() if name in summary and key not in swept]
    changed = ", ".join(f"{key} = {value}" for key, value in summary["changes"].items())
    how = "Nothing is simulated." if summary["command"] == "budget" else f"{', '.join([trials, *fixed])}."
    if summary["command"] == "coverage":
        how = "The maps are formulas." + f" Their check has the seed {summary['seed']}." * bool(summary["checks"])
    return f"{how} Changed: {changed}." if changed else how
