"""The one stage that predicts a design's errors and decides whether it is feasible, from knowledge alone.

The designer holds each echo to the limits as if it were alone, and takes the other devices' data for independent.
What it leaves out changes the prediction and the label here, and never the design.
"""

from typing import NamedTuple

import numpy as np

from linksim._aircomp.schemes.coherent import CoherentScheme
from linksim._base.arrays import BoolArray, FloatArray
from linksim._design.limits import Judgement, echo_and_disturbance_mw, held_bounds, judge
from linksim._design.problem import DesignProblem, SensingLimits, Solution
from linksim._link.planning.correlated_data import errors_with_correlation
from linksim._link.planning.design import Requirements
from linksim._link.planning.knowledge import Knowledge, RadarKnowledge
from linksim._sensing.theory.bounds import SILENCE_MW
from linksim._sensing.theory.joint_bound import expected_joint_loss

_NEGLIGIBLE_LOSS = 1.05  # a design sits on its limit, so a smaller loss than a run can measure must not fail it


class Outlook(NamedTuple):
    aircomp_mse: FloatArray | None  # [trial], where a frame holds a whole estimate
    aircomp_mse_white: FloatArray | None  # the same for independent data, where the data are not
    feasible: BoolArray  # [trial, device]
    range_mse_m2: FloatArray | None  # [trial, device, target], under the bound "receiver"
    velocity_mse_m2s2: FloatArray | None


def assess_radar(
    design: Solution,
    broadcast: CoherentScheme | None,
    problem: DesignProblem,
    knowledge: Knowledge,
    asked: Requirements,
    sensing: bool,
) -> Judgement:
    """``broadcast`` makes the estimate that devices may hear. Without ``sensing`` nobody will read the judgement, so it
    is only what the designer itself held."""
    tone_power_mw, cancels = design.tone_power_mw, asked.model.receiver.cancellation == "broadcast"
    held = judge(problem, tone_power_mw)
    if not sensing or problem.sensing is None:
        return held
    matters = asked.source.covariance is not None or cancels
    if held.range_mse_m2 is not None and knowledge.radar.coupling is not None and matters:
        before = np.array(held[1:])
        errors = errors_with_correlation(before, design.precoder, broadcast if cancels else None, knowledge, asked)
        held = Judgement(held.feasible & ~_lifted_past_limit(before, errors, asked), *errors)
    return _with_scene_losses(held, problem.sensing, tone_power_mw, knowledge.radar, asked)


def _with_scene_losses(
    held: Judgement, limits: SensingLimits, tone_power_mw: FloatArray, radar: RadarKnowledge, asked: Requirements
) -> Judgement:
    """Neighbouring targets lift an error by the joint bound over the lone one. So does clutter removal, which only the
    bound ``"receiver"`` has allowed for. The predicted errors stay those of lone echoes."""
    receiver, gain = asked.model.receiver, radar.echo_gain
    has_neighbours, removes_clutter = gain.shape[-1] > 1, receiver.settings.clutter_removal
    if limits.bound == "paper" or not (has_neighbours or (removes_clutter and limits.bound == "exact")):
        return held
    loss = by_clutter = np.array(
        [one * np.ones_like(radar.closing_mps) for one in receiver.clutter_loss(radar.closing_mps)]
    )
    if has_neighbours:
        echo_mw, disturbance_mw = echo_and_disturbance_mw(limits, tone_power_mw)
        sinr, places = echo_mw / (disturbance_mw + SILENCE_MW), (radar.range_m, radar.closing_mps, radar.sine)
        loss = expected_joint_loss(sinr, places, receiver.line, asked.ofdm, removes_clutter)
    with np.errstate(invalid="ignore"):
        if limits.bound == "exact":
            of_weakest = np.array(held_bounds(asked.ofdm, limits, tone_power_mw))[..., None]
            before = of_weakest * (gain.min(-1, keepdims=True) / gain)
        else:
            before, loss = np.array(held[1:]), loss / by_clutter
        lifted = np.where(loss == np.inf, np.inf, before * loss)  # even a noiseless radar cannot tell such echoes apart
    return held._replace(feasible=held.feasible & ~_lifted_past_limit(before, lifted, asked))


def _lifted_past_limit(before: FloatArray, after: FloatArray, asked: Requirements) -> BoolArray:
    """``[trial, device]``, from errors ``[range or velocity, trial, device, target]``."""
    aims = np.array(np.broadcast_arrays(*asked.aims))[..., None]
    return np.asarray(((after > aims) & (after > _NEGLIGIBLE_LOSS * before)).any((0, -1)))
