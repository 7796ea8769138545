"""What all figures share. They are drawn without pyplot, so a run needs no display and leaves no state."""

import base64
import io
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from linksim._base.arrays import FloatArray

Drawing = Callable[[Axes], object]
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")  # colour-blind safe
MARKERS = "osD^vPX<"
_COLUMN_INCHES = 3.5
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "svg.fonttype": "none",
    "svg.hashsalt": "linksim",
    "pdf.fonttype": 42,
    "axes.titlesize": 9,
}


def series_style(index: int) -> dict[str, Any]:
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": MARKERS[(index + index // 8) % len(MARKERS)],
        "markersize": 4,
    }


def floats(values: Any) -> FloatArray:
    """A summary's numbers, with NaN for its nulls."""
    return np.array(values, float)


def error_bars(ax: Axes, x: Any, results: Sequence[dict[str, Any]], **style: Any) -> None:
    value, low, high = (floats([result[end] for result in results]) for end in ("value", "low", "high"))
    ax.plot(x, value, **style)
    ax.vlines(
        x,
        np.maximum(low, value / 100) if (value > 0).all() else low,
        np.minimum(high, np.where(value > 0, 100 * value, high)),
        color=style["color"],
        linewidth=1,
    )


def finish(
    ax: Axes,
    xlabel: str,
    ylabel: str,
    *,
    log: bool = False,
    whole_x: bool = False,
    columns: int = 0,
    empty: str = "Nothing to show: no value is finite.",
) -> Axes:
    """Label the axes, and put the legend above them in so many ``columns``. With no points, they say ``empty``."""
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(ylabel)
    if not _has_points(ax):
        ax.text(0.5, 0.5, empty, ha="center", va="center", transform=ax.transAxes, wrap=True)
        ax.set(xticks=[], yticks=[])
        return ax
    if log and ax.dataLim.ymax > 0:
        ax.set_yscale("log")
        low, high = ax.get_ylim()
        steps = (1.0,) if high > 300 * low else (1.0, 2.0, 5.0)
        ax.yaxis.set_major_locator(
            LogLocator(subs=steps, numticks=8) if high > 6 * low else MaxNLocator(7, steps=[1, 2, 5])
        )
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.4g}"))
        ax.yaxis.set_minor_locator(NullLocator())
    if whole_x:
        ax.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    ax.grid(alpha=0.25)
    if columns and ax.get_legend_handles_labels()[0]:
        _legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, fontsize=8, handlelength=2)
    return ax


def _has_points(ax: Axes) -> bool:
    drawn = any(np.isfinite(line.get_xydata()).all(-1).any() for line in ax.lines)
    return (
        drawn
        or bool(ax.images or ax.patches)
        or any(one.get_paths() for one in ax.collections if not isinstance(one, LineCollection))
    )


def as_data_uri(drawing: Drawing) -> str:
    """An SVG for a page. Fixed margins take a fraction of the time of an automatic layout."""
    with matplotlib.rc_context(_STYLE):
        figure = Figure((5.0, 3.6))
        ax = figure.add_axes((0.15, 0.13, 0.81, 0.75))
        drawing(ax)
        if (legend := ax.get_legend()) and len(legend.get_texts()) > 4:
            figure.set_size_inches(5.0, 3.3 + 0.17 * len(legend.get_texts()))
            ax.set_position((0.15, 0.47 / figure.get_figheight(), 0.81, 2.7 / figure.get_figheight()))
        image = io.BytesIO()
        figure.savefig(image, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def save_for_print(drawing: Drawing, *paths: Any) -> None:
    """One column wide, with embedded TrueType fonts. The page grows for the legend, so the axes keep their height."""
    with matplotlib.rc_context(_STYLE | {"font.size": 8}):
        figure = Figure((_COLUMN_INCHES, 2.5), layout="constrained")
        drawing(ax := figure.add_subplot())
        if legend := ax.get_legend():
            entries = ax.get_legend_handles_labels()
            legend.remove()
            for count in range(4, 0, -1):
                legend = _legend(figure, *entries, loc="outside upper center", ncols=count, fontsize=7)
                if (box := legend.get_window_extent()).width <= _COLUMN_INCHES * figure.dpi or count == 1:
                    break
                legend.remove()
            figure.set_figheight(2.5 + box.height / figure.dpi)
        for path in paths:
            figure.savefig(path, dpi=300)


def _legend(owner: Any, *entries: Any, **style: Any) -> Any:
    spacing = {"columnspacing": 1.0, "handletextpad": 0.4, "borderaxespad": 0.1, "handlelength": 2.6}
    legend = owner.legend(*entries, frameon=False, **spacing | style)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return legend
