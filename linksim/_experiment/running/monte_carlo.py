"""Splitting jobs into blocks of trials, and getting those blocks in order from the workers or from saved work."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from linksim._experiment.running.workers import Task, Workers
from linksim._experiment.statistics.tally import Tally
from linksim._io.results.workspace import Workspace
from linksim._job.job import Job
from linksim._job.variables import Variables, joined
from linksim._link.checks.preflight import uplink_model
from linksim._link.radios import radios_of

Progress = Callable[[str, int, int], None]  # what is under way, the trials done, and the trials in all

_BLOCK_SAMPLES = 384 * 20_000  # device samples in the shortest block: about an eighth of a second of work
_BLOCKS_TO_COME = 4  # a longer block costs less to save, and takes at most such a share of the trials that remain
_LONGEST_BLOCK = 6  # times the shortest
_BLOCK_BYTES = 2**24
_SLOW = 4  # about how much more a frame costs with detection, draws, arrays, impairments or varying channels
_SLOWEST = 16  # and with cancellation or a user's code


class Block(NamedTuple):
    job: int
    trials: range
    variables: Variables


def block_trials(job: Job) -> int:
    """Trials in a job's shortest block."""
    scenario, (link,) = job.scenario, job.links(range(1))
    devices = scenario.device_count
    work = devices * scenario.numerology.frame_samples * max(1, devices // 10) * scenario.radar.antennas
    if job.extensions.given() or link.receiver.cancellation == "cooperative":
        work *= _SLOWEST
    elif (
        scenario.draws
        or link.receiver.fits_scene
        or radios_of(link.values).impair_uplink
        or uplink_model(link).varies.any()
    ):
        work *= _SLOW
    most = 2048
    if scenario.track:  # a block is a batch, whose every step has a cost that many episodes should share
        work, most = work * max(1, len(scenario.targets)), -(-scenario.trials // 2)
    return max(1, min(_BLOCK_SAMPLES // work, most, _BLOCK_BYTES // job.trial_bytes))


def split_trials(job: Job) -> Iterator[range]:
    """Blocks that shorten towards the end, so that the workers finish together.

    They depend on the job alone, so saved blocks suit any number of workers.
    """
    shortest, start, trials = block_trials(job), 0, job.scenario.trials
    longest = min(1 if job.scenario.track else _LONGEST_BLOCK, _BLOCK_BYTES // (shortest * job.trial_bytes))
    while start < trials:
        size = shortest * max(1, min((trials - start) // (shortest * _BLOCKS_TO_COME), longest))
        yield range(start, start := min(start + size, trials))


def blocks(
    jobs: Sequence[Job], workers: Workers, progress: Progress, space: Workspace | None = None, label: str = "Simulating"
) -> Iterator[Block]:
    """Every trial of each job, in order. With a workspace, new blocks are saved in it and saved ones are reused."""

    def plan() -> Iterator[tuple[int, range, str]]:
        for number, job in enumerate(jobs):
            for trials in split_trials(job):
                yield number, trials, f"{number}-{trials.start}-{trials.stop}"

    saved = space.saved() if space else set()

    def tasks() -> Iterator[Task]:
        wanted = (
            Task(jobs[number], _to_simulate(jobs[number], trials))
            for number, trials, name in plan()
            if name not in saved
        )
        return (task for task in wanted if task.trials)

    count = len(list(islice(tasks(), 2)))  # enough to tell one from several
    fresh = workers.map(tasks(), count)
    done, total = 0, sum(job.scenario.trials for job in jobs)
    progress(label := "Resuming" if saved else label, done, total)
    for number, trials, name in plan():
        if space and name in saved:
            variables = space.load(name) or jobs[number].simulate(trials)
        else:
            rest = _to_simulate(jobs[number], trials)
            parts = [jobs[number].first_frame] * (rest != trials) + ([next(fresh)] if rest else [])
            variables = joined(parts) if rest != trials else parts[0]
            if space and (saved or count > 1):
                space.save(name, variables)
        yield Block(number, trials, variables)
        progress(label, done := done + len(trials), total)


def _to_simulate(job: Job, trials: range) -> range:
    """The job itself has simulated its first frame, which is all of trial 0 unless that is an episode."""
    return trials if job.scenario.track else range(max(trials.start, 1), trials.stop)


def tallies(
    jobs: Sequence[Job], workers: Workers, progress: Progress, space: Workspace | None = None, label: str = "Simulating"
) -> list[Tally]:
    """The statistics of each job."""
    results = [Tally(job.scenario) for job in jobs]
    for block in blocks(jobs, workers, progress, space, label):
        results[block.job].add(block.variables)
    return results
