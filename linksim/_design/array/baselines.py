"""The other methods with an antenna array. Each keeps its own step for the precoders, and takes MMSE beams.

``sca`` is then the literature's alternation: from equal power, the best beams for the precoders and the best precoders
for the beams, in turn. The two inversions use the beams of ``epa``.
"""

from dataclasses import replace

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray, IntArray
from linksim._base.jit import kernel
from linksim._channel.antennas import unit_length
from linksim._design.array.scaling import ScaledArray, scale_array
from linksim._design.baselines import alternation
from linksim._design.baselines.alternation import MSE_TOLERANCE, update_amplitudes
from linksim._design.baselines.inversion import design_inversion
from linksim._design.baselines.paper_methods import refine_each
from linksim._design.limits import floor_share
from linksim._design.problem import Convergence, DesignProblem, Solution
from linksim._design.scaling import INSIDE_BUDGET, per_entry
from linksim._design.solvers import cost

_MOST_ROUNDS = 150
_EQUAL_POWER_ROUNDS = 20


def design_array_baseline(
    problem: DesignProblem, history: bool, method: str, threshold: float | FloatArray | None = None
) -> Solution:
    array = scale_array(problem)
    units, amplitude = array.units, np.full(array.error.shape, array.error.shape[-1] ** -0.5)
    array = replace(array, error=np.zeros_like(array.error))
    beams, _ = array.refitted(np.zeros_like(array.gain[:, :, 0]), amplitude, 1)
    if method == "epa" or method == "inversion":
        beams, _ = array.refitted(beams, amplitude, _EQUAL_POWER_ROUNDS)
    if method == "inversion":
        design = design_inversion(array.through(beams), history, threshold)
        unit_beams = array.aggregator(unit_length(beams) * np.sqrt(units.noise_mw)[:, None, None])
        return replace(design, aggregator=unit_beams * design.aggregator[..., None, :])

    floor = per_entry(problem, floor_share(problem))
    costs = [[] for _ in beams] if method == "epa" else _alternate(array, floor, method == "opas", beams, amplitude)
    if method == "two-phase":
        gain, weight = np.abs(array.arrival(unit_length(beams))).copy(), np.linalg.norm(beams, axis=-1)
        refine_each(gain, units.aim, floor, amplitude, weight, units.empty_traces(0))
    beams, sent = array.refitted(beams, amplitude * INSIDE_BUDGET, 1)
    design = Solution(units.on_all_tones(sent * np.sqrt(units.power_mw)[..., None]), array.aggregator(beams))
    steps = [
        Convergence(
            np.r_[own, last] / units.cost_per_mse,
            np.r_[np.ones(len(own), int), 1 + (method == "two-phase")],
            np.full(len(own) + 1, -1),
        )
        for own, last in zip(costs, array.cost(beams, sent), strict=True)
    ]
    return replace(design, history=steps if history else None)


def _alternate(
    array: ScaledArray, floor: FloatArray, per_tone: bool, beams: ComplexArray, amplitude: FloatArray
) -> list[list[float]]:
    """Improve ``beams`` and ``amplitude`` until each entry's cost stops falling, and return those costs."""
    costs: list[list[float]] = [[] for _ in beams]
    rows, previous, price = np.arange(len(beams)), np.full(len(beams), np.inf), np.zeros(floor.shape)
    for _ in range(_MOST_ROUNDS):
        some = array.rows(rows)
        _update_each(np.abs(some.arrival(beams[rows])).copy(), array.units.aim, rows, floor, per_tone, price, amplitude)
        beams[rows], sent = some.refitted(beams[rows], amplitude[rows], 1)
        current = some.cost(beams[rows], sent)
        for row, value in zip(rows, current, strict=True):
            costs[row].append(value)
        if not (falling := previous - current > MSE_TOLERANCE * current).any():
            break
        rows, previous = rows[falling], current[falling]
    return costs


@kernel(alternation, cost)
def _update_each(
    through: FloatArray,
    aim: FloatArray,
    rows: IntArray,
    floor: FloatArray,
    per_tone: bool,
    price: FloatArray,
    amplitude: FloatArray,
) -> None:
    ones, scratch = np.ones(through.shape[-1]), np.zeros(through.shape[-1])
    for i, entry in enumerate(rows):
        update_amplitudes(through[i], aim, ones, floor[entry], per_tone, price[entry], amplitude[entry], scratch)
