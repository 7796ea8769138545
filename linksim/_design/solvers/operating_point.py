"""The cost and the constraints of the sensing-limited design, at one set of amplitudes."""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._base.jit import kernel
from linksim._design.solvers import cost, sidelobe_guard
from linksim._design.solvers.cost import aligned_zeros, clamp_power, device_power, total_cost, update_weights
from linksim._design.solvers.sidelobe_guard import Guard, Slots, lobe_profile

# The rows of every [constraint, device] array. Outside a search, LOBES stands for all of a device's sidelobes; inside
# one, each slot of the guard has a row from there on. CENTRE is no constraint; see ``newton_step``.
POWER, VELOCITY, RANGE, LOBES = range(4)
CENTRE = -1

# Targets lie this far inside the limits, so that a search can stop a little short and still meet them.
MARGIN = 1e-5
MET = 2 * (1 - (1 + MARGIN) ** -0.5) + 1e-12  # the violation of a target at which its limit just holds
# The lobes move with the spectrum, so their targets are this share higher, and allow as much more violation. The share
# was chosen by trial, like the constants of ``sidelobe_guard``.
LOBE_SLACK = 0.02


class ScaledProblem(NamedTuple):
    """One trial in the units of ``scaling``, or with a leading axis a batch of them.

    Device k's SINR on a tone is x_k² / (``radar_noise[k]`` + Σ_j ``coupling[k, j]``·x_j²); without interference the
    source axis is empty. ``target[VELOCITY]`` is the Σ SINR that it needs and ``target[RANGE]`` the
    Σ SINR·(position - centre)², with 0 for no limit. ``position`` runs from -1 to 1 over the used tones.
    ``sidelobe_guard`` describes ``target[LOBES]``, and ``matched_limits`` what all three mean for the matched filter.
    """

    gain: FloatArray
    error: FloatArray
    radar_noise: FloatArray
    coupling: FloatArray
    target: FloatArray
    position: FloatArray
    guard: Guard
    matched: bool
    aim: FloatArray | None  # the same for a whole batch


def least_noise(scaled: ScaledProblem) -> FloatArray:
    """``[..., device]``: the radar's noise on its best tone, which sets what is in reach."""
    return scaled.radar_noise.min(-1)


class Iterate(NamedTuple):
    """Amplitudes, and all that follows from them.

    A constraint holds where ``violation[constraint, device]`` ≤ 0. It is ‖x‖² - 1 for power, and otherwise
    2·(1 - √(information/target)), which is nearly linear in the device's own amplitudes.
    """

    amplitude: FloatArray
    weight: FloatArray
    received: FloatArray
    inverse_disturbance: FloatArray  # 1 / (radar noise + interference), [device, tone]
    information: FloatArray
    centre: FloatArray
    violation: FloatArray
    signal: FloatArray  # what each tone adds to the receiver's peak: the SINR, or the matched filter's amplitude
    profile: FloatArray  # [constraint, device, tone]: its weight in each lobe's constraint, or in any matched one


def empty_iterate(devices: int, tones: int, slots: int = 0) -> Iterate:
    by_tone, rows = aligned_zeros(3 * devices + 2, tones), LOBES + slots
    amplitude, inverse_disturbance, signal = by_tone[:-2].reshape(3, devices, tones)
    information, violation = np.zeros((2, rows, devices))
    profile = np.ones((rows, devices, tones))
    return Iterate(
        amplitude,
        by_tone[-2],
        by_tone[-1],
        inverse_disturbance,
        information,
        np.zeros(devices),
        violation,
        signal,
        profile,
    )


@kernel(inline=True, allocates=False, inner=True)
def violation_slope(information: float, target: float) -> float:
    """How fast a limit's violation falls as its information grows."""
    return 1 / np.sqrt(information * target) if target > 0 else 0.0


@kernel(cost, sidelobe_guard, inline=True, allocates=False)
def evaluate(scaled: ScaledProblem, point: Iterate, slots: Slots) -> float:
    """Scale the point's amplitudes into their budgets, fill in the rest of it, and return its cost."""
    gain, error, radar_noise, coupling, _, position, _, matched, aim = scaled
    amplitude, weight, received, inverse_disturbance, information, centre, violation, signal, profile = point
    devices, tones = gain.shape
    for k in range(devices):
        clamp_power(amplitude, k, 0.0)
        violation[POWER, k] = device_power(amplitude, k) - 1
    for k in range(devices):
        for n in range(tones):
            inverse_disturbance[k, n] = radar_noise[k, n]
        for j in range(coupling.shape[1]):
            for n in range(tones):
                inverse_disturbance[k, n] += coupling[k, j, n] * amplitude[j, n] ** 2
        for n in range(tones):
            inverse_disturbance[k, n] = 1 / inverse_disturbance[k, n]
        for n in range(tones):
            signal[k, n] = amplitude[k, n] if matched else amplitude[k, n] ** 2 * inverse_disturbance[k, n]
        total, moment, spread = 1e-100, 0.0, 1e-100
        # Under strong interference the search amplifies rounding, so reordering these sums changes its results.
        if matched:
            for n in range(tones):
                total += amplitude[k, n]
                moment += amplitude[k, n] * position[n]
        else:
            for n in range(tones):
                sinr = amplitude[k, n] ** 2 * inverse_disturbance[k, n]
                total += sinr
                moment += sinr * position[n]
        middle = moment / total
        for n in range(tones):
            spread += amplitude[k, n] ** 2 * inverse_disturbance[k, n] * (position[n] - middle) ** 2
        for n in range(tones):
            profile[RANGE, k, n] = (position[n] - middle) ** 2
        information[VELOCITY, k], information[RANGE, k], centre[k] = total, spread, middle
        for kind in range(VELOCITY, LOBES):
            if matched:
                information[kind, k] = _information(point, kind, k, matched)
            _set_violation(scaled.target, point, kind, k)
        evaluate_lobes(scaled, point, slots, k)
    update_weights(gain, error, aim, amplitude, weight, received)
    return total_cost(gain, error, aim, amplitude, weight)


@kernel(sidelobe_guard, inline=True, allocates=False, inner=True)
def evaluate_lobes(scaled: ScaledProblem, point: Iterate, slots: Slots, k: int) -> None:
    for kind in range(LOBES, len(point.violation)):
        if scaled.target[kind, k] > 0:
            lobe_profile(scaled.guard, slots, kind - LOBES, k, point.signal[k], point.profile[kind, k])
            point.information[kind, k] = _information(point, kind, k, scaled.matched)
        _set_violation(scaled.target, point, kind, k)


@kernel(inline=True, allocates=False, inner=True)
def _information(point: Iterate, kind: int, k: int, matched: bool) -> float:
    signal = noise = 0.0
    for n in range(point.signal.shape[1]):
        signal += point.signal[k, n] * point.profile[kind, k, n]
    for n in range(point.signal.shape[1] if matched else 0):
        noise += point.profile[kind, k, n] / point.inverse_disturbance[k, n]
    return max(signal * signal / (noise + 1e-300) if matched else signal, 1e-100)


@kernel(inline=True, allocates=False, inner=True)
def _set_violation(target: FloatArray, point: Iterate, kind: int, k: int) -> None:
    # No limit has the violation -2, which is too slack for any step to take it in.
    ratio = point.information[kind, k] / target[kind, k] if target[kind, k] > 0 else 4.0
    point.violation[kind, k] = 2 * (1 - np.sqrt(ratio))
