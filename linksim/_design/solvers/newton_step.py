"""A step of sequential quadratic programming, as a small program in the constraints' multipliers.

With the Hessian factored as L·Lᵀ, each constraint is a row L⁻¹·gradient, and the program's matrix holds the rows'
inner products. A range constraint also curves along its spectrum's centre; that rank one is a further row, CENTRE.
"""

from typing import NamedTuple

import numpy as np

from linksim._base import small_matrices
from linksim._base.arrays import FloatArray, IntArray
from linksim._base.jit import kernel
from linksim._base.small_matrices import dot
from linksim._design.solvers import hessian, matched_limits, operating_point
from linksim._design.solvers.box_qp import BoxQp
from linksim._design.solvers.cost import aligned_zeros
from linksim._design.solvers.hessian import Hessian, forward_substitute, set_sinr_direction
from linksim._design.solvers.matched_limits import fill_matched_row
from linksim._design.solvers.operating_point import (
    CENTRE,
    LOBES,
    POWER,
    RANGE,
    VELOCITY,
    Iterate,
    ScaledProblem,
    violation_slope,
)

# A limit with more slack than this, which is 1.32 times its target, and no multiplier, is left out of the step. It was
# chosen by trial, like the step rules of ``sqp``.
_NEAR = -0.3
_STRIP = 512  # long rows are multiplied in strips that stay in the cache


class Rows(NamedTuple):
    """The last row is the cost's gradient, and in the end the step with its sign turned."""

    values: FloatArray  # [row, device, tone]
    flat: FloatArray  # the same memory as [row, device and tone]
    kind: IntArray
    device: IntArray
    first: IntArray  # the row is zero before this device


def empty_rows(devices: int, tones: int, slots: int) -> Rows:
    values = aligned_zeros((LOBES + 1 + slots) * devices + 1, devices, tones)
    kind, device, first = np.zeros((3, len(values)), np.int64)
    return Rows(values, values.reshape(len(values), -1), kind, device, first)


@kernel(hessian, matched_limits, operating_point, inline=True, allocates=False, inner=True)
def fill_rows(scaled: ScaledProblem, point: Iterate, multiplier: FloatArray, factored: Hessian, rows: Rows) -> int:
    """Fill the rows of the cost, the budgets and the limits that bind or nearly do; count the constraints' rows."""
    position, amplitude, inverse_disturbance, values = (
        scaled.position,
        point.amplitude,
        point.inverse_disturbance,
        rows.values,
    )
    blocks, direction, lane = factored.blocks, factored.vector, factored.lanes[0]
    devices, tones = amplitude.shape
    forward_substitute(blocks, values[-1], rows.first[-1])
    count = 0
    for k in range(devices):
        for j in range(devices):
            own = 2.0 if j == k else 0.0
            for n in range(tones):
                values[count, j, n] = own * amplitude[k, n]
        forward_substitute(blocks, values[count], k)
        rows.kind[count], rows.device[count], rows.first[count] = POWER, k, k
        count += 1
        centre, first, solved = point.centre[k], 0 if scaled.coupling.shape[1] else k, False
        for place in range(VELOCITY, len(multiplier) + 1):
            kind = place if place < LOBES else CENTRE if place == LOBES else place - 1
            if kind == CENTRE and (scaled.matched or multiplier[RANGE, k] == 0):
                continue
            if kind != CENTRE and multiplier[kind, k] == 0 and point.violation[kind, k] < _NEAR:
                continue
            rows.kind[count], rows.device[count], rows.first[count] = kind, k, first
            count += 1
            if scaled.matched:
                fill_matched_row(scaled, point, kind, k, factored.lanes, values[count - 1])
                forward_substitute(blocks, values[count - 1], first)
                continue
            if not solved:
                set_sinr_direction(scaled.coupling, amplitude, inverse_disturbance, k, direction)
                forward_substitute(blocks, direction, first)
                solved = True
            scale = 2.0 if kind == CENTRE else -2 * violation_slope(point.information[kind, k], scaled.target[kind, k])
            constant, linear, square = scale * (kind == VELOCITY), scale * (kind == CENTRE), scale * (kind == RANGE)
            for n in range(tones):
                offset = position[n] - centre
                lane[n] = (constant + offset * (linear + offset * square)) * inverse_disturbance[k, n] * amplitude[k, n]
            for n in range(tones if kind >= LOBES else 0):
                lane[n] = scale * point.profile[kind, k, n] * inverse_disturbance[k, n] * amplitude[k, n]
            for j in range(devices):
                for n in range(tones):
                    values[count - 1, j, n] = lane[n] * direction[j, n]
    return count


@kernel(operating_point, small_matrices, inline=True, allocates=False, inner=True)
def pose_multipliers(
    target: FloatArray, point: Iterate, multiplier: FloatArray, cap: FloatArray, rows: Rows, count: int, qp: BoxQp
) -> None:
    """Set up the program. No multiplier exceeds its ``cap``: a limit that would cost more is left violated."""
    flat, first, matrix, tones = rows.flat, rows.first, qp.matrix, rows.values.shape[2]
    for low in range(0, flat.shape[1], _STRIP):
        for a in range(count):
            for b in range(a + 1):
                start, stop = max(low, first[a] * tones, first[b] * tones), low + _STRIP
                so_far = matrix[a, b] if low else 0.0
                matrix[a, b] = matrix[b, a] = so_far + dot(flat[a, start:stop], flat[b, start:stop])
    for a in range(count):
        kind, k = rows.kind[a], rows.device[a]
        matrix[a, a] = matrix[a, a] * (1 + 1e-11) + 1e-200
        qp.linear[a] = -dot(flat[a], flat[-1])
        if kind == CENTRE:
            worth = multiplier[RANGE, k] * violation_slope(point.information[RANGE, k], target[RANGE, k])
            matrix[a, a] += point.information[VELOCITY, k] / (2 * worth)
            qp.lower[a], qp.upper[a], qp.point[a] = -np.inf, np.inf, 0.0
        else:
            qp.linear[a] += point.violation[kind, k]
            qp.lower[a], qp.upper[a], qp.point[a] = 0.0, cap[kind, k], min(multiplier[kind, k], cap[kind, k])


@kernel(small_matrices, inline=True, allocates=False, inner=True)
def combine_rows(solution: FloatArray, count: int, rows: Rows, multiplier: FloatArray) -> float:
    """Store the solved multipliers, add their rows to the cost's, and return the step's size dᵀ·Hessian·d."""
    total = rows.flat[-1]
    for a in range(count):
        found, row = solution[a], rows.flat[a]
        if rows.kind[a] != CENTRE:
            multiplier[rows.kind[a], rows.device[a]] = found
        if found != 0:
            for i in range(len(total)):
                total[i] += found * row[i]
    return dot(total, total)
