"""The ADMM-based refinement of the paper's Algorithm 1 (Section III-B): its second phase.

It is an augmented Lagrangian, the paper's equation (10), for each device in turn, with W fixed.
"""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._base.jit import kernel
from linksim._design.solvers import cost
from linksim._design.solvers.cost import clamp_power, device_power, record, total_cost

MAX_ADMM_STEPS = 60
_MSE_TOLERANCE = 1e-7
_VIOLATION_TOLERANCE = 1e-7
# A penalty's factor while its constraint is violated, and while it holds. They were chosen by trial, and
# ``tests/design/test_paper_methods.py`` checks that each device reaches its optimum.
_GROWTH, _DECAY = 4.0, 0.9


class Penalties(NamedTuple):
    """The paper's λ and δ for S = ‖x‖² ≤ 1, and its μ and β for the floor, written floor/S ≤ 1."""

    budget_dual: float
    budget_penalty: float
    floor_dual: float
    floor_penalty: float


@kernel(cost, inline=True, inner=True)
def refine_by_admm(
    gain: FloatArray,
    aim: FloatArray,
    power_floor: FloatArray,
    amplitude: FloatArray,
    weight: FloatArray,
    trace: FloatArray,
) -> None:
    """Improve ``amplitude`` over the whole region between floor and budget.

    Iterates may lie outside it, so each is scaled into it, and the best is kept and recorded.
    """
    devices, tones = gain.shape
    no_error = np.zeros((devices, tones))
    effective_gain, trial = np.zeros(tones), np.zeros((1, tones))
    best = total_cost(gain, no_error, aim, amplitude, weight)
    for k in range(devices):
        for n in range(tones):
            effective_gain[n] = max(weight[n] * gain[k, n] / aim[k], 1e-12)  # a dead tone can take up spare power
        stiffness = best / devices / aim[k] ** 2
        state = Penalties(0.0, stiffness, 0.0, stiffness)
        previous = np.inf
        for _ in range(MAX_ADMM_STEPS):
            _minimise_lagrangian(effective_gain, power_floor[k], state, trial[0])
            power = device_power(trial, 0)
            over, under = power - 1, power_floor[k] / power - 1
            state = Penalties(
                max(0.0, state.budget_dual + state.budget_penalty * over),
                state.budget_penalty * (_GROWTH if over > _VIOLATION_TOLERANCE else _DECAY),
                max(0.0, state.floor_dual + state.floor_penalty * under),
                state.floor_penalty * (_GROWTH if under > _VIOLATION_TOLERANCE else _DECAY),
            )
            clamp_power(trial, 0, power_floor[k])
            change = 0.0
            for n in range(tones):
                change += (effective_gain[n] * trial[0, n] - 1) ** 2 - (effective_gain[n] * amplitude[k, n] - 1) ** 2
            current = best + change * aim[k] ** 2
            if change < 0:
                for n in range(tones):
                    amplitude[k, n] = trial[0, n]
                best = current
            record(trace, best, 2.0, float(k))
            if abs(previous - current) <= _MSE_TOLERANCE * best and max(over, under) <= _VIOLATION_TOLERANCE:
                break
            previous = current


@kernel(inline=True, inner=True)
def _minimise_lagrangian(
    effective_gain: FloatArray, power_floor: float, state: Penalties, amplitude: FloatArray
) -> None:
    """The primal update x = g/(g² + ν), where ν is the penalty terms' derivative by S, at that same x.

    ν lies above -min(g²), and the search is on its distance from there, which may be tiny.
    """
    tones = len(effective_gain)
    weakest = np.inf
    for n in range(tones):
        weakest = min(weakest, effective_gain[n])
    low, high = 1e-6 * weakest, np.inf
    distance = weakest**2 + max(state.budget_dual, weakest)
    for _ in range(200):
        power = fall = 0.0  # S, and -dS/dν
        for n in range(tones):
            inverse = 1 / ((effective_gain[n] - weakest) * (effective_gain[n] + weakest) + distance)
            power += (effective_gain[n] * inverse) ** 2
            fall += 2 * (effective_gain[n] * inverse) ** 2 * inverse
        budget_multiplier = max(0.0, state.budget_dual + state.budget_penalty * (power - 1))
        floor_multiplier = max(0.0, state.floor_dual + state.floor_penalty * (power_floor / power - 1))
        excess = distance - weakest**2 - budget_multiplier + floor_multiplier * power_floor / power**2
        stiffness = state.budget_penalty if budget_multiplier > 0 else 0.0
        if floor_multiplier > 0:
            stiffness += (state.floor_penalty * power_floor / power + 2 * floor_multiplier) * power_floor / power**3
        low, high = (low, distance) if excess > 0 else (distance, high)
        guess = distance - excess / (1 + stiffness * fall)
        if abs(guess - distance) <= 1e-12 * distance or high <= low * (1 + 1e-12):
            break
        if not low < guess < high or (high < np.inf and high > 100 * low):
            guess = np.sqrt(low * high)
        distance = guess
    for n in range(tones):
        amplitude[n] = effective_gain[n] / ((effective_gain[n] - weakest) * (effective_gain[n] + weakest) + distance)
