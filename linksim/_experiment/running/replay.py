"""Looking again at single trials: the first, for figures, and those that carried users' readings."""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import Array, FloatArray
from linksim._design.problem import Convergence
from linksim._io.results.layout import select_variables
from linksim._job.job import Job, WholeTrial
from linksim._scenario.scenario import Scenario, frames_in_trial
from linksim._sensing.model.periodogram import map_axes


class Example(NamedTuple):
    """The first trial."""

    scenario: Scenario  # with the values that it drew
    variables: dict[str, Array]  # without the trial's axis
    convergence: Convergence | None
    map_axes: tuple[FloatArray, FloatArray]  # closing speeds and ranges


def example_of(trial: WholeTrial) -> Example:
    scenario, history = trial.link.values.scenario, trial.setup.plan.design.history
    variables = {name: values[0] for name, values in trial.variables(select_variables("design,maps")).items()}
    axes = map_axes(scenario.numerology, scenario.radar.max_range_m)
    return Example(scenario, variables, history[0] if history else None, axes)


def received_readings(job: Job) -> dict[str, Array]:
    """For each reading that the trials reached: the devices' true mean, and its estimate the first time it was sent."""
    codec = job.inputs.readings
    assert codec is not None
    count = len(codec.normalised)
    estimate = np.full(count, np.nan, codec.normalised.dtype)
    saving = job.saving("readings")
    in_trial = codec.per_frame(job.scenario.numerology) * frames_in_trial(job.scenario)
    for trial in reversed(range(min(job.scenario.trials, -(-count // in_trial)))):
        found = saving.simulate(range(trial, trial + 1))
        index, first = np.unique(found["reading_index"], return_index=True)
        estimate[index] = found["reading_mean_estimate"].ravel()[first]
    sent = np.flatnonzero(~np.isnan(estimate))
    mean = codec.normalised[sent].mean(1) * codec.scale + codec.offset
    return {"reading": sent, "mean": mean, "estimate": estimate[sent], "error": estimate[sent] - mean}
