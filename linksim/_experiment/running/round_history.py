"""The frames in which users' own values drove the radar, gathered over the rounds for one verdict."""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import BoolArray
from linksim._experiment.statistics.tally import Tally
from linksim._experiment.verdict.summary import Summary
from linksim._job.rounds.round import Round
from linksim._job.variables import Variables, joined
from linksim._link.checks.correlation import correlation_findings
from linksim._link.checks.findings import Finding
from linksim._scenario.scenario import Scenario


class SensedRound(NamedTuple):
    trials: range
    variables: Variables
    independent: BoolArray  # [frame]
    sends: BoolArray  # [device]
    zero_answer_mse: float
    air_time_s: float
    digital_air_time_s: float
    findings: list[Finding]

    @classmethod
    def of(cls, done: Round, sends: BoolArray) -> "SensedRound":
        assert done.sensed is not None
        (variables, independent, zero_answer_mse, link), (trials, air_time_s, _) = done.sensed, done.sent
        findings = list(correlation_findings(link.values, link.source.covariance, link.goal))
        return cls(
            trials, variables, independent, sends, zero_answer_mse, air_time_s, done.digital_air_time_s, findings
        )


def add_up(rounds: list[SensedRound], scenario: Scenario, scheme: str) -> tuple[Tally, Variables, Summary]:
    """The tally and the variables of all frames, and what the summary says of the rounds."""
    frames, tally = [len(one.trials) for one in rounds], Tally(scenario, scheme)
    variables, independent = (
        joined([one.variables for one in rounds]),
        np.concatenate([one.independent for one in rounds]),
    )
    once = {
        name: np.where(independent, variables[name], np.nan) for name in variables if name.startswith("aircomp_mse")
    }
    tally.infeasible.correlated = any(one.findings for one in rounds)
    tally.add(variables | once, np.repeat([one.sends for one in rounds], frames, 0))
    facts = {
        "count": len(rounds),
        "scheme": scheme,
        "air_time_s": sum(one.air_time_s for one in rounds),
        "digital_air_time_s": sum(one.digital_air_time_s for one in rounds),
        "zero_answer_mse": np.average(
            [one.zero_answer_mse for one in rounds], weights=[one.independent.sum() for one in rounds]
        ),
    }
    return tally, variables, facts
