"""What the schemes' transports share: what a round asks of one, and the sending of its frames."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from linksim._aircomp.values.functions import FunctionMaker
from linksim._aircomp.values.message import Arrival, Coding, Encoded
from linksim._base.arrays import BoolArray, FloatArray
from linksim._job.job import Job
from linksim._job.variables import Variables, joined, trial_variables
from linksim._link.link import Link, Setup, Waveforms
from linksim._link.planning.design import Goal
from linksim._link.source import DataSource
from linksim._random.streams import Streams
from linksim._scenario.scenario import entropy_of

_CHANCE_DEVIATIONS = 6  # a frame's power may exceed its budget as far as chance takes that of Gaussian data


class Sensed(NamedTuple):
    """The frames of a round that drove the radar."""

    variables: Variables
    independent: BoolArray  # [frame]: false where its AirComp error is an earlier frame's again
    zero_answer_mse: float
    first_frame: Link  # with that frame's data alone, to be simulated again for figures


class Sent(NamedTuple):
    trials: range
    air_time_s: float
    rate_bps: FloatArray  # [device]: of an ideal digital uplink, on average over these frames


class Delivery(NamedTuple):
    arrival: Arrival  # in the numbers' own order
    headroom: float  # at least 1: how much further the values were scaled down, to keep each frame within the budgets
    sent: Sent
    sensed: Sensed | None


class Transport(Protocol):
    """A scheme, as a round of users' values sees it."""

    @property
    def job(self) -> Job:
        """With the scenario as this scheme uses it."""

    @property
    def coding(self) -> Coding: ...

    @property
    def function(self) -> FunctionMaker: ...

    def aims(self, weights: FloatArray, sizes: FloatArray) -> FloatArray:
        """``[device]``: the weights with which the devices' numbers are to arrive. What a device adds has ``sizes``,
        and the largest of the user's ``weights`` is 1. The rest of each weight goes into the numbers."""

    def deliver(self, parts: Sequence[Encoded], aims: FloatArray, first: int, sensing: bool) -> Delivery:
        """Send the parts, from the trial ``first`` on."""


def real_dtype(job: Job) -> np.dtype[np.floating]:
    return np.finfo(job.preview[0].source.dtype).dtype


def round_generator(job: Job, first: int) -> np.random.Generator:
    """For the dealing, which all devices and the access point know."""
    return Streams(entropy_of(job.scenario), [first])("data").generators()[0]


def weights_for(aims: FloatArray) -> FloatArray | None:
    """Those of a ``Goal``, whose mean is 1."""
    return aims * (len(aims) / aims.sum()) if np.ptp(aims) else None


def excess_power(most: float, values_in_frame: int) -> float:
    """By how much to scale down the power of values whose fullest frame has ``most`` times its budget."""
    return most if most > 1 + _CHANCE_DEVIATIONS * np.sqrt(2 / values_in_frame) else 1.0


def link_of(job: Job, trial: int, source: DataSource, goal: Goal) -> Link:
    return replace(next(job.links(range(trial, trial + 1))), source=source, goal=goal)


def send(
    job: Job,
    trials: range,
    source: DataSource,
    goal: Goal,
    listener: Callable[[Link, Setup], Callable[[Waveforms], None]],
    sensing: bool,
) -> tuple[Sent, Variables]:
    """The ``listener`` makes each batch's probe. There are variables only with ``sensing``."""
    air_time_s, rate_bps, found, order = 0.0, np.zeros(job.scenario.device_count), [], list[int]()
    for link in job.links(trials):
        link = replace(link, source=source, goal=goal)
        setup = link.set_up(sensing=sensing)
        measured = link.simulate(setup, listener(link, setup), sensing)
        air_time_s += link.values.for_every_trial(setup.scene.timeline.air_time_s).sum()
        rate_bps += link.digital_rate_bps(setup.scene.uplink).sum(0) / len(trials)
        if sensing:
            found.append(trial_variables(link, setup, measured, job.variables))
            order += link.values.trials
    variables = {name: values[np.argsort(order)] for name, values in joined(found).items()} if sensing else {}
    return Sent(trials, float(air_time_s), rate_bps), variables


def nothing_sent(job: Job, first: int, weights: FloatArray) -> Sent:
    """The rates are those of the next frame's channels."""
    link = replace(next(job.links(range(first, first + 1))), goal=Goal(weights_for(weights)))
    return Sent(range(first, first), 0.0, link.digital_rate_bps()[0])
