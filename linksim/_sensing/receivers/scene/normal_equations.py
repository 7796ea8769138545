"""Least squares over a few grids, from their inner products alone. Only the final residual is formed as a grid."""

from typing import NamedTuple

import numpy as np

from linksim._base import small_matrices
from linksim._base.arrays import Array, ComplexArray, FloatArray
from linksim._base.jit import kernel
from linksim._base.small_matrices import factor, solve_lower, solve_upper
from linksim._sensing.receivers.scene.echo_rows import Span
from linksim._sensing.receivers.scene.frame_tiles import energy

RIDGE = 1e-12  # keeps coinciding paths solvable
_TRUSTED = 1e-6  # a misfit that is a smaller share of the energies that cancel in it is measured on the residual


class Linearised(NamedTuple):
    """The best gains for one set of paths, and how the misfit changes with their delays and Dopplers."""

    span: Span
    weights: ComplexArray  # [row], of the residual: 1, minus each gain, and zeros
    weight_slopes: ComplexArray  # [parameter, row]: how fast they fall
    distinct_energy: FloatArray  # of the part of each unit echo that the others cannot stand in for
    misfit: float
    products: FloatArray  # the inner products of the residual and the model's slopes, in that order

    def step(self, damping: float) -> tuple[FloatArray, float]:
        """The damped Gauss-Newton step, and how much it should lower the misfit."""
        return _step(self.products, damping)


def linearise(span: Span, count: int) -> Linearised:
    """For a span of ``count`` paths."""
    weights, distinct, products, cancelling = _linearised(span.gram, span.energies, count)
    misfit = products.item(0)
    if misfit < _TRUSTED * cancelling:
        misfit = energy(span.grid(weights[0]))
    return Linearised(span, weights[0], weights[1:], distinct, misfit, products)


def outside(gram: ComplexArray, row: int, others: list[int]) -> ComplexArray:
    """The weights of the part of one row that lies outside the span of the ``others``."""
    order, weights = [row, *others], np.zeros(len(gram), complex)
    weights[order] = _weights(gram[np.ix_(order, order)], len(others))[0][0]
    return weights


@kernel(small_matrices)
def _linearised(
    gram: ComplexArray, energies: FloatArray, count: int
) -> tuple[ComplexArray, FloatArray, FloatArray, float]:
    """``_weights`` with each slope times its path's gain, their products, and the energy that cancels in the first."""
    weights, distinct = _weights(gram, count)
    (parts, rows), cancelling = weights.shape, 0.0
    for k in range(rows):
        cancelling += abs(weights[0, k]) ** 2 * energies[k]
        for slope in range(2 * count):
            weights[1 + slope, k] *= -weights[0, 1 + slope % count]
    products = np.zeros((parts, parts))
    for j in range(parts):
        for k in range(rows):
            inner = 0j
            for m in range(rows):
                inner += gram[k, m] * weights[j, m]
            for i in range(parts):
                products[i, j] += (weights[i, k].conjugate() * inner).real
    return weights, distinct, products, cancelling


@kernel(small_matrices)
def _weights(gram: ComplexArray, count: int) -> tuple[ComplexArray, FloatArray]:
    """For each row but the echoes, the weights of its part outside their span. Also each echo's distinct energy.

    The gains follow a step, so only that part of a slope counts.
    """
    factored, distinct = _factored(gram, count, RIDGE), np.empty(count)
    weights = np.zeros((len(gram) - count, len(gram)), np.complex128)
    for part in range(len(weights)):
        row, shares = part + count if part else 0, weights[part][1 : 1 + count]
        weights[part, row] = 1
        for path in range(count):
            shares[path] = -gram[1 + path, row]
        solve_lower(factored, shares)
        solve_upper(factored, shares)
    for path in range(count):
        column = np.zeros(count, np.complex128)
        column[path] = 1
        solve_lower(factored, column)
        solve_upper(factored, column)
        distinct[path] = 1 / column[path].real
    return weights, distinct


@kernel(small_matrices)
def _step(products: FloatArray, damping: float) -> tuple[FloatArray, float]:
    step, decrease = products[0, 1:].copy(), 0.0
    factored = _factored(products, len(step), damping)
    solve_lower(factored, step)
    solve_upper(factored, step)
    for i in range(len(step)):
        decrease += step[i] * products[0, 1 + i]
    return step, decrease


@kernel(small_matrices, inner=True)
def _factored(gram: Array, size: int, load: float) -> Array:
    """The Cholesky factor of the ``size`` rows after the first, with their diagonal raised by the factor 1 + ``load``.

    A trace more lets zero rows solve to 0. The load grows if rounding has left the matrix indefinite.
    """
    trace = 1e-100
    for i in range(1, 1 + size):
        trace = max(trace, 1e-20 * gram[i, i].real)
    while True:
        loaded = gram[1 : 1 + size, 1 : 1 + size].copy()
        for i in range(size):
            loaded[i, i] = (1 + load) * abs(loaded[i, i].real) + trace
        if factor(loaded) > -np.inf or load > 1e20:
            return loaded
        load *= 100
