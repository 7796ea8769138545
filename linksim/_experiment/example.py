"""A close look at the first trial, for figures, and users' readings as they were received."""

from dataclasses import dataclass

import numpy as np

from linksim._base.arrays import Array
from linksim._design.problem import Convergence
from linksim._experiment.workers import Task, simulate_here
from linksim._link.job import Job
from linksim._link.link import Variables


@dataclass(frozen=True)
class Example:
    variables: Variables  # without the trial's axis
    convergence: Convergence | None


def first_trial(job: Job) -> Example:
    variables = simulate_here(Task(job.saving("design,maps"), range(1)))
    history = job.link.plan(range(1), history=True).design.history
    return Example({name: values[0] for name, values in variables.items()}, history[0] if history else None)


def received_readings(job: Job) -> dict[str, Array]:
    """For each reading that the trials reached: the devices' true mean, and its estimate the first time it was sent."""
    codec = job.inputs.readings
    assert codec is not None
    count = len(codec.normalised)
    estimate = np.full(count, np.nan, codec.normalised.dtype)
    saving = job.saving("readings")
    for trial in reversed(range(min(job.scenario.trials, -(-count // codec.per_frame(job.scenario.numerology))))):
        frame = saving.simulate(range(trial, trial + 1))
        index, first = np.unique(frame["reading_index"][0], return_index=True)
        estimate[index] = frame["reading_mean_estimate"][0, first]
    sent = np.flatnonzero(~np.isnan(estimate))
    mean = codec.normalised[sent].mean(1) * codec.scale + codec.offset
    return {"reading": sent, "mean": mean, "estimate": estimate[sent], "error": estimate[sent] - mean}
