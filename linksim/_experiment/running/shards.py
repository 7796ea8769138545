"""Datasets whose workers write closed files themselves, so that only the small variables pass through the client."""

import json
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from pathlib import Path

from linksim._base.errors import InputError
from linksim._experiment.running.monte_carlo import Block, Progress, block_trials
from linksim._experiment.running.recording import writer_for
from linksim._experiment.running.workers import Task, Workers
from linksim._experiment.verdict.air_time import digital_facts
from linksim._experiment.verdict.summary import input_facts
from linksim._io.results.hdf5 import DAMAGE, Compression, create_file, data_variables, is_damaged, open_file
from linksim._io.results.layout import is_always_kept
from linksim._io.results.stored_trials import Part, origin_of, shard_name, shard_ranges
from linksim._io.results.workspace import sync
from linksim._job.job import Job
from linksim._job.variables import Variables, joined


@dataclass(frozen=True)
class _ShardJob(Job):
    """``simulate`` takes the trials of one shard. It writes them, and returns only what is always kept."""

    folder: Path = Path()
    shard_trials: int = 1
    block_trials: int = 1
    compression: Compression = "none"
    attributes: Mapping[str, str] = field(default_factory=dict)

    def simulate(self, trials: range) -> Variables:
        if not self.folder.is_dir():
            raise InputError(
                f"--shard-trials: a worker cannot see {self.folder.parent}. Put --out on a disk that all workers "
                "share under that path, or write one file, which needs none."
            )
        path, small = self.folder / shard_name(trials.start // self.shard_trials), []
        temporary = path.with_suffix(f".{uuid.uuid4().hex}.writing")  # two workers may get the same task
        try:
            with create_file(temporary, self.attributes) as file:
                writer = writer_for(file, self.scenario, trials, self.compression)
                for start in range(0, len(trials), self.block_trials):
                    writer.append(block := super().simulate(trials[start : start + self.block_trials]))
                    small.append({name: values for name, values in block.items() if is_always_kept(name)})
            sync(temporary)
            temporary.replace(path)
        except OSError as error:
            raise InputError(
                f"--out: a worker cannot write {path}: {error.strerror or error}. Finished shards are kept: make room, "
                "and run the same command again."
            ) from None
        finally:
            temporary.unlink(missing_ok=True)
        return joined(small)


def shard_blocks(
    job: Job,
    folder: Path,
    size: int,
    compression: Compression,
    workers: Workers,
    progress: Progress,
    published: Iterable[Path] = (),
) -> Iterator[Block]:
    """The small variables of each shard, in order. Those in the folder already, or ``published``, are kept."""
    attributes = job.provenance() | {
        "command": "dataset",
        "input_facts": json.dumps(input_facts(job) | digital_facts(job)),
    }
    settings = (getattr(job, one.name) for one in fields(Job))
    writing = _ShardJob(*settings, folder, size, block_trials(job), compression, attributes)  # type: ignore[call-arg]
    ranges = shard_ranges(job.scenario.trials, size)
    elsewhere = {path.name: path for path in published}
    paths = [elsewhere.get(name, folder / name) for name in map(shard_name, range(len(ranges)))]
    saved = set(filter(Path.exists, paths))
    tasks = [Task(writing, trials) for trials, path in zip(ranges, paths, strict=True) if path not in saved]
    fresh, label = workers.map(tasks, len(tasks)), "Resuming" if saved else "Simulating"
    progress(label, 0, job.scenario.trials)
    for trials, path in zip(ranges, paths, strict=True):
        variables = (_small_variables(path) or writing.simulate(trials)) if path in saved else next(fresh)
        yield Block(0, trials, variables)
        progress(label, trials.stop, job.scenario.trials)
    for stray in folder.glob("*.writing"):  # of workers that were killed
        stray.unlink(missing_ok=True)


def sound_shards(job: Job, folder: Path, size: int, compression: Compression) -> Iterator[Path]:
    """Those in the folder that are just what this job would write."""
    origin, asked = origin_of(job.provenance()), (set(job.first_frame), compression)
    for number, trials in enumerate(shard_ranges(job.scenario.trials, size)):
        part, is_sound = Part(folder / shard_name(number), trials, origin), False
        with suppress(InputError, *DAMAGE), open_file(part.path) as file:
            is_sound = part.is_in(file) and (set(data_variables(file)), file["feasible"].compression or "none") == asked
        if is_sound and not is_damaged(part.path):
            yield part.path


def _small_variables(path: Path) -> Variables | None:
    """None if the shard is damaged."""
    try:
        with open_file(path) as file:
            return {name: file[name][()] for name in data_variables(file) if is_always_kept(name)}
    except (InputError, *DAMAGE):
        return None
