"""One step of sequential quadratic programming on the amplitudes, with the weights eliminated.

Tones meet only in the constraints, so the Lagrangian's Hessian is one K × K block for each tone. The blocks are
factored together, with the tone as the vector lane, and what remains is a small program in the multipliers.
A range constraint also curves along its spectrum's centre. That rank-one term enters as one more row, CENTRE.
"""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import FloatArray, IntArray
from linksim._base.jit import kernel
from linksim._design import box_qp
from linksim._design.box_qp import BoxQp, solve_box_qp
from linksim._design.operating_point import CENTRE, POWER, RANGE, VELOCITY, Link, Point

_NEAR = -0.3  # a constraint with more slack than this, and no multiplier, is left out of the step


class Model(NamedTuple):
    """The quadratic model about a point. Vectors are ``[device, tone]``."""

    blocks: FloatArray  # [device, device, tone]: the Hessian's lower triangle, then L with its diagonal inverted
    rows: FloatArray  # [row, device, tone]: L⁻¹ times each constraint's gradient; the last row is the cost's
    flat_rows: FloatArray  # the same memory as [row, device and tone]
    owner: IntArray  # [row]: constraint·K + device
    vector: FloatArray
    step: FloatArray  # the Lagrangian's gradient, then the step
    lane: FloatArray  # [tone]


class Caution(NamedTuple):
    """What shortens a step."""

    damping: float  # added to every pivot
    restraint: float  # the weight of the diagonal that keeps each amplitude's step near its own size
    hold_weights: bool  # take the Hessian with the weights fixed, as an alternation would


def empty_model(devices: int, tones: int) -> Model:
    rows = np.zeros((4 * devices + 1, devices, tones))
    vector, step = np.zeros((devices, tones)), np.zeros((devices, tones))
    blocks, owner = np.zeros((devices, devices, tones)), np.zeros(len(rows), np.int64)
    return Model(blocks, rows, rows.reshape(len(rows), -1), owner, vector, step, np.zeros(tones))


@kernel(box_qp, allocates=False)
def set_step(
    link: Link, point: Point, multiplier: FloatArray, cap: FloatArray, caution: Caution, model: Model, qp: BoxQp
) -> float:
    """Set ``model.step``, replace ``multiplier`` by the step's own, and return the step's size dᵀ·Hessian·d.

    No multiplier exceeds its ``cap``: a constraint that would cost more than that is left violated.
    """
    devices, tones = link.gain.shape
    _cost_curvature(link, point, multiplier, caution.hold_weights, model)
    _sensing_curvature(link, point, multiplier, model)
    _factor(point.amplitude, caution, model)
    count = _constraint_rows(link, point, multiplier, model)
    rows, owner, last = model.flat_rows, model.owner, len(model.rows) - 1
    for a in range(count):
        kind, k = owner[a] // devices, owner[a] % devices
        for b in range(a + 1):
            qp.matrix[a, b] = qp.matrix[b, a] = _dot(rows, a, b)
        qp.matrix[a, a] = qp.matrix[a, a] * (1 + 1e-11) + 1e-200
        qp.linear[a] = -_dot(rows, a, last)
        if kind == CENTRE:
            worth = multiplier[RANGE, k] * _slope(link.target, point.information, RANGE, k)
            qp.matrix[a, a] += point.information[VELOCITY, k] / (2 * worth)
            qp.lower[a], qp.upper[a], qp.point[a] = -np.inf, np.inf, 0.0
        else:
            qp.linear[a] += point.violation[kind, k]
            qp.lower[a], qp.upper[a], qp.point[a] = 0.0, cap[kind, k], min(multiplier[kind, k], cap[kind, k])
    solve_box_qp(qp, count)
    for a in range(count):
        found = qp.point[a]
        if owner[a] // devices != CENTRE:
            multiplier[owner[a] // devices, owner[a] % devices] = found
        if found != 0:
            for i in range(devices * tones):
                rows[last, i] += found * rows[a, i]
    _back_substitute(model)
    return _dot(rows, last, last)


@kernel(inline=True, allocates=False)
def _dot(rows: FloatArray, a: int, b: int) -> float:
    total = 0.0
    for i in range(rows.shape[1]):
        total += rows[a, i] * rows[b, i]
    return total


@kernel(inline=True, allocates=False)
def _slope(target: FloatArray, information: FloatArray, kind: int, device: int) -> float:
    """How fast a violation falls as its information grows."""
    return 1 / np.sqrt(information[kind, device] * target[kind, device]) if target[kind, device] > 0 else 0.0


@kernel(allocates=False)
def _cost_curvature(link: Link, point: Point, multiplier: FloatArray, hold_weights: bool, model: Model) -> None:
    """Start the Hessian and the gradient with the cost and the budgets: a diagonal, less the rank one of the weight."""
    gain, error, amplitude, weight, received = link.gain, link.error, point.amplitude, point.weight, point.received
    blocks, vector, gradient, lane = model.blocks, model.vector, model.step, model.lane
    cost_gradient = model.rows[-1]
    devices, tones = gain.shape
    for n in range(tones):
        lane[n] = 0.0 if hold_weights else np.sqrt(2 / received[n])
    for k in range(devices):
        price = multiplier[POWER, k]
        for n in range(tones):
            loaded = weight[n] * (gain[k, n] ** 2 + error[k, n]) * amplitude[k, n]
            cost_gradient[k, n] = 2 * weight[n] * (loaded - gain[k, n])
            vector[k, n] = (2 * loaded - gain[k, n]) * lane[n]
        for j in range(k):
            for n in range(tones):
                blocks[k, j, n] = -vector[k, n] * vector[j, n]
        for n in range(tones):
            blocks[k, k, n] = 2 * (weight[n] ** 2 * (gain[k, n] ** 2 + error[k, n]) + price) - vector[k, n] ** 2
        for n in range(tones):
            gradient[k, n] = cost_gradient[k, n] + 2 * price * amplitude[k, n]


@kernel(allocates=False)
def _sinr_direction(link: Link, point: Point, k: int, vector: FloatArray) -> None:
    """Set z, where device k's SINR on each tone has the gradient 2·quiet·x_k·z."""
    coupling, amplitude, quiet = link.coupling, point.amplitude, point.quiet
    devices, tones = amplitude.shape
    for j in range(devices):
        if j == k or coupling.shape[1] == 0:
            for n in range(tones):
                vector[j, n] = 1.0 if j == k else 0.0
        else:
            for n in range(tones):
                vector[j, n] = -amplitude[k, n] * quiet[k, n] * coupling[k, j, n] * amplitude[j, n]


@kernel(allocates=False)
def _sensing_curvature(link: Link, point: Point, multiplier: FloatArray, model: Model) -> None:
    """Add the limits. An SINR worth m adds 2m·quiet·(diag(SINR·coupling) - z'·z'ᵀ), with z' = 2z less its own 1."""
    coupling, position, amplitude, quiet = link.coupling, link.position, point.amplitude, point.quiet
    blocks, vector, gradient, lane = model.blocks, model.vector, model.step, model.lane
    devices, tones = amplitude.shape
    for k in range(devices):
        for_velocity = multiplier[VELOCITY, k] * _slope(link.target, point.information, VELOCITY, k)
        for_range = multiplier[RANGE, k] * _slope(link.target, point.information, RANGE, k)
        if for_velocity + for_range == 0:
            continue
        centre = point.centre[k]
        for n in range(tones):
            lane[n] = 2 * quiet[k, n] * (for_velocity + for_range * (position[n] - centre) ** 2)
        _sinr_direction(link, point, k, vector)
        for i in range(devices):
            if i != k and coupling.shape[1] == 0:
                continue
            for n in range(tones):
                gradient[i, n] -= lane[n] * amplitude[k, n] * vector[i, n]
            if i != k:
                for n in range(tones):
                    blocks[i, i, n] += lane[n] * amplitude[k, n] ** 2 * quiet[k, n] * coupling[k, i, n]
            for j in range(i + 1):
                twice = (1.0 if i == k else 2.0) * (1.0 if j == k else 2.0)
                for n in range(tones):
                    blocks[i, j, n] -= twice * lane[n] * vector[i, n] * vector[j, n]


@kernel(allocates=False)
def _factor(amplitude: FloatArray, caution: Caution, model: Model) -> None:
    """Cholesky on every tone's block, made positive definite.

    The diagonal grows with the Lagrangian's gradient, which keeps each amplitude's step near its own size and
    vanishes at a solution. A negative pivot changes sign, so that the step runs down the slope that it marks.
    """
    blocks, gradient, lane = model.blocks, model.step, model.lane
    devices, tones = amplitude.shape
    damping, restraint, small = caution.damping, caution.restraint, 0.05 / np.sqrt(tones)
    for k in range(devices):
        for n in range(tones):
            lane[n] = blocks[k, k, n] + restraint * abs(gradient[k, n]) / (amplitude[k, n] + small)
        for j in range(k):
            for n in range(tones):
                lane[n] -= blocks[k, j, n] ** 2
        for n in range(tones):
            lane[n] = 1 / np.sqrt(abs(lane[n]) + damping + 1e-13 * abs(blocks[k, k, n]))
        for n in range(tones):
            blocks[k, k, n] = lane[n]
        for i in range(k + 1, devices):
            for j in range(k):
                for n in range(tones):
                    blocks[i, k, n] -= blocks[i, j, n] * blocks[k, j, n]
            for n in range(tones):
                blocks[i, k, n] *= lane[n]


@kernel(allocates=False)
def _forward_substitute(blocks: FloatArray, vector: FloatArray, first: int) -> None:
    """Replace ``vector``, which is zero before device ``first``, by L⁻¹·vector."""
    devices, tones = vector.shape
    for k in range(first, devices):
        for j in range(first, k):
            for n in range(tones):
                vector[k, n] -= blocks[k, j, n] * vector[j, n]
        for n in range(tones):
            vector[k, n] *= blocks[k, k, n]


@kernel(allocates=False)
def _back_substitute(model: Model) -> None:
    """The step is -L⁻ᵀ times the last row."""
    blocks, step, source = model.blocks, model.step, model.rows[-1]
    devices, tones = step.shape
    for k in range(devices - 1, -1, -1):
        for n in range(tones):
            step[k, n] = -source[k, n]
        for j in range(k + 1, devices):
            for n in range(tones):
                step[k, n] -= blocks[j, k, n] * step[j, n]
        for n in range(tones):
            step[k, n] *= blocks[k, k, n]


@kernel(allocates=False)
def _constraint_rows(link: Link, point: Point, multiplier: FloatArray, model: Model) -> int:
    """Fill the rows of the constraints that bind or nearly do, and return their number."""
    position, amplitude, quiet, violation = link.position, point.amplitude, point.quiet, point.violation
    blocks, rows, owner, vector, lane = model.blocks, model.rows, model.owner, model.vector, model.lane
    devices, tones = amplitude.shape
    count = 0
    _forward_substitute(blocks, rows[-1], np.int64(0))  # a literal 0 would compile it a second time
    for k in range(devices):
        for j in range(devices):
            for n in range(tones):
                rows[count, j, n] = 2 * amplitude[k, n] if j == k else 0.0
        _forward_substitute(blocks, rows[count], k)
        owner[count] = POWER * devices + k
        count += 1
        centre, solved = point.centre[k], False
        for kind in range(VELOCITY, CENTRE + 1):
            priced = multiplier[min(kind, RANGE), k] > 0
            if not (priced or (kind != CENTRE and violation[kind, k] > _NEAR)):
                continue
            if not solved:
                _sinr_direction(link, point, k, vector)
                _forward_substitute(blocks, vector, k if link.coupling.shape[1] == 0 else 0)
                solved = True
            scale = 2.0 if kind == CENTRE else -2 * _slope(link.target, point.information, kind, k)
            for n in range(tones):
                offset = position[n] - centre
                shape = 1.0 if kind == VELOCITY else offset**2 if kind == RANGE else offset
                lane[n] = scale * shape * quiet[k, n] * amplitude[k, n]
            for j in range(devices):
                for n in range(tones):
                    rows[count, j, n] = lane[n] * vector[j, n]
            owner[count] = kind * devices + k
            count += 1
    return count
