"""Each tone's best beam at given prices: starts from the relaxation, and Newton's method from each.

A beam v, which is conj(W) in the units of ``scaling``, costs load·‖v‖² + Σ_k a_k²·ν_k / (|vᴴ·h_k|² + ν_k).

The number of starts, the tolerances and the Levenberg-Marquardt damping were chosen by trial.
``scripts/benchmark_arrays.py`` and ``tests/design/test_arrays.py`` judge them by the gap to the certificate.
"""

from functools import cache

import numpy as np

from linksim._base import small_matrices
from linksim._base.arrays import ComplexArray, FloatArray
from linksim._base.compile_apart import compiled_apart
from linksim._base.jit import kernel
from linksim._base.small_matrices import dot, factor, solve_lower, solve_upper

_MOST_STEPS = 60
_TOLERANCE = 1e-5
_RANK_ONE = 0.01  # a relaxed beam whose second eigenvalue is below this share of its first needs no other start
_MIXED_MODES = 4
_FIRST_DAMPING, _DAMPING_FACTOR = 0.1, 4  # in units of the load; a step that fails also adds the first again
_VANISHED = 1e-4  # of a start's squared length


def starting_beams(outer: ComplexArray, devices: int) -> ComplexArray:
    """``[entry, tone, start, antenna]``: the main eigenvector, then mixtures of the strongest ones, or else zeros."""
    power, modes = np.linalg.eigh(outer)
    power, modes = np.maximum(power[..., : -_MIXED_MODES - 1 : -1], 0), modes[..., : -_MIXED_MODES - 1 : -1]
    starts = _mixtures(min(max(2, devices - 2), 12), power.shape[-1]) @ (modes * np.sqrt(power)[..., None, :]).mT
    starts[..., 1:, :] *= (power[..., 1:].max(-1, initial=0) > _RANK_ONE * power[..., 0])[..., None, None]
    return starts


@cache
def _mixtures(count: int, modes: int) -> ComplexArray:
    """Phases that are the same in every design, and spread evenly: a Kronecker sequence in the roots of primes."""
    phases = np.exp(2j * np.pi * np.outer(np.arange(count + 1), np.sqrt([0, 2, 3, 5][:modes])))
    phases[0, 1:] = 0
    return phases


def best_beams(
    gain: ComplexArray, aim: FloatArray, price: FloatArray, load: FloatArray, starts: ComplexArray
) -> ComplexArray:
    """``[entry, tone, antenna]``, for ``gain[entry, tone, device, antenna]`` and ``price[entry, tone, device]``."""
    entries, tones, devices, antennas = gain.shape
    beams = np.empty((entries * tones, antennas), complex)
    _descend_each(
        np.ascontiguousarray(gain).reshape(-1, devices, antennas),
        aim,
        np.array(np.broadcast_to(price, gain.shape[:-1])).reshape(-1, devices),
        np.array(np.broadcast_to(load, gain.shape[:-2])).ravel(),
        np.ascontiguousarray(starts).reshape(len(beams), -1, antennas),
        beams,
    )
    return beams.reshape(entries, tones, antennas)


@compiled_apart
@kernel(small_matrices)
def _descend_each(
    gains: ComplexArray,
    aim: FloatArray,
    prices: FloatArray,
    loads: FloatArray,
    starts: ComplexArray,
    beams: ComplexArray,
) -> None:
    tones, devices, antennas = gains.shape
    size = 2 * antennas
    point, vectors, matrices = np.zeros(size), np.zeros((3, size)), np.zeros((2, size, size))
    real, imag = np.zeros((devices, size)), np.zeros((devices, size))  # vᴴ·h in the beam's real coordinates
    for n in range(tones):
        price, load, best = prices[n], loads[n], np.inf
        for a in range(antennas):
            beams[n, a] = starts[n, 0, a]
            for k in range(devices):
                gain = gains[n, k, a]
                real[k, 2 * a], real[k, 2 * a + 1] = gain.real, gain.imag
                imag[k, 2 * a], imag[k, 2 * a + 1] = gain.imag, -gain.real
        for start in range(starts.shape[1]):
            for a in range(antennas):
                point[2 * a], point[2 * a + 1] = starts[n, start, a].real, starts[n, start, a].imag
            first_size = dot(point, point)
            cost = _descend(real, imag, aim, price, load, point, vectors, matrices) if first_size > 0 else np.inf
            # A tone that is not worth using keeps its first direction, in case a sensing limit puts power on it.
            if cost < best and dot(point, point) > _VANISHED * first_size:
                best = cost
                for a in range(antennas):
                    beams[n, a] = point[2 * a] + 1j * point[2 * a + 1]


@kernel(small_matrices, allocates=False, inner=True)
def _descend(
    real: FloatArray,
    imag: FloatArray,
    aim: FloatArray,
    price: FloatArray,
    load: float,
    point: FloatArray,
    vectors: FloatArray,
    matrices: FloatArray,
) -> float:
    """Move ``point`` to a local minimum by damped Newton steps, and return its cost. The last two are scratch space."""
    trial, slope, row, curvature, damped = vectors[0], vectors[1], vectors[2], matrices[0], matrices[1]
    cost, damping, size = _cost(real, imag, aim, price, load, point), _FIRST_DAMPING, len(point)
    _derivatives(real, imag, aim, price, load, point, slope, curvature, row)
    for _ in range(_MOST_STEPS):
        for i in range(size):
            trial[i] = slope[i]
            for j in range(i + 1):
                damped[i, j] = curvature[i, j] + damping * load * (i == j)
        gained = -1.0
        if factor(damped) > -np.inf:
            solve_lower(damped, trial)
            solve_upper(damped, trial)
            for i in range(size):
                trial[i] = point[i] - trial[i]
            gained = cost - _cost(real, imag, aim, price, load, trial)
        if gained >= 0:
            for i in range(size):
                point[i] = trial[i]
            cost, damping = cost - gained, damping / _DAMPING_FACTOR
            if gained < _TOLERANCE * load * dot(point, point):
                break
            _derivatives(real, imag, aim, price, load, point, slope, curvature, row)
        else:
            damping = _DAMPING_FACTOR * damping + _FIRST_DAMPING
    return cost


@kernel(small_matrices, allocates=False, inner=True)
def _cost(
    real: FloatArray, imag: FloatArray, aim: FloatArray, price: FloatArray, load: float, point: FloatArray
) -> float:
    cost = load * dot(point, point)
    for k in range(len(aim)):
        cost += aim[k] ** 2 * price[k] / (dot(real[k], point) ** 2 + dot(imag[k], point) ** 2 + price[k])
    return cost


@kernel(small_matrices, allocates=False, inner=True)
def _derivatives(
    real: FloatArray,
    imag: FloatArray,
    aim: FloatArray,
    price: FloatArray,
    load: float,
    point: FloatArray,
    slope: FloatArray,
    curvature: FloatArray,
    row: FloatArray,
) -> None:
    """Half the gradient and the Hessian. The beam's phase is free, so that direction is given a curvature."""
    size, stiffness = len(point), load / dot(point, point)
    for i in range(size):
        slope[i], row[i] = load * point[i], point[i ^ 1] * (1 if i % 2 else -1)
        for j in range(i + 1):
            curvature[i, j] = load * (i == j) + stiffness * row[i] * row[j]
    for k in range(len(aim)):
        along, across = dot(real[k], point), dot(imag[k], point)
        inverse = 1 / (along**2 + across**2 + price[k])
        steepness = price[k] * (aim[k] * inverse) ** 2
        for i in range(size):
            row[i] = along * real[k, i] + across * imag[k, i]
            slope[i] -= steepness * row[i]
        for i in range(size):
            own, by_real, by_imag = 4 * steepness * inverse * row[i], steepness * real[k, i], steepness * imag[k, i]
            for j in range(i + 1):
                curvature[i, j] += own * row[j] - by_real * real[k, j] - by_imag * imag[k, j]
