"""The keyword arguments that all experiments share."""

import inspect
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, TypedDict

from linksim._base.errors import InputError, did_you_mean, gathered_warnings, usable_name, warn
from linksim._experiment.running.monte_carlo import Progress
from linksim._experiment.running.workers import Workers
from linksim._experiment.studies.sweeping import json_label
from linksim._io.results.outputs import Output
from linksim._job.extensions import Extensions
from linksim._link.supplied import ChannelModel, Designer, Estimator
from linksim._report.terminal import progress_display
from linksim._scenario.checks import file_uses
from linksim._scenario.keys import plain
from linksim._scenario.loading import ScenarioSource, find_scenario, load_with_functions
from linksim._scenario.noise import noise_warnings
from linksim._scenario.scenario import Scenario

PathArgument = str | PathLike[str]


class Options(TypedDict, total=False):
    """Keyword arguments of ``run``, ``design``, ``validate``, ``calibrate``, ``sweep`` and ``dataset``."""

    changes: Mapping[str, Any] | None
    """Dotted scenario keys to set, such as ``{"radar.noise_dbm": -120}``."""
    trials: int | None
    """The number of frames, or with [track] of episodes, in place of the scenario's."""
    seed: int | None
    """The seed, in place of the scenario's."""
    workers: int | None
    """Processes; all cores by default. Results do not depend on it."""
    scheduler: Any
    """A Dask client or cluster, or a scheduler's address, to use in place of the local cores."""
    overwrite: bool
    """Replace a dataset, unfinished work of another scenario, or files that linksim did not write."""
    progress: bool | None
    """Show progress on standard error; by default only on a terminal."""
    designer: Designer | Mapping[str, Designer] | None
    """Your own function in place of ``design.method``, or several by name. See the manual on comparing methods."""
    estimator: Estimator | Mapping[str, Estimator] | None
    """The same for ``radar.estimator``."""
    channel: ChannelModel | Mapping[str, ChannelModel] | None
    """The same for ``uplink.model``."""


class Request:
    """One call's options, checked."""

    def __init__(self, options: Options) -> None:
        for name in options.keys() - Options.__annotations__.keys():
            raise TypeError(f"Unexpected keyword argument {name!r}. {did_you_mean(name, Options.__annotations__)}")
        self._options = options
        self._inputs: dict[str, Path] = {}
        self.extensions = Extensions.of(options)
        counts = {name: value for name in ("trials", "seed") if (value := options.get(name)) is not None}
        self.changes = {**(options.get("changes") or {}), **counts}
        self.overwrite = options.get("overwrite", False)
        self._workers = Workers(options.get("workers"), options.get("scheduler"))

    def load(self, source: ScenarioSource, chooses: bool = True) -> Scenario:
        scenario = load_with_functions(source, self.changes, self.extensions.offered(), chooses)
        self.extensions.require_given(scenario)
        self.extensions.check_use([scenario])
        self.note_inputs(source, [scenario])
        for message in noise_warnings(scenario, self.changes):
            warn(message)
        return scenario

    def load_frames(self, source: ScenarioSource, command: str) -> Scenario:
        """For a command that takes no episodes."""
        if (scenario := self.load(source)).track:
            raise InputError(
                f"{command} does not take a scenario with [track]; run, sweep and dataset do. For single frames of "
                "this scene, remove that table, as with --set track=none."
            )
        return scenario

    def note_inputs(self, source: ScenarioSource, scenarios: Iterable[Scenario]) -> None:
        """Keep the names of the files that the job reads, or that its scenarios name."""
        if isinstance(source, str | PathLike):
            self._inputs["the scenario"] = find_scenario(source)
        for scenario in scenarios:
            self._inputs |= {f"{key} = {name}": Path(name) for key, name, *_ in file_uses(scenario) if name}
        for role, function in self.extensions.given().items():
            if file := getattr(inspect.getmodule(getattr(function, "func", function)), "__file__", None):
                self._inputs[f"your {role}"] = Path(file)

    def note_files(self, files: Mapping[str, Path]) -> None:
        """Further files that the job reads, by what to call them."""
        self._inputs |= files

    def output(self, out: PathArgument, names: Collection[str] | None = None) -> Output:
        """``names`` are those of the files that go in the folder ``out``. Without them, ``out`` is one file."""
        return Output(Path(usable_name(out, "--out")).expanduser().absolute(), names, self._inputs, self.overwrite)

    def notes(self) -> dict[str, Any]:
        """The keys that the caller changed and the warnings so far, as every summary has them."""
        changed = self._options.get("changes") or {}
        return {
            "changes": {key: json_label(plain(value)) for key, value in changed.items()},
            "warnings": gathered_warnings(),
        }

    @property
    def talks(self) -> bool:
        shown = self._options.get("progress")
        return sys.stderr.isatty() if shown is None else shown

    @contextmanager
    def working(self) -> Iterator[tuple[Workers, Progress]]:
        with progress_display(self.talks) as progress, self._workers as workers:
            yield workers, progress
