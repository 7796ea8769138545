"""A self-contained piece of work: any process can simulate any of its trials."""

import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from linksim._base.arrays import IntArray
from linksim._base.blas import one_blas_thread
from linksim._base.errors import InputError
from linksim._base.version import VERSION
from linksim._io.results.layout import is_label, select_variables
from linksim._job.episodes import Episodes
from linksim._job.extensions import Extensions
from linksim._job.inputs import Inputs, read_inputs
from linksim._job.variables import Rows, Variables, joined, labels_of, trial_variables, waveform_variables
from linksim._link.checks.course import course_findings
from linksim._link.checks.findings import Finding, Severity, announce
from linksim._link.checks.idle_keys import idle_keys
from linksim._link.checks.preflight import findings_about, require_reachable_limits
from linksim._link.link import Link, Measurements, Setup, Waveforms
from linksim._link.own_calls import check_precoder
from linksim._link.source import source_of
from linksim._link.supplied import Supplied
from linksim._scenario.batching import batches
from linksim._scenario.scenario import Scenario, frames_in_trial

_PREVIEWED_TRIALS = 100  # whose drawn values are looked at before the job starts


class WholeTrial(NamedTuple):
    """One trial with all that its stages made, from which any variable can be had without simulating it again."""

    link: Link
    setup: Setup
    measured: Measurements | None
    waveforms: list[Waveforms]

    def variables(self, wanted: Collection[str]) -> Variables:
        with one_blas_thread():
            variables = trial_variables(self.link, self.setup, self.measured, wanted)
            for waveforms in self.waveforms:
                variables |= waveform_variables(self.link, self.setup, waveforms, wanted)
        return variables


def whole_trial_of(link: Link, history: bool, design_only: bool = False) -> WholeTrial:
    with one_blas_thread():
        setup, waveforms = link.set_up(history), list[Waveforms]()
        return WholeTrial(link, setup, None if design_only else link.simulate(setup, waveforms.append), waveforms)


@dataclass(frozen=True)
class Job:
    scenario: Scenario
    inputs: Inputs
    extensions: Extensions
    variables: frozenset[str]  # those to keep, of the ones that the scenario produces
    design_only: bool = False
    echo_snr: float | None = None  # see ``Link``
    illustrated: bool = False  # whether figures may be drawn of the first trial, which is then kept whole

    @classmethod
    def prepare(
        cls, scenario: Scenario, extensions: Extensions, save: str | Sequence[str] = (), **options: Any
    ) -> "Job":
        """Read the scenario's files, refuse what is impossible, and warn of what is doubtful."""
        job = cls.read(scenario, extensions, save, **options)
        announce(job.findings)
        return job

    @classmethod
    def read(cls, scenario: Scenario, extensions: Extensions, save: str | Sequence[str] = (), **options: Any) -> "Job":
        """As ``prepare``, but the caller decides what to do with the ``findings``."""
        extensions.require_given(scenario)
        variables = select_variables(save)
        if "range_doppler_map" in variables and any(key.startswith("ofdm.") for key in scenario.draws):
            raise InputError(
                "--save: maps share their axes, which a drawn ofdm key would change. Leave out one of them."
            )
        job = cls(*read_inputs(scenario), extensions, variables, **options)
        if job.inputs.precoders is not None:
            values = job.preview[0].values
            check_precoder(
                job.inputs.precoders, values.power_mw[0], values.ofdm, f"design.file: {scenario.design.file}"
            )
        return job

    def saving(self, save: str | Sequence[str]) -> "Job":
        return replace(self, variables=select_variables(save))

    def links(self, trials: range) -> Iterator[Link]:
        """The batches of these trials."""
        for values in batches(self.scenario, trials):
            source = source_of(values.scenario, self.inputs.readings)
            functions = (self.extensions.chosen(role, values.scenario) for role in ("designer", "estimator", "channel"))
            yield Link(values, Supplied(self.inputs.channels, self.inputs.precoders, *functions), source, self.echo_snr)

    @cached_property
    def findings(self) -> list[Finding]:
        about_links = findings_about(self.preview, senses=not self.design_only)
        if self.inputs.trajectories:  # one may begin on a device, and what follows from that is found along the way
            about_links = [one for one in about_links if one.topic != "echo of targets"]
        return [*about_links, *self._shared_files(), *idle_keys(self.scenario, self.preview), *self._along_the_way()]

    def unforeseen(self, found: Iterable[Finding]) -> list[Finding]:
        """Those of the trials' findings that are of another kind than the preview's, or twice as bad."""
        known = {one.topic: (one.severity, 2 * one.excess) for one in self.findings}
        return [one for one in found if one.topic not in known or one.badness > known[one.topic]]

    @cached_property
    def preview(self) -> list[Link]:
        """Enough trials to show what the scenario is like."""
        return list(self.links(range(min(self.scenario.trials, _PREVIEWED_TRIALS) if self.scenario.draws else 1)))

    def require_reachable(self) -> None:
        """Refuse limits that full power cannot reach. Drawn scenarios and episodes only mark such frames."""
        if not self.scenario.draws and not self.scenario.track:
            require_reachable_limits(*self.preview)

    def simulate(self, trials: range) -> Variables:
        """The kept variables of these trials."""
        results = Rows(len(trials))
        with one_blas_thread():
            for link in self.links(trials):
                rows = np.array(link.values.trials) - trials.start
                if self.scenario.track:
                    self._fill_episodes(results, rows, link)
                    continue
                # The last setup is let go only now, so its memory is reused instead of going back to the system.
                setup = link.set_up()
                results.put(rows, self._variables_of(link, setup))
        return dict(results)

    def whole_trial(self, trial: int) -> WholeTrial:
        """Of an episode, it is the first frame."""
        (link,) = self.links(range(trial, trial + 1))
        link = self._episodes(link).first_link() if self.scenario.track else link
        return whole_trial_of(link, self.illustrated, self.design_only)

    @cached_property
    def example(self) -> WholeTrial:
        """The first trial, for figures."""
        return self.whole_trial(0)

    @cached_property
    def first_frame(self) -> Variables:
        """It is simulated ahead of the others, since the sizes of its variables decide how the job is split."""
        if self.scenario.track:
            (link,) = self.links(range(1))
            with one_blas_thread():
                return next(self._episodes(link).windows(1))[1] | labels_of(link)
        return (self.example if self.illustrated else self.whole_trial(0)).variables(self.variables)

    @property
    def variable_bytes(self) -> dict[str, int]:
        """The size of each kept variable in one trial."""
        frames = frames_in_trial(self.scenario)
        return {name: one.nbytes * (1 if is_label(name) else frames) for name, one in self.first_frame.items()}

    @property
    def trial_bytes(self) -> int:
        return sum(self.variable_bytes.values())

    @cached_property
    def _extension_digests(self) -> str:
        """Taken once, before the functions run, in case they keep state."""
        return json.dumps(self.extensions.digests(), sort_keys=True)

    def provenance(self) -> dict[str, str]:
        """What fixes the results, as file attributes."""
        return {
            "linksim_version": VERSION,
            "scenario": self.scenario.to_toml(),
            "input_sha256": json.dumps(self.inputs.digests, sort_keys=True),
            "extensions": self._extension_digests,
            **({"split": self.scenario.split} if self.scenario.split else {}),
        }

    def _shared_files(self) -> Iterator[Finding]:
        if self.scenario.split and (keys := [key for key in self.inputs.digests if key != "design.file"]):
            message = (
                f"Every split takes the same contents of {' and '.join(keys)}, since only random numbers differ "
                "between splits. To test on unseen ones, give each split a file of its own."
            )
            yield Finding("shared files", Severity.DOUBTFUL, 0, message)

    def _along_the_way(self) -> Iterator[Finding]:
        for link in self.preview if self.scenario.track else ():
            yield from course_findings(link.values, self.inputs.trajectories)

    def _variables_of(self, link: Link, setup: Setup) -> Variables:
        parts: list[Variables] = []
        if self.design_only:
            return trial_variables(link, setup, None, self.variables)
        measured = link.simulate(
            setup, lambda waveforms: parts.append(waveform_variables(link, setup, waveforms, self.variables))
        )
        return trial_variables(link, setup, measured, self.variables) | joined(parts)

    def _episodes(self, link: Link) -> Episodes:
        return Episodes(link, self.inputs.trajectories, self.variables)

    def _fill_episodes(self, results: Rows, rows: IntArray, link: Link) -> None:
        frames = frames_in_trial(self.scenario)
        for window, variables in self._episodes(link).windows(frames):
            for name, values in variables.items():
                if name not in results:
                    results[name] = np.empty((results.count, frames, *values.shape[2:]), values.dtype)
                results[name][rows, window] = values
        for name, values in labels_of(link).items():
            results.setdefault(name, np.empty((results.count, *values.shape[1:]), values.dtype))[rows] = values
