"""A sweep's figures. Each series has its own marker and dashes, so that they stay apart in grey."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, FuncFormatter, NullLocator

from linksim._base.arrays import Array
from linksim._experiment.studies.sweep_statistics import mean_over_views
from linksim._experiment.studies.sweeping import Grid, axis_labels, label_of
from linksim._report.figures.canvas import COLOURS, error_bars, finish, series_style
from linksim._report.key_labels import axis_label, value_label


class SweepFigure(NamedTuple):
    label: str
    theory: str
    limit: str


SWEEP_FIGURES = {
    "aircomp_mse": SweepFigure("AirComp MSE", "aircomp_mse_predicted", "aircomp_mse_limit"),
    "range_mse_m2": SweepFigure("Range MSE (m²)", "range_crlb_m2", "range_mse_limit_m2"),
    "velocity_mse_m2s2": SweepFigure("Velocity MSE (m²/s²)", "velocity_crlb_m2s2", "velocity_mse_limit_m2s2"),
    "angle_mse_deg2": SweepFigure("Angle MSE (deg²)", "angle_crlb_deg2", "angle_mse_limit_deg2"),
    "tracked_position_mse_m2": SweepFigure("Tracked position MSE (m²)", "position_pcrb_m2", "none"),
}
_DASHES: tuple[Any, ...] = (
    "-",
    (0, (4, 1.5)),
    (0, (5, 1.2, 1, 1.2)),
    (0, (2, 1)),
    (0, (5, 1, 1, 1, 1, 1)),
    (0, (8, 2)),
)
_MOST_LEGEND_ENTRIES = 16
_LINE_CHARACTERS = 56  # of a legend's row or of the ticks' labels, in one column of print
_HANDLE_CHARACTERS = 8


class _Curves:
    """The first numeric key runs along x, and the others make the series."""

    def __init__(self, grid: Grid, arrays: dict[str, Array]) -> None:
        labels = {key: axis_labels(values) for key, values in grid.items()}
        numeric = [key for key, v in labels.items() if v.dtype.kind != "U" and np.isfinite(v).all() and len(v) > 1]
        self.is_numeric, self.key = bool(numeric), numeric[0] if numeric else max(grid, key=lambda key: len(grid[key]))
        x = labels[self.key] if numeric else np.arange(len(grid[self.key]))
        self._arrays, self._axis, self._order, self.x = arrays, list(grid).index(self.key), np.argsort(x), np.sort(x)
        others = [[value_label(key, value) for value in grid[key]] for key in grid if key != self.key]
        self.names = [", ".join(parts) for parts in itertools.product(*(one for one in others if len(one) > 1))]
        self._keys = len(grid)

    def __call__(self, variable: str, over_views: Any = mean_over_views) -> Array:
        """``[series, x]``. An older sweep may lack a variable."""
        values = self._arrays.get(variable, np.full(self._arrays["aircomp_mse"].shape, np.nan))
        values = over_views(values) if values.ndim > self._keys else values
        return np.moveaxis(values, self._axis, -1).reshape(-1, len(self.x))[:, self._order]

    def x_of(self, series: int) -> Array:
        """Side by side, within each category."""
        count = len(self.names)
        return self.x if self.is_numeric else self.x + 0.6 * (series - (count - 1) / 2) / count


def draw_sweep(ax: Axes, grid: Grid, arrays: dict[str, Array], name: str) -> Axes:
    """Markers are measured, and lines are theory."""
    figure, curves = SWEEP_FIGURES[name], _Curves(grid, arrays)
    theory = {"aircomp_mse": "Predicted", "tracked_position_mse_m2": "Posterior bound"}.get(name, "Exact bound")
    lines, several = curves(figure.theory), len(curves.names) > 1
    # Each line has its own entry, unless all are the same or there are too many.
    is_shared = several and bool(np.allclose(lines, lines[0], rtol=1e-9, atol=0, equal_nan=True))
    is_named = not is_shared and 2 * len(curves.names) <= _MOST_LEGEND_ENTRIES
    for i, label in enumerate(curves.names):
        ends = zip(*(curves(name + end)[i] for end in ("", "_low", "_high")), strict=True)
        style: dict[str, Any] = series_style(i) | {"markerfacecolor": "white" if i % 2 else None}
        results = [dict(zip(("value", "low", "high"), point, strict=True)) for point in ends]
        error_bars(ax, curves.x_of(i), results, **style, ls="", zorder=3)
        line: dict[str, Any] = {"ls": _DASHES[i % len(_DASHES)]} if curves.is_numeric else {"ls": "", "marker": "_"}
        line |= (
            {"color": "black"} | ({"ls": "-"} if curves.is_numeric else {}) if is_shared else {"color": style["color"]}
        )
        ax.plot(curves.x_of(i), lines[i], lw=1, ms=12, **line)
        if i < _MOST_LEGEND_ENTRIES:
            ax.plot([], [], **style, ls="", label=label or "Measured")
        if is_named and np.isfinite(lines[i]).any():
            ax.plot([], [], lw=1, ms=12, **line, label=f"{label}: {theory.lower()}" if label else theory)
    if (more := len(curves.names) - _MOST_LEGEND_ENTRIES) > 0:
        ax.plot([], [], " ", label=f"and {more} more series")
    if not is_named:
        ax.plot(
            [],
            [],
            color="black" if is_shared else COLOURS[7],
            lw=1,
            label=theory if is_shared else f"Lines: {theory.lower()}",
        )
    if name == "aircomp_mse" and curves.is_numeric:
        _draw_levels(ax, curves, curves("aircomp_mse_lower_bound"), "Lower bound", color="black", lw=0.8, ls=":")
    _draw_limits(ax, curves, figure.limit)
    if (infeasible := curves("infeasible_trials") > 0).any():
        x = np.array([curves.x_of(i) for i in range(len(curves.names))])
        ax.plot(
            x[infeasible],
            curves(name)[infeasible],
            "o",
            color="0.35",
            mfc="none",
            ms=11,
            mew=0.6,
            zorder=1.8,
            label="Infeasible trials",
        )
    _scale_x(ax, curves, grid[curves.key])
    widest = max(map(len, ax.get_legend_handles_labels()[1])) + _HANDLE_CHARACTERS
    is_whole = curves.is_numeric and curves.x.dtype.kind == "i" and ax.get_xscale() == "linear"
    columns = max(1, _LINE_CHARACTERS // widest)
    return finish(ax, axis_label(curves.key), figure.label, log=True, whole_x=is_whole, columns=columns)


def _draw_limits(ax: Axes, curves: _Curves, variable: str) -> None:
    least, most = (curves(variable, lambda v, pick=pick: pick.reduce(v, (-2, -1))) for pick in (np.fmin, np.fmax))
    label = "Limit" if np.array_equal(least, most, equal_nan=True) else "Tightest limit"
    _draw_levels(ax, curves, least, label, color="0.6", lw=2.5, alpha=0.7, zorder=1.5)


def _draw_levels(ax: Axes, curves: _Curves, levels: Array, label: str, **style: Any) -> None:
    """Each distinct curve of ``levels[series, x]``, under one entry of the legend."""
    for i, level in enumerate({row.tobytes(): row for row in levels if np.isfinite(row).any()}.values()):
        if np.ptp(level) == 0:
            ax.axhline(level[0], label=label * (i == 0), **style)
        else:
            steps: dict[str, Any] = {} if curves.is_numeric else {"drawstyle": "steps-mid"}
            ax.plot(curves.x, level, label=label * (i == 0), **style | steps)


def _scale_x(ax: Axes, curves: _Curves, values: list[Any]) -> None:
    x = curves.x
    if not curves.is_numeric:
        labels = [str(label_of(value)) for value in values]
        crowded = (max(map(len, labels)) + 2) * len(labels) > _LINE_CHARACTERS - 8
        turned: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        ax.set_xticks(x, labels, parse_math=False, **turned)
        ax.set_xlim(-0.5, len(x) - 0.5)
        return
    geometric = x[0] > 0 and (x[-1] >= 30 * x[0] or (len(x) > 2 and np.ptp(x[1:] / x[:-1]) < 1e-9))
    if geometric and not curves.key.endswith(("_db", "_dbm")):
        ax.set_xscale("log")
        if len(x) <= 8 and np.diff(np.log(x)).min() > np.log(x[-1] / x[0]) / 10:
            ax.set_xticks(x)
            ax.xaxis.set_minor_locator(NullLocator())
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    if curves.key.endswith(("_hz", "_s")):
        ax.xaxis.set_major_formatter(EngFormatter(sep=""))
