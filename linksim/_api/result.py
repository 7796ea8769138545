"""The result of a run, a design or a dataset."""

import json
from collections.abc import Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from linksim._api.options import PathArgument, Request
from linksim._api.outcome import REPORT_FILES, Outcome, given_or_new, import_xarray, quantity_named, require_choice
from linksim._api.result_panels import PLOTTED_TRIALS, result_panels
from linksim._base.arrays import Array
from linksim._base.errors import InputError, did_you_mean
from linksim._experiment.running.identity import identity
from linksim._experiment.running.recording import coordinates, layout_of, writer_for
from linksim._experiment.running.replay import Example, example_of, received_readings
from linksim._experiment.running.report_table import report_table
from linksim._experiment.verdict.summary import Summary
from linksim._io.results.hdf5 import axis_values, create_file, open_file
from linksim._io.results.layout import EPISODES_FORMAT_VERSION, FORMAT_VERSION, VARIABLES
from linksim._io.results.outputs import made_by
from linksim._io.results.plain_text import write_columns
from linksim._io.results.stored_trials import StoredTrials, parts_of
from linksim._io.results.workspace import open_workspace
from linksim._job.extensions import Extensions
from linksim._job.job import Job
from linksim._job.variables import Variables, joined
from linksim._report.figures import run as run_figures
from linksim._report.figures import tracks as track_figures
from linksim._report.page import Panel
from linksim._scenario.batching import batches
from linksim._scenario.geometry import geometry_at
from linksim._scenario.scenario import Scenario, frames_in_trial

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COPIED_BYTES = 2**26
# What the trials do not show.
_FACTS = ("digital_uplink", "uplink_fit", "readings", "causes", "changes", "warnings", "link_budget")
_FRAMES_AT_ONCE = 20_000


def table_files(scenario: Scenario) -> list[str]:
    """Those that a run writes beside its report."""
    return ["readings.csv"] * (scenario.devices.data == "file") + ["reports.csv"] * bool(scenario.track)


class Result(Outcome):
    """The result of a run, a design or a dataset. Get one from those functions, or from ``load``.

    ``result[name]`` is a variable over all trials, and iterating gives the names. ``summary`` is the content of
    summary.json, and ``scenario`` is the one that was run. Printing it shows the tables. Each plot draws on ``ax``, or
    on new axes, and returns them.

    Example:
        >>> import linksim
        >>> result = linksim.run("paper", trials=4)
        >>> "aircomp_mse" in list(result), result.summary["trials"]
        (True, 4)
    """

    def __init__(self, summary: Summary, scenario: Scenario, source: Path | Variables, job: Job | None = None) -> None:
        super().__init__(summary, scenario)
        self._source, self._known_job = source, job

    @property
    def path(self) -> Path | None:
        """The HDF5 file or the index of the shards, or None for results in memory."""
        return self._source if isinstance(self._source, Path) else None

    @cached_property
    def _stored(self) -> StoredTrials:
        assert self.path is not None
        return StoredTrials(*parts_of(self.path))

    def __iter__(self) -> Iterator[str]:
        return iter(self._stored.layouts if isinstance(self._source, Path) else self._source)

    def __getitem__(self, name: str) -> Array:
        return self._read(name, slice(None))

    def _read(self, name: str, trials: slice) -> Array:
        if name not in (names := list(self)):
            group = VARIABLES[name].group if name in VARIABLES else "always"
            hint = did_you_mean(name, names) if group == "always" else f'Pass save="{group}" to keep it.'
            raise KeyError(f"This result has no {name}. {hint}")
        if not isinstance(self._source, Path):
            return self._source[name][trials]
        with self._stored as stored:
            return stored.rows(name, np.arange(*trials.indices(len(stored))))

    def save(self, out: PathArgument, *, overwrite: bool = False) -> Path:
        """Write what ``out=`` would have written: one file for a name that ends in .h5, and otherwise a folder.

        It returns the HDF5 file's path. A dataset, or a file that linksim did not write, needs ``overwrite``.
        """
        request, reports = Request({"overwrite": overwrite}), "verdict" in self.summary
        request.note_inputs(self.path or self.scenario, [self.scenario])
        request.note_files({part.path.name: part.path for part in self._stored.parts} if self.path else {})
        names = ["results.h5", *[*REPORT_FILES, *table_files(self.scenario)] * reports]
        output = request.output(out, None if Path(out).suffix.lower() in (".h5", ".hdf5") else names)
        path = output.files()[0]
        if not overwrite and made_by(path) == "dataset":
            raise InputError(f"{path} is a dataset. Name another place, or pass overwrite=True.")
        with open_workspace(output, identity([], "save")) as space:
            self._write_trials(space.staging / "results.h5")
            if output.names is None:
                space.publish_file("results.h5")
                return path
            if reports:
                self._write_report(space.staging)
                self._write_tables(space.staging)
            space.publish_folder()
        return path

    def _write_trials(self, path: Path) -> None:
        trials = range(self.summary["trials"])
        if self.path is None:
            facts = json.dumps({name: self.summary[name] for name in _FACTS if name in self.summary})
            attributes = self._job.provenance() | {"command": self.summary["command"], "input_facts": facts}
        else:
            with open_file(self.path) as file:
                attributes = {name: value for name, value in file.attrs.items() if name != "shard_trials"}
            trials = range(self._stored.parts[0].trials.start, self._stored.parts[-1].trials.stop)
        step = max(1, _COPIED_BYTES // sum(self._read(name, slice(1)).nbytes for name in self))
        with create_file(path, attributes) as file:
            writer = writer_for(file, self.scenario, trials)
            for start in range(0, len(trials), step):
                writer.append({name: self._read(name, slice(start, start + step)) for name in self})

    def _write_tables(self, folder: Path) -> None:
        if "readings" in self.summary:
            write_columns(folder / "readings.csv", [self.readings()])
        if self.scenario.track:
            write_columns(folder / "reports.csv", self._report_tables())

    def _report_tables(self) -> Iterator[dict[str, Array]]:
        first, step = self._stored.parts[0].trials.start if self.path else 0, self._trials_at_once
        for start in range(0, self.summary["trials"], step):
            yield report_table(self.scenario, partial(self._read, trials=slice(start, start + step)), first + start)

    def to_xarray(self) -> Any:
        """Every variable, in memory, as an ``xarray.Dataset`` with named axes and units."""
        layout, special = layout_of(self.scenario), coordinates(self.scenario)
        variables = {
            name: (
                ("trial", *layout[name].axes),
                self[name],
                {"units": layout[name].units, "description": layout[name].description},
            )
            for name in self
        }
        version = EPISODES_FORMAT_VERSION if self.scenario.track else FORMAT_VERSION
        attributes = {"format_version": version, "linksim_version": self.summary["linksim_version"]}
        dataset = import_xarray().Dataset(variables, attrs=attributes | {"scenario": self.scenario.to_toml()})
        return dataset.assign_coords({axis: axis_values(axis, size, special) for axis, size in dataset.sizes.items()})

    def readings(self) -> dict[str, Array]:
        """For your own data: each ``reading``'s true ``mean``, ``estimate`` and ``error``, in its units."""
        if self.scenario.devices.data != "file":
            raise InputError('readings() needs a scenario with devices.data = "file".')
        return received_readings(self._job)

    def reports(self) -> dict[str, Array]:
        """With [track]: all that the tracker saw, as the columns of reports.csv, with a row for each report."""
        self._require_episodes("reports()")
        return joined(list(self._report_tables()))

    def plot_errors(self, quantity: str = "range", *, ax: "Axes | None" = None) -> "Axes":
        """Each device's measured ``"range"``, ``"velocity"`` or ``"angle"`` MSE against its bounds and limit."""
        return run_figures.draw_errors(given_or_new(ax), self.summary, quantity_named(quantity, self.scenario))

    def plot_range_doppler(self, device: int = 0, *, ax: "Axes | None" = None) -> "Axes":
        """A device's map in the first trial."""
        return run_figures.draw_range_doppler(given_or_new(ax), self._example, self._index("device", device))

    def plot_power(self, device: int = 0, *, ax: "Axes | None" = None) -> "Axes":
        """A device's power per subcarrier over its channel, in the first trial."""
        return run_figures.draw_power(given_or_new(ax), self._example, self._index("device", device))

    def plot_convergence(self, *, ax: "Axes | None" = None) -> "Axes":
        """The design's iterations in the first trial."""
        return run_figures.draw_convergence(given_or_new(ax), self._example)

    def plot_scene(self, *, ax: "Axes | None" = None) -> "Axes":
        """The devices, targets and clutter from above, with the fused estimates or the tracks."""
        if self.scenario.track:
            return self.plot_tracks(ax=ax)
        (values, *_), estimates_m = batches(self.scenario, range(self._first_trial, self._first_trial + 1)), None
        names, present = list(self), np.ones(len(self.scenario.targets), bool)
        if "fusion" in self.summary:
            name = "fused_position_m" if "fused_position_m" in names else "target_position_estimate_m"
            estimates_m = self._read(name, slice(1 if self._scene_moves else PLOTTED_TRIALS))
        if "present" in names and self._scene_moves:
            present = self._read("present", slice(1))[0]
        has_arrays = self.scenario.radar.antennas > 1
        return run_figures.draw_scene(given_or_new(ax), geometry_at(values), estimates_m, has_arrays, present)

    def plot_fusion(self, target: int = 0, *, ax: "Axes | None" = None) -> "Axes":
        """The errors of a target's fused position, with the bound's ellipse."""
        estimate, truth = (self._read(f"target_position{kind}_m", slice(PLOTTED_TRIALS)) for kind in ("_estimate", ""))
        errors_m = np.concatenate(estimate - truth)[:PLOTTED_TRIALS] if self.scenario.track else estimate - truth
        return run_figures.draw_fused(given_or_new(ax), self.summary, errors_m, self._index("target", target))

    def plot_position_errors(self, *, ax: "Axes | None" = None) -> "Axes":
        """The distribution of each target's fused or tracked position error, with any limit."""
        if "fusion" not in self.summary:
            raise InputError("A design has no measured errors to draw. Use run.")
        return run_figures.draw_position_errors(given_or_new(ax), self.summary)

    def plot_tracks(self, episode: int = 0, *, ax: "Axes | None" = None) -> "Axes":
        """With [track]: an episode's tracks from above, over the true paths."""
        self._require_episodes("plot_tracks()")
        row = self._index("episode", episode)
        clutter_m = geometry_at(next(batches(self.scenario, range(row, row + 1)))).clutter.position_m[0]
        return track_figures.draw_tracks(given_or_new(ax), partial(self._read, trials=slice(row, row + 1)), clutter_m)

    def plot_track_errors(self, target: int = 0, *, ax: "Axes | None" = None) -> "Axes":
        """With [track]: a target's position error against time, beside its bound and that of single frames."""
        interval_s, read = (
            self._require_episodes("plot_track_errors()"),
            partial(self._read, trials=slice(self._trials_at_once)),
        )
        return track_figures.draw_track_errors(given_or_new(ax), read, self._index("target", target), interval_s)

    def _require_episodes(self, call: str) -> float:
        """It returns their interval."""
        if not self.scenario.track:
            raise InputError(f"{call} needs a scenario with the table [track].")
        return self.scenario.track.interval_s

    @property
    def _trials_at_once(self) -> int:
        return max(1, _FRAMES_AT_ONCE // frames_in_trial(self.scenario))

    @property
    def _first_trial(self) -> int:
        return 0

    @property
    def _scene_moves(self) -> bool:
        return any("position" in key or "ring_radius" in key for key in self.scenario.draws)

    def _index(self, axis: str, index: int) -> int:
        count = {
            "device": self.scenario.device_count,
            "target": len(self.scenario.targets),
            "episode": self.summary["trials"],
        }[axis]
        return int(require_choice(axis, str(index), [str(i) for i in range(count)]))

    @cached_property
    def _job(self) -> Job:
        return self._known_job or Job.read(self.scenario, Extensions(), illustrated=True)

    @cached_property
    def _example(self) -> Example:
        return example_of(self._job.example)

    def _panels(self) -> list[Panel]:
        return result_panels(self)
