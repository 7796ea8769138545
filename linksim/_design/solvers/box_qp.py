"""Small convex quadratic programs with bounds on the variables."""

from typing import NamedTuple

import numpy as np

from linksim._base import small_matrices
from linksim._base.arrays import FloatArray, IntArray
from linksim._base.jit import kernel
from linksim._base.small_matrices import dot


class BoxQp(NamedTuple):
    """Minimise ½·zᵀ·matrix·z - linearᵀ·z over lower ≤ z ≤ upper. ``point`` is the start, and then the solution."""

    matrix: FloatArray
    linear: FloatArray
    lower: FloatArray
    upper: FloatArray
    point: FloatArray
    factor: FloatArray  # U, upper triangular
    step: FloatArray
    residual: FloatArray
    free: IntArray


def empty_box_qp(capacity: int) -> BoxQp:
    linear, lower, upper, point, step, residual = np.zeros((6, capacity))
    matrix, factor = np.zeros((2, capacity, capacity))
    return BoxQp(matrix, linear, lower, upper, point, factor, step, residual, np.zeros(capacity, np.int64))


@kernel(small_matrices, inline=True, allocates=False)
def solve_box_qp(qp: BoxQp, size: int) -> None:
    """Solve for the first ``size`` variables by an active-set method. The matrix must be positive definite.

    The Cholesky factor of the free variables' block is updated as they come and go, and never made anew.
    """
    matrix, linear, lower, upper, point, factor, step, residual, free = qp
    count = np.int64(0)  # a literal 0 would compile the callees twice
    for _ in range(4 * size + 4):
        # A sweep of coordinate descent frees every variable that wants to leave its bound.
        for i in range(size):
            point[i] = min(max(point[i] + _residual(matrix, linear, point, i, size) / matrix[i, i], lower[i]), upper[i])
            residual[i] = lower[i] < point[i] < upper[i]  # for now, whether it has yet to join the factor
        for a in range(count - 1, -1, -1):
            if residual[free[a]]:
                residual[free[a]] = 0.0
            else:
                count = _drop_free(factor, free, count, a)
        for i in range(size):
            if residual[i]:
                count = _add_free(matrix, factor, free, count, i, step)
        for a in range(count):
            residual[free[a]] = _residual(matrix, linear, point, free[a], size)
        while count > 0:
            for a in range(count):
                step[a] = residual[free[a]]
            _solve_transposed(factor, count, step)
            for a in range(count - 1, -1, -1):
                step[a] = (step[a] - dot(factor[a, a + 1 : count], step[a + 1 : count])) / factor[a, a]
            length, blocker = 1.0, -1
            for a in range(count):
                i = free[a]
                to_bound = (upper[i] if step[a] > 0 else lower[i]) - point[i]
                if abs(to_bound) < length * abs(step[a]):
                    length, blocker = abs(to_bound / step[a]), a
            for a in range(count):
                point[free[a]] += length * step[a]
                residual[free[a]] *= 1 - length
            if blocker < 0:
                break
            point[free[blocker]] = upper[free[blocker]] if step[blocker] > 0 else lower[free[blocker]]
            count = _drop_free(factor, free, count, blocker)
        changed = False
        for i in range(size):
            if lower[i] < upper[i] and not lower[i] < point[i] < upper[i]:
                gradient = _residual(matrix, linear, point, i, size) * (1.0 if point[i] <= lower[i] else -1.0)
                changed |= gradient > 1e-12 * abs(linear[i])
        if not changed:
            return


@kernel(small_matrices, inline=True, allocates=False, inner=True)
def _residual(matrix: FloatArray, linear: FloatArray, point: FloatArray, row: int, size: int) -> float:
    return linear[row] - dot(point[:size], matrix[row])


@kernel(allocates=False, inner=True)
def _solve_transposed(factor: FloatArray, count: int, vector: FloatArray) -> None:
    """Replace ``vector`` by U⁻ᵀ·vector."""
    for a in range(count):
        vector[a] = solved = vector[a] / factor[a, a]
        row, rest = factor[a, a + 1 : count], vector[a + 1 : count]
        for b in range(len(row)):
            rest[b] -= solved * row[b]


@kernel(allocates=False, inner=True)
def _add_free(matrix: FloatArray, factor: FloatArray, free: IntArray, count: int, i: int, column: FloatArray) -> int:
    for a in range(count):
        column[a] = matrix[i, free[a]]
    _solve_transposed(factor, count, column)
    rest = matrix[i, i]
    for a in range(count):
        factor[a, count], rest = column[a], rest - column[a] ** 2
    factor[count, count], free[count] = np.sqrt(max(rest, 1e-14 * matrix[i, i])), i
    return count + 1


@kernel(allocates=False, inner=True)
def _drop_free(factor: FloatArray, free: IntArray, count: int, place: int) -> int:
    """Take a column out of the factor, and make it triangular again by Givens rotations."""
    for a in range(count):
        row = factor[a, max(a - 1, place) : count]
        for b in range(len(row) - 1):
            row[b] = row[b + 1]
    for a in range(place, count - 1):
        free[a], above, below = free[a + 1], factor[a, a : count - 1], factor[a + 1, a : count - 1]
        inverse = 1 / np.sqrt(above[0] ** 2 + below[0] ** 2)
        cosine, sine = above[0] * inverse, below[0] * inverse
        for b in range(len(above)):
            above[b], below[b] = cosine * above[b] + sine * below[b], cosine * below[b] - sine * above[b]
    return count - 1
