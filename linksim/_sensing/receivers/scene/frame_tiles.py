"""The scene receiver's form of a body or a grid, and linear algebra on it.

*Tiles* ``[group, column, 2, WIDTH]`` hold a matrix ``[symbol, column]``, with a symbol in each lane and zeros after the
last symbol. They are real arrays, so numpy can add them. *Rows* are a stack of such tiles. Rows may be stored in single
precision, but every sum over them is taken in double.
"""

import math

import numpy as np

from linksim._base.arrays import Array, ComplexArray, FloatArray, IntArray
from linksim._base.jit import kernel
from linksim._simd import lanes
from linksim._simd import tiles as simd_tiles
from linksim._simd.lanes import (
    WIDTH,
    address,
    conj,
    in_precision,
    load,
    multiply_add,
    power,
    read,
    store,
    total,
    zeros_like,
)
from linksim._simd.tiles import spaced, to_tile

Tiles = FloatArray
_RUN = 64  # tile rows at a time, so that those of every grid stay in the nearest caches


@kernel(lanes, simd_tiles)
def to_tiles(matrix: ComplexArray, columns: IntArray) -> Tiles:
    """Of ``matrix[:, columns]``, which are neighbours in any order. The matrix must be contiguous."""
    (symbols, width), count, first = matrix.shape, len(columns), columns.min()
    tiles, narrow = (
        np.empty((-(-symbols // WIDTH), count, 2, WIDTH)),
        np.empty((count + 1, 2, WIDTH), matrix.real.dtype),
    )
    order, starts = np.full(count + WIDTH, count), np.empty(WIDTH, np.int64)
    for n in range(count):
        order[columns[n] - first] = n
    for group in range(len(tiles)):
        rows = spaced(starts, group * WIDTH * width + first, width, symbols - group * WIDTH)
        to_tile(address(matrix, 0), rows, count, address(narrow, 0), address(order, 0))
        for n in range(count):
            store(tiles, group * count + n, in_precision(load(narrow, n), tiles))
    return tiles


def to_matrix(tiles: Tiles, symbols: int) -> ComplexArray:
    """``[..., symbol, column]``."""
    by_symbol = np.ascontiguousarray(np.moveaxis(tiles, -1, -3)).view(complex)
    return by_symbol.reshape(*tiles.shape[:-4], -1, tiles.shape[-3])[..., :symbols, :]


@kernel(lanes, allocates=False)
def normalise(tiles: Tiles, symbols: int) -> float:
    """Scale to unit mean power, unless that is 0 or not finite. Returns the RMS value that they had."""
    rows, sums = tiles.shape[0] * tiles.shape[1], zeros_like(tiles)
    for row in range(rows):
        sums = sums + power(load(tiles, row))
    rms = math.sqrt(total(sums).real / (symbols * tiles.shape[1]))
    for row in range(rows if 0 < rms < math.inf else 0):
        store(tiles, row, load(tiles, row) * (1 / rms))
    return rms


def energy(values: Array) -> float:
    return float(np.vdot(values, values).real)


@kernel(lanes)
def column_energy(tiles: Tiles) -> FloatArray:
    groups, columns = tiles.shape[:2]
    energies = np.empty(columns)
    for n in range(columns):
        sums = zeros_like(tiles)
        for group in range(groups):
            sums = sums + power(load(tiles, group * columns + n))
        energies[n] = total(sums).real
    return energies


@kernel(lanes)
def column_products(rows: Tiles, reference: Tiles) -> ComplexArray:
    """``[row, column]``: Σ row·conj(reference) over the symbols."""
    groups, columns = reference.shape[:2]
    products, sums = np.empty((len(rows), columns), np.complex128), np.empty(reference.shape[1:])
    for i in range(len(rows)):
        for group in range(groups):
            x, y = address(rows[i, group], 0), address(reference[group], 0)
            for n in range(columns):
                so_far = load(sums, n) if group else zeros_like(sums)
                store(sums, n, multiply_add(in_precision(load(x, n), sums), conj(load(y, n)), so_far))
        for n in range(columns):
            products[i, n] = total(load(sums, n))
    return products


@kernel(lanes)
def inner_products(first: Tiles, second: Tiles, pairs: IntArray) -> ComplexArray:
    """Σ conj(first[i])·second[j] for each of the ``pairs[:, (i, j)]``. It is fastest if they are sorted."""
    products, length = np.zeros(len(pairs), np.complex128), first.shape[1] * first.shape[2]
    for start in range(0, length, _RUN):
        pair = 0
        while pair < len(pairs):  # two sums at once hide each other's latency
            twin = pair + 1 if pair + 1 < len(pairs) and pairs[pair + 1, 0] == pairs[pair, 0] else pair
            x = address(first[pairs[pair, 0]], 0)
            y, z = address(second[pairs[pair, 1]], 0), address(second[pairs[twin, 1]], 0)
            one = other = zeros_like(products)
            for k in range(start, min(start + _RUN, length)):
                value = conj(in_precision(load(x, k), products))
                one = multiply_add(in_precision(load(y, k), products), value, one)
                other = multiply_add(in_precision(load(z, k), products), value, other)
            products[pair] += total(one)
            if twin > pair:
                products[twin] += total(other)
            pair = twin + 1
    return products


@kernel(lanes)
def combination(weights: ComplexArray, rows: Tiles) -> Tiles:
    """Σ weights[i]·rows[i]. A row without weight is not read."""
    tiles, length = np.empty(rows.shape[1:]), rows.shape[1] * rows.shape[2]
    for start in range(0, length, _RUN):
        for k in range(start, min(start + _RUN, length)):
            store(tiles, k, zeros_like(tiles))
        for i in range(len(weights)):
            row, weight = address(rows[i], 0), weights[i]
            for k in range(start, min(start + _RUN, length) if weight else start):
                store(tiles, k, multiply_add(in_precision(load(row, k), tiles), weight, load(tiles, k)))
    return tiles


@kernel(lanes, allocates=False)
def add_scaled(tiles: Tiles, by_symbol: ComplexArray, by_column: ComplexArray, onto: Tiles) -> None:
    """``onto += tiles · by_symbol[:, None] · by_column``."""
    for group in range(len(tiles)):
        x, y = address(tiles[group], 0), address(onto[group], 0)
        factor = read(by_symbol, group * WIDTH, len(by_symbol) - group * WIDTH)
        for n in range(len(by_column)):
            store(y, n, multiply_add(load(x, n), factor * by_column[n], load(y, n)))
