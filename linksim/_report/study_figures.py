"""The figures of validations, calibrations and sweeps."""

import itertools

import numpy as np
from matplotlib.axes import Axes

from linksim._base.arrays import Array
from linksim._experiment.quantities import DESIGNED, Quantity, quantities_in
from linksim._experiment.summary import Summary
from linksim._experiment.sweeping import Grid, axis_labels, label_of, mean_over_views
from linksim._report.canvas import COLOURS, error_bars, finish, floats, series_style
from linksim._report.study_tables import weakest_echo
from linksim._scenario.keys import split_key, unit_of

SWEEP_FIGURES = {
    "aircomp_mse": ("aircomp_mse_predicted", "AirComp MSE"),
    "range_mse_m2": ("range_crlb_m2", "Range MSE (m²)"),
    "velocity_mse_m2s2": ("velocity_crlb_m2s2", "Velocity MSE (m²/s²)"),
    "angle_mse_deg2": ("angle_crlb_deg2", "Angle MSE (deg²)"),
}
_SNR_LABEL = "SNR of the weakest echo in one resource element (dB)"
_MOST_LEGEND_ENTRIES = 16
_NAMED_DEVICES = 6
_ACRONYMS = {"adc", "cfo", "csi", "iq", "mse", "ofdm", "rcs"}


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


def _axis_label(key: str) -> str:
    """``uplink.noise_dbm`` as "Uplink noise (dBm)"."""
    unit = unit_of(key)
    words = " ".join(split_key(key)).replace("_", " ").split()[: None if unit == "1" else -1]
    text = " ".join(word.upper() if word in _ACRONYMS else word for word in words)
    return text[0].upper() + text[1:] + f" ({unit.replace('^2', '²')})" * (unit != "1")


def draw_sweep(ax: Axes, grid: Grid, arrays: dict[str, Array], name: str) -> Axes:
    """Markers are measured and lines are theory. The first numeric key runs along x, and the others make the series."""
    theory, ylabel = SWEEP_FIGURES[name]
    keys = list(grid)
    numeric = [
        key for key in keys if (v := axis_labels(grid[key])).dtype.kind != "U" and np.isfinite(v).all() and len(v) > 1
    ]
    along = numeric[0] if numeric else max(keys, key=lambda key: len(grid[key]))
    x = axis_labels(grid[along]) if numeric else np.arange(len(grid[along]))
    order = np.argsort(x)

    def curves(variable: str) -> Array:
        values = arrays[variable] if arrays[variable].ndim == len(keys) else mean_over_views(arrays[variable])
        return np.moveaxis(values, keys.index(along), -1).reshape(-1, len(x))[:, order]

    others = [key for key in keys if key != along]
    series = list(itertools.product(*(grid[key] for key in others)))
    for i, values in enumerate(series):
        parts = [
            str(v) if isinstance(v, str) else f"{key.split('.')[-1]} = {label_of(v)}"
            for key, v in zip(others, values, strict=True)
        ]
        ends = zip(*(curves(name + end)[i] for end in ("", "_low", "_high")), strict=True)
        results = [dict(zip(("value", "low", "high"), point, strict=True)) for point in ends]
        style, label = series_style(i), (", ".join(parts) or "Measured") if i < _MOST_LEGEND_ENTRIES else None
        ax.plot(x[order], curves(theory)[i], "-" if numeric else "_", color=style["color"], lw=1, ms=16)
        error_bars(ax, x[order], results, **style, ls="", label=label)
    if len(series) > _MOST_LEGEND_ENTRIES:
        ax.plot([], [], " ", label=f"and {len(series) - _MOST_LEGEND_ENTRIES} more series")
    if (infeasible := curves("infeasible_trials") > 0).any():
        marked = np.broadcast_to(x[order], infeasible.shape)[infeasible], curves(name)[infeasible]
        ax.plot(*marked, "x", color="red", ms=9, mew=1.2, label="Infeasible in some trials")
    ax.plot(
        [],
        [],
        color=COLOURS[7] if others else COLOURS[0],
        lw=1,
        label="Predicted" if name == "aircomp_mse" else "Exact bound",
    )
    if not numeric:
        ax.set_xticks(x, [str(label_of(value)) for value in grid[along]], parse_math=False)
        ax.set_xlim(-0.5, len(x) - 0.5)
    elif x.min() > 0 and x.max() >= 30 * x.min() and not along.endswith(("_db", "_dbm")):
        ax.set_xscale("log")
    short = all(isinstance(value, str) for values in series for value in values) and len(others) < 2
    return finish(
        ax,
        _axis_label(along),
        ylabel,
        log=True,
        whole_x=bool(numeric) and x.dtype.kind == "i" and ax.get_xscale() == "linear",
        columns=3 if short else 2 if len(others) < 2 else 1,
    )
