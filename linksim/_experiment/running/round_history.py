"""The frames in which users' own values drove the radar, gathered over the rounds for one verdict."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import BoolArray
from linksim._experiment.statistics.tally import Tally
from linksim._experiment.verdict.summary import Summary
from linksim._job.rounds import Dealt, Delivery
from linksim._job.variables import Variables, joined
from linksim._link.checks.findings import Finding
from linksim._link.link import Link
from linksim._link.planning.design import Goal
from linksim._scenario.scenario import Scenario


class SensedRound(NamedTuple):
    trials: range
    variables: Variables
    sends: BoolArray  # [device]
    zero_answer_mse: float
    air_time_s: float
    findings: list[Finding]


def sensed_round(dealt: Dealt, delivery: Delivery, goal: Goal, findings: list[Finding]) -> SensedRound:
    covariance = dealt.data.covariance
    shares = (np.ones(len(covariance)) if goal.weights is None else goal.weights) / len(covariance)
    order = np.argsort(np.concatenate([link.values.trials for link, _ in delivery.sensed]))
    variables = {name: values[order] for name, values in joined([found for _, found in delivery.sensed]).items()}
    zero_answer = float(shares @ covariance @ shares)
    return SensedRound(dealt.trials, variables, shares > 0, zero_answer, delivery.air_time_s, findings)


def first_frame(link: Link, dealt: Dealt, goal: Goal) -> Link:
    """The ``link`` of a round's first trial with that frame's data alone, to be simulated again for figures."""
    return replace(link, source=replace(dealt.data, slots=dealt.data.slots[:, :1].copy()), goal=goal)


def add_up(rounds: list[SensedRound], scenario: Scenario) -> tuple[Tally, Variables, Summary]:
    """The tally and the variables of all frames, and what the summary says of the rounds."""
    frames, tally = [len(one.trials) for one in rounds], Tally(scenario)
    variables = joined([one.variables for one in rounds])
    tally.add(variables, np.repeat([one.sends for one in rounds], frames, 0))
    facts = {
        "count": len(rounds),
        "air_time_s": sum(one.air_time_s for one in rounds),
        "zero_answer_mse": np.average([one.zero_answer_mse for one in rounds], weights=frames),
    }
    return tally, variables, facts
