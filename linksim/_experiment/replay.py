"""Trials simulated again: the first, for figures, and those that carried users' readings."""

import numpy as np

from linksim._base.arrays import Array
from linksim._experiment.example import Example
from linksim._link.job import Job
from linksim._sensing.periodogram import map_axes


def first_trial(job: Job) -> Example:
    variables = job.saving("design,maps").simulate(range(1))
    history = job.link.plan(range(1), history=True).design.history
    axes = map_axes(job.link.ofdm, job.link.scenario.radar.max_range_m)
    return Example({name: values[0] for name, values in variables.items()}, history[0] if history else None, axes)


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
