"""The ``optimal`` method with an antenna array: beams from the relaxation, and the best powers through them."""

import numpy as np

from linksim._base.arrays import BoolArray, ComplexArray, FloatArray
from linksim._channel.antennas import unit_length
from linksim._design.array.beam_relaxation import Relaxed, relax_beams
from linksim._design.array.beam_search import best_beams, starting_beams
from linksim._design.array.scaling import ScaledArray, scale_array
from linksim._design.limits import judge
from linksim._design.optimal.method import design_optimal
from linksim._design.problem import Convergence, DesignProblem, Solution
from linksim._design.scaling import INSIDE_BUDGET, on_used_tones
from linksim._design.solvers.dual_ascent import maximise_dual

# These trade time against the MSE. They were chosen by trial, and ``tests/design/test_arrays.py`` judges them.
_ROUNDS = 2  # of new prices, and of the beams for them
_PASSES, _REFITS = 4, 10  # under sensing limits: searches for the powers, and updates of the beams after each
_WORTHWHILE = 1.01  # the least ratio of costs for which an entry is searched again


def design_array_optimal(problem: DesignProblem, history: bool) -> Solution:
    array = scale_array(problem)
    units, relaxed = array.units, relax_beams(array.gain, array.units.aim)
    beams, amplitude, unlimited = _without_limits(array, relaxed)
    steps = None
    if problem.sensing is None:
        beams, sent = array.refitted(beams, amplitude * INSIDE_BUDGET, 1)
    else:
        beams, sent, steps = _within_limits(array, beams, unlimited, history)
    noisy = bool(np.any(problem.noise_mw))  # without noise, nothing is certified but 0
    return Solution(
        units.on_all_tones(sent * np.sqrt(units.power_mw)[..., None]),
        array.aggregator(beams),
        lower_bound=units.unmerged(np.maximum(relaxed.value, 0) * noisy / units.cost_per_mse),
        dual=units.unmerged(relaxed.price * noisy / units.power_mw),
        tone_dual=units.on_all_tones(relaxed.tone_dual.mT * noisy * units.power_mw[..., None]).real,
        mse_without_limits=units.unmerged(unlimited / units.cost_per_mse) if problem.sensing else None,
        history=_history(steps, array.cost(beams, sent) / units.cost_per_mse) if history else None,
    )


def _without_limits(array: ScaledArray, relaxed: Relaxed) -> tuple[ComplexArray, FloatArray, FloatArray]:
    """The beams, the amplitudes and the cost."""
    (entries, tones, devices, _), aim = array.gain.shape, array.units.aim
    price, load, starts = relaxed.price[:, None], np.ones(1), starting_beams(relaxed.outer, devices)
    best = np.zeros_like(starts[:, :, 0]), np.zeros_like(array.error), np.full(entries, np.inf)
    for _ in range(_ROUNDS):
        beams = unit_length(best_beams(array.gain, aim, price, load, starts))
        gain = np.ascontiguousarray(np.abs(array.arrival(beams)))
        budgets, traces = np.ones((entries, 1, devices)), np.zeros((entries, 1, 3))
        amplitude, price, cost = maximise_dual(
            gain, array.error, array.problem.weights, np.ones((1, tones)), budgets, traces
        )
        better = cost < best[-1]
        for kept, new in zip(best, (beams, amplitude, cost), strict=True):
            kept[better] = new[better]
        # The channel's error acts as more noise, and as a higher price where the beam is long.
        load = 1 + (array.error * amplitude**2).sum(1)
        weight = aim @ (gain * amplitude) / (load + ((gain * amplitude) ** 2).sum(1))
        price = price + array.error.mT * weight[..., None] ** 2
        starts = (beams * np.maximum(weight, 1e-3 * weight.max(-1, keepdims=True) + 1e-100)[..., None])[:, :, None]
    return best


def _within_limits(
    array: ScaledArray, beams: ComplexArray, unlimited: FloatArray, history: bool
) -> tuple[ComplexArray, ComplexArray, list[Convergence] | None]:
    """The beams and the complex amplitudes.

    The limits hold whatever the phases and the beams are. So the powers are searched as for one antenna, the beams
    follow them, and an entry is searched again while that pays.
    """
    problem, budget = array.problem, np.sqrt(array.units.power_mw)[..., None]

    def searched(history: bool) -> tuple[FloatArray, BoolArray, list[Convergence] | None]:
        design = design_optimal(array.through(beams), history)
        amplitude = on_used_tones(problem, np.abs(design.precoder), (problem.devices,)) / budget
        return amplitude, judge(problem, design.tone_power_mw).feasible.reshape(len(beams), -1), design.history

    amplitude, feasible, steps = searched(history)
    beams, sent = array.refitted(beams, amplitude, 1)
    cost = array.cost(beams, sent)
    rows, met = np.flatnonzero(cost > _WORTHWHILE * unlimited), feasible
    for again in range(_PASSES):
        if not len(rows):
            break
        if again:
            amplitude, met, _ = searched(False)
        some = array.rows(rows)
        found = some.refitted(beams[rows], amplitude[rows], _REFITS)
        new = some.cost(*found)
        better = (new < cost[rows]) & (met[rows] >= feasible[rows]).all(-1)
        goes_on, rows = (new * _WORTHWHILE < cost[rows])[better], rows[better]
        beams[rows], sent[rows], cost[rows], feasible[rows] = found[0][better], found[1][better], new[better], met[rows]
        rows = rows[goes_on]
    return beams, sent, steps


def _history(searches: list[Convergence] | None, final_mse: FloatArray) -> list[Convergence]:
    """The first search for the powers under the limits, if there was one, and then the design that is returned."""
    nothing = Convergence(np.zeros(0), np.zeros(0, int), np.zeros(0, int))
    return [
        Convergence(np.r_[steps.mse, mse], np.r_[steps.phase, steps.phase.max(initial=1)], np.r_[steps.device, -1])
        for steps, mse in zip(searches or [nothing] * len(final_mse), final_mse, strict=True)
    ]
