"""The figures of validations and calibrations."""

import numpy as np
from matplotlib.axes import Axes

from linksim._experiment.statistics.quantities import DESIGNED, Quantity, quantities_in
from linksim._experiment.verdict.summary import Summary
from linksim._report.figures.canvas import COLOURS, error_bars, finish, floats, series_style
from linksim._report.study_tables import weakest_echo

_SNR_LABEL = "SNR of the weakest echo in one resource element (dB)"
_NAMED_DEVICES = 6


def draw_over_snr(ax: Axes, summary: Summary, quantity: Quantity) -> Axes:
    snr_db, views = weakest_echo(summary)
    entries = [view[quantity.name] for view in views]
    curves = (
        ("crlb", "Exact bound", "black", "-"),
        ("crlb_paper", "Paper's bound", COLOURS[7], "--"),
        ("predicted", "Interval errors", COLOURS[1], ":"),
    )
    for key, label, colour, dashes in curves:
        if any(entry[key] is not None for entry in entries):
            ax.plot(snr_db, floats([entry[key] for entry in entries]), dashes, color=colour, label=label)
    error_bars(ax, snr_db, [entry["mse"] for entry in entries], **series_style(0), ls="", label="Measured")
    return finish(ax, _SNR_LABEL, f"{quantity.name.capitalize()} MSE ({quantity.symbol})", log=True, columns=4)


def draw_outliers(ax: Axes, summary: Summary) -> Axes:
    snr_db, views = weakest_echo(summary)
    ax.plot(snr_db, [view["outlier_rate_predicted"] for view in views], ":", color=COLOURS[1], label="Interval errors")
    error_bars(
        ax,
        snr_db,
        [view["miss_rate" if "miss_rate" in view else "outlier_rate"] for view in views],
        **series_style(0),
        ls="",
        label="Measured",
    )
    return finish(ax, _SNR_LABEL, "Miss rate" if "miss_rate" in views[0] else "Outlier rate", columns=2)


def draw_bias(ax: Axes, summary: Summary) -> Axes:
    points = [(snr, view) for snr, view in zip(*weakest_echo(summary), strict=True) if view["above_threshold"]]
    for i, q in enumerate(quantities_in(summary["radar"][0]["sensing"][0])):
        known = [(snr, view[q.name]) for snr, view in points if view[q.name]["crlb"]]
        scaled = [{end: floats(v) / entry["crlb"] ** 0.5 for end, v in entry["bias"].items()} for _, entry in known]
        error_bars(
            ax, [snr + 0.6 * (i - 0.5) for snr, _ in known], scaled, **series_style(i), ls="", label=q.name.capitalize()
        )
    ax.axhline(0, color="black", lw=1)
    return finish(ax, _SNR_LABEL, "Bias over the root of the bound", columns=2)


def draw_aircomp_over_snr(ax: Axes, summary: Summary) -> Axes:
    points = summary["aircomp"]
    snr_db = floats([point["snr_db"] for point in points])
    ax.plot(snr_db, floats([point["predicted"] for point in points]), color="black", label="Predicted")
    error_bars(ax, snr_db, [point["mse"] for point in points], **series_style(0), ls="", label="Measured")
    return finish(ax, "Mean uplink SNR of one device (dB)", "AirComp MSE", log=True, columns=2)


def draw_rounds(ax: Axes, summary: Summary) -> Axes:
    rounds = summary["rounds"]
    worst = np.fmax(
        *(floats([floats(one[q.name]["upper"]) / floats(one[q.name]["limit"]) for one in rounds]) for q in DESIGNED)
    )
    for device, curve in enumerate(worst.T):
        ax.plot(
            range(1, len(rounds) + 1),
            curve,
            **series_style(device),
            label=f"Device {device}" if device < _NAMED_DEVICES else None,
        )
    if worst.shape[1] > _NAMED_DEVICES:
        ax.plot([], [], " ", label=f"and {worst.shape[1] - _NAMED_DEVICES} more")
    ax.axhline(1, color="black", ls="--", lw=1)
    return finish(ax, "Round", "Upper confidence limit over the limit", log=True, whole_x=True, columns=3)


def draw_round_costs(ax: Axes, summary: Summary) -> Axes:
    for i, (fresh, label) in enumerate(((False, "Search"), (True, "Confirmation on a fresh seed"))):
        chosen = {
            count: one["aircomp_mse"] for count, one in enumerate(summary["rounds"], 1) if one["confirms"] == fresh
        }
        if chosen:
            error_bars(ax, list(chosen), list(chosen.values()), **series_style(i), ls="", label=label)
    return finish(ax, "Round", "AirComp MSE", whole_x=True, columns=2)
