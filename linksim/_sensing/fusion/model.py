"""What devices measure of a target, and the weighted least-squares fit to that. Fusion and its bound share it.

A *state* is the target's position p followed by its velocity v. Device k at p_k with the velocity v_k, whose array lies
along the unit vector e_k, measures

    the range r = |p - p_k|,    the closing speed u·(v_k - v),    the angle's sine u·e_k,    with u = (p - p_k)/r.
"""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import Array, BoolArray, FloatArray
from linksim._sensing.model.inverses import checked_inverse

RANGE, SPEED, SINE = range(3)
_CONVERGED = 1e-4  # squared length of a step, in standard deviations
_ROUGHLY_CONVERGED = 0.1  # the same for the position alone, which only starts the fit of the whole state
_MAX_STEPS = 40


class Views(NamedTuple):
    """Arrays start with ``[frame, device]``. Without arrays, there are two quantities and ``line`` is 0."""

    position_m: FloatArray
    velocity_mps: FloatArray
    line: FloatArray
    measured: FloatArray  # [frame, device, quantity]
    weight: FloatArray  # the inverse variance, or 0 for a measurement that is skipped

    def of_frames(self, frames: Array) -> "Views":
        return Views._make(values[frames] for values in self)

    @property
    def facing(self) -> FloatArray:
        """Each array's broadside."""
        return np.stack([self.line[..., 1], -self.line[..., 0], 0 * self.line[..., 0]][: self.line.shape[-1]], -1)


def array_lines(position_m: FloatArray, heading_rad: FloatArray | None) -> FloatArray:
    line = np.zeros(position_m.shape)
    if heading_rad is not None:
        line[..., 0], line[..., 1] = -np.sin(heading_rad), np.cos(heading_rad)
    return line


def views_of(
    position_m: FloatArray,
    velocity_mps: FloatArray,
    heading_rad: FloatArray | None,
    measured: FloatArray,
    variance: FloatArray,
) -> Views:
    """With headings, the third quantity is the angle in degrees. An exact measurement outweighs any other by 10⁶."""
    line = array_lines(position_m, heading_rad)
    if heading_rad is not None:
        angle, measured, variance = np.radians(measured[..., SINE]), measured.copy(), variance.copy()
        measured[..., SINE] = np.sin(angle)
        variance[..., SINE] *= np.radians(np.cos(angle)) ** 2
    usable = (variance >= 0) & np.isfinite(measured)
    smallest = np.min(variance, (1, 2), where=variance > 0, initial=np.inf, keepdims=True)
    least = np.where(smallest < np.inf, 1e-6 * smallest, 1e-30)
    weight = np.where(usable, 1 / np.where(variance > 0, variance, least), 0.0)
    return Views(position_m, velocity_mps, line, np.where(usable, measured, 0.0), weight)


def predict(state: FloatArray, views: Views) -> tuple[FloatArray, FloatArray]:
    """The measurements ``[frame, device, quantity]`` of each ``state[frame]``, and their slopes along it."""
    axes, quantities = views.line.shape[-1], views.weight.shape[-1]
    offset, relative = state[:, None, :axes] - views.position_m, views.velocity_mps - state[:, None, axes:]
    distance = np.sqrt(np.einsum("fka,fka->fk", offset, offset))
    inverse = 1 / np.where(distance > 0, distance, np.inf)[..., None]
    direction = offset * inverse
    values, slopes = np.empty((*distance.shape, quantities)), np.zeros((*distance.shape, quantities, 2 * axes))
    values[..., RANGE], slopes[..., RANGE, :axes], slopes[..., SPEED, axes:] = distance, direction, -direction
    for quantity, vector in ((SPEED, relative), (SINE, views.line))[: quantities - 1]:
        values[..., quantity] = along = np.einsum("fka,fka->fk", direction, vector)
        slopes[..., quantity, :axes] = (vector - along[..., None] * direction) * inverse
    return values, slopes


class Linearised(NamedTuple):
    misfit: FloatArray  # [frame]: the weighted squared error
    gradient: FloatArray
    covariance: FloatArray  # the inverse Fisher matrix, with no variance along what may not move
    solvable: BoolArray


def linearise(state: FloatArray, views: Views, free: FloatArray, moving: bool) -> Linearised:
    """``free[frame]`` projects on the directions that are unknown. Unless ``moving``, only the position is."""
    (frames, axes), weight = free.shape[:2], views.weight
    size = axes * (1 + moving)
    if not moving:
        weight = weight * (np.arange(weight.shape[-1]) != SPEED)
    projector = np.zeros((frames, size, size))
    projector[:, :axes, :axes] = projector[:, -axes:, -axes:] = free
    values, slopes = predict(state, views)
    root = np.sqrt(weight).reshape(frames, -1, 1)
    rows = slopes.reshape(frames, -1, 2 * axes)[..., :size] * root @ projector
    errors = (views.measured - values).reshape(root.shape) * root
    fisher = rows.mT @ rows
    inverse, solvable = checked_inverse(
        fisher + (np.eye(size) - projector) * np.einsum("fii->f", fisher)[:, None, None]
    )
    return Linearised((errors.mT @ errors)[:, 0, 0], rows.mT @ errors, projector @ inverse @ projector, solvable)


def descend(start: FloatArray, views: Views, free: FloatArray, moving: bool) -> tuple[FloatArray, FloatArray]:
    """Gauss-Newton steps, each halved until it pays. Returns the states and their misfits, or inf where singular."""
    state, best, step = start.copy(), np.full(len(start), np.inf), np.zeros_like(start)
    frames = np.flatnonzero(np.isfinite(start).all(-1))
    for _ in range(_MAX_STEPS):
        if not len(frames):
            break
        some = views if len(frames) == len(start) else views.of_frames(frames)
        found = linearise(state[frames], some, free[frames], moving)
        worse = ~(found.misfit <= best[frames])
        forward, proposed = ~worse & found.solvable, found.covariance @ found.gradient
        back, ahead = frames[worse], frames[forward]
        step[back] /= 2
        step[ahead, : proposed.shape[1]], best[ahead] = proposed[forward, :, 0], found.misfit[forward]
        state[back] -= step[back]
        state[ahead] += step[ahead]
        goes_on = (proposed * found.gradient).sum((1, 2)) > (_CONVERGED if moving else _ROUGHLY_CONVERGED)
        frames = frames[(worse | forward & goes_on) & (np.abs(step[frames]).sum(-1) > 1e-10)]
    return state, best


def state_covariance(state: FloatArray, views: Views, free: FloatArray) -> FloatArray:
    """The inverse Fisher matrix. The velocity's part, or all of it, is infinite where the views do not fix it."""
    whole, axes = linearise(state, views, free, True), free.shape[-1]
    covariance = np.where(whole.solvable[:, None, None], whole.covariance, np.inf)
    if len(still := np.flatnonzero(~whole.solvable)):
        placed = linearise(state[still], views.of_frames(still), free[still], False)
        covariance[still[placed.solvable], :axes, :axes] = placed.covariance[placed.solvable]
    return covariance
