"""The figures of a run. Each draws on the axes that it is given."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from linksim._base.arrays import Array
from linksim._base.errors import InputError
from linksim._base.units import to_db
from linksim._experiment.running.replay import Example
from linksim._experiment.statistics.quantities import Quantity
from linksim._link.planning.design import FIXED_METHODS
from linksim._report.figures.canvas import COLOURS, error_bars, finish, floats
from linksim._scenario.geometry import Geometry

_MAP_DEPTH_DB = 40
_MARGIN_CELLS = 3
_MOST_STRIPS = 12
_MOST_NUMBERED = 32
_UNMEASURED = "No error was measured, since no target was detected."
_ELLIPSE_95 = np.sqrt(-2 * np.log(0.05))


def draw_range_doppler(ax: Axes, example: Example, device: int = 0) -> Axes:
    scenario, found = example.scenario, example.variables
    speeds, ranges = example.map_axes
    level_db = np.maximum(to_db(found["range_doppler_map"][device]), -400)
    half_m, half_mps = scenario.numerology.range_cell_m / 4, scenario.numerology.velocity_cell_mps / 4
    extent = ranges[0] - half_m, ranges[-1] + half_m, speeds[0] - half_mps, speeds[-1] + half_mps
    limits = level_db.max() - _MAP_DEPTH_DB, level_db.max()
    image = ax.imshow(level_db, origin="lower", extent=extent, aspect="auto", clim=limits, interpolation="none")
    ax.figure.colorbar(image, ax=ax, label="Echo gain (dB)", fraction=0.16, pad=0.03, use_gridspec=False)
    truth = [found[name][device][found.get("present", ...)] for name in ("range_m", "velocity_mps")]
    estimates = [
        found.get(f"detection_{name}", found[stored])[device]
        for name, stored in (("range_m", "range_estimate_m"), ("velocity_mps", "velocity_estimate_mps"))
    ]
    windows = _around(truth[0], 4 * half_m, extent[:2]), _around(truth[1], 4 * half_mps, extent[2:])
    kinds: tuple[tuple[Any, str, dict[str, Any]], ...] = (
        (truth, "True", {"marker": "o", "mfc": "none", "color": "red", "ms": 10}),
        (estimates, "Estimated", {"marker": "P", "color": "white", "mec": "black", "mew": 0.6}),
    )
    for points, label, style in kinds:
        outside = np.any([(v < low) | (v > high) for v, (low, high) in zip(points, windows, strict=True)], 0).sum()
        ax.plot(*points, ls="", label=label + f" ({outside} off this view)" * bool(outside), **style)
    ax.set(xlim=windows[0], ylim=windows[1])
    finish(ax, "Range (m)", "Closing speed (m/s)", columns=2).grid(False)
    return ax


def _around(values: Array, cell: float, ends: tuple[float, ...]) -> tuple[float, float]:
    """A few cells on each side of the targets, or the whole axis if there is none or one is beyond it."""
    if not values.size or values.min() < ends[0] or values.max() > ends[1]:
        return ends[0], ends[1]
    return max(values.min() - _MARGIN_CELLS * cell, ends[0]), min(values.max() + _MARGIN_CELLS * cell, ends[1])


def draw_power(ax: Axes, example: Example, device: int = 0) -> Axes:
    ofdm, found = example.scenario.numerology, example.variables
    power_mw, gain = (np.abs(found[name][device]) ** 2 for name in ("precoder", "uplink_response"))
    edges = np.append(ofdm.indices, ofdm.indices[-1] + 1) - 0.5
    ax.stairs(power_mw, edges, fill=True, color=COLOURS[0], alpha=0.6, label="Power |B|²")
    ax.plot([], [], color=COLOURS[1], label="Channel |H|²")
    finish(ax, "Subcarrier", "Power (mW)", whole_x=True, columns=2)
    twin = ax.twinx()
    twin.plot(
        ofdm.indices, np.where(gain > 0, to_db(gain), np.nan), color=COLOURS[1], marker="." * (ofdm.subcarriers < 8)
    )
    twin.set_ylabel("Channel gain (dB)")
    return ax


def draw_all_power(ax: Axes, example: Example) -> Axes:
    """One strip for each of the first devices: its power, under its channel's magnitude scaled to the strip."""
    ofdm = example.scenario.numerology
    power_mw = np.abs(example.variables["precoder"][:_MOST_STRIPS]) ** 2
    size = np.abs(example.variables["uplink_response"][:_MOST_STRIPS])
    edges = np.append(ofdm.indices, ofdm.indices[-1] + 1) - 0.5
    labels = f"Power |B|² (tallest {power_mw.max():.2g} mW)", "Channel |H|"
    for device, (power, channel) in enumerate(zip(power_mw / (power_mw.max() or 1), size, strict=True)):
        first = device == 0
        heights = device + 0.9 * np.append(power, power[-1])
        ax.fill_between(edges, device, heights, step="post", color=COLOURS[0], alpha=0.6, lw=0, label=labels[0] * first)
        curve = np.where(ofdm.used, device + 0.9 * channel / (channel.max() or 1), np.nan)
        ax.plot(ofdm.indices, curve, color=COLOURS[1], lw=1, label=labels[1] * first)
    ax.set_yticks(range(len(size)))
    count = example.scenario.device_count
    return finish(
        ax,
        "Subcarrier",
        "Device" + f" (the first {len(size)} of {count})" * (len(size) < count),
        whole_x=True,
        columns=2,
    )


def draw_errors(ax: Axes, summary: dict[str, Any], quantity: Quantity) -> Axes:
    if not (views := summary["sensing"]):
        raise InputError("An empty scene has no errors to draw.")
    targets = views[-1]["target"] + 1
    x = [view["device"] + 0.6 * (view["target"] - (targets - 1) / 2) / targets for view in views]
    entries = [view[quantity.name] for view in views]
    width = min(22.0, 200 / len(views))
    for key, label, colour in (
        ("limit", "Limit", COLOURS[1]),
        ("predicted", "Predicted", COLOURS[2]),
        ("crlb", "Exact bound", "black"),
        ("crlb_paper", "Paper's bound", COLOURS[7]),
    ):
        if any(entry.get(key) is not None for entry in entries):
            levels = floats([entry[key] or None for entry in entries])
            ax.plot(x, levels, "_", color=colour, label=label, ms=width, mew=4 if key == "predicted" else 1.5)
    if "mse" in entries[0]:
        error_bars(
            ax, x, [entry["mse"] for entry in entries], color=COLOURS[0], marker="o", ms=4, ls="", label="Measured"
        )
        if all(entry["mse"]["value"] is None for entry in entries) and len(ax.lines) > 1:
            ax.text(0.5, 0.06, _UNMEASURED, ha="center", transform=ax.transAxes, color=COLOURS[0])
    ax.set_xlim(-0.5, summary["devices"] - 0.5)
    label = "Device" + ", and each target from left to right" * (targets > 1)
    return finish(
        ax,
        label,
        f"{quantity.name.capitalize()} MSE ({quantity.symbol})",
        log=True,
        whole_x=True,
        columns=3 if "predicted" in entries[0] else 4,
        empty=_UNMEASURED,
    )


def draw_convergence(ax: Axes, example: Example) -> Axes:
    history, method = example.convergence, example.scenario.design.method
    names = ("Without limits", "Meeting the limits") if method == "optimal" else ("Alternation", "Refinement")
    if history is None and "aircomp_mse_predicted" in example.variables:
        ax.plot([1], [example.variables["aircomp_mse_predicted"]], "o", color=COLOURS[0], label="Given design")
    for phase, name in enumerate(names if history else (), 1):
        assert history is not None
        if (steps := np.flatnonzero(history.phase == phase)).size:
            label = "Closed form" if method in FIXED_METHODS else name
            ax.plot(
                steps + 1,
                history.mse[steps],
                ".-",
                color=COLOURS[phase - 1],
                ms=5 if steps.size < 60 else 0,
                label=label,
            )
    if (bound := example.variables.get("aircomp_mse_lower_bound")) is not None:
        ax.axhline(float(bound), color="black", ls="--", lw=1, label="Certified lower bound")
    return finish(
        ax,
        "Iteration",
        "Predicted AirComp MSE",
        log=True,
        whole_x=True,
        columns=3,
        empty="Nothing to show: this scheme needs no design.",
    )


def draw_scene(ax: Axes, geometry: Geometry, estimates_m: Array | None, has_arrays: bool, present: Array) -> Axes:
    """The first trial of the geometry."""
    devices, targets, clutter = geometry.devices[0], geometry.targets[0], geometry.clutter[0]
    kinds = (
        (devices, "Devices", "^", COLOURS[0]),
        (targets, "Targets", "o", COLOURS[1]),
        (clutter, "Clutter", "s", COLOURS[7]),
    )
    fastest = max(np.abs(bodies.velocity_mps).max(initial=1e-9) for bodies, *_ in kinds)
    size_m = np.ptp(np.concatenate([bodies.position_m for bodies, *_ in kinds])[:, :2], axis=0).max()
    for bodies, label, marker, colour in kinds:
        if len(shown := bodies.position_m[present if bodies is targets else ...]):
            cut = f" (first {_MOST_NUMBERED} marked)" * (
                len(bodies.position_m) > _MOST_NUMBERED and bodies is not clutter
            )
            ax.plot(*shown[:, :2].T, marker, color=colour, label=label + cut)
        for number, (position, velocity) in enumerate(
            zip(bodies.position_m[:_MOST_NUMBERED, :2], bodies.velocity_mps[:_MOST_NUMBERED, :2], strict=True)
        ):
            if bodies is targets and not present[number]:
                continue
            if bodies is not clutter:
                ax.annotate(str(number), position, xytext=(4, 4), textcoords="offset points", fontsize=8, color=colour)
            if velocity.any():
                step = velocity / fastest * size_m / 8
                ax.arrow(*position, *step, color=colour, head_width=size_m / 60, linewidth=0.8)
    if has_arrays:
        reach = size_m / 10 * np.array([np.cos(geometry.heading_rad[0]), np.sin(geometry.heading_rad[0])])
        ends = np.stack([devices.position_m[:, :2].T, devices.position_m[:, :2].T + reach], 1)
        ax.plot(*ends, ":", color=COLOURS[0], lw=1)[0].set_label("Broadside")
    if estimates_m is not None and np.isfinite(estimates_m).any():
        ax.plot(
            estimates_m[..., 0].ravel(), estimates_m[..., 1].ravel(), ".", color="black", ms=1, label="Fused estimates"
        )
    ax.set_aspect("equal", adjustable="datalim")
    return finish(ax, "x (m)", "y (m)", columns=4 - has_arrays)


def draw_fused(ax: Axes, summary: dict[str, Any], errors_m: Array, target: int = 0) -> Axes:
    """The fused estimates about the truth, with the ellipse that holds 95% of an efficient estimator's."""
    ax.plot(*errors_m[:, target, :2].T, ".", color=COLOURS[0], ms=3, alpha=0.6, label="Fused estimates")
    covariance = floats(summary["fusion"][target].get("position", {}).get("crlb_covariance", [[None] * 2] * 2))[:2, :2]
    if np.isfinite(covariance).all():
        variances, directions = np.linalg.eigh(covariance)
        width, height = 2 * _ELLIPSE_95 * np.sqrt(np.maximum(variances, 0))
        angle = np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))
        ax.add_patch(
            Ellipse(
                (0, 0),
                width,
                height,
                angle=angle,
                fill=False,
                color=COLOURS[1],
                lw=1.5,
                zorder=3,
                label="95% ellipse of the bound",
            )
        )
    ax.set_aspect("equal", adjustable="datalim")
    return finish(ax, "Error in x (m)", "Error in y (m)", columns=2, empty="The target was never located.")


def draw_position_errors(ax: Axes, summary: dict[str, Any]) -> Axes:
    """The share of the frames within each error. A curve ends below 100% where its target is not always located."""
    errors = [entry["position_error_m"] for entry in summary["fusion"]]
    for target, error in enumerate(errors[:_MOST_STRIPS]):
        if len(within_m := floats([value for value in error["percentiles"] if value is not None])):
            style: dict[str, Any] = {
                "color": COLOURS[target % len(COLOURS)],
                "ls": "-" if target < len(COLOURS) else "--",
            }
            ax.step(
                np.r_[within_m[0], within_m],
                np.arange(len(within_m) + 1),
                where="post",
                label=f"Target {target}",
                **style,
            )
    if ax.lines:
        ax.set(xscale="log", ylim=(0, 102))
        if (limit := errors[0]["limit"]) is not None:
            corner = [limit, limit, max(ax.get_xlim()[1], 1.5 * limit)], [0, *[errors[0]["percentile"]] * 2]
            ax.plot(*corner, color="0.6", lw=2.5, zorder=1.5, label="Limit")
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        low, high = ax.get_xlim()
        ax.xaxis.set_major_locator(LogLocator(subs=(1.0,) if high > 300 * low else (1.0, 2.0, 5.0)))
        ax.xaxis.set_minor_locator(NullLocator())
    return finish(
        ax,
        f"{'Tracked' if 'tracks' in summary else 'Fused'} position error (m)",
        "Frames within it (%)",
        columns=4,
        empty="No target was located.",
    )
