"""Runs and designs."""

import shutil
from collections.abc import Sequence
from functools import partial
from typing import Unpack

from linksim._api.options import Options, PathArgument, Request
from linksim._api.outcome import REPORT_FILES
from linksim._api.result import Result, table_files
from linksim._base.errors import InputError, gathering_warnings, warn
from linksim._experiment.running.identity import identity
from linksim._experiment.running.monte_carlo import Progress, blocks
from linksim._experiment.running.recording import record_in_memory, record_to_file
from linksim._experiment.running.workers import Workers
from linksim._experiment.statistics.tally import Tally
from linksim._experiment.verdict.ablation import measured_causes
from linksim._experiment.verdict.air_time import digital_facts
from linksim._experiment.verdict.summary import Summary, input_facts, summarise
from linksim._io.results.outputs import made_by
from linksim._io.results.plain_text import strict
from linksim._io.results.workspace import Workspace, open_workspace
from linksim._job.job import Job
from linksim._link.checks.link_budget import link_budget
from linksim._report.tables import readable_size
from linksim._scenario.loading import ScenarioSource

MAX_IN_MEMORY = 2**32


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
    output = request.output(out, ["results.h5", *REPORT_FILES, *table_files(job.scenario)])
    folder = output.path
    if not request.overwrite and made_by(folder / "results.h5") == "dataset":
        raise InputError(f"--out: {folder / 'results.h5'} is a dataset. Name another folder, or pass --overwrite.")
    with open_workspace(output, identity([job], "run")) as space:
        result = _staged(job, request, space, "run")
        result._write_report(space.staging)
        result._write_tables(space.staging)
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
    job = Job.prepare(
        request.load_frames(scenario, "design"), request.extensions, "design", design_only=True, illustrated=True
    )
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


def _in_memory(job: Job, request: Request) -> Result:
    with request.working() as (workers, progress):
        workers.warm_up(job)
        if (size := job.trial_bytes * job.scenario.trials) > MAX_IN_MEMORY:
            raise InputError(
                f"trials: the results would take {readable_size(size)} of memory. Pass out= to write them to disk."
            )
        tally, arrays = record_in_memory(job, blocks([job], workers, progress))
        facts = conclude(job, request, workers, progress, tally, finds_causes=not job.design_only)
    return Result(summarise(tally, facts), job.scenario, arrays, job)


def _staged(job: Job, request: Request, space: Workspace, command: str) -> Result:
    path = space.staging / "results.h5"
    space.output.require_safe()
    with request.working() as (workers, progress):
        workers.warm_up(job)
        require_room(job, space, copies=2)
        concluding = partial(conclude, job, request, workers, progress, finds_causes=command == "run")
        summary = record_to_file(job, blocks([job], workers, progress, space), path, command, "none", concluding)
    return Result(summary, job.scenario, path, job)


def require_room(job: Job, space: Workspace, copies: float) -> None:
    """The blocks that let a job resume are a second copy, and are never compressed."""
    size = job.trial_bytes * job.scenario.trials
    if job.trial_bytes > MAX_IN_MEMORY:
        raise InputError(
            f"track.frames: an episode is held in memory, and would take {readable_size(job.trial_bytes)}. Lower "
            "track.frames or --save."
        )
    if (needed := size * copies - space.saved_bytes()) > (free := shutil.disk_usage(space.folder).free):
        raise InputError(
            f"trials: the results take {readable_size(size)}, and with what lets the job resume they need "
            f"{readable_size(needed)} more. The disk of --out has {readable_size(free)} free. Lower trials or "
            "--save, or make room."
        )


def conclude(
    job: Job, request: Request, workers: Workers, progress: Progress, tally: Tally, finds_causes: bool
) -> Summary:
    """What the summary says beyond the stored trials."""
    facts = input_facts(job) | digital_facts(job)
    for finding in job.unforeseen(tally.findings.values()):
        warn(finding.message)
    if finds_causes:
        facts["causes"] = measured_causes(job, summarise(tally, facts), workers, progress)
    return strict(facts | request.notes() | {"link_budget": link_budget(job.preview)})
