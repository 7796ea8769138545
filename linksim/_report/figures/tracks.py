"""The figures of episodes. Each reads the variables that it needs as ``[episode, frame, ...]``."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from linksim._base.arrays import Array, FloatArray
from linksim._experiment.statistics.means import quotient
from linksim._report.figures.canvas import COLOURS, finish

Read = Callable[[str], Array]
_MOST_NUMBERED = 24
_MOST_POINTS = 400  # along the time; more frames are averaged


def draw_tracks(ax: Axes, read: Read, clutter_m: FloatArray) -> Axes:
    """Of the first episode that is read."""
    devices_m, truth_m, ids, tracks_m = (
        read(name)[0] for name in ("device_position_m", "target_position_m", "track_id", "track_position_m")
    )
    for index, path_m in enumerate(truth_m.swapaxes(0, 1)):
        ax.plot(*path_m[:, :2].T, color="0.8", lw=5, solid_capstyle="round", label="True paths" * (index == 0))
    for number in np.unique(ids[ids >= 0]).tolist():
        path_m, colour = tracks_m[ids == number], COLOURS[1 + number % 5]
        ax.plot(*path_m[:, :2].T, color=colour, lw=1, marker="o", ms=3, markevery=[-1], label="Tracks" * (number == 0))
        if number < _MOST_NUMBERED:
            ax.annotate(
                str(number), path_m[-1, :2], xytext=(4, 4), textcoords="offset points", fontsize=8, color=colour
            )
    if np.ptp(devices_m, axis=0).any():
        ax.plot(devices_m[[0, -1], :, 0], devices_m[[0, -1], :, 1], ":", color=COLOURS[0], lw=1)
    ax.plot(*devices_m[-1, :, :2].T, "^", color=COLOURS[0], label="Devices")
    if len(clutter_m):
        ax.plot(*clutter_m[:, :2].T, "s", color=COLOURS[7], label="Clutter")
    ax.set_aspect("equal", adjustable="datalim")
    return finish(ax, "x (m)", "y (m)", columns=4)


def draw_track_errors(ax: Axes, read: Read, target: int, interval_s: float) -> Axes:
    truth_m = read("target_position_m")[:, :, target]
    squares = {
        label: ((read(name)[:, :, target] - truth_m) ** 2).sum(-1)
        for label, name in (("Single frames", "target_position_estimate_m"), ("Tracked", "target_position_tracked_m"))
    }
    squares["Posterior bound"] = np.einsum("efaa->ef", read("target_position_pcrb_m2")[:, :, target])
    for (label, values), colour, dashes in zip(
        squares.items(), (COLOURS[7], COLOURS[1], "black"), ("-", "-", "--"), strict=True
    ):
        time_s, mean = _over_time(values, interval_s)
        ax.plot(time_s, np.sqrt(mean), color=colour, ls=dashes, lw=1.2, marker="." * (len(mean) < 10), label=label)
    return finish(ax, "Time (s)", "RMS position error (m)", log=True, columns=3, empty="The target was never there.")


def draw_aircomp_over_time(ax: Axes, read: Read, interval_s: float) -> Axes:
    for name, label, colour, dashes in (
        ("aircomp_mse", "Measured", COLOURS[0], "-"),
        ("aircomp_mse_predicted", "Predicted", "black", ":"),
    ):
        time_s, mean = _over_time(read(name), interval_s)
        ax.plot(time_s, mean, color=colour, ls=dashes, lw=1.2, marker="." * (len(mean) < 10), label=label)
    return finish(ax, "Time (s)", "AirComp MSE", log=True, columns=2)


def _over_time(values: FloatArray, interval_s: float) -> tuple[FloatArray, FloatArray]:
    """The mean of the finite ``values[episode, frame]``."""
    frames, finite = np.arange(values.shape[1]), np.isfinite(values)
    group = frames // -(-len(frames) // _MOST_POINTS)
    sums, counts = (np.bincount(group, one.sum(0)) for one in (np.where(finite, values, 0), finite))
    return np.bincount(group, frames) / np.bincount(group) * interval_s, quotient(sums, counts)
