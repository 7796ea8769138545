"""The semidefinite relaxation of the design with an antenna array, solved in its dual by a barrier method.

In the units of ``scaling``, h_kn is device k's vector of gains on tone n, and a_k is its aim. For prices ν_k, and any
c_kn ≥ 0 with S_n = I - Σ_k c_kn·h_kn·h_knᴴ positive semidefinite, no design costs less than

    Σ_kn s_kn·(2·a_k - s_kn) - Σ_k ν_k,    where s_kn = min(√(ν_k·c_kn), a_k).

That is concave in ν and c together. Newton's method maximises it plus μ·Σ_n log det S_n while μ falls, in relative
changes of the variables. The tones meet only in the prices, so each tone's c is eliminated from the step. In the end
μ·S_n⁻¹ is the relaxed outer product of the tone's beam.

The step rules are those of a long-step barrier method, and their numbers were chosen by trial. Any point gives a valid
bound, so they decide only the time and how tight it is. ``scripts/benchmark_arrays.py`` measures the time, and
``tests/design/test_arrays.py`` holds the bound to Clarabel's.
"""

from typing import NamedTuple

import numpy as np

from linksim._base import small_matrices
from linksim._base.arrays import ComplexArray, FloatArray
from linksim._base.compile_apart import compiled_apart
from linksim._base.jit import kernel
from linksim._base.small_matrices import factor, solve_lower, solve_upper

_MOST_STEPS = 120
_GAP = 1e-3  # the share of the value that the barrier may still cost, which on the path is μ·tones·antennas
_FALL = 0.2  # of μ, whenever the point is near its path
_NEAR_PATH, _ON_PATH = 1.5, 0.02  # the squared Newton decrement for each tone, over μ: for μ to fall, and to end
_MOST_RISE = 3.0  # of a price in one step, relative to it
_TOLERATED_LOSS = 0.01  # over μ: what a tone's step may lose before it is halved


class Relaxed(NamedTuple):
    value: FloatArray  # [entry]: the bound on the cost
    price: FloatArray  # [entry, device]
    tone_dual: FloatArray  # c, as [entry, tone, device]
    outer: ComplexArray  # [entry, tone, antenna, antenna]


def relax_beams(gain: ComplexArray, aim: FloatArray) -> Relaxed:
    """For ``gain[entry, tone, device, antenna]``."""
    _, tones, devices, antennas = gain.shape
    power = (gain.real**2 + gain.imag**2).sum(-1)
    # Σ c·‖h‖² is at most ½, so no eigenvalue of S starts below ½.
    dual = 0.5 / devices / np.maximum(power, 1e-30 * power.max((1, 2), keepdims=True) + 1e-100)
    # Each price is the best one for these c, if it were not for the minimum in s.
    price = ((aim * np.sqrt(dual)).sum(1) / (1 + dual.sum(1))) ** 2
    price = np.minimum(price, aim**2 / dual.min(1))
    barrier = np.maximum(_terms(aim, price, dual).sum((1, 2)) - price.sum(-1), price.sum(-1)) / (tones * antennas)
    _ascend_each(np.ascontiguousarray(gain), aim, price, dual, barrier)
    slack = np.eye(antennas) - (gain * dual[..., None]).swapaxes(-1, -2) @ gain.conj()
    outer = barrier[:, None, None, None] * np.linalg.inv(slack)
    dual = np.minimum(dual, aim**2 / price[:, None]) * (1 - 1e-12)
    return Relaxed(_terms(aim, price, dual).sum((1, 2)) - price.sum(-1), price, dual, outer)


def _terms(aim: FloatArray, price: FloatArray, dual: FloatArray) -> FloatArray:
    root = np.minimum(np.sqrt(price[:, None] * dual), aim)
    return root * (2 * aim - root)


@compiled_apart
@kernel(small_matrices)
def _ascend_each(
    gains: ComplexArray, aim: FloatArray, prices: FloatArray, duals: FloatArray, barriers: FloatArray
) -> None:
    entries, tones, devices, antennas = gains.shape
    slacks, whitened = (
        np.zeros((tones, antennas, antennas), np.complex128),
        np.zeros((devices, antennas), np.complex128),
    )
    curvatures, coupled = np.zeros((tones, devices, devices)), np.zeros((tones, devices, devices))
    slopes, logdets = np.zeros((tones, devices)), np.zeros(tones)
    joint, price_step, step, trial = (
        np.zeros((devices, devices)),
        np.zeros(devices),
        np.zeros(devices),
        np.zeros(devices),
    )
    for entry in range(entries):
        gain, price, dual = gains[entry], prices[entry], duals[entry]
        barrier = earlier = barriers[entry]
        for n in range(tones):
            logdets[n] = _factor_slack(gain[n], dual[n], slacks[n])
        for _ in range(_MOST_STEPS):
            value = decrement = 0.0
            for k in range(devices):
                price_step[k], value = barrier - price[k], value - price[k]
                for j in range(devices):
                    joint[k, j] = earlier * (j == k)
            for n in range(tones):
                value += _linearise(
                    gain[n], aim, price, dual[n], slacks[n], barrier, earlier, whitened,
                    slopes[n], curvatures[n], coupled[n], price_step, joint,
                )  # fmt: skip
                for k in range(devices):
                    decrement += slopes[n, k] ** 2
            if factor(joint) == -np.inf:
                break
            solve_lower(joint, price_step)
            for k in range(devices):
                decrement += price_step[k] ** 2
            solve_upper(joint, price_step)
            for k in range(devices):
                moved = _moved(price[k], min(price_step[k], _MOST_RISE))
                price_step[k], price[k] = max(min(price_step[k], _MOST_RISE), -1.0), moved
            for n in range(tones):
                for i in range(devices):
                    step[i] = slopes[n, i]
                    for k in range(i + 1):
                        step[i] += coupled[n, k, i] * price_step[k]
                solve_upper(curvatures[n], step)
                logdets[n] = _advance(gain[n], aim, price, dual[n], step, barrier, logdets[n], slacks[n], trial)
            # The curvature keeps the earlier μ for one step, which then follows the path and does not overshoot it.
            earlier = barrier
            if barrier * tones * antennas < _GAP * value:
                if decrement < _ON_PATH * barrier * tones:
                    break
            elif decrement < _NEAR_PATH * barrier * tones:
                barrier *= _FALL
        barriers[entry] = barrier


@kernel(allocates=False, inner=True)
def _moved(value: float, change: float) -> float:
    """A relative change, bent so that the value stays positive. The pieces meet at -½ in value and in slope."""
    return max(value * (1 + change if change > -0.5 else 0.5 / (0.5 - change) ** 2), 1e-150)


@kernel(small_matrices, allocates=False, inner=True)
def _factor_slack(gain: ComplexArray, dual: FloatArray, slack: ComplexArray) -> float:
    for a in range(len(slack)):
        for b in range(a + 1):
            rest = 1 + 0j if a == b else 0j
            for k in range(len(dual)):
                rest -= dual[k] * (gain[k, a] * np.conj(gain[k, b]))
            slack[a, b] = rest
    return factor(slack)


@kernel(small_matrices, allocates=False, inner=True)
def _linearise(
    gain: ComplexArray,
    aim: FloatArray,
    price: FloatArray,
    dual: FloatArray,
    slack: ComplexArray,
    barrier: float,
    earlier: float,
    whitened: ComplexArray,
    slope: FloatArray,
    curvature: FloatArray,
    coupled: FloatArray,
    price_slope: FloatArray,
    joint: FloatArray,
) -> float:
    """Set one tone's factored ``curvature``, and its ``slope`` and ``coupled`` rows through that factor's inverse.

    Add the tone's part of the prices' own system, and return its part of the value.
    """
    devices, antennas = gain.shape
    value = 0.0
    for k in range(devices):
        size = np.sqrt(dual[k])
        for a in range(antennas):
            whitened[k, a] = gain[k, a] * size
        solve_lower(slack, whitened[k])
        overlap = 0j
        for j in range(k + 1):
            overlap = 0j
            for a in range(antennas):
                overlap += whitened[k, a] * np.conj(whitened[j, a])
            curvature[k, j] = earlier * (overlap.real**2 + overlap.imag**2)
        root = min(size * np.sqrt(price[k]), aim[k])
        rise, bend = root * (aim[k] - root), root * aim[k] / 2
        value += root * (2 * aim[k] - root)
        slope[k], price_slope[k] = rise - barrier * overlap.real, price_slope[k] + rise
        curvature[k, k] += bend + 1e-300
        for j in range(devices):
            coupled[k, j] = 0.0
        if root < aim[k]:  # past that, the term is flat
            coupled[k, k], joint[k, k] = bend - root**2, joint[k, k] + bend * (1 + 1e-9)
    factor(curvature)
    solve_lower(curvature, slope)
    for k in range(devices):
        solve_lower(curvature[k:, k:], coupled[k, k:])
        for i in range(k, devices):
            price_slope[k] += coupled[k, i] * slope[i]
        for j in range(k + 1):
            for i in range(k, devices):
                joint[k, j] -= coupled[k, i] * coupled[j, i]
    return value


@kernel(small_matrices, allocates=False, inner=True)
def _advance(
    gain: ComplexArray,
    aim: FloatArray,
    price: FloatArray,
    dual: FloatArray,
    step: FloatArray,
    barrier: float,
    logdet: float,
    slack: ComplexArray,
    trial: FloatArray,
) -> float:
    """Take as much of the step as improves this tone at the new prices, and return its log det S."""
    length = 1.0
    for _ in range(12):
        change = 0.0
        for k in range(len(dual)):
            trial[k] = _moved(dual[k], length * step[k])
            old, new = min(np.sqrt(price[k] * dual[k]), aim[k]), min(np.sqrt(price[k] * trial[k]), aim[k])
            change += (new - old) * (2 * aim[k] - new - old)
        found = _factor_slack(gain, trial, slack)
        if change + barrier * (found - logdet) >= -_TOLERATED_LOSS * barrier:
            for k in range(len(dual)):
                dual[k] = trial[k]
            return found
        length *= 0.5
    return _factor_slack(gain, dual, slack)
