"""Sequential quadratic programming (SQP): shape the spectra until the sensing limits hold, at the least AirComp cost.

Each limit is elastic: its Lagrange multiplier has a cap, past which the limit gives way. The cap of a limit that is
enforced doubles whenever it is reached. Steps are judged by an augmented Lagrangian.

The step rules are standard: Armijo's backtracking, and Levenberg-Marquardt damping. Their numbers, the caps and the
stiffness were chosen by trial. ``scripts/benchmark_design.py`` and ``tests/design/test_optimal_with_limits.py`` judge
them.
"""

from typing import NamedTuple

import numpy as np

from linksim._base import small_matrices
from linksim._base.arrays import BoolArray, FloatArray, IntArray
from linksim._base.jit import kernel
from linksim._design.solvers import box_qp, cost, hessian, matched_limits, newton_step, operating_point, sidelobe_guard
from linksim._design.solvers.box_qp import BoxQp, empty_box_qp, solve_box_qp
from linksim._design.solvers.cost import copy_rows, record
from linksim._design.solvers.hessian import (
    Hessian,
    add_sensing_curvature,
    back_substitute,
    empty_hessian,
    factor_blocks,
    set_cost_curvature,
)
from linksim._design.solvers.matched_limits import add_matched_curvature
from linksim._design.solvers.newton_step import Rows, combine_rows, empty_rows, fill_rows, pose_multipliers
from linksim._design.solvers.operating_point import (
    LOBE_SLACK,
    LOBES,
    MET,
    POWER,
    RANGE,
    VELOCITY,
    Iterate,
    ScaledProblem,
    empty_iterate,
    evaluate,
    evaluate_lobes,
)
from linksim._design.solvers.sidelobe_guard import SLOTS, Guard, Slots, empty_slots, track_lobes
from linksim._sensing.theory import interval_errors
from linksim._sensing.theory.interval_errors import GRID_LOSS

_SEARCH_STEPS, _LANDING_STEPS = 100, 12
MAX_STEPS = _SEARCH_STEPS + _LANDING_STEPS
_TOLERANCE = 1e-4  # the search ends when a step promises less than this share of the cost

# Multipliers, damping and stiffness are in units of the cost per device.
SOFT_CAP = 4.0  # a limit that is not enforced: 1% of its bound is worth 4/K % of the MSE
HARD_CAP = 1e3
_STIFFNESS = 3.0
_FIRST_DAMPING, _LEAST_DAMPING = 0.3, 1e-3
_DAMPING_FALL, _DAMPING_RISE = 0.4, 4  # after a full step, and after a shortened one
_LANDING_RISE = 10  # of the damping, in each landing step
_ARMIJO_SHARE, _BACKTRACK = 0.05, 0.4  # of the promised fall that a step must deliver, and of its length if it does not


class SearchSettings(NamedTuple):
    """How a search sets out. The problem is not convex, and different searches end in different local optima."""

    flat_share: float  # of the starting power; the rest has the spectrum of the start
    restraint: float  # see ``factor_blocks``
    held_steps: int  # first steps taken with the weights held
    first_cap: float


class Start(NamedTuple):
    """``amplitude[entry, device, tone]``, the budgets' ``price[entry, device]``, and the ``enforced`` limits."""

    amplitude: FloatArray
    price: FloatArray
    enforced: BoolArray


class Shaped(NamedTuple):
    """Where each entry's search ended, with ``violation[entry, constraint, device]`` as in ``Iterate``."""

    amplitude: FloatArray
    cost: FloatArray
    violation: FloatArray
    traces: FloatArray


class Scratch(NamedTuple):
    """Working memory. Nothing in it carries over from one search to the next."""

    point: Iterate
    trial: Iterate
    hessian: Hessian
    rows: Rows
    qp: BoxQp
    multiplier: FloatArray
    proposed: FloatArray
    cap: FloatArray
    target: FloatArray  # with a row for each slot
    slots: Slots


def empty_scratch(batch: ScaledProblem) -> Scratch:
    devices, tones = batch.gain.shape[1:]
    slots = SLOTS if batch.target[:, LOBES].any() else 0
    point, trial = empty_iterate(devices, tones, slots), empty_iterate(devices, tones, slots)
    rows, qp = empty_rows(devices, tones, slots), empty_box_qp((LOBES + 1 + slots) * devices)
    multiplier, proposed, cap, target = np.zeros((4, LOBES + slots, devices))
    lobes = empty_slots(slots, devices, tones, batch.guard.far_cells.max())
    return Scratch(point, trial, empty_hessian(devices, tones), rows, qp, multiplier, proposed, cap, target, lobes)


def shape_spectra(
    batch: ScaledProblem, start: Start, settings: SearchSettings, entries: IntArray, scratch: Scratch, history: bool
) -> Shaped:
    """Search in the given ``entries`` of the batch. The result has one row for each of them."""
    count, (devices, tones) = len(entries), batch.gain.shape[1:]
    traces = np.zeros((count, 1 + history * MAX_STEPS, 3))
    shaped = Shaped(np.empty((count, devices, tones)), np.empty(count), np.empty((count, LOBES + 1, devices)), traces)
    _shape_each(batch, start, settings, entries, scratch, shaped)
    return shaped


@kernel(
    box_qp,
    cost,
    hessian,
    interval_errors,
    matched_limits,
    newton_step,
    operating_point,
    sidelobe_guard,
    small_matrices,
    allocates=False,
)
def _shape_each(
    batch: ScaledProblem, start: Start, settings: SearchSettings, entries: IntArray, scratch: Scratch, shaped: Shaped
) -> None:
    # The step is spelt out here: numba optimises a callee again in each caller, so one more level costs seconds.
    point, trial, curvature, rows, qp, multiplier, proposed, cap, target, slots = scratch
    gain, error, radar_noise, coupling, _, position, guards, matched, aim = batch
    devices, uphill = gain.shape[1], rows.values[-1]
    for row in range(len(entries)):
        entry = entries[row]
        guard = Guard(
            guards.subcarrier,
            guards.taper,
            guards.radians_per_cell,
            guards.plateau_cells[entry],
            guards.far_cells[entry],
        )
        scaled = ScaledProblem(
            gain[entry], error[entry], radar_noise[entry], coupling[entry], target, position, guard, matched, aim
        )
        for kind in range(len(target)):
            for k in range(devices):
                target[kind, k] = batch.target[entry, kind, k] if kind < LOBES else 0.0
        enforced = start.enforced[entry]
        _blend_with_flat(start.amplitude[entry], settings.flat_share, point.amplitude)
        value = evaluate(scaled, point, slots)
        _first_multipliers(start.price[entry], enforced, settings.first_cap, value / devices, multiplier, cap)
        update_guard(scaled, batch.target[entry, LOBES], point, multiplier, slots)
        damping, landed, best = _FIRST_DAMPING, 0, np.inf
        for step in range(MAX_STEPS):
            unit = value / devices
            set_cost_curvature(scaled, point, multiplier, step < settings.held_steps, curvature, uphill)
            if matched:
                add_matched_curvature(scaled, point, multiplier, curvature.blocks, curvature.gradient, curvature.lanes)
            else:
                add_sensing_curvature(scaled, point, multiplier, curvature)
            factor_blocks(point.amplitude, damping * unit, settings.restraint, curvature)
            count = fill_rows(scaled, point, multiplier, curvature, rows)
            pose_multipliers(scaled.target, point, multiplier, cap, rows, count, qp)
            solve_box_qp(qp, count)
            copy_rows(multiplier, proposed)
            size = combine_rows(qp.point, count, rows, proposed)
            back_substitute(curvature.blocks, uphill)

            merit = value * (1 + 1e-13) + _penalty(point.violation, proposed, cap, unit)
            length = 1.0
            while length > 1e-5:
                _move(point.amplitude, uphill, -length, trial.amplitude)
                moved = evaluate(scaled, trial, slots)
                if moved + _penalty(trial.violation, proposed, cap, unit) <= merit - _ARMIJO_SHARE * length * size:
                    point, trial, value = trial, point, moved
                    break
                length *= _BACKTRACK
            damping = max(_DAMPING_FALL * damping, _LEAST_DAMPING) if length == 1 else _DAMPING_RISE * damping
            pressing = _raise_caps(point.violation, enforced, proposed, value / devices, cap)
            _move_multipliers(multiplier, proposed, length)
            update_guard(scaled, batch.target[entry, LOBES], point, multiplier, slots)
            record(shaped.traces[row], value, 2.0, -1.0)

            met = _all_met(point.violation, enforced)
            settled = landed > 0 or step >= _SEARCH_STEPS - 1
            settled |= size < _TOLERANCE * value and step >= settings.held_steps and not pressing
            # The end of the search is kept, unless it misses a limit that an earlier step met.
            if (met and (settled or value < best)) or best == np.inf:
                copy_rows(point.amplitude, shaped.amplitude[row])
                _report_violations(point.violation, shaped.violation[row])
                shaped.cost[row], best = value, value if met else np.inf
            if settled:  # heavy damping leaves only the part of each step that restores the limits
                landed, damping = landed + 1, max(_LANDING_RISE * damping, 1.0)
                if met or landed > _LANDING_STEPS:
                    break


@kernel(operating_point, sidelobe_guard, inline=True, allocates=False)
def update_guard(
    scaled: ScaledProblem, needed: FloatArray, point: Iterate, multiplier: FloatArray, slots: Slots
) -> None:
    """Give the slots to the lobes that are now the highest. ``needed[device]`` is the margin that each must have."""
    for k in range(len(needed)):
        if needed[k] > 0:
            # A receiver's search grid can lower the true peak against a lobe, by a share of their height.
            # The exponent goes with the square of the drop, so to first order that loss counts twice.
            total = point.information[VELOCITY, k]
            margin = (needed[k] + 2 * GRID_LOSS * point.information[RANGE, k]) * (1 + LOBE_SLACK)
            share = np.sqrt(margin / total) if scaled.matched else margin / total
            track_lobes(scaled.guard, slots, k, point.signal[k], share, multiplier[LOBES:])
            for slot in range(len(slots.cells)):
                scaled.target[LOBES + slot, k] = margin if slots.cells[slot, k] else 0.0
            evaluate_lobes(scaled, point, slots, k)


@kernel(inline=True, allocates=False, inner=True)
def _excess(violation: FloatArray, kind: int, k: int) -> float:
    return violation[kind, k] - (LOBE_SLACK if kind >= LOBES else 0.0)


@kernel(inline=True, allocates=False, inner=True)
def _report_violations(violation: FloatArray, reported: FloatArray) -> None:
    """With one row for the worst of each device's lobes."""
    for k in range(violation.shape[1]):
        for kind in range(LOBES + 1):
            reported[kind, k] = violation[kind, k] if kind < LOBES else -2.0
        for kind in range(LOBES, len(violation)):
            reported[LOBES, k] = max(reported[LOBES, k], _excess(violation, kind, k))


@kernel(inline=True, allocates=False, inner=True)
def _blend_with_flat(start: FloatArray, flat_share: float, amplitude: FloatArray) -> None:
    """An amplitude of zero has no gradient, so every tone starts with some power."""
    devices, tones = start.shape
    for k in range(devices):
        for n in range(tones):
            amplitude[k, n] = np.sqrt((1 - flat_share) * start[k, n] ** 2 + flat_share / tones)


@kernel(inline=True, allocates=False, inner=True)
def _move(origin: FloatArray, step: FloatArray, length: float, amplitude: FloatArray) -> None:
    for k in range(origin.shape[0]):
        for n in range(origin.shape[1]):
            amplitude[k, n] = abs(origin[k, n] + length * step[k, n])


@kernel(inline=True, allocates=False, inner=True)
def _first_multipliers(
    price: FloatArray, enforced: BoolArray, first_cap: float, unit: float, multiplier: FloatArray, cap: FloatArray
) -> None:
    for k in range(len(price)):
        multiplier[POWER, k], cap[POWER, k] = price[k], np.inf
        for kind in range(VELOCITY, len(cap)):
            multiplier[kind, k], cap[kind, k] = 0.0, unit * (first_cap if enforced[min(kind, LOBES), k] else SOFT_CAP)


@kernel(inline=True, allocates=False, inner=True)
def _move_multipliers(multiplier: FloatArray, proposed: FloatArray, length: float) -> None:
    for kind in range(len(multiplier)):
        for k in range(multiplier.shape[1]):
            multiplier[kind, k] = (1 - length) * multiplier[kind, k] + length * proposed[kind, k]


@kernel(inline=True, allocates=False, inner=True)
def _raise_caps(
    violation: FloatArray, enforced: BoolArray, multiplier: FloatArray, unit: float, cap: FloatArray
) -> bool:
    """Double the cap of each limit that gave way, as far as it may go; return whether any had room to rise."""
    raised = False
    for kind in range(VELOCITY, len(violation)):
        for k in range(violation.shape[1]):
            if multiplier[kind, k] >= cap[kind, k] and _excess(violation, kind, k) > MET:
                highest = unit * (HARD_CAP if enforced[min(kind, LOBES), k] else SOFT_CAP)
                # The unit moves with the cost, so a cap within a tenth of the highest counts as there.
                raised |= cap[kind, k] < 0.9 * highest
                cap[kind, k] = min(2 * cap[kind, k], highest)
    return raised


@kernel(inline=True, allocates=False, inner=True)
def _all_met(violation: FloatArray, enforced: BoolArray) -> bool:
    for kind in range(VELOCITY, len(violation)):
        for k in range(violation.shape[1]):
            if enforced[min(kind, LOBES), k] and _excess(violation, kind, k) > MET:
                return False
    return True


@kernel(inline=True, allocates=False, inner=True)
def _penalty(violation: FloatArray, multiplier: FloatArray, cap: FloatArray, unit: float) -> float:
    """The constraints' part of the augmented Lagrangian, whose slope by each violation stays within 0 and the cap."""
    total, stiffness = 0.0, _STIFFNESS * unit
    for kind in range(len(violation)):
        for k in range(violation.shape[1]):
            slope = min(max(multiplier[kind, k] + stiffness * violation[kind, k], 0.0), cap[kind, k])
            total += slope * violation[kind, k] - (slope - multiplier[kind, k]) ** 2 / (2 * stiffness)
    return total
