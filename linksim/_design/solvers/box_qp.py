"""Small convex quadratic programs with bounds on the variables."""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import FloatArray, IntArray
from linksim._base.jit import kernel


class BoxQp(NamedTuple):
    """Minimise ½·zᵀ·matrix·z - linearᵀ·z over lower ≤ z ≤ upper. ``point`` is the start, and then the solution."""

    matrix: FloatArray
    linear: FloatArray
    lower: FloatArray
    upper: FloatArray
    point: FloatArray
    factor: FloatArray
    step: FloatArray
    free: IntArray


def empty_box_qp(capacity: int) -> BoxQp:
    linear, lower, upper, point, step = np.zeros((5, capacity))
    matrix, factor = np.zeros((2, capacity, capacity))
    return BoxQp(matrix, linear, lower, upper, point, factor, step, np.zeros(capacity, np.int64))


@kernel(inline=True, allocates=False)
def solve_box_qp(qp: BoxQp, size: int) -> None:
    """Solve for the first ``size`` variables by an active-set method. The matrix must be positive definite."""
    matrix, linear, lower, upper, point, factor, step, free = qp
    for _ in range(4 * size + 4):
        # A sweep of coordinate descent frees every variable that wants to leave its bound.
        count = kept = np.int64(0)  # a literal 0 would compile _solve_free twice
        changed = False
        for i in range(size):
            moved = min(max(point[i] + _residual(matrix, linear, point, i, size) / matrix[i, i], lower[i]), upper[i])
            point[i] = moved
            if lower[i] < moved < upper[i]:
                free[count] = i
                count += 1
        while count > 0:
            for a in range(count):
                step[a] = _residual(matrix, linear, point, free[a], size)
            _solve_free(matrix, free, count, kept, factor, step)
            length, blocker = 1.0, -1
            for a in range(count):
                i = free[a]
                to_bound = (upper[i] if step[a] > 0 else lower[i]) - point[i]
                if abs(to_bound) < length * abs(step[a]):
                    length, blocker = abs(to_bound / step[a]), a
            for a in range(count):
                point[free[a]] += length * step[a]
            if blocker < 0:
                break
            point[free[blocker]] = upper[free[blocker]] if step[blocker] > 0 else lower[free[blocker]]
            count -= 1
            free[blocker], kept = free[count], np.int64(blocker)
            for b in range(kept):
                factor[blocker, b] = factor[count, b]
        for i in range(size):
            if lower[i] < upper[i] and not lower[i] < point[i] < upper[i]:
                gradient = _residual(matrix, linear, point, i, size) * (1.0 if point[i] <= lower[i] else -1.0)
                changed |= gradient > 1e-12 * abs(linear[i])
        if not changed:
            return


@kernel(inline=True, allocates=False, inner=True)
def _residual(matrix: FloatArray, linear: FloatArray, point: FloatArray, row: int, size: int) -> float:
    total = linear[row]
    for j in range(size):
        total -= matrix[row, j] * point[j]
    return total


@kernel(inline=True, allocates=False, inner=True)
def _solve_free(
    matrix: FloatArray, free: IntArray, count: int, kept: int, factor: FloatArray, vector: FloatArray
) -> None:
    """Solve with the free rows and columns, by Cholesky. The factor's diagonal is stored inverted.

    Its first ``kept`` columns still hold. It goes column by column, since a column's sums do not wait for each other.
    """
    for b in range(kept, count):
        for a in range(b, count):
            total = matrix[free[a], free[b]]
            for c in range(b):
                total -= factor[a, c] * factor[b, c]
            if b < a:
                factor[a, b] = total * factor[b, b]
            else:
                factor[a, a] = 1 / np.sqrt(max(total, 1e-14 * matrix[free[a], free[a]]))
    for a in range(count):
        for b in range(a):
            vector[a] -= factor[a, b] * vector[b]
        vector[a] *= factor[a, a]
    for a in range(count - 1, -1, -1):
        vector[a] *= factor[a, a]
        for b in range(a):
            vector[b] -= factor[a, b] * vector[a]
