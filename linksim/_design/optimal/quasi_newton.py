"""The search under sensing limits for many devices: the method of multipliers, with L-BFGS for its inner steps.

A step takes time in proportion to K²·N, where one of ``sqp`` takes K³·N, but it lands less precisely. So it aims a
little inside the limits, and its last rounds stiffen until they hold. The limits are elastic, as they are there.

The schedule and the scales of the steps were chosen by trial. ``tests/design/test_many_devices.py`` judges them against
``sqp``, on the problems of ``scripts/benchmark_design.py`` with 26 devices.
"""

from typing import NamedTuple

import numpy as np
import scipy

from linksim._base.arrays import BoolArray, FloatArray
from linksim._design.optimal.certificate import Relaxation
from linksim._design.solvers.lagrangian import Lagrangian, Penalty
from linksim._design.solvers.operating_point import LOBES, MET, POWER, ScaledProblem
from linksim._design.solvers.sqp import HARD_CAP, SOFT_CAP, Shaped

_SEARCH_ROUNDS, _LANDING_ROUNDS, _EVALUATIONS = 16, 10, 16
_ONWARD_ROUND = _SEARCH_ROUNDS + 2  # where a search takes up an earlier one's result
_MARGIN, _MARGIN_GROWTH = 2e-3, 1.4  # of violation; it grows with each landing round, and so does the stiffness
_STIFFNESS, _STIFFNESS_GROWTH = 10.0, 2.0  # in units of the cost per device
_LEAST_STIFFNESS = 4.0  # times a limit's own multiplier, so that this can grow fast
_TOLERANCE = 1e-3  # the search ends when a round changes the cost by less than this share
_HOPELESS = 0.05  # the violation of a limit at its cap
_FLAT_SHARE = 0.02  # as in ``SearchSettings``
_FULLEST = 0.999  # a round starts with no larger amplitude, since at full power the slope along the size is 0
_TONE_STIFFNESS = 0.1  # the share of a binding limit's stiffness that each tone is taken to feel
_LEAST_COSINE_SQUARED = 0.05  # keeps an angle's step finite at full power
_FIRST_STEP_SHARE = 0.3  # of the Newton step for the rough curvature


class _Found(NamedTuple):
    amplitude: FloatArray
    cost: float
    violation: FloatArray  # as in ``Shaped``
    costs: list[float]

    def missed(self, enforced: BoolArray) -> BoolArray:
        return enforced & (self.violation > MET)


def search_many(
    batch: ScaledProblem, enforced: BoolArray, relaxation: Relaxation, searched: BoolArray, onward: bool, best: Shaped
) -> BoolArray:
    """Put each ``searched`` entry's design in ``best``, from which an ``onward`` search starts. Returns which meet all.

    A search that fails is repeated without enforcing the limits that gave way, and at last with none enforced.
    """
    met = np.ones(len(searched), bool)
    for entry in np.flatnonzero(searched).tolist():
        lagrangian, held = Lagrangian(batch, entry), enforced[entry]
        start = np.sqrt((1 - _FLAT_SHARE) * relaxation.amplitude[entry] ** 2 + _FLAT_SHARE / batch.gain.shape[-1])
        found = _search(lagrangian, best.amplitude[entry], held, _ONWARD_ROUND) if onward else None
        found = found or _search(lagrangian, start, held)
        met[entry] = not found.missed(held).any()
        for last in (False, True):
            if found.missed(held).any():
                held = held & ~(found.missed(held) | last)
                found = _search(lagrangian, start, held)
        best.amplitude[entry], best.cost[entry], best.violation[entry] = found[:3]
        trace, steps = best.traces[entry], min(len(found.costs), best.traces.shape[1] - 1)
        trace[0, 0], trace[1 : 1 + steps, 0], trace[1:, 1:] = steps, found.costs[:steps], (2, -1)
    return met


def _search(lagrangian: Lagrangian, amplitude: FloatArray, enforced: BoolArray, first_round: int = 0) -> _Found:
    kinds = np.minimum(np.arange(len(lagrangian.excess)), LOBES)
    highest = np.where(enforced[kinds], HARD_CAP, SOFT_CAP) * (kinds != POWER)[:, None]
    multiplier = np.zeros_like(highest)
    costs, kept = [lagrangian.at(amplitude, Penalty(multiplier, multiplier + 1, multiplier, 0.0)).cost], None
    for round_index in range(first_round, _SEARCH_ROUNDS + _LANDING_ROUNDS):
        unit, landing = costs[-1] / len(amplitude), max(round_index + 1 - _SEARCH_ROUNDS, 0)
        stiffness = np.maximum(unit * _STIFFNESS * _STIFFNESS_GROWTH**landing, _LEAST_STIFFNESS * multiplier)
        penalty = Penalty(multiplier, stiffness, unit * highest, _MARGIN * _MARGIN_GROWTH**landing)
        amplitude = _descend(lagrangian, amplitude, penalty)
        costs.append(lagrangian.at(amplitude, penalty).cost)
        multiplier, excess = penalty.slope(lagrangian.point.violation), lagrangian.excess
        lobes = excess[LOBES:].max(0, initial=-2.0, keepdims=True)
        found = _Found(amplitude, costs[-1], np.concatenate([excess[:LOBES], lobes]), costs[1:])
        if kept is None or kept.missed(enforced).any() or not found.missed(enforced).any():
            kept = found
        gave_way = multiplier >= penalty.cap
        if (gave_way & enforced[kinds] & (excess > _HOPELESS)).any():
            break
        settled = landing or abs(costs[-1] - costs[-2]) < _TOLERANCE * costs[-1]
        if settled and not ((excess > MET) & (enforced[kinds] | ~gave_way)).any():
            break
    assert kept is not None
    return kept


def _descend(lagrangian: Lagrangian, amplitude: FloatArray, penalty: Penalty) -> FloatArray:
    """Amplitudes with a lower Lagrangian.

    Each device's amplitudes are a direction times the sine of an angle, so that its budget holds. Both are scaled by
    the curvature that they roughly have.
    """
    start, devices = lagrangian.at(amplitude, penalty), len(amplitude)
    size = np.maximum(np.linalg.norm(amplitude, axis=-1, keepdims=True), 1e-100)
    direction, angle = amplitude / size, np.arcsin(np.minimum(size[:, 0], _FULLEST))
    price = np.abs(np.vecdot(start.gradient, direction))[:, None] / size
    binding = (penalty.stiffness * (penalty.slope(lagrangian.point.violation) > 0)).max(0)[:, None] / size**2
    curvature = start.curvature + price + _TONE_STIFFNESS * binding + 1e-9 * start.cost
    # Near its limit a violation has the slope 2/size along the size, so the penalty curves by 4·stiffness/size².
    outward = (np.vecdot(curvature, direction**2) + 4 * binding[:, 0]) * (
        np.cos(angle) ** 2 + _LEAST_COSINE_SQUARED
    ) + price[:, 0]
    # The first step of L-BFGS has length 1.
    first_step = _FIRST_STEP_SHARE * np.sqrt(np.sum(start.gradient**2 / curvature)) + 1e-100
    angle_unit, tone_unit = first_step / np.sqrt(outward), first_step / np.sqrt(curvature) / size

    def unpacked(step: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        spectra = direction + step[devices:].reshape(direction.shape) * tone_unit
        lengths = np.sqrt(np.vecdot(spectra, spectra))[:, None] + 1e-150
        return (angle + step[:devices] * angle_unit)[:, None], spectra / lengths, lengths

    def value_and_gradient(step: FloatArray) -> tuple[float, FloatArray]:
        angles, directions, lengths = unpacked(step)
        signed = directions * np.sin(angles)
        found = lagrangian.at(np.abs(signed), penalty)
        gradient = found.gradient * np.sign(signed) / first_step**2
        along = np.vecdot(gradient, directions)[:, None]
        across = (gradient - along * directions) * (tone_unit * (np.sin(angles) / lengths))
        by_angle = (along * np.cos(angles))[:, 0] * angle_unit
        return found.value / first_step**2, np.concatenate([by_angle, across.ravel()])

    options = {"maxfun": _EVALUATIONS, "maxcor": 8, "maxls": 8, "ftol": 0, "gtol": 0}
    still = np.zeros(devices + amplitude.size)
    angles, directions, _ = unpacked(
        scipy.optimize.minimize(value_and_gradient, still, jac=True, method="L-BFGS-B", options=options).x
    )
    return np.abs(directions * np.sin(angles))
