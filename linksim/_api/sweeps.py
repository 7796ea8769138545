"""Sweeps."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from linksim._api.options import Options, PathArgument, Request
from linksim._api.outcome import Outcome, given_or_new, import_xarray, output_folder, require_choice
from linksim._base.activity import note_progress
from linksim._base.arrays import Array
from linksim._base.errors import gathering_warnings
from linksim._base.version import VERSION
from linksim._experiment.running.identity import identity
from linksim._experiment.running.monte_carlo import blocks
from linksim._experiment.statistics.tally import Tally
from linksim._experiment.studies import sweeping
from linksim._experiment.studies.pairing import Pairing
from linksim._experiment.studies.sweep_files import SWEEP_FILES, grid_summary, write_sweep
from linksim._experiment.studies.sweep_statistics import POINT_COLUMNS, VIEW_COLUMNS, statistics, warn_of_idle_keys
from linksim._experiment.verdict.summary import Summary, heading, input_facts, summarise
from linksim._io.results.plain_text import strict
from linksim._report.figures import sweeps as sweep_figures
from linksim._report.figures.canvas import save_for_print
from linksim._report.latex import latex_table
from linksim._report.page import Panel, drawn
from linksim._report.study_tables import sweep_tables
from linksim._scenario.loading import ScenarioSource
from linksim._scenario.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OUTPUTS = [
    *SWEEP_FILES,
    "sweep.tex",
    *(f"{name}.{kind}" for name in sweep_figures.SWEEP_FIGURES for kind in ("pdf", "png")),
]


class Sweep(Outcome):
    """The statistics of a grid of scenarios, from ``sweep`` or ``load``.

    ``sweep[name]`` is a statistic over the grid's axes, and then over device and target where it has them. Iterating
    gives the names. ``summary["differences"]`` has the paired differences between its methods.

    Example:
        >>> import linksim
        >>> linksim.sweep("paper", over={"uplink.taps": [1, 8]}, trials=4)["range_mse_m2"].shape
        (2, 5, 1)
    """

    def __init__(
        self,
        summary: Summary,
        scenario: Scenario,
        grid: sweeping.Grid,
        arrays: dict[str, Array],
        provenance: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(summary, scenario)
        self._grid, self._arrays = grid, arrays
        self._provenance = provenance or {"scenario": scenario.to_toml(), "linksim_version": VERSION}

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __getitem__(self, name: str) -> Array:
        return self._arrays[name]

    def save(self, out: PathArgument, *, overwrite: bool = False) -> Path:
        """Write the folder that ``out=`` would have written, and return the path of its sweep.h5."""
        return self._saved(out, overwrite, _OUTPUTS, self._write) / "sweep.h5"

    def _write(self, folder: Path) -> None:
        write_sweep(folder, self.summary, self._grid, self._arrays, self._provenance)
        (folder / "sweep.tex").write_text(latex_table(next(sweep_tables(self.summary))), "utf-8")
        for name, panel in zip(self._figures, drawn("The figures", self._panels) or [], strict=False):
            drawn(panel.title, partial(save_for_print, panel.drawing, folder / f"{name}.pdf", folder / f"{name}.png"))
        self._write_report(folder)

    def to_xarray(self) -> Any:
        """The content of sweep.h5 as an ``xarray.Dataset``. An axis has its key's name, with underscores for dots."""
        axes = {sweeping.axis_name(key): sweeping.axis_labels(values) for key, values in self._grid.items()}
        axes |= dict(zip(("device", "target"), map(np.arange, self["outlier_rate"].shape[-2:]), strict=True))
        variables = {
            name: (
                list(axes)[: self[name].ndim],
                self[name],
                {"units": column.units, "description": column.description},
            )
            for name, column in (POINT_COLUMNS | VIEW_COLUMNS).items()
            if name in self._arrays
        }
        return import_xarray().Dataset(variables, axes)

    def plot(self, name: str = "aircomp_mse", *, ax: "Axes | None" = None) -> "Axes":
        """``"aircomp_mse"``, ``"range_mse_m2"``, ``"velocity_mse_m2s2"``, ``"angle_mse_deg2"`` or
        ``"tracked_position_mse_m2"``, with its theory."""
        require_choice("figure", name, self._figures)
        return sweep_figures.draw_sweep(given_or_new(ax), self._grid, self._arrays, name)

    @property
    def _figures(self) -> dict[str, str]:
        drawn = sweep_figures.SWEEP_FIGURES.items()
        return {name: figure.label for name, figure in drawn if name in self._arrays and self[name].size}

    def _panels(self) -> list[Panel]:
        rings = " A ring marks a point with infeasible trials." * bool(self["infeasible_trials"].any())
        return [
            Panel(
                title,
                f"Markers are measured{', as means over the devices' * (name in VIEW_COLUMNS)}.{rings}",
                partial(sweep_figures.draw_sweep, grid=self._grid, arrays=self._arrays, name=name),
            )
            for name, title in self._figures.items()
        ]


@gathering_warnings()
def sweep(
    scenario: ScenarioSource,
    out: PathArgument | None = None,
    *,
    over: Mapping[str, Sequence[Any]],
    **options: Unpack[Options],
) -> Sweep:
    """Run every combination of some keys' values, all on one seed, so that they meet the same channels, data and noise.

    Args:
        scenario: As for ``run``.
        out: A folder for sweep.h5, CSV and LaTeX tables, figures and the report. A broken sweep resumes when it is
            repeated.
        over: The values of each dotted key, such as ``{"devices.power_dbm": [0, 10]}``.
        **options: The shared options.

    Returns:
        The ``Sweep``.

    Source:
        The comparisons of the paper's Section IV are sweeps.

    Example:
        >>> import linksim
        >>> epa, optimal = linksim.sweep("paper", over={"design.method": ["epa", "optimal"]}, trials=20)["aircomp_mse"]
        >>> bool(optimal < epa)
        True
    """
    request, grid = Request(options), sweeping.checked_grid(over)
    jobs = sweeping.prepare_points(scenario, request.changes, grid, request.extensions)
    request.note_inputs(scenario, (job.scenario for job in jobs))
    with output_folder(out, _OUTPUTS, identity(jobs if out else [], "sweep"), request) as space:
        tallies, pairing = [Tally(job.scenario) for job in jobs], Pairing(grid, jobs)
        with request.working() as (workers, progress):
            for block in blocks(jobs, workers, progress, space):
                tallies[block.job].add(block.variables)
                pairing.add(block)
        note_progress("Summing up the points")
        done = list(zip(jobs, tallies, strict=True))
        runs = [summarise(tally, input_facts(job)) for job, tally in done]
        sweeping.warn_of_points(grid, [job.unforeseen(tally.findings.values()) for job, tally in done])
        warn_of_idle_keys(grid, arrays := statistics(grid, runs))
        summary = heading("sweep", jobs[0].scenario) | request.notes()
        summary |= grid_summary(grid, [run["verdict"]["status"] for run in runs], arrays)
        summary["assumptions"] = [
            one for one in runs[0]["assumptions"] if all(one in run["assumptions"] for run in runs)
        ]
        summary["judges_position"] = any(one["position_error_m"]["limit"] for run in runs for one in run["fusion"])
        summary["differences"] = pairing.differences()
        result = Sweep(strict(summary), jobs[0].scenario, grid, arrays, jobs[0].provenance())
        if space:
            result._write(space.staging)
    return result
