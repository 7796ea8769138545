"""The maps of a study of coverage."""

from collections.abc import Mapping, Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from linksim._base.arrays import Array, FloatArray
from linksim._report.figures.canvas import finish
from linksim._scenario.geometry import Geometry

MAP_LABELS = {
    "location_probability": "Probability of location",
    "position_bound_m": "Position bound (m)",
    "power_needed_dbm": "Power needed (dBm)",
    "detection_probability": "Probability of detection",
}
_NOWHERE = {"position_bound_m": "Not located", "power_needed_dbm": "No power is enough"}
_GREY, _MOST_NUMBERED = "#d0d0d0", 24
_SHOWN = 0.01, 0.99  # the quantiles between which the colours are spread


def draw_map(
    ax: Axes,
    arrays: Mapping[str, Array],
    name: str,
    device: int,
    geometry: Geometry,
    has_arrays: bool,
    checked_m: Sequence[Sequence[float]],
) -> Axes:
    values = arrays[name][..., device] if name == "detection_probability" else arrays[name]
    edges_m, finite = (
        (_edges(arrays["x_m"], arrays["y_m"]), _edges(arrays["y_m"], arrays["x_m"])),
        values[np.isfinite(values)],
    )
    norm, colours, shown = Normalize(0, 1), "viridis", values
    if name in _NOWHERE:
        low, high = np.quantile(finite, _SHOWN) if finite.size else (1.0, 1.0)
        norm = LogNorm(low / 1.01, high * 1.01) if name == "position_bound_m" else Normalize(low - 0.1, high + 0.1)
        colours, shown = "viridis_r", np.where(values == np.inf, np.nan, np.maximum(values, low))
        if (values == np.inf).any():
            ax.plot([], [], "s", color=_GREY, label=_NOWHERE[name])
    mesh = ax.pcolormesh(
        *edges_m, shown, norm=norm, cmap=matplotlib.colormaps[colours].with_extremes(bad=_GREY), rasterized=True
    )
    if finite.size:
        bar = ax.figure.colorbar(
            mesh,
            ax=ax,
            label=MAP_LABELS[name],
            extend="both" if name in _NOWHERE else "neither",
            pad=0.03,
            format="%.3g",
        )
        bar.ax.yaxis.set_minor_formatter("{x:.3g}" if name == "position_bound_m" and high < 8 * low else "")
    _draw_radios(
        ax, geometry, device if name == "detection_probability" else None, has_arrays, float(np.ptp(edges_m[0])) / 15
    )
    if len(checked_m):
        ax.plot(*np.array(checked_m)[:, :2].T, "X", color="white", mec="black", label="Simulated")
    ax.set_aspect("equal", adjustable="datalim")
    finish(ax, "x (m)", "y (m)", columns=4).grid(False)
    return ax


def _edges(axis: FloatArray, other: FloatArray) -> FloatArray:
    """Of the cells around the points. A single line is a tenth as wide as it is long."""
    if len(axis) == 1:
        return axis + np.array([-0.5, 0.5]) * (np.ptp(other) / 10 or 1)
    middles = (axis[1:] + axis[:-1]) / 2
    return np.r_[2 * axis[0] - middles[0], middles, 2 * axis[-1] - middles[-1]]


def _draw_radios(ax: Axes, geometry: Geometry, own: int | None, has_arrays: bool, reach_m: float) -> None:
    devices_m = geometry.devices.position_m[0, :, :2]
    for bodies_m, label, marker in (
        (devices_m, "Devices", "^"),
        (geometry.clutter.position_m[0], "Clutter", "s"),
        (geometry.targets.position_m[0, 1:], "Other targets", "o"),
    ):
        if len(bodies_m):
            ax.plot(
                *bodies_m[:, :2].T, marker, color="white", mec="black", ms=7 if label == "Devices" else 5, label=label
            )
    if own is not None:
        ax.plot(*devices_m[own], "^", color="red", mec="black", ms=8)
    for number, (position_m, heading_rad) in enumerate(
        zip(devices_m[:_MOST_NUMBERED], geometry.heading_rad[0], strict=False)
    ):
        box = {"boxstyle": "round,pad=0.1", "facecolor": "white", "linewidth": 0, "alpha": 0.8}
        ax.annotate(str(number), position_m, xytext=(6, 5), textcoords="offset points", fontsize=7, bbox=box)
        if has_arrays:
            ax.plot(
                *(position_m + np.outer([0, reach_m], [np.cos(heading_rad), np.sin(heading_rad)])).T, color="red", lw=1
            )
