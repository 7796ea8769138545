"""The Hessian of the sensing-limited design's Lagrangian in the amplitudes, with the weights eliminated.

Tones meet only in the constraints, so it is one K × K block for each tone. The blocks are built and factored
together, with the tone as the vector lane.
"""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._base.jit import kernel
from linksim._design.solvers import cost, operating_point
from linksim._design.solvers.cost import aim_of, aligned_zeros
from linksim._design.solvers.operating_point import (
    LOBES,
    POWER,
    RANGE,
    VELOCITY,
    Iterate,
    ScaledProblem,
    violation_slope,
)


class Hessian(NamedTuple):
    blocks: FloatArray  # [device, device, tone]: the lower triangle, then its factor L with the diagonal inverted
    gradient: FloatArray  # the Lagrangian's, [device, tone]
    vector: FloatArray  # scratch, [device, tone]
    lanes: FloatArray  # scratch, [2, tone]


def empty_hessian(devices: int, tones: int) -> Hessian:
    table = aligned_zeros(devices + 2, devices, tones)
    return Hessian(table[:devices], table[-2], table[-1], aligned_zeros(2, tones))


@kernel(cost, inline=True, allocates=False)
def set_cost_curvature(
    scaled: ScaledProblem,
    point: Iterate,
    multiplier: FloatArray,
    hold_weights: bool,
    hessian: Hessian,
    cost_gradient: FloatArray,
) -> None:
    """Start with the cost and the budgets: a diagonal, less a rank one for the weight that follows the amplitudes.

    ``hold_weights`` leaves that out, which makes the step one of an alternation.
    """
    gain, error, amplitude, weight, received = scaled.gain, scaled.error, point.amplitude, point.weight, point.received
    blocks, gradient, vector, lane = hessian.blocks, hessian.gradient, hessian.vector, hessian.lanes[0]
    devices, tones = gain.shape
    follow = 0.0 if hold_weights else 2.0
    for n in range(tones):
        lane[n] = np.sqrt(follow / received[n])
    for k in range(devices):
        price, aim = multiplier[POWER, k], aim_of(scaled.aim, k)
        for n in range(tones):
            loaded = weight[n] * (gain[k, n] ** 2 + error[k, n]) * amplitude[k, n]
            cost_gradient[k, n] = 2 * weight[n] * (loaded - aim * gain[k, n])
            vector[k, n] = (2 * loaded - aim * gain[k, n]) * lane[n]
        for j in range(k + 1):
            for n in range(tones):
                blocks[k, j, n] = -vector[k, n] * vector[j, n]
        for n in range(tones):
            blocks[k, k, n] += 2 * (weight[n] ** 2 * (gain[k, n] ** 2 + error[k, n]) + price)
        for n in range(tones):
            gradient[k, n] = cost_gradient[k, n] + 2 * price * amplitude[k, n]


@kernel(inline=True, allocates=False, inner=True)
def set_sinr_direction(
    coupling: FloatArray, amplitude: FloatArray, inverse_disturbance: FloatArray, k: int, z: FloatArray
) -> None:
    """Device k's SINR on each tone has the gradient 2·x_k·z / disturbance, where z_k = 1."""
    devices, tones = amplitude.shape
    for j in range(devices):
        if j == k or coupling.shape[1] == 0:
            for n in range(tones):
                z[j, n] = 1.0 if j == k else 0.0
        else:
            for n in range(tones):
                z[j, n] = -amplitude[k, n] * inverse_disturbance[k, n] * coupling[k, j, n] * amplitude[j, n]


@kernel(operating_point, inline=True, allocates=False)
def add_sensing_curvature(scaled: ScaledProblem, point: Iterate, multiplier: FloatArray, hessian: Hessian) -> None:
    """An SINR worth m adds 2m·(diag(SINR·coupling) - y·yᵀ) / disturbance, where y is 2z but y_k = 1."""
    coupling, position, amplitude, inverse_disturbance = (
        scaled.coupling,
        scaled.position,
        point.amplitude,
        point.inverse_disturbance,
    )
    information, target = point.information, scaled.target
    blocks, gradient, z, lane = hessian.blocks, hessian.gradient, hessian.vector, hessian.lanes[0]
    devices, tones = amplitude.shape
    for k in range(devices):
        for_velocity = multiplier[VELOCITY, k] * violation_slope(information[VELOCITY, k], target[VELOCITY, k])
        for_range = multiplier[RANGE, k] * violation_slope(information[RANGE, k], target[RANGE, k])
        for_lobes = 0.0
        for kind in range(LOBES, len(multiplier)):
            for_lobes += multiplier[kind, k]
        if for_velocity + for_range + for_lobes == 0:
            continue
        centre = point.centre[k]
        for n in range(tones):
            lane[n] = 2 * inverse_disturbance[k, n] * (for_velocity + for_range * (position[n] - centre) ** 2)
        for kind in range(LOBES, len(multiplier)):
            if multiplier[kind, k] > 0:
                worth = multiplier[kind, k] * violation_slope(information[kind, k], target[kind, k])
                for n in range(tones):
                    lane[n] += 2 * inverse_disturbance[k, n] * worth * point.profile[kind, k, n]
        set_sinr_direction(coupling, amplitude, inverse_disturbance, k, z)
        for i in range(devices):
            if i != k and coupling.shape[1] == 0:
                continue
            for n in range(tones):
                gradient[i, n] -= lane[n] * amplitude[k, n] * z[i, n]
            if i != k:
                for n in range(tones):
                    blocks[i, i, n] += lane[n] * amplitude[k, n] ** 2 * inverse_disturbance[k, n] * coupling[k, i, n]
            for j in range(i + 1):
                twice = (1.0 if i == k else 2.0) * (1.0 if j == k else 2.0)
                for n in range(tones):
                    blocks[i, j, n] -= twice * lane[n] * z[i, n] * z[j, n]


@kernel(inline=True, allocates=False, inner=True)
def factor_blocks(amplitude: FloatArray, damping: float, restraint: float, hessian: Hessian) -> None:
    """Cholesky on every tone's block, made positive definite.

    The diagonal gains ``restraint`` times gradient over amplitude, which keeps each step near the amplitude's own
    size and vanishes at a solution. A negative pivot changes its sign, and every pivot gains ``damping``.
    """
    blocks, gradient, lane = hessian.blocks, hessian.gradient, hessian.lanes[0]
    devices, tones = amplitude.shape
    small = 0.05 / np.sqrt(tones)  # of a flat spectrum's amplitude, so that an empty tone can move; see ``sqp``
    for k in range(devices):
        for n in range(tones):
            lane[n] = blocks[k, k, n] + restraint * abs(gradient[k, n]) / (amplitude[k, n] + small)
        for j in range(k):
            for n in range(tones):
                lane[n] -= blocks[k, j, n] ** 2
        for n in range(tones):
            blocks[k, k, n] = 1 / np.sqrt(abs(lane[n]) + damping + 1e-13 * abs(blocks[k, k, n]))
        for i in range(k + 1, devices):
            for j in range(k):
                for n in range(tones):
                    blocks[i, k, n] -= blocks[i, j, n] * blocks[k, j, n]
            for n in range(tones):
                blocks[i, k, n] *= blocks[k, k, n]


@kernel(inline=True, allocates=False, inner=True)
def forward_substitute(blocks: FloatArray, vector: FloatArray, first: int) -> None:
    """Replace ``vector``, which is zero before device ``first``, by L⁻¹·vector."""
    devices, tones = vector.shape
    for k in range(first, devices):
        for j in range(first, k):
            for n in range(tones):
                vector[k, n] -= blocks[k, j, n] * vector[j, n]
        for n in range(tones):
            vector[k, n] *= blocks[k, k, n]


@kernel(inline=True, allocates=False, inner=True)
def back_substitute(blocks: FloatArray, vector: FloatArray) -> None:
    """Replace ``vector`` by L⁻ᵀ·vector."""
    devices, tones = vector.shape
    for k in range(devices - 1, -1, -1):
        for j in range(k + 1, devices):
            for n in range(tones):
                vector[k, n] -= blocks[j, k, n] * vector[j, n]
        for n in range(tones):
            vector[k, n] *= blocks[k, k, n]
