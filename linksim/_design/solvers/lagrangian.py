"""The augmented Lagrangian of one trial's sensing-limited design, and its gradient, in time proportional to K²·N."""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._design.solvers.operating_point import (
    LOBE_SLACK,
    LOBES,
    RANGE,
    Iterate,
    ScaledProblem,
    empty_iterate,
    evaluate,
)
from linksim._design.solvers.sidelobe_guard import SLOTS, empty_slots
from linksim._design.solvers.sqp import update_guard


class Penalty(NamedTuple):
    """Arrays ``[constraint, device]``. The budgets take no part in it, and have a ``cap`` of 0."""

    multiplier: FloatArray
    stiffness: FloatArray
    cap: FloatArray
    margin: float  # how far inside each limit it aims

    def slope(self, violation: FloatArray) -> FloatArray:
        return np.minimum(np.maximum(self.multiplier + self.stiffness * (violation + self.margin), 0), self.cap)


class Slopes(NamedTuple):
    value: float
    cost: float
    gradient: FloatArray  # [device, tone]
    curvature: FloatArray  # the positive part of the Hessian's diagonal, without the penalty's own


class Lagrangian:
    """Of one entry of a batch. ``point`` is where it was last evaluated."""

    def __init__(self, batch: ScaledProblem, entry: int) -> None:
        (devices, tones), guard, self._needed = batch.gain.shape[1:], batch.guard, batch.target[entry, LOBES]
        slots = SLOTS if self._needed.any() else 0
        target = np.concatenate([batch.target[entry, :LOBES], np.zeros((slots, devices))])
        guard = guard._replace(plateau_cells=guard.plateau_cells[entry], far_cells=guard.far_cells[entry])
        own = {name: getattr(batch, name)[entry] for name in ("gain", "error", "radar_noise", "coupling")}
        self._scaled = batch._replace(target=target, guard=guard, **own)
        self._slots = empty_slots(slots, devices, tones, guard.far_cells.max())
        self.point = empty_iterate(devices, tones, slots)

    @property
    def excess(self) -> FloatArray:
        """The point's violations, less the room that the lobes have."""
        return self.point.violation - LOBE_SLACK * (np.arange(len(self.point.violation)) >= LOBES)[:, None]

    def at(self, amplitude: FloatArray, penalty: Penalty) -> Slopes:
        """The guard follows the lobes here, and clears the multiplier of one that it drops."""
        scaled, point = self._scaled, self.point
        point.amplitude[:] = amplitude
        cost = evaluate(scaled, point, self._slots)
        update_guard(scaled, self._needed, point, penalty.multiplier, self._slots)
        slope = penalty.slope(point.violation)
        added = slope * (point.violation + penalty.margin) - (slope - penalty.multiplier) ** 2 / (2 * penalty.stiffness)
        worth = slope / np.sqrt(np.where(scaled.target > 0, point.information * scaled.target, np.inf))
        by_own, by_disturbance = (_matched_slopes if scaled.matched else _weighted_slopes)(scaled, point, worth)
        curvature = 2 * point.weight**2 * (scaled.gain**2 + scaled.error)
        if scaled.coupling.size:
            curvature += np.einsum("kn,kjn->jn", 2 * by_disturbance, scaled.coupling)
        linear_term = 2 * point.weight * scaled.gain * (1 if scaled.aim is None else scaled.aim[:, None])
        return Slopes(cost + float(added.sum()), cost, curvature * point.amplitude - linear_term + by_own, curvature)


def _weighted_slopes(scaled: ScaledProblem, point: Iterate, worth: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The penalty's slopes in each device's own amplitudes, and in its disturbances."""
    by_sinr = np.einsum("ck,ckn->kn", worth, point.profile) * point.inverse_disturbance
    return -2 * by_sinr * point.amplitude, by_sinr * point.signal


def _matched_slopes(scaled: ScaledProblem, point: Iterate, worth: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The same for the matched filter; see ``matched_limits``."""
    disturbance, offset = 1 / point.inverse_disturbance, scaled.position - point.centre[:, None]
    signal, noise = (np.einsum("ckn,kn->ck", point.profile, values) for values in (point.amplitude, disturbance))
    ratio = signal / (noise + 1e-300)
    by_signal, by_noise = (np.einsum("ck,ckn->kn", worth * ratio**power, point.profile) for power in (1, 2))
    shift = worth[RANGE] * ratio[RANGE] ** 2 * np.vecdot(disturbance, offset) / (point.amplitude.sum(-1) + 1e-100)
    return -2 * (by_signal + shift[:, None] * offset), by_noise
