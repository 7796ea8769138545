"""The scene receiver's form of a body or a grid, and linear algebra on it.

*Tiles* ``[group, column, 2, WIDTH]`` hold a matrix ``[symbol, column]`` in double precision, with a symbol in each lane
and zeros after the last symbol. They are real arrays, so numpy can add them. *Rows* are a stack of such tiles.
"""

import math

import numpy as np

from linksim._base.arrays import Array, ComplexArray, FloatArray, IntArray
from linksim._base.jit import kernel
from linksim._simd import lanes
from linksim._simd.lanes import WIDTH, address, conj, load, multiply_add, read, store, total, zeros_like

Tiles = FloatArray
_RUN = 64  # tile rows at a time, so that those of every grid stay in the nearest caches


@kernel()
def to_tiles(matrix: ComplexArray, columns: IntArray) -> Tiles:
    """Of ``matrix[:, columns]``."""
    tiles = np.empty((-(-len(matrix) // WIDTH), len(columns), 2, WIDTH))
    for group in range(len(tiles)):
        for n in range(len(columns)):
            for lane in range(WIDTH):
                symbol = group * WIDTH + lane
                value = matrix[symbol, columns[n]] if symbol < len(matrix) else 0j
                tiles[group, n, 0, lane], tiles[group, n, 1, lane] = value.real, value.imag
    return tiles


def to_matrix(tiles: Tiles, symbols: int) -> ComplexArray:
    """``[..., symbol, column]``."""
    by_symbol = np.ascontiguousarray(np.moveaxis(tiles, -1, -3)).view(complex)
    return by_symbol.reshape(*tiles.shape[:-4], -1, tiles.shape[-3])[..., :symbols, :]


def normalise(tiles: Tiles, symbols: int) -> float:
    """Scale to unit mean power, unless that is 0 or not finite. Returns the RMS value that they had."""
    rms = math.sqrt(energy(tiles) / (symbols * tiles.shape[1]))
    if 0 < rms < math.inf:
        tiles *= 1 / rms
    return rms


def energy(values: Array) -> float:
    return float(np.vdot(values, values).real)


def column_energy(tiles: Tiles) -> FloatArray:
    return column_products(tiles[None], tiles)[0].real


@kernel(lanes)
def column_products(rows: Tiles, reference: Tiles) -> ComplexArray:
    """``[row, column]``: Σ row·conj(reference) over the symbols."""
    groups, columns = reference.shape[:2]
    products, sums = np.empty((len(rows), columns), np.complex128), np.empty(reference.shape[1:])
    for i in range(len(rows)):
        for group in range(groups):
            x, y = address(rows[i, group], 0), address(reference[group], 0)
            for n in range(columns):
                store(sums, n, multiply_add(load(x, n), conj(load(y, n)), load(sums, n) if group else zeros_like(x)))
        for n in range(columns):
            products[i, n] = total(load(sums, n))
    return products


@kernel(lanes)
def inner_products(first: Tiles, second: Tiles, lower: bool) -> ComplexArray:
    """``[i, j]``: Σ conj(first[i])·second[j]. With ``lower``, the two are the same rows, so half is mirrored."""
    products, length = np.zeros((len(first), len(second)), np.complex128), first.shape[1] * first.shape[2]
    for start in range(0, length, _RUN):
        for i in range(len(first)):
            count = i + 1 if lower else len(second)
            for j in range(0, count, 2):  # two sums at once hide each other's latency
                x, y, z = address(first[i], 0), address(second[j], 0), address(second[min(j + 1, count - 1)], 0)
                one = other = zeros_like(x)
                for k in range(start, min(start + _RUN, length)):
                    value = conj(load(x, k))
                    one, other = multiply_add(load(y, k), value, one), multiply_add(load(z, k), value, other)
                products[i, j] += total(one)
                if j + 1 < count:
                    products[i, j + 1] += total(other)
    for i in range(len(first) if lower else 0):
        for j in range(i):
            products[j, i] = products[i, j].conjugate()
    return products


@kernel(lanes)
def combination(weights: ComplexArray, rows: Tiles) -> Tiles:
    """Σ weights[i]·rows[i]."""
    tiles, length = np.empty(rows.shape[1:]), rows.shape[1] * rows.shape[2]
    for start in range(0, length, _RUN):
        for i in range(len(rows)):
            row, weight = address(rows[i], 0), weights[i]
            for k in range(start, min(start + _RUN, length)):
                store(tiles, k, multiply_add(load(row, k), weight, load(tiles, k) if i else zeros_like(row)))
    return tiles


@kernel(lanes, allocates=False)
def add_scaled(tiles: Tiles, by_symbol: ComplexArray, by_column: ComplexArray, onto: Tiles) -> None:
    """``onto += tiles · by_symbol[:, None] · by_column``."""
    for group in range(len(tiles)):
        x, y = address(tiles[group], 0), address(onto[group], 0)
        factor = read(by_symbol, group * WIDTH, len(by_symbol) - group * WIDTH)
        for n in range(len(by_column)):
            store(y, n, multiply_add(load(x, n), factor * by_column[n], load(y, n)))
