"""The compiled loops of multi-view fusion: weighted least squares with at most six unknowns, frame by frame.

``devices[device]`` and a *state* are a position followed by a velocity. A *view* ``[quantity, device]`` holds range,
closing speed, and their variances. ``weights``, ``normal``, ``row`` and ``work`` are scratch space. ``layouts[frame]``
holds the devices of each frame.
"""

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._base.jit import kernel

FLAT = 1e-6  # a layout thinner than this share of its extent is a line or a plane
_SINGULAR = 1e-13  # a Cholesky pivot below this share of its diagonal entry is rounding error
_CONVERGED = 1e-4  # squared length of a step, in standard deviations
_CLEAR = 6.0  # standard deviations that rule out the mirror image
_MAX_STEPS = 40


@kernel(allocates=False, inner=True)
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


@kernel(allocates=False, inner=True)
def _accumulate(normal: FloatArray, row: FloatArray, weight: float, size: int) -> None:
    """Add one equation, ``size`` slopes and then an error, to the lower triangle of the normal equations."""
    for i in range(size + 1):
        for j in range(i + 1):
            normal[i, j] += weight * row[i] * row[j]


@kernel(allocates=False, inner=True)
def _linearise(
    devices: FloatArray,
    view: FloatArray,
    weights: FloatArray,
    state: FloatArray,
    size: int,
    free: int,
    normal: FloatArray,
    row: FloatArray,
) -> float:
    """The weighted squared error at ``state``. ``normal`` gets the Fisher matrix and, in row ``size``, the gradient.

    ``size`` counts the unknowns: the position alone, from the ranges, or the whole state. Only the first ``free`` axes
    may move.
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
    for i in range(size):
        if i % axes >= free:
            for j in range(size + 1):
                normal[max(i, j), min(i, j)] = 1.0 if i == j else 0.0
    return float(normal[size, size])


@kernel(allocates=False, inner=True)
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


@kernel(allocates=False, inner=True)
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


@kernel(allocates=False, inner=True)
def _descend(
    devices: FloatArray,
    view: FloatArray,
    weights: FloatArray,
    state: FloatArray,
    size: int,
    free: int,
    normal: FloatArray,
    work: FloatArray,
) -> float:
    """Gauss-Newton on ``state``, halving any step that raises the error. Returns the error, or inf if singular."""
    row, step, best = work[0], work[1], np.inf
    for _ in range(_MAX_STEPS):
        error = _linearise(devices, view, weights, state, size, free, normal, row)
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


@kernel(allocates=False, inner=True)
def _trilaterate(
    devices: FloatArray, view: FloatArray, weights: FloatArray, normal: FloatArray, work: FloatArray
) -> float:
    """Put a closed-form position in ``work[2]``, and in ``work[3]`` its mirror image in the devices' best plane.

    About the devices' weighted centre, (|p_k|² - r_k²)/2 = p_k·p + constant is linear in p. Returns roughly how many
    standard deviations separate the position from that plane, or -1 if the devices lie in it.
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
    extent, noise = 0.0, 0.0
    for device in range(len(devices)):
        if weights[0, device] > 0:
            weight, squared = np.sqrt(weights[0, device]), 0.0
            for i in range(axes):
                row[i] = devices[device, i] - centre[i]
                squared += row[i] * row[i]
            row[axes] = (squared - view[0, device] * view[0, device]) / 2
            extent += weight * squared
            noise = max(noise, view[0, device] * view[0, device] / weight)
            _accumulate(normal, row, weight, axes)
    if not _factorise(normal, axes):
        return -1.0
    for i in range(axes):
        if not normal[i, i] > FLAT * np.sqrt(extent):
            return -1.0
        start[i], across[i] = normal[axes, i], 1 / (np.pi + i)
    _solve(normal, axes, start)
    for _ in range(2):  # inverse iteration finds the direction in which the layout is thinnest
        _solve(normal, axes, across)
    quadratic = _solve(normal, axes, across)
    height, length = 0.0, 0.0
    for i in range(axes):
        height += start[i] * across[i]
        length += across[i] * across[i]
    for i in range(axes):
        start[i] += centre[i]
        mirror[i] = start[i] - 2 * height / length * across[i]
    return float(abs(height) / length * np.sqrt(quadratic / noise))


@kernel(allocates=False)
def fuse_frames(
    layouts: FloatArray,
    views: FloatArray,
    weights: FloatArray,
    normal: FloatArray,
    work: FloatArray,
    states: FloatArray,
) -> None:
    size = layouts.shape[2]
    axes = size // 2
    for frame in range(len(views)):
        devices, view = layouts[frame], views[frame]
        _set_weights(view, weights)
        clearance = _trilaterate(devices, view, weights, normal, work)
        if not clearance >= 0:
            continue
        error = _descend(devices, view, weights, work[2], axes, axes, normal, work)
        mirror_error = np.inf
        if clearance < _CLEAR or error > _CLEAR * len(devices):
            mirror_error = _descend(devices, view, weights, work[3], axes, axes, normal, work)
        if error == mirror_error == np.inf:
            continue
        state = work[2 if error <= mirror_error else 3]
        # The closing speeds are linear in the velocity, and say a little about the position too.
        moving = _descend(devices, view, weights, state, size, axes, normal, work) < np.inf
        for i in range(size if moving else axes):
            states[frame, i] = state[i]


@kernel(allocates=False)
def refine_frames(
    layouts: FloatArray,
    views: FloatArray,
    free: int,
    weights: FloatArray,
    normal: FloatArray,
    work: FloatArray,
    states: FloatArray,
) -> None:
    """Descend from each of ``states`` along its first ``free`` axes. What the views do not fix becomes NaN."""
    size = layouts.shape[2]
    axes = size // 2
    for frame in range(len(views)):
        _set_weights(views[frame], weights)
        for unknowns in (axes, size):
            error = _descend(layouts[frame], views[frame], weights, states[frame], unknowns, free, normal, work)
            if not error < np.inf:
                for i in range(unknowns - axes, size):
                    states[frame, i] = np.nan
                break


@kernel(allocates=False)
def bound_frames(
    layouts: FloatArray,
    views: FloatArray,
    states: FloatArray,
    free: int,
    weights: FloatArray,
    normal: FloatArray,
    row: FloatArray,
    bounds: FloatArray,
) -> None:
    for frame in range(len(views)):
        devices, state = layouts[frame], states[frame]
        _set_weights(views[frame], weights)
        for size in (devices.shape[1], devices.shape[1] // 2):
            _linearise(devices, views[frame], weights, state, size, free, normal, row)
            if _factorise(normal, size):
                for i in range(size):
                    for j in range(size):
                        bounds[frame, i, j] = 1.0 if i == j and i % (devices.shape[1] // 2) < free else 0.0
                    _solve(normal, size, bounds[frame, i])
                break
