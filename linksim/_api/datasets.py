"""Datasets, in one file or in shards."""

import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any, Unpack, get_args

from linksim._api.loading import load
from linksim._api.options import Options, PathArgument, Request
from linksim._api.outcome import require_choice
from linksim._api.result import Result
from linksim._api.simulation import conclude, require_room
from linksim._base.errors import InputError, gathered_warnings, gathering_warnings, warn
from linksim._base.version import VERSION
from linksim._experiment.running.corrections import corrections_since
from linksim._experiment.running.identity import SAVED, differences, earlier_defaults, identity
from linksim._experiment.running.monte_carlo import blocks
from linksim._experiment.running.recording import record_to_file
from linksim._experiment.running.shards import shard_blocks, sound_shards
from linksim._experiment.verdict.summary import Summary
from linksim._io.results.hdf5 import Compression, is_damaged, open_file
from linksim._io.results.layout import VARIABLES
from linksim._io.results.outputs import made_by
from linksim._io.results.stored_trials import SHARD_INDEX, SHARDS, shard_name, survey
from linksim._io.results.workspace import Workspace, open_workspace
from linksim._job.job import Job
from linksim._report.tables import readable_size
from linksim._scenario.loading import ScenarioSource

MAX_SHARDS = 100_000


@gathering_warnings()
def dataset(
    scenario: ScenarioSource,
    out: PathArgument,
    *,
    save: str | Sequence[str] = "design,samples",
    compression: Compression = "none",
    split: str | None = None,
    shard_trials: int | None = None,
    **options: Unpack[Options],
) -> Result:
    """Write the trials to HDF5. The same call resumes a broken job, repairs its shards, and leaves a finished one.

    Args:
        scenario: As for ``run``.
        out: The file, or the folder of the shards.
        save: The variables to keep beside the truth, estimates and bounds, by group or by name.
        compression: ``"none"``, ``"gzip"`` or ``"lzf"``.
        split: A name, such as ``"train"``. The splits of one seed share no trial.
        shard_trials: If it is given, the workers write files of so many trials themselves. They must share the disk.
        **options: The shared options.

    Returns:
        The ``Result``, which reads from the file.

    Source:
        The manual's page on files gives the layout.

    Example:
        >>> import linksim, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     linksim.dataset("random-geometry", f"{folder}/train.h5", trials=2)["radar_samples"].shape
        (2, 4, 4000)
    """
    request = Request(options)
    require_choice("--compression", compression, get_args(Compression))
    request.changes |= {} if split is None else {"split": split}
    job = Job.prepare(request.load(scenario), request.extensions, save, illustrated=True)
    job.require_reachable()
    if shard_trials is None:
        output, kind, path = request.output(out), "dataset", request.output(out).path
    else:
        output = request.output(out, [SHARD_INDEX, *_shard_names(job.scenario.trials, shard_trials)])
        kind, path = f"dataset in shards of {shard_trials}, compression {compression}", output.path / SHARD_INDEX
    with open_workspace(output, identity([job], kind)) as space:
        is_complete = not request.overwrite and made_by(path) is not None and not (shard_trials and is_damaged(path))
        if is_complete:
            job, is_complete = _stored_job(path, job, compression, shard_trials)
        if is_complete:
            _say(request, f"{output.path} is already complete.")
            summary = load(path).summary
            summary["warnings"] = list(dict.fromkeys([*summary["warnings"], *gathered_warnings()]))
        elif shard_trials is None:
            summary = _write_file(job, request, space, compression)
        else:
            summary = _write_shards(job, request, space, compression, int(shard_trials))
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
        The manual's page on files gives the layout.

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


def _write_file(job: Job, request: Request, space: Workspace, compression: Compression) -> Summary:
    space.output.require_safe()
    with request.working() as (workers, progress):
        _say(request, f"{_size(job, compression)}, and twice that while being written.")
        require_room(job, space, copies=1 + (compression == "none"))
        concluding = partial(conclude, job, request, workers, progress, finds_causes=False)
        trials, path = blocks([job], workers, progress, space), space.staging / "results.h5"
        summary = record_to_file(job, trials, path, "dataset", compression, concluding)
    space.publish_file(path.name)
    return summary


def _write_shards(job: Job, request: Request, space: Workspace, compression: Compression, size: int) -> Summary:
    folder, out = space.shard_folder(), space.output.path
    kept = [] if request.overwrite else list(sound_shards(job, out, size, compression))
    if kept:
        shards = math.ceil(job.scenario.trials / size)
        warn(f"{out} is not whole. {len(kept):,} of its {shards:,} shards are kept, and the rest of it is made again.")
    elif not request.overwrite and is_damaged(out / SHARD_INDEX) and any(out.glob(SHARDS)):
        raise InputError(
            f"--out: {out / SHARD_INDEX} is damaged, and the shards beside it are not this job's. Run the command that "
            "wrote them, name another place, or pass --overwrite to replace them."
        )
    with request.working() as (workers, progress):
        _say(request, f"{_size(job, compression)}.")
        require_room(job, space, copies=(compression == "none") * max(1 - len(kept) * size / job.scenario.trials, 0))
        concluding = partial(conclude, job, request, workers, progress, finds_causes=False)
        trials, index = shard_blocks(job, folder, size, compression, workers, progress, kept), folder / SHARD_INDEX
        summary = record_to_file(job, trials, index, "dataset", compression, concluding, shard_trials=size)
    if lost := set(survey(index).broken) - {folder / shard.name for shard in kept}:
        raise InputError(f"--out: {min(lost)} was lost or damaged as it was written. Run the same command again.")
    space.publish_folder(folder, last=SHARD_INDEX)
    return summary


def _shard_names(trials: int, size: Any) -> list[str]:
    if isinstance(size, bool) or not isinstance(size, Integral) or not trials / MAX_SHARDS <= int(size):
        least = math.ceil(trials / MAX_SHARDS)
        raise InputError(f"--shard-trials must be a whole number, at least {least} (got {size!r}).")
    return [shard_name(number) for number in range(math.ceil(trials / int(size)))]


def _size(job: Job, compression: str) -> str:
    size, before = job.trial_bytes * job.scenario.trials, " before compression" * (compression != "none")
    return f"{job.scenario.trials:,} trials take {readable_size(size)}{before}"


def _stored_job(path: Path, job: Job, compression: str, shard_trials: int | None) -> tuple[Job, bool]:
    """The job as the file's release understood it, and whether it is whole. A file of another job is refused."""
    advice = "Name another file, or pass --overwrite to replace it."
    if made_by(path) != "dataset":
        raise InputError(f"--out: {path} exists and is not a dataset that this linksim can read. {advice}")
    _, layouts, broken = survey(path)
    with open_file(path) as file:
        found = {name: file.attrs.get(name) for name in job.provenance()}
        found |= {"--compression": file["feasible"].compression or "none"}
        found |= {"--shard-trials": file.attrs.get("shard_trials", 0), SAVED: set(layouts or job.first_frame)}
    if defaults := earlier_defaults(found, job.scenario):
        job = replace(job, scenario=job.scenario.replace(defaults))
    asked: dict[str, Any] = job.provenance() | {SAVED: set(job.first_frame)}
    asked |= {"--compression": compression, "--shard-trials": shard_trials or 0}
    if changed := differences(found, asked):
        raise InputError(f"--out: {path} is a finished dataset that differs in {', '.join(changed[:5])}. {advice}")
    if broken and found["linksim_version"] != VERSION:
        raise InputError(
            f"--out: {min(broken)} {broken[min(broken)]}, and only linksim {found['linksim_version']}, which wrote the "
            "other shards, can make one like them. Use that release, or pass --overwrite to write them all anew."
        )
    for key, value in defaults.items():
        warn(
            f'{path} is complete, with {key} = "{value}", which was the default in release {found["linksim_version"]}.'
        )
    corrections = corrections_since(found["linksim_version"], job.scenario)
    wrong = found[SAVED] & {name for one in corrections if one.was_wrong for name in one.variables}
    minor = {name for name, variable in VARIABLES.items() if variable.only_feeds_summary}
    for names, fault in (
        (asked[SAVED] - found[SAVED] - minor, "lacks {}, which came in"),
        (wrong, "has values of {} that were corrected in"),
    ):
        if names:
            warn(f"{path} {fault.format(', '.join(sorted(names)))} a later release. --overwrite writes it anew.")
    return job, not broken


def _say(request: Request, message: str) -> None:
    if request.talks:
        print(message, file=sys.stderr, flush=True)
