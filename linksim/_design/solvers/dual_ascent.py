"""The global optimum under power budgets alone, by Newton's method on the dual.

A device has one or two budgets Σ_n profile_n·x_n² ≤ budget. Their prices add up to a price ν_kn on each tone.
With h = a², e its error variance, t = w² and c the aim, the dual function is

    Σ_n min over t ≥ 0 of [t + Σ_k c²·(e·t + ν_kn) / ((h + e)·t + ν_kn)] - Σ price·budget,

and its minimiser has x² = c²·h·t / ((h + e)·t + ν)². Its value at any prices is a lower bound on the cost.
"""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._base.jit import kernel
from linksim._design.solvers import box_qp, cost
from linksim._design.solvers.box_qp import BoxQp, empty_box_qp, solve_box_qp
from linksim._design.solvers.cost import aim_of, clamp_power, record, total_cost, update_weights

MAX_ASCENTS = 200
_TOLERANCE = 1e-9
_LEAST_PRICE = 1e-60
# The dual is concave, so the step rules decide only the time. They were chosen by trial, and
# ``tests/design/test_optimal_without_limits.py`` checks that they converge.
_ARMIJO_SHARE, _BACKTRACK = 1e-2, 0.4  # of the promised rise that a step must deliver, and of its length if it does not
_MOST_FALL = 0.9  # of a price in one step, which keeps it positive


class DualOptimum(NamedTuple):
    """``amplitude[entry, device, tone]``, ``price[entry, budget, device]``, and the dual's ``value[entry]``."""

    amplitude: FloatArray
    price: FloatArray
    value: FloatArray


class _Scratch(NamedTuple):
    tone_price: FloatArray  # [device, tone]
    level: FloatArray  # t, [tone]
    gradient: FloatArray  # Σ c²·h·ν/r² with r = (h + e)·t + ν; it is 1 at the best t > 0
    curvature: FloatArray  # Σ c²·h·(h + e)·ν/r³
    cross: FloatArray  # [budget and device, tone]: how prices act on each other through t
    last_price: FloatArray


def maximise_dual(
    gain: FloatArray,
    error: FloatArray,
    aim: FloatArray | None,
    profile: FloatArray,
    budget: FloatArray,
    traces: FloatArray,
) -> DualOptimum:
    """Solve every entry, given ``budget[entry, budget, device]`` and ``profile[budget, tone]`` with ones first."""
    entries, devices, tones = gain.shape
    prices = len(profile) * devices
    level, gradient, curvature = (np.zeros(tones) for _ in range(3))
    scratch = _Scratch(
        np.zeros((devices, tones)), level, gradient, curvature, np.zeros((prices, tones)), np.zeros(prices)
    )
    found = DualOptimum(np.empty_like(gain), np.empty((entries, prices)), np.empty(entries))
    _ascend_each(
        gain, error, aim, profile, budget.reshape(entries, prices), scratch, empty_box_qp(prices), found, traces
    )
    return found._replace(price=found.price.reshape(budget.shape))


@kernel(box_qp, cost, allocates=False)
def _ascend_each(
    gains: FloatArray,
    errors: FloatArray,
    aim: FloatArray | None,
    profile: FloatArray,
    budgets: FloatArray,
    scratch: _Scratch,
    qp: BoxQp,
    found: DualOptimum,
    traces: FloatArray,
) -> None:
    size = budgets.shape[1]
    start = scratch.last_price
    for entry in range(len(gains)):
        gain, error, budget = gains[entry], errors[entry], budgets[entry]
        amplitude, price, trace = found.amplitude[entry], found.price[entry], traces[entry]
        _guess_prices(gain, error, aim, amplitude, scratch, price)
        for i in range(size):
            qp.lower[i] = -_MOST_FALL
        value = _dual_value(gain, error, aim, profile, budget, price, scratch)
        for ascent in range(MAX_ASCENTS):
            residual = _linearise(gain, error, aim, profile, budget, price, scratch, amplitude, qp)
            if residual <= _TOLERANCE or ascent == MAX_ASCENTS - 1:
                break
            solve_box_qp(qp, size)  # for the relative change of each price
            rise = change = 0.0
            for i in range(size):
                start[i] = price[i]
                rise += qp.linear[i] * qp.point[i]
                change = max(change, abs(qp.point[i]) if price[i] > _LEAST_PRICE or qp.point[i] > 0 else 0.0)
            if change < 1e-14:  # at a very low SNR the powers depend on the prices' last digits
                break
            if len(trace) > 1:
                record(trace, _primal_cost(gain, error, aim, amplitude, scratch), 1.0, -1.0)
            length, before = 1.0, value
            while True:
                for i in range(size):
                    price[i] = max(start[i] * (1 + length * qp.point[i]), _LEAST_PRICE)
                value = _dual_value(gain, error, aim, profile, budget, price, scratch)
                if value >= before + _ARMIJO_SHARE * length * rise - 1e-14 * abs(before) or length < 1e-14:
                    break
                length *= _BACKTRACK
            for i in range(size):  # a price that keeps falling as fast as it may is heading for zero
                falling = length == 1 and qp.point[i] <= qp.lower[i]
                qp.lower[i] = max((1 + qp.lower[i]) ** 2, 1e-4) - 1 if falling else -_MOST_FALL
        found.value[entry] = value
        record(trace, _primal_cost(gain, error, aim, amplitude, scratch), 1.0, -1.0)


@kernel(cost, inline=True, allocates=False, inner=True)
def _guess_prices(
    gain: FloatArray,
    error: FloatArray,
    aim: FloatArray | None,
    amplitude: FloatArray,
    scratch: _Scratch,
    price: FloatArray,
) -> None:
    """At the optimum Σ price·budget = Σ t. Take t from equal power, and share it out evenly."""
    devices, tones = gain.shape
    level = scratch.level
    for k in range(devices):
        for n in range(tones):
            amplitude[k, n] = np.sqrt(1 / tones)
    update_weights(gain, error, aim, amplitude, level, scratch.gradient)
    total = 0.0
    for n in range(tones):
        level[n] *= level[n]
        total += level[n]
    for i in range(len(price)):
        price[i] = max(total / devices, _LEAST_PRICE)


@kernel(cost, inline=True, allocates=False, inner=True)
def _primal_cost(
    gain: FloatArray, error: FloatArray, aim: FloatArray | None, amplitude: FloatArray, scratch: _Scratch
) -> float:
    """Scale ``amplitude`` into the budgets, and return its cost."""
    for k in range(len(gain)):
        clamp_power(amplitude, k, 0.0)
    update_weights(gain, error, aim, amplitude, scratch.gradient, scratch.curvature)
    return total_cost(gain, error, aim, amplitude, scratch.gradient)


@kernel(cost, inline=True, allocates=False, inner=True)
def _dual_value(
    gain: FloatArray,
    error: FloatArray,
    aim: FloatArray | None,
    profile: FloatArray,
    budget: FloatArray,
    price: FloatArray,
    scratch: _Scratch,
) -> float:
    """Minimise over every tone's t, from its last value, and return the dual function."""
    devices, tones = gain.shape
    tone_price, level, gradient, curvature, _, _ = scratch
    value = 0.0
    for j in range(len(profile)):
        for k in range(devices):
            own = price[j * devices + k]
            value -= own * budget[j * devices + k]
            for n in range(tones):
                tone_price[k, n] = own * profile[j, n] + (tone_price[k, n] if j else 0.0)
    for _sweep in range(100):
        for n in range(tones):
            gradient[n] = curvature[n] = 0.0
        for k in range(devices):
            for n in range(tones):
                total_gain = gain[k, n] ** 2 + error[k, n]
                inverse = 1 / (total_gain * level[n] + tone_price[k, n])
                term = (aim_of(aim, k) * gain[k, n] * inverse) ** 2 * tone_price[k, n]
                gradient[n] += term
                curvature[n] += term * total_gain * inverse
        unsettled = 0
        for n in range(tones):
            # gradient^-½ is concave and nearly linear in t, so Newton's method on it needs no safeguard.
            miss = np.sqrt(gradient[n]) - 1
            unsettled += (miss > 1e-7) | ((miss < -1e-7) & (level[n] > 0))
            level[n] = max(level[n] + gradient[n] * miss / curvature[n], 0.0) if curvature[n] > 0 else 0.0
        if unsettled == 0:
            break
    for n in range(tones):
        value += level[n]
    for k in range(devices):
        for n in range(tones):
            kept = error[k, n] * level[n] + tone_price[k, n]
            value += aim_of(aim, k) ** 2 * kept / (gain[k, n] ** 2 * level[n] + kept)
    return value


@kernel(cost, inline=True, allocates=False, inner=True)
def _linearise(
    gain: FloatArray,
    error: FloatArray,
    aim: FloatArray | None,
    profile: FloatArray,
    budget: FloatArray,
    price: FloatArray,
    scratch: _Scratch,
    amplitude: FloatArray,
    qp: BoxQp,
) -> float:
    """Set ``amplitude`` and the Newton model in relative price changes; return the distance from optimality."""
    devices, tones = gain.shape
    tone_price, level, root, curvature, cross, _ = scratch
    matrix, size = qp.matrix, len(price)
    for n in range(tones):
        root[n] = np.sqrt(level[n])
        curvature[n] = 1 / np.sqrt(2 * curvature[n]) if level[n] > 0 else 0.0
    for i in range(size):
        j, k = i // devices, i % devices
        for n in range(tones):
            loaded = (gain[k, n] ** 2 + error[k, n]) * level[n]
            inverse = 1 / (loaded + tone_price[k, n])
            amplitude[k, n] = aim_of(aim, k) * gain[k, n] * inverse * root[n]
            share = price[i] * profile[j, n] * inverse
            cross[i, n] = (
                share * (aim_of(aim, k) * gain[k, n] * inverse) ** 2 * (tone_price[k, n] - loaded) * curvature[n]
            )
    gap = worth = excess_power = 0.0
    for i in range(size):
        j, k = i // devices, i % devices
        used = 0.0
        for n in range(tones):
            used += profile[j, n] * amplitude[k, n] ** 2
        qp.linear[i], qp.point[i], qp.upper[i] = price[i] * (used - budget[i]), 0.0, 1e4
        gap, worth = gap + abs(qp.linear[i]), worth + price[i] * budget[i]
        excess_power = max(excess_power, used - budget[i])
        for other in range(i + 1):
            total = 0.0
            for n in range(tones):
                total += cross[i, n] * cross[other, n]
            if other % devices == k:
                direct, other_j = 0.0, other // devices
                for n in range(tones):
                    loaded = (gain[k, n] ** 2 + error[k, n]) * level[n]
                    direct += profile[j, n] * profile[other_j, n] * amplitude[k, n] ** 2 / (loaded + tone_price[k, n])
                total += 2 * direct * price[i] * price[other]
            matrix[i, other] = matrix[other, i] = total
        matrix[i, i] = matrix[i, i] * (1 + 1e-12) + 1e-6 * abs(qp.linear[i]) + 1e-300
    return max(gap / worth, excess_power) if worth > 2 * size * _LEAST_PRICE else 0.0
