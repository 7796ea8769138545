"""Alternating optimisation (AO) of the weights and the amplitudes (the paper's Section III-A).

It gives the OPAS baseline, and the successive convex approximation (SCA) phase of Algorithm 1.
"""

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._base.jit import kernel
from linksim._design.solvers import cost
from linksim._design.solvers.cost import clamp_power, record, total_cost, update_weights

MAX_ALTERNATIONS = 500
MSE_TOLERANCE = 1e-6  # the paper's ε_MSE, relative to the MSE


@kernel(cost, inline=True, inner=True)
def alternate(
    gain: FloatArray,
    aim: FloatArray,
    power_floor: FloatArray,
    per_tone: bool,
    amplitude: FloatArray,
    weight: FloatArray,
    trace: FloatArray,
) -> None:
    """From equal power, update the weights and then the amplitudes until the cost stops falling.

    ``per_tone`` selects OPAS, which applies an equal share of the budget and the floor to each tone.
    """
    devices, tones = gain.shape
    no_error, received, price = np.zeros((devices, tones)), np.zeros(tones), np.zeros(devices)
    flat, scratch = np.sqrt(1 / tones), np.zeros(tones)
    for k in range(devices):
        for n in range(tones):
            amplitude[k, n] = flat
    previous = np.inf
    for _ in range(MAX_ALTERNATIONS):
        update_weights(gain, no_error, aim, amplitude, weight, received)
        update_amplitudes(gain, aim, weight, power_floor, per_tone, price, amplitude, scratch)
        current = total_cost(gain, no_error, aim, amplitude, weight)
        record(trace, current, 1.0, -1.0)
        if previous - current <= MSE_TOLERANCE * current:
            break
        previous = current


@kernel(cost, inline=True, inner=True)
def update_amplitudes(
    gain: FloatArray,
    aim: FloatArray,
    weight: FloatArray,
    power_floor: FloatArray,
    per_tone: bool,
    price: FloatArray,
    amplitude: FloatArray,
    scratch: FloatArray,
) -> None:
    """Each device's best amplitudes for these weights."""
    devices, tones = gain.shape
    flat = np.sqrt(1 / tones)
    for k in range(devices):
        if per_tone:
            least = np.sqrt(power_floor[k] / tones)
            for n in range(tones):
                amplitude[k, n] = max(least, min(flat, aim[k] / (weight[n] * gain[k, n])))
        elif power_floor[k] < 1 - 1e-12:  # otherwise only the flat spectrum is left
            for n in range(tones):
                scratch[n] = gain[k, n] / aim[k]
            price[k] = linearised_step(scratch, weight, power_floor[k], price[k], amplitude[k])
            clamp_power(amplitude, k, power_floor[k])


@kernel(inline=True)
def linearised_step(
    gain: FloatArray, weight: FloatArray, power_floor: float, price: float, amplitude: FloatArray
) -> float:
    """Minimise Σ (g·x - 1)², g = w·a, with ‖x‖² ≤ 1 and the floor linearised about the flat spectrum on it.

    That floor reads Σx ≥ √(floor·N), and the KKT conditions give x = (g + μ)/(g² + λ). The lift μ follows from
    the price λ in closed form; λ is found by Newton's method from ``price``, and returned.
    """
    tones = len(gain)
    least_sum, least_price = np.sqrt(power_floor * tones), 1e-30
    price = max(price, least_price)
    low, high = 0.0, np.inf
    for _ in range(100):
        plain_sum = inverse_sum = 0.0
        for n in range(tones):
            effective_gain = weight[n] * gain[n]
            inverse = 1 / (effective_gain**2 + price)
            plain_sum += effective_gain * inverse
            inverse_sum += inverse
        lift = max(0.0, (least_sum - plain_sum) / inverse_sum)
        power = slope = lifted = 0.0
        for n in range(tones):
            effective_gain = weight[n] * gain[n]
            inverse = 1 / (effective_gain**2 + price)
            size = (effective_gain + lift) * inverse
            power += size**2
            slope += size**2 * inverse
            lifted += size * inverse
        if abs(power - 1) < 1e-12 or (power < 1 and price == least_price):
            break
        low, high = (price, high) if power > 1 else (low, price)
        fixed = 0.0  # the part of the power that no price removes
        if lift > 0:
            fixed, slope = power_floor, slope - lifted**2 / inverse_sum
        free = max(power - fixed, 0.0)
        guess = max(price + free / slope * (np.sqrt(free / (1 - fixed)) - 1), least_price)
        if not low < guess < high:
            guess = np.sqrt(max(low, least_price) * high) if high < np.inf else 1e3 * price
        if guess == price:
            break
        price = guess
    for n in range(tones):
        effective_gain = weight[n] * gain[n]
        amplitude[n] = (effective_gain + lift) / (effective_gain**2 + price)
    return price
