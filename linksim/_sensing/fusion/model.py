"""What devices measure of a target, and the weighted least-squares fit to that. Fusion and its bound share it.

A *state* is the target's position p followed by its velocity v. Device k at p_k with the velocity v_k, whose array lies
along the unit vector e_k, measures

    the range r = |p - p_k|,    the closing speed u·(v_k - v),    the angle's sine u·e_k,    with u = (p - p_k)/r.
"""

from typing import NamedTuple

import numpy as np

from linksim._base import small_matrices
from linksim._base.arrays import Array, FloatArray, as_batch
from linksim._base.jit import kernel

RANGE, SPEED, SINE = range(3)
_CONVERGED = 1e-4  # squared length of a step, in standard deviations
_ROUGHLY_CONVERGED = 0.1  # the same for the position alone, which only starts the fit of the whole state
_MAX_STEPS = 40
_RIDGE, _SINGULAR = 1e-14, 1e12  # on a unit diagonal, and the variance that then counts as infinite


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
    unread = np.empty(views.weight.shape[-1])  # the views may hold several detections each
    state, views = _for_kernels(state, views._replace(measured=unread, weight=unread))
    values, slopes = np.empty(views.weight.shape), np.empty((*views.weight.shape, state.shape[-1]))
    _predict_each(state, views, values, slopes)
    return values, slopes


def descend(start: FloatArray, views: Views, free: FloatArray, moving: bool) -> tuple[FloatArray, FloatArray]:
    """Gauss-Newton steps, each halved until it pays. Returns the states and their misfits, or inf where singular.

    ``free[frame]`` projects on the directions that are unknown. Unless ``moving``, only the position is.
    """
    state, misfit, _ = _fit(start, views, free, moving, _MAX_STEPS)
    return state, misfit


def state_covariance(state: FloatArray, views: Views, free: FloatArray) -> FloatArray:
    """The inverse Fisher matrix. The velocity's part, or all of it, is infinite where the views do not fix it."""
    covariance, axes = _fit(state, views, free, True, 1)[2], free.shape[-1]
    if len(still := np.flatnonzero(np.isinf(covariance[:, 0, 0]))):
        covariance[still, :axes, :axes] = _fit(state[still], views.of_frames(still), free[still], False, 1)[2]
    return covariance


def _fit(
    start: FloatArray, views: Views, free: FloatArray, moving: bool, steps: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The states, their misfits, and the covariances before the last step, with no variance along what may not move."""
    (state, views), (frames, axes) = _for_kernels(start.copy(), views), free.shape[:2]
    size, shape = axes * (1 + moving), views.weight.shape[1:]
    projector, misfit, covariance = (
        np.zeros((frames, size, size)),
        np.full(frames, np.inf),
        np.full((frames, size, size), np.inf),
    )
    projector[:, :axes, :axes] = projector[:, -axes:, -axes:] = free
    work = _Work(np.empty(shape), np.empty((*shape, 2 * axes)), *np.empty((2, size, size)), *np.empty((4, size)))
    _descend_each(state, views, projector, steps, work, misfit, covariance)
    return state, misfit, covariance


def _for_kernels(state: FloatArray, views: Views) -> tuple[FloatArray, Views]:
    frames = np.broadcast_shapes(state.shape[:1], views.position_m.shape[:1])
    devices = views.position_m.shape[1]
    whole = (as_batch(values, frames, (devices, values.shape[-1]), float) for values in views)
    return as_batch(state, frames, state.shape[1:], float), Views._make(whole)


class _Work(NamedTuple):
    """For one frame. All but the first two have the size of what is fitted."""

    values: FloatArray
    slopes: FloatArray
    fisher: FloatArray
    inverse: FloatArray
    gradient: FloatArray
    row: FloatArray
    scale: FloatArray
    step: FloatArray


@kernel(allocates=False)
def _predict_each(states: FloatArray, views: Views, values: FloatArray, slopes: FloatArray) -> None:
    for frame in range(len(states)):
        _predict(states[frame], views, frame, values[frame], slopes[frame])


@kernel(allocates=False, inner=True)
def _predict(state: FloatArray, views: Views, frame: int, values: FloatArray, slopes: FloatArray) -> None:
    axes = len(state) // 2
    for k in range(len(values)):
        squared = closing = along = 0.0
        for a in range(axes):
            offset = state[a] - views.position_m[frame, k, a]
            squared += offset**2
            closing += offset * (views.velocity_mps[frame, k, a] - state[axes + a])
            along += offset * views.line[frame, k, a]
        values[k, RANGE] = np.sqrt(squared)
        inverse = 1 / values[k, RANGE] if squared > 0 else 0.0
        for quantity in range(SPEED, values.shape[1]):
            values[k, quantity] = (closing if quantity == SPEED else along) * inverse
        for a in range(axes):
            direction = (state[a] - views.position_m[frame, k, a]) * inverse
            slopes[k, RANGE, a], slopes[k, RANGE, axes + a] = direction, 0.0
            for quantity in range(SPEED, values.shape[1]):
                vector = (
                    views.velocity_mps[frame, k, a] - state[axes + a] if quantity == SPEED else views.line[frame, k, a]
                )
                slopes[k, quantity, a] = (vector - values[k, quantity] * direction) * inverse
                slopes[k, quantity, axes + a] = -direction if quantity == SPEED else 0.0


@kernel(small_matrices, allocates=False)
def _descend_each(
    states: FloatArray,
    views: Views,
    projectors: FloatArray,
    steps: int,
    work: _Work,
    misfits: FloatArray,
    covariances: FloatArray,
) -> None:
    step, size = work.step, len(work.step)
    converged = _CONVERGED if size == states.shape[1] else _ROUGHLY_CONVERGED
    for frame in range(len(states)):
        state, covariance = states[frame], covariances[frame]
        for i in range(size):
            step[i] = 0.0
        for _ in range(steps):
            _predict(state, views, frame, work.values, work.slopes)
            misfit, gain, length = _normal_equations(views, frame, projectors[frame], work), 0.0, 0.0
            if not misfit <= misfits[frame]:
                for i in range(size):
                    step[i] /= 2
                    state[i] -= step[i]
                gain = np.inf
            elif _invert(projectors[frame], work, covariance):
                for i in range(size):
                    step[i] = small_matrices.dot(covariance[i], work.gradient)
                    state[i] += step[i]
                misfits[frame], gain = misfit, small_matrices.dot(step, work.gradient)
            for i in range(size):
                length += abs(step[i])
            if not (gain > converged and length > 1e-10):
                break


@kernel(allocates=False, inner=True)
def _normal_equations(views: Views, frame: int, projector: FloatArray, work: _Work) -> float:
    """Set the lower half of the Fisher matrix and the gradient from the prediction, and return the misfit."""
    values, slopes, fisher, _, gradient, row, _, _ = work
    size, misfit = len(row), 0.0
    for i in range(size):
        gradient[i] = 0.0
        for j in range(size):
            fisher[i, j] = 0.0
    for k in range(len(values)):
        for quantity in range(values.shape[1]):
            weight = views.weight[frame, k, quantity] if quantity != SPEED or size == slopes.shape[2] else 0.0
            error = views.measured[frame, k, quantity] - values[k, quantity]
            misfit += weight * error**2
            for i in range(size if weight else 0):
                row[i] = 0.0
                for j in range(size):
                    row[i] += slopes[k, quantity, j] * projector[j, i]
                gradient[i] += weight * row[i] * error
                for j in range(i + 1):
                    fisher[i, j] += weight * row[i] * row[j]
    return misfit


@kernel(small_matrices, allocates=False, inner=True)
def _invert(projector: FloatArray, work: _Work, covariance: FloatArray) -> bool:
    """Set the inverse of the Fisher matrix along the free directions, if it exists."""
    _, _, fisher, inverse, _, row, scale, _ = work
    size, trace = len(row), 0.0
    for i in range(size):
        trace += fisher[i, i]
    for i in range(size):
        for j in range(i + 1):
            fisher[i, j] += ((i == j) - projector[i, j]) * trace
        scale[i] = 1 / np.sqrt(fisher[i, i])
        for j in range(i + 1):
            fisher[i, j] = fisher[i, j] * scale[i] * scale[j] + (i == j) * _RIDGE
    if small_matrices.factor(fisher) == -np.inf:
        return False
    for i in range(size):  # the inverse of the factor, whose rows' inner products are the inverse
        for j in range(size):
            inverse[i, j] = i == j
        small_matrices.solve_lower(fisher, inverse[i])
        if not small_matrices.dot(inverse[i], inverse[i]) < _SINGULAR:
            return False
    for i in range(size):
        for j in range(size):
            fisher[i, j] = 0.0
            for m in range(size):
                fisher[i, j] += projector[i, m] * scale[m] * inverse[m, j]
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = small_matrices.dot(fisher[i], fisher[j])
    return True
