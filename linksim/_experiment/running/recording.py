"""Keeping a job's trials, in a file or in memory."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from linksim._base.arrays import Array
from linksim._experiment.running.monte_carlo import Block
from linksim._experiment.statistics.tally import Tally
from linksim._experiment.verdict.summary import Summary, summarise
from linksim._io.results.hdf5 import Compression, TrialWriter, create_file
from linksim._io.results.layout import VARIABLES, Variable, with_frames
from linksim._job.job import Job
from linksim._job.variables import Variables
from linksim._scenario.drawing import draw_shape, label_name
from linksim._scenario.fields import PerDevice
from linksim._scenario.geometry import geometry_at
from linksim._scenario.keys import schema_key, schema_keys, unit_of
from linksim._scenario.scenario import Scenario
from linksim._scenario.trial_values import TrialValues
from linksim._sensing.model.periodogram import map_axes


def coordinates(scenario: Scenario) -> dict[str, Array]:
    """The values along the axes that are not plain counts."""
    speeds, ranges = map_axes(scenario.numerology, scenario.radar.max_range_m)
    return {"subcarrier": scenario.numerology.indices, "map_velocity": speeds, "map_range": ranges}


def drawn_labels(scenario: Scenario) -> dict[str, Variable]:
    """The variables that store the drawn values."""
    labels, (devices, dimensions) = {}, geometry_at(TrialValues(scenario)).devices.position_m.shape[1:]
    for key in scenario.draws:
        shape, name = draw_shape(scenario, key)[0], label_name(key)
        by_device = PerDevice in schema_keys(Scenario)[schema_key(key)].metadata or len(shape) == 2
        axes = ["device"] if by_device and shape[:1] == (devices,) else []
        if len(axes) < len(shape):
            axes.append("axis" if shape[-1] == dimensions else f"{name}_element")
        words = ", ".join(f"{index} is {word}" for index, word in enumerate(scenario.draws[key].words))
        labels[name] = Variable(tuple(axes), unit_of(key), f"The value drawn for {key}" + f": {words}" * bool(words))
    return labels


def layout_of(scenario: Scenario) -> dict[str, Variable]:
    layout = VARIABLES | drawn_labels(scenario)
    return with_frames(layout) if scenario.track else layout


def writer_for(file: Any, scenario: Scenario, trials: range, compression: Compression = "none") -> TrialWriter:
    return TrialWriter(file, trials, coordinates(scenario), layout_of(scenario), compression)


def record_to_file(
    job: Job,
    blocks: Iterable[Block],
    path: Path,
    command: str,
    compression: Compression,
    conclude: Callable[[Tally], Summary],
    **attributes: Any,
) -> Summary:
    """Write the trials, and with them the facts from ``conclude``, so that the file alone gives the same summary."""
    scenario = job.scenario
    tally = Tally(scenario)
    with create_file(path, job.provenance() | {"command": command} | attributes) as file:
        writer = writer_for(file, scenario, range(scenario.trials), compression)
        for block in blocks:
            writer.append(block.variables)
            tally.add(block.variables)
        file.attrs["input_facts"] = json.dumps(facts := conclude(tally))
    return summarise(tally, facts) | {"command": command}


def record_in_memory(job: Job, blocks: Iterable[Block]) -> tuple[Tally, Variables]:
    tally, arrays = Tally(job.scenario), {}
    for block in blocks:
        tally.add(block.variables)
        for name, values in block.variables.items():
            if name not in arrays:
                arrays[name] = np.empty((job.scenario.trials, *values.shape[1:]), values.dtype)
            arrays[name][block.trials.start : block.trials.stop] = values
    return tally, arrays
