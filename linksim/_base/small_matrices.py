"""Cholesky's factorisation and inner products, for kernels in which a LAPACK call would cost more than the work."""

import numpy as np

from linksim._base.arrays import Array
from linksim._base.jit import kernel


@kernel(allocates=False, inner=True)
def factor(matrix: Array) -> float:
    """Replace the lower triangle by L, with its diagonal inverted. Return log det, or -inf if it is not definite."""
    determinant, logarithm = 1.0, 0.0
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for m in range(j):
                rest -= matrix[i, m] * np.conj(matrix[j, m])
            if j < i:
                matrix[i, j] = rest * matrix[j, j].real
            elif not rest.real > 0:
                return -np.inf
            else:
                matrix[i, i], determinant = 1 / np.sqrt(rest.real), determinant * rest.real
        if not 1e-100 < determinant < 1e100:
            determinant, logarithm = 1.0, logarithm + np.log(determinant)
    return logarithm + np.log(determinant)


@kernel(allocates=False, inner=True)
def solve_lower(factored: Array, vector: Array) -> None:
    """Replace ``vector`` by L⁻¹·vector."""
    for i in range(len(vector)):
        rest = vector[i]
        for j in range(i):
            rest -= factored[i, j] * vector[j]
        vector[i] = rest * factored[i, i].real


@kernel(allocates=False, inner=True)
def solve_upper(factored: Array, vector: Array) -> None:
    """Replace ``vector`` by L⁻ᴴ·vector."""
    for i in range(len(vector) - 1, -1, -1):
        rest = vector[i]
        for j in range(i + 1, len(vector)):
            rest -= np.conj(factored[j, i]) * vector[j]
        vector[i] = rest * factored[i, i].real


@kernel(allocates=False, inner=True, inline=True)
def dot(left: Array, right: Array) -> float:
    """Of real vectors."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total
