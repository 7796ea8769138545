"""The planning of each AirComp scheme, from the designer's knowledge."""

from typing import NamedTuple

import numpy as np

from linksim._aircomp.schemes.beam import Beam
from linksim._aircomp.schemes.coherent import CoherentScheme
from linksim._aircomp.schemes.energy import equal_arrivals
from linksim._aircomp.schemes.scheme import Scheme
from linksim._design.problem import Solution, aims_of
from linksim._link.planning.design import Requirements, design_for, pose_problem, search_design
from linksim._link.planning.knowledge import Knowledge
from linksim._link.planning.outlook import Outlook, assess_radar


class Plan(NamedTuple):
    """What follows from the designer's knowledge alone."""

    knowledge: Knowledge
    design: Solution  # the devices' precoders B, and the access point's aggregator W
    scheme: Scheme  # how they carry the data
    outlook: Outlook  # the errors to expect, and whether they keep the limits

    @property
    def coherent(self) -> CoherentScheme | None:
        """The scheme, if one frame holds a whole estimate of the mean."""
        return self.scheme if isinstance(self.scheme, CoherentScheme) else None


def plan_coherent(knowledge: Knowledge, asked: Requirements, history: bool, sensing: bool) -> Plan:
    problem, covariance, weights = pose_problem(knowledge, asked), asked.source.covariance, asked.goal.weights
    design = (
        search_design(problem, knowledge, asked) if asked.searches else design_for(problem, knowledge, asked, history)
    )
    scheme = CoherentScheme(design.precoder, design.aggregator, Beam.of(design.aggregator), asked.ofdm)
    radar = assess_radar(design, scheme, problem, knowledge, asked, sensing)
    white = None if covariance is None else scheme.predicted_error(knowledge.uplink, None, weights)
    outlook = Outlook(scheme.predicted_error(knowledge.uplink, covariance, weights), white, *radar)
    return Plan(knowledge, design, scheme, outlook)


def plan_energy(knowledge: Knowledge, asked: Requirements, history: bool, sensing: bool) -> Plan:
    """It reads only the uplink's mean gains, and does nothing to meet a sensing limit."""
    problem, trials = pose_problem(knowledge, asked), len(asked.trials)
    mean_gain = np.broadcast_to(knowledge.mean_gain, (trials, problem.devices))
    scheme = equal_arrivals(mean_gain, asked.power_mw, aims_of(problem), asked.ofdm)
    each_antenna = np.ones((problem.antennas, 1), complex) * asked.ofdm.used / np.sqrt(problem.antennas)
    design = Solution(scheme.precoder, np.sqrt(scheme.weight)[:, None, None] * each_antenna)
    radar = assess_radar(design, None, problem, knowledge, asked, sensing)
    return Plan(knowledge, design, scheme, Outlook(None, None, *radar))


PLANNERS = {"coherent": plan_coherent, "energy": plan_energy}
