"""One target's position and velocity from the ranges and closing speeds that several devices measure.

Device k at p_k with velocity v_k sees the range r = |p - p_k| and the closing speed u·(v_k - v), where
u = (p - p_k)/r. A *state* is p followed by v.
"""

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import FloatArray, as_batch
from linksim._base.errors import InputError
from linksim._base.jit import kernel

_FLAT = 1e-6  # a layout thinner than this share of its extent is a line or a plane
_SINGULAR = 1e-13  # a Cholesky pivot below this share of its diagonal entry is rounding error
_CONVERGED = 1e-4  # squared length of a step, in standard deviations
_MAX_STEPS = 40


def fuse_views(
    device_position_m: ArrayLike,
    device_velocity_mps: ArrayLike,
    range_m: ArrayLike,
    closing_mps: ArrayLike,
    range_variance: ArrayLike,
    velocity_variance: ArrayLike,
) -> tuple[FloatArray, FloatArray]:
    """The weighted least-squares ``position[..., axis]`` in m and ``velocity[..., axis]`` in m/s.

    The devices' arrays are ``[device, axis]`` with 2 or 3 axes, and the rest are ``[..., device]``. Closing speed
    is positive when approaching. A measurement that is NaN or has infinite variance is skipped. The position is NaN
    when the ranges that remain do not fix it, and the velocity also when the closing speeds do not.
    """
    devices = _device_states(device_position_m, device_velocity_mps)
    leading, views = _stacked(len(devices), range_m, closing_mps, range_variance, velocity_variance)
    size = devices.shape[1]
    states = np.full((len(views), size), np.nan)
    _fuse(devices, views, np.empty((2, len(devices))), np.empty((size + 1, size + 1)), np.empty((5, size + 1)), states)
    states = states.reshape(*leading, size)
    return states[..., : size // 2], states[..., size // 2 :]


def fusion_crlb(
    device_position_m: ArrayLike,
    device_velocity_mps: ArrayLike,
    target_position_m: ArrayLike,
    target_velocity_mps: ArrayLike,
    range_crlb: ArrayLike,
    velocity_crlb: ArrayLike,
) -> tuple[FloatArray, FloatArray]:
    """Bounds ``[..., axis, axis]`` on the covariance of the position (m²) and the velocity (m²/s²), both unknown.

    The bounds of the views are ``[..., device]``. A matrix is inf throughout where the views do not determine it.
    The bound is local, so it is blind to the mirror image that ``unsolvable_reason`` names.
    """
    devices = _device_states(device_position_m, device_velocity_mps)
    leading, views = _stacked(len(devices), 0.0, 0.0, range_crlb, velocity_crlb)
    size = devices.shape[1]
    axes = size // 2
    state = np.zeros(size + 1)
    state[:axes], state[axes:size] = target_position_m, target_velocity_mps
    bounds = np.full((len(views), size, size), np.inf)
    _bound(devices, views, state, np.empty((2, len(devices))), np.empty((size + 1, size + 1)), state.copy(), bounds)
    bounds = bounds.reshape(*leading, size, size)
    return bounds[..., :axes, :axes], bounds[..., axes:, axes:]


def unsolvable_reason(device_position_m: ArrayLike, target_position_m: ArrayLike) -> str | None:
    """A sentence that says why these devices cannot locate the target, or None when they can."""
    positions = _device_states(device_position_m, 0.0)
    count, axes = len(positions), positions.shape[1] // 2
    positions = positions[:, :axes]
    if count <= axes:
        return f"A position in {axes}-D needs the ranges of at least {axes + 1} devices, and there are only {count}."
    extents = np.linalg.svd(positions - positions.mean(0), compute_uv=False)
    spanned = int((extents > _FLAT * extents[0]).sum())
    if spanned == 0:
        return "The devices are all at one point, so they measure the target's distance but not its direction."
    if spanned == 1 and axes == 3:
        return "The devices are collinear, so every point of a circle around their line has the same ranges."
    if spanned < axes:
        layout, shape = ("collinear", "line") if axes == 2 else ("coplanar", "plane")
        return f"The devices are {layout}, so the target and its mirror image in their {shape} have the same ranges."
    distances = np.linalg.norm(positions - np.asarray(target_position_m, float), axis=1)
    if distances.min() == 0:
        return "The target is at a device's position, where its direction and closing speed are undefined."
    if extents[-1] < _FLAT * distances.min():
        return "The target is so far away that all devices see it in the same direction."
    return None


def _device_states(position_m: ArrayLike, velocity_mps: ArrayLike) -> FloatArray:
    positions = np.asarray(position_m, float)
    if positions.ndim != 2 or positions.shape[1] not in (2, 3):
        raise InputError(f"Device positions must have the shape (devices, 2) or (devices, 3), not {positions.shape}.")
    axes = positions.shape[1]
    states = np.empty((len(positions), 2 * axes))
    states[:, :axes], states[:, axes:] = positions, velocity_mps
    return states


def _stacked(count: int, *arrays: ArrayLike) -> tuple[tuple[int, ...], FloatArray]:
    """The leading axes, and ``views[frame, quantity, device]``: range, closing speed, and their variances."""
    leading = np.broadcast(*arrays).shape[:-1]
    views = np.empty((*leading, len(arrays), count))
    for quantity, values in enumerate(arrays):
        views[..., quantity, :] = values
    return leading, as_batch(views, leading, (len(arrays), count), float)


@kernel()
def _set_weights(view: FloatArray, weights: FloatArray) -> None:
    """Inverse variances, with 0 for a skipped measurement. An exact one outweighs the best other a millionfold."""
    smallest = np.inf
    for kind in range(2):
        for device in range(view.shape[1]):
            if 0 < view[2 + kind, device] < smallest:
                smallest = view[2 + kind, device]
    least = 1e-6 * smallest if smallest < np.inf else 1e-30
    for kind in range(2):
        for device in range(view.shape[1]):
            variance = view[2 + kind, device]
            usable = variance >= 0 and abs(view[kind, device]) < np.inf
            weights[kind, device] = 1 / (variance if variance > 0 else least) if usable else 0.0


@kernel()
def _accumulate(normal: FloatArray, row: FloatArray, weight: float, size: int) -> None:
    """Add one equation, ``size`` slopes and then an error, to the lower triangle of the normal equations."""
    for i in range(size + 1):
        for j in range(i + 1):
            normal[i, j] += weight * row[i] * row[j]


@kernel()
def _linearise(
    devices: FloatArray,
    view: FloatArray,
    weights: FloatArray,
    state: FloatArray,
    size: int,
    normal: FloatArray,
    row: FloatArray,
) -> float:
    """The weighted squared error at ``state``. ``normal`` gets the Fisher matrix and, in row ``size``, the gradient.

    ``size`` counts the unknowns: the position alone, from the ranges, or the whole state.
    """
    axes = devices.shape[1] // 2
    normal.fill(0.0)
    for device in range(len(devices)):
        squared, closing = 1e-200, 0.0
        for i in range(axes):
            offset = state[i] - devices[device, i]
            squared += offset * offset
            closing += offset * (devices[device, axes + i] - state[axes + i])
        distance = np.sqrt(squared)
        if weights[0, device] > 0:
            for i in range(size):
                row[i] = (state[i] - devices[device, i]) / distance if i < axes else 0.0
            row[size] = view[0, device] - distance
            _accumulate(normal, row, weights[0, device], size)
        if size > axes and weights[1, device] > 0 and squared > 1e-200:
            closing /= distance
            for i in range(axes):
                direction = (state[i] - devices[device, i]) / distance
                row[i] = (devices[device, axes + i] - state[axes + i] - closing * direction) / distance
                row[axes + i] = -direction
            row[size] = view[1, device] - closing
            _accumulate(normal, row, weights[1, device], size)
    return float(normal[size, size])


@kernel()
def _factorise(normal: FloatArray, size: int) -> bool:
    """Cholesky in place, of the leading ``size`` rows; false if they are singular."""
    for i in range(size):
        for j in range(i + 1):
            value = normal[i, j]
            for k in range(j):
                value -= normal[i, k] * normal[j, k]
            if j == i and not value > _SINGULAR * normal[i, i]:
                return False
            normal[i, j] = np.sqrt(value) if j == i else value / normal[j, j]
    return True


@kernel()
def _solve(factor: FloatArray, size: int, vector: FloatArray) -> float:
    """Replace b by A⁻¹b, and return bᵀA⁻¹b."""
    length = 0.0
    for i in range(size):
        for k in range(i):
            vector[i] -= factor[i, k] * vector[k]
        vector[i] /= factor[i, i]
        length += vector[i] * vector[i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            vector[i] -= factor[k, i] * vector[k]
        vector[i] /= factor[i, i]
    return length


@kernel()
def _descend(
    devices: FloatArray,
    view: FloatArray,
    weights: FloatArray,
    state: FloatArray,
    size: int,
    normal: FloatArray,
    work: FloatArray,
) -> float:
    """Gauss-Newton on ``state``, halving any step that raises the error. Returns the error, or inf if singular."""
    row, step, best = work[0], work[1], np.inf
    for _ in range(_MAX_STEPS):
        error = _linearise(devices, view, weights, state, size, normal, row)
        if best < np.inf and not error <= best:
            for i in range(size):
                step[i] /= 2
                state[i] -= step[i]
            continue
        if not _factorise(normal, size):
            break
        best, moved = error, 0.0
        for i in range(size):
            step[i] = normal[size, i]
        length = _solve(normal, size, step)
        for i in range(size):
            state[i] += step[i]
            moved += abs(step[i])
        if length < _CONVERGED or moved < 1e-10:
            break
    return best


@kernel()
def _trilaterate(
    devices: FloatArray, view: FloatArray, weights: FloatArray, normal: FloatArray, work: FloatArray
) -> bool:
    """Put a closed-form position in ``work[2]``, and in ``work[3]`` its mirror image in the devices' best plane.

    About the devices' weighted centre, (|p_k|² - r_k²)/2 = p_k·p + constant is linear in p.
    """
    axes = devices.shape[1] // 2
    row, across, start, mirror, centre = work[0], work[1], work[2], work[3], work[4]
    work.fill(0.0)
    normal.fill(0.0)
    total = 0.0
    for device in range(len(devices)):
        weight = np.sqrt(weights[0, device])
        total += weight
        for i in range(axes):
            centre[i] += weight * devices[device, i]
    for i in range(axes):
        centre[i] /= total
    extent = 0.0
    for device in range(len(devices)):
        if weights[0, device] > 0:
            weight, squared = np.sqrt(weights[0, device]), 0.0
            for i in range(axes):
                row[i] = devices[device, i] - centre[i]
                squared += row[i] * row[i]
            row[axes] = (squared - view[0, device] * view[0, device]) / 2
            extent += weight * squared
            _accumulate(normal, row, weight, axes)
    if not _factorise(normal, axes):
        return False
    for i in range(axes):
        if not normal[i, i] > _FLAT * np.sqrt(extent):
            return False
        start[i], across[i] = normal[axes, i], 1 / (np.pi + i)
    _solve(normal, axes, start)
    for _ in range(3):  # inverse iteration finds the direction in which the layout is thinnest
        _solve(normal, axes, across)
    height, length = 0.0, 0.0
    for i in range(axes):
        height += start[i] * across[i]
        length += across[i] * across[i]
    for i in range(axes):
        start[i] += centre[i]
        mirror[i] = start[i] - 2 * height / length * across[i]
    return True


@kernel()
def _fuse(
    devices: FloatArray,
    views: FloatArray,
    weights: FloatArray,
    normal: FloatArray,
    work: FloatArray,
    states: FloatArray,
) -> None:
    size = devices.shape[1]
    axes = size // 2
    for frame in range(len(views)):
        view = views[frame]
        _set_weights(view, weights)
        if not _trilaterate(devices, view, weights, normal, work):
            continue
        error = _descend(devices, view, weights, work[2], axes, normal, work)
        mirror_error = _descend(devices, view, weights, work[3], axes, normal, work)
        if error == mirror_error == np.inf:
            continue
        state = work[2 if error <= mirror_error else 3]
        # The closing speeds are linear in the velocity, and say a little about the position too.
        moving = _descend(devices, view, weights, state, size, normal, work) < np.inf
        for i in range(size if moving else axes):
            states[frame, i] = state[i]


@kernel()
def _bound(
    devices: FloatArray,
    views: FloatArray,
    state: FloatArray,
    weights: FloatArray,
    normal: FloatArray,
    row: FloatArray,
    bounds: FloatArray,
) -> None:
    for frame in range(len(views)):
        _set_weights(views[frame], weights)
        for size in (devices.shape[1], devices.shape[1] // 2):
            _linearise(devices, views[frame], weights, state, size, normal, row)
            if _factorise(normal, size):
                for i in range(size):
                    for j in range(size):
                        bounds[frame, i, j] = 1.0 if i == j else 0.0
                    _solve(normal, size, bounds[frame, i])
                break
