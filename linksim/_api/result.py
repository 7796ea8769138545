"""The result of a run, a design or a dataset."""

import json
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from linksim._api.options import PathArgument
from linksim._api.outcome import Outcome, given_or_new, import_xarray, quantity_named, require_choice
from linksim._base.arrays import Array
from linksim._base.errors import InputError, did_you_mean
from linksim._experiment.quantities import quantities_of
from linksim._experiment.recording import coordinates, drawn_labels
from linksim._experiment.replay import Example, example_of, received_readings
from linksim._experiment.summary import Summary, summarise
from linksim._experiment.tally import Tally
from linksim._io.hdf5 import axis_values, data_variables, open_file
from linksim._io.layout import FORMAT_VERSION, VARIABLES
from linksim._link.extensions import Extensions
from linksim._link.job import Job
from linksim._link.variables import Variables
from linksim._report import run_figures
from linksim._report.canvas import Drawing
from linksim._report.page import Panel
from linksim._scenario.batching import batches
from linksim._scenario.geometry import geometry_at
from linksim._scenario.loading import load_scenario
from linksim._scenario.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_READ_VALUES = 2**18  # of the largest summarised variable, at a time
_PLOTTED_TRIALS = 400
_MOST_PANELS = 4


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
        """The HDF5 file, or None for results in memory."""
        return self._source if isinstance(self._source, Path) else None

    def __iter__(self) -> Iterator[str]:
        if not isinstance(self._source, Path):
            return iter(self._source)
        with open_file(self._source) as file:
            return iter(data_variables(file))

    def __getitem__(self, name: str) -> Array:
        return self._read(name, slice(None))

    def _read(self, name: str, trials: slice) -> Array:
        if name not in (names := list(self)):
            group = VARIABLES[name].group if name in VARIABLES else "always"
            hint = did_you_mean(name, names) if group == "always" else f'Pass save="{group}" to keep it.'
            raise KeyError(f"This result has no {name}. {hint}")
        if not isinstance(self._source, Path):
            return self._source[name][trials]
        with open_file(self._source) as file:
            return file[name][trials]

    def to_xarray(self) -> Any:
        """Every variable, in memory, as an ``xarray.Dataset`` with named axes and units."""
        layout, special = VARIABLES | drawn_labels(self.scenario), coordinates(self.scenario)
        variables = {
            name: (
                ("trial", *layout[name].axes),
                self[name],
                {"units": layout[name].units, "description": layout[name].description},
            )
            for name in self
        }
        attributes = {"format_version": FORMAT_VERSION, "linksim_version": self.summary["linksim_version"]}
        dataset = import_xarray().Dataset(variables, attrs=attributes | {"scenario": self.scenario.to_toml()})
        return dataset.assign_coords({axis: axis_values(axis, size, special) for axis, size in dataset.sizes.items()})

    def readings(self) -> dict[str, Array]:
        """For your own data: each ``reading``'s true ``mean``, ``estimate`` and ``error``, in its units."""
        if self.scenario.devices.data != "file":
            raise InputError('readings() needs a scenario with devices.data = "file".')
        return received_readings(self._job)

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
        """The devices, targets and clutter from above, with the fused estimates."""
        (values, *_), estimates_m = batches(self.scenario, range(self._first_trial, self._first_trial + 1)), None
        if "fusion" in self.summary:
            estimates_m = self._read("target_position_estimate_m", slice(1 if self._scene_moves else _PLOTTED_TRIALS))
        return run_figures.draw_scene(
            given_or_new(ax), geometry_at(values), estimates_m, self.scenario.radar.antennas > 1
        )

    def plot_fusion(self, target: int = 0, *, ax: "Axes | None" = None) -> "Axes":
        """The errors of a target's fused position, with the bound's ellipse."""
        estimate, truth = (self._read(f"target_position{kind}_m", slice(_PLOTTED_TRIALS)) for kind in ("_estimate", ""))
        return run_figures.draw_fused(given_or_new(ax), self.summary, estimate - truth, self._index("target", target))

    @property
    def _first_trial(self) -> int:
        return 0

    @property
    def _scene_moves(self) -> bool:
        return any("position" in key or "ring_radius" in key for key in self.scenario.draws)

    def _index(self, axis: str, index: int) -> int:
        count = self.scenario.device_count if axis == "device" else len(self.scenario.targets)
        return int(require_choice(axis, str(index), [str(i) for i in range(count)]))

    @cached_property
    def _job(self) -> Job:
        return self._known_job or Job.read(self.scenario, Extensions(), illustrated=True)

    @cached_property
    def _example(self) -> Example:
        return example_of(self._job.example)

    def _panels(self) -> list[Panel]:
        raw = ", before cancellation" * (self.scenario.radar.cancellation != "none")
        raw += ". It is the mean over the antennas, before any nulling" * (self.scenario.radar.antennas > 1)
        first = " It is that of the first trial." * bool(self.scenario.draws)
        located = [entry["target"] for entry in self.summary["fusion"] if not entry["unsolvable"]]
        devices, others = self.scenario.device_count, len(located) - _MOST_PANELS
        more = f" {others} more located targets are not drawn." * (others > 0)

        def on_axes(plot: Callable[..., "Axes"], *arguments: Any) -> Drawing:
            return lambda ax: plot(*arguments, ax=ax)

        return [
            Panel(
                "Range-Doppler map",
                f"Device 0 of {devices}, in the first trial and around the targets{raw}.",
                on_axes(self.plot_range_doppler),
            ),
            Panel(
                "Power per subcarrier",
                "Precoders and uplink channels in the first trial.",
                partial(run_figures.draw_all_power, example=self._example),
            ),
            *(
                Panel(
                    f"{q.name.capitalize()} error against the bounds",
                    "Over all trials.",
                    on_axes(self.plot_errors, q.name),
                )
                for q in quantities_of(self.scenario)
            ),
            Panel(
                "Convergence",
                f"The {self.scenario.design.method} design in the first trial.",
                on_axes(self.plot_convergence),
            ),
            Panel("Scene from above", f"Arrows are velocities.{first}", on_axes(self.plot_scene)),
            *(
                Panel(
                    f"Fused position of target {t}",
                    f"The first {_PLOTTED_TRIALS} trials at most.{more}",
                    on_axes(self.plot_fusion, t),
                )
                for t in located[:_MOST_PANELS]
            ),
        ]


def load(path: PathArgument) -> Result:
    """Open the file of a run, a design or a dataset. It never imports or runs code.

    Args:
        path: The HDF5 file, or a run's folder.

    Returns:
        The ``Result``, with its summary worked out again from the stored trials.

    Source:
        The manual's page on output files gives the layout.

    Example:
        >>> import linksim, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = linksim.design("paper", f"{folder}/design.h5", trials=2).path
        ...     linksim.load(path).summary["trials"]
        2
    """
    file_path = (Path(path) / "results.h5" if Path(path).is_dir() else Path(path)).absolute()
    with open_file(file_path) as file:
        if "trial" not in file:
            raise InputError(f"{path} holds a sweep's statistics, not trials. Open it with xarray or h5py.")
        scenario = load_scenario(file_path)
        layout = VARIABLES | drawn_labels(scenario)
        kept = {name: file[name] for name in data_variables(file) if name in layout and layout[name].group == "always"}
        tally, trials = Tally(scenario), len(file["trial"])
        step = max(1, _READ_VALUES * trials // max(values.size for values in kept.values()))
        for start in range(0, trials, step):
            tally.add({name: values[start : start + step] for name, values in kept.items()})
        summary = summarise(tally, json.loads(file.attrs["input_facts"]))
        summary |= {name: str(file.attrs[name]) for name in ("command", "linksim_version")}
    return Result(summary, scenario, file_path)
