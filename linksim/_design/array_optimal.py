"""The ``optimal`` method with an antenna array: beams from the relaxation, and the best powers through them."""

from dataclasses import replace

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._design.array_scaling import ScaledArray, scale_array, unit_length
from linksim._design.beam_relaxation import Relaxed, relax_beams
from linksim._design.beam_search import best_beams, starting_beams
from linksim._design.dual_ascent import maximise_dual
from linksim._design.optimal import design_optimal
from linksim._design.problem import Convergence, DesignProblem, Transceivers
from linksim._design.scaling import INSIDE_BUDGET, on_used_tones

_ROUNDS = 2  # of new prices, and of the beams for them
_REFITS = 12
_WORTH_REFITTING = 1.005


def design_array_optimal(problem: DesignProblem, history: bool) -> Transceivers:
    array = scale_array(problem)
    units, relaxed = array.units, relax_beams(array.gain, array.units.aim)
    beams, amplitude, unlimited = _without_limits(array, relaxed)
    design = None
    if problem.sensing is not None:
        design = design_optimal(array.through(beams), history)
        amplitude = (
            on_used_tones(problem, np.abs(design.precoder), (problem.devices,)) / np.sqrt(units.power_mw)[..., None]
        )
    beams, sent = array.refitted(beams, amplitude if design else amplitude * INSIDE_BUDGET, 1)
    # The limits hold whatever the phases and the beams are, so those follow the powers that the limits have set.
    if len(shaped := np.flatnonzero(array.cost(beams, sent) > _WORTH_REFITTING * unlimited)):
        beams[shaped], sent[shaped] = array.rows(shaped).refitted(beams[shaped], amplitude[shaped], _REFITS)
    precoder = units.on_all_tones(sent * np.sqrt(units.power_mw)[..., None])
    design = design or Transceivers(precoder, precoder, np.ones(precoder.shape[:-1], bool))
    noisy = bool(np.any(problem.noise_mw))  # without noise, nothing is certified but 0
    return replace(
        design,
        precoder=precoder,
        aggregator=array.aggregator(beams),
        lower_bound=units.unmerged(np.maximum(relaxed.value, 0) * noisy / units.cost_per_mse),
        dual=units.unmerged(relaxed.price * noisy / units.power_mw),
        tone_dual=units.on_all_tones(relaxed.tone_dual.mT * noisy * units.power_mw[..., None]).real,
        range_dual=None,
        mse_without_limits=units.unmerged(unlimited / units.cost_per_mse) if problem.sensing else None,
        history=_history(design, array.cost(beams, sent) / units.cost_per_mse) if history else None,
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


def _history(design: Transceivers, final_mse: FloatArray) -> list[Convergence]:
    """The search for the powers under the limits, if there was one, and then the design that is returned."""
    nothing = Convergence(np.zeros(0), np.zeros(0, int), np.zeros(0, int))
    return [
        Convergence(np.r_[steps.mse, mse], np.r_[steps.phase, steps.phase.max(initial=1)], np.r_[steps.device, -1])
        for steps, mse in zip(design.history or [nothing] * len(final_mse), final_mse, strict=True)
    ]
