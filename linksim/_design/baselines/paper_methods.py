"""The paper's iterative designs, which know the sensing limits only as a floor on each device's power."""

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._base.jit import kernel
from linksim._design.baselines import admm, alternation
from linksim._design.baselines.admm import MAX_ADMM_STEPS, refine_by_admm
from linksim._design.baselines.alternation import MAX_ALTERNATIONS, alternate
from linksim._design.limits import floor_share
from linksim._design.problem import DesignProblem, Solution
from linksim._design.scaling import ScaledUplink, per_entry, scale_uplink
from linksim._design.solvers import cost


def design_as_in_paper(problem: DesignProblem, history: bool, method: str) -> Solution:
    uplink = scale_uplink(problem)
    traces = uplink.empty_traces(MAX_ALTERNATIONS + problem.devices * MAX_ADMM_STEPS if history else 0)
    amplitude, weight = solve_as_in_paper(uplink, method, traces)
    precoder = uplink.precoder(amplitude)
    steps = uplink.history(traces) if history else None
    return Solution(precoder, uplink.aggregator(weight), history=steps)


def solve_as_in_paper(uplink: ScaledUplink, method: str, traces: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The amplitudes and weights of "opas", "sca" or "two-phase"."""
    power_floor = per_entry(uplink.problem, floor_share(uplink.problem))
    amplitude, weight = np.empty_like(uplink.gain), np.empty(uplink.gain.shape[::2])
    _alternate_each(uplink.gain, uplink.aim, power_floor, method == "opas", amplitude, weight, traces)
    if method == "two-phase":
        refine_each(uplink.gain, uplink.aim, power_floor, amplitude, weight, traces)
    return amplitude, weight


@kernel(alternation, cost)
def _alternate_each(
    gain: FloatArray,
    aim: FloatArray,
    power_floor: FloatArray,
    per_tone: bool,
    amplitude: FloatArray,
    weight: FloatArray,
    traces: FloatArray,
) -> None:
    for entry in range(len(gain)):
        alternate(gain[entry], aim, power_floor[entry], per_tone, amplitude[entry], weight[entry], traces[entry])


@kernel(admm, cost)
def refine_each(
    gain: FloatArray,
    aim: FloatArray,
    power_floor: FloatArray,
    amplitude: FloatArray,
    weight: FloatArray,
    traces: FloatArray,
) -> None:
    for entry in range(len(gain)):
        refine_by_admm(gain[entry], aim, power_floor[entry], amplitude[entry], weight[entry], traces[entry])
