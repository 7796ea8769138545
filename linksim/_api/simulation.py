"""Runs, designs and datasets."""

import shutil
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, Unpack, get_args

import numpy as np

from linksim._api.options import Options, PathArgument, Request
from linksim._api.outcome import REPORT_FILES, require_choice
from linksim._api.result import Result, load
from linksim._base.errors import InputError, gathered_warnings, gathering_warnings, warn
from linksim._experiment.ablation import measured_causes
from linksim._experiment.corrections import wrong_variables
from linksim._experiment.identity import SAVED, differences, identity
from linksim._experiment.monte_carlo import Progress, blocks
from linksim._experiment.recording import record_in_memory, record_to_file
from linksim._experiment.summary import Summary, input_facts, summarise
from linksim._experiment.tally import Tally
from linksim._experiment.workers import Workers
from linksim._io.hdf5 import Compression, data_variables, open_file
from linksim._io.outputs import made_by
from linksim._io.plain_text import strict, write_csv
from linksim._io.workspace import Workspace, open_workspace
from linksim._link.job import Job
from linksim._link.link_budget import link_budget
from linksim._report.tables import readable_size
from linksim._scenario.loading import ScenarioSource

_MOST_IN_MEMORY = 2**32


@gathering_warnings()
def run(
    scenario: ScenarioSource,
    out: PathArgument | None = None,
    *,
    save: str | Sequence[str] = (),
    **options: Unpack[Options],
) -> Result:
    """Design the transceivers, simulate every sample of every trial, and judge the errors against the limits.

    Args:
        scenario: A TOML file, a bundled name, a result file, a dict of tables or a ``Scenario``.
        out: A folder for results.h5, summary.json and report.html. A broken run resumes when it is repeated. Without
            it, the results stay in memory.
        save: More variables to keep, by group or by name, such as ``"design,samples"``.
        **options: The shared options, such as ``trials``, ``seed``, ``changes`` and ``workers``.

    Returns:
        The ``Result``.

    Source:
        The system model of the paper's Section II. The manual's page on the model has every equation.

    Example:
        >>> import linksim
        >>> result = linksim.run("paper", trials=4, changes={"devices.count": 3})
        >>> result["range_estimate_m"].shape  # [trial, device, target]
        (4, 3, 1)
    """
    request = Request(options)
    job = Job.prepare(request.load(scenario), request.extensions, save, illustrated=True)
    job.require_reachable()
    if out is None:
        return _in_memory(job, request)
    output = request.output(out, ["results.h5", *REPORT_FILES, *["readings.csv"] * bool(job.inputs.readings)])
    folder = output.path
    if not request.overwrite and made_by(folder / "results.h5") == "dataset":
        raise InputError(f"--out: {folder / 'results.h5'} is a dataset. Name another folder, or pass --overwrite.")
    with open_workspace(output, identity([job], "run")) as space:
        result = _staged(job, request, space, "run")
        result._write_report(space.staging)
        if job.inputs.readings:
            columns = result.readings()
            write_csv(
                space.staging / "readings.csv",
                (
                    dict(zip(columns, map(np.generic.item, row), strict=True))
                    for row in zip(*columns.values(), strict=True)
                ),
            )
        space.publish_folder()
    return Result(result.summary, job.scenario, folder / "results.h5", job)


@gathering_warnings()
def design(scenario: ScenarioSource, out: PathArgument | None = None, **options: Unpack[Options]) -> Result:
    """Each trial's transceivers, predicted errors, bounds and certificate, with no waveform.

    Args:
        scenario: As for ``run``.
        out: An HDF5 file to write. Without it, the results stay in memory.
        **options: The shared options.

    Returns:
        A ``Result`` without measurements. Its transceivers are those of a run with the same seed.

    Source:
        The paper, problem (P1). See ``blocks.design_transceivers``.

    Example:
        >>> import linksim
        >>> linksim.design("paper", trials=2)["precoder"].shape  # [trial, device, subcarrier]
        (2, 5, 64)
    """
    request = Request(options)
    job = Job.prepare(request.load(scenario), request.extensions, "design", design_only=True, illustrated=True)
    job.require_reachable()
    if out is None:
        return _in_memory(job, request)
    with open_workspace(request.output(out), identity([job], "design")) as space:
        path = space.output.path
        if not request.overwrite and made_by(path) not in (None, "design"):
            raise InputError(f"--out: {path} exists and is not a design. Name another file, or pass --overwrite.")
        summary = _staged(job, request, space, "design").summary
        space.publish_file("results.h5")
    return Result(summary, job.scenario, path, job)


@gathering_warnings()
def dataset(
    scenario: ScenarioSource,
    out: PathArgument,
    *,
    save: str | Sequence[str] = "design,samples",
    compression: Compression = "none",
    **options: Unpack[Options],
) -> Result:
    """Write the trials to one HDF5 file. The same call resumes a broken job, and leaves a finished file as it is.

    Args:
        scenario: As for ``run``.
        out: The file.
        save: The variables to keep beside the truth, estimates and bounds, by group or by name.
        compression: ``"none"``, ``"gzip"`` or ``"lzf"``.
        **options: The shared options.

    Returns:
        The ``Result``, which reads from the file.

    Source:
        The manual's page on output files gives the layout.

    Example:
        >>> import linksim, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     linksim.dataset("random-geometry", f"{folder}/train.h5", trials=2)["radar_samples"].shape
        (2, 4, 4000)
    """
    request = Request(options)
    require_choice("--compression", compression, get_args(Compression))
    job = Job.prepare(request.load(scenario), request.extensions, save, illustrated=True)
    job.require_reachable()
    with open_workspace(request.output(out), identity([job], "dataset")) as space:
        path = space.output.path
        if not request.overwrite and made_by(path) is not None:
            _require_same(path, job, compression)
            _say(request, f"{path} is already complete.")
            summary = load(path).summary
            summary["warnings"] = list(dict.fromkeys([*summary["warnings"], *gathered_warnings()]))
        else:
            summary = _staged(job, request, space, "dataset", compression).summary
            space.publish_file("results.h5")
    return Result(summary, job.scenario, path, job)


def dataset_size(
    scenario: ScenarioSource, *, save: str | Sequence[str] = "design,samples", **options: Unpack[Options]
) -> dict[str, int]:
    """The size that a dataset would have, found by simulating one trial.

    Args:
        scenario: As for ``run``.
        save: As for ``dataset``.
        **options: The shared options.

    Returns:
        The bytes of each variable, before compression.

    Source:
        The manual's page on output files gives the layout.

    Example:
        >>> import linksim
        >>> linksim.dataset_size("paper", trials=1000)["radar_samples"]
        160000000
    """
    request = Request(options)
    job = Job.prepare(request.load(scenario), request.extensions, save)
    job.require_reachable()
    with request.working():
        return {name: size * job.scenario.trials for name, size in job.variable_bytes.items()}


def _in_memory(job: Job, request: Request) -> Result:
    with request.working() as (workers, progress):
        if (size := job.trial_bytes * job.scenario.trials) > _MOST_IN_MEMORY:
            raise InputError(
                f"trials: the results would take {readable_size(size)} of memory. Pass out= to write them to disk."
            )
        tally, arrays = record_in_memory(job, blocks([job], workers, progress))
        facts = _conclude(job, request, workers, progress, tally, finds_causes=not job.design_only)
    return Result(summarise(tally, facts), job.scenario, arrays, job)


def _staged(job: Job, request: Request, space: Workspace, command: str, compression: Compression = "none") -> Result:
    path = space.staging / "results.h5"
    space.output.require_safe()
    with request.working() as (workers, progress):
        size = job.trial_bytes * job.scenario.trials
        if command == "dataset":
            before = " before compression" * (compression != "none")
            _say(
                request,
                f"{job.scenario.trials:,} trials take {readable_size(size)}{before}, "
                "and twice that while being written.",
            )
        # The blocks that let a job resume are a second copy, and are never compressed.
        needed = size * (1 + (compression == "none")) - space.saved_bytes()
        if needed > (free := shutil.disk_usage(space.folder).free):
            raise InputError(
                f"trials: the results take {readable_size(size)}, and with the copy that lets the job resume they need "
                f"{readable_size(needed)} more. The disk of --out has {readable_size(free)} free. Lower trials or "
                "--save, or make room."
            )
        conclude = partial(_conclude, job, request, workers, progress, finds_causes=command == "run")
        summary = record_to_file(job, blocks([job], workers, progress, space), path, command, compression, conclude)
    return Result(summary, job.scenario, path, job)


def _conclude(
    job: Job, request: Request, workers: Workers, progress: Progress, tally: Tally, finds_causes: bool
) -> Summary:
    """What the summary says beyond the stored trials."""
    facts = input_facts(job)
    for finding in job.unforeseen(tally.findings.values()):
        warn(finding.message)
    if finds_causes:
        facts["causes"] = measured_causes(job, summarise(tally, facts)["sensing"], workers, progress)
    return strict(facts | request.notes() | {"link_budget": link_budget(job.preview)})


def _require_same(path: Path, job: Job, compression: str) -> None:
    """Refuse a file of another job, and warn of what it lacks or has wrong only because it is older."""
    advice = "Name another file, or pass --overwrite to replace it."
    if made_by(path) != "dataset":
        raise InputError(f"--out: {path} exists and is not a dataset that this linksim can read. {advice}")
    asked: dict[str, Any] = job.provenance()
    with open_file(path) as file:
        found = {name: file.attrs.get(name) for name in asked}
        found |= {SAVED: set(data_variables(file)), "--compression": file["feasible"].compression or "none"}
    asked |= {SAVED: set(job.first_trial), "--compression": compression}
    if changed := differences(found, asked):
        raise InputError(f"--out: {path} is a finished dataset that differs in {', '.join(changed[:5])}. {advice}")
    wrong = found[SAVED] & set(wrong_variables(job.scenario, found["linksim_version"]))
    for names, fault in (
        (asked[SAVED] - found[SAVED], "lacks {}, which came in"),
        (wrong, "has values of {} that were corrected in"),
    ):
        if names:
            message = f"{path} {fault.format(', '.join(sorted(names)))} a later release. --overwrite writes it anew."
            warn(message)


def _say(request: Request, message: str) -> None:
    if request.talks:
        print(message, file=sys.stderr, flush=True)
