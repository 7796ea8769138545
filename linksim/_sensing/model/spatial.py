"""The covariance across an array's antennas on each subcarrier, and its inverse applied to signals.

Signals are ``[view, antenna, snapshot, subcarrier]``. The sums are in double precision, since a direct link can be
10¹⁰ times the noise that is left once it is nulled. Each lane of the kernels carries one subcarrier.
"""

import math
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import Array, BoolArray, ComplexArray, FloatArray, IntArray, aligned_empty
from linksim._base.jit import kernel
from linksim._simd import lanes
from linksim._simd.lanes import WIDTH, conj, in_precision, load, multiply_add, read, store, write, zeros_like

_RUN = 64  # subcarriers that are read together, so that memory is read in order


class Covariance(NamedTuple):
    """R = Σ s·sᴴ / count + loading·I over the snapshots s, as its Cholesky factor."""

    factor: FloatArray  # [view, block of subcarriers]: a tile of L·L rows, with the diagonal inverted
    loading: FloatArray  # [view]
    power: FloatArray  # [view, subcarrier]: the mean over the antennas, without the loading

    def of_views(self, views: IntArray | slice) -> "Covariance":
        return Covariance._make(values[views] for values in self)

    def solve(self, signals: ComplexArray) -> ComplexArray:
        """R⁻¹·signals, in their own precision."""
        signals = np.ascontiguousarray(signals)
        views, antennas, _, tones = signals.shape
        assert self.factor.shape[:3] == (views, -(-tones // WIDTH), antennas**2)
        solved = np.empty_like(signals)
        _solve(self.factor, signals, _tiles(antennas), solved)
        return solved

    def weights(self, steering: Array) -> ComplexArray:
        """R⁻¹·a, the MVDR (Capon) beam up to a scale, on each subcarrier, for ``steering[view, antenna, vector]``."""
        return self.solve(np.repeat(steering[..., None], self.power.shape[-1], -1))

    def summed_inverse(self, energy: FloatArray) -> ComplexArray:
        """Σ energy·R⁻¹ over the subcarriers: the covariance of the whitened correlations with such a reference."""
        identity = np.eye(math.isqrt(self.factor.shape[2]), dtype=complex)
        return (self.weights(np.tile(identity, (len(energy), 1, 1))) @ (energy[:, None, :, None] + 0j))[..., 0]

    def above_loading(self, antennas: int) -> ComplexArray:
        """I - loading·R⁻¹, whose eigenvalues are near 1 in the directions that are nulled, and near 0 in the others."""
        identity = np.eye(antennas, dtype=complex)
        return identity[..., None] - self.weights(identity * self.loading[:, None, None])


def covariance_of(
    snapshots: ComplexArray, count: float, loading: FloatArray, least: float = 1e-12, pooled: BoolArray | None = None
) -> Covariance:
    """The loading is at least the share ``least`` of the power on a view's strongest subcarrier.

    The ``pooled`` views get one covariance for the whole band, scaled to each subcarrier's power.
    """
    sums = outer_sums(snapshots, snapshots)
    views, antennas, _, tones = sums.shape
    power = np.einsum("vaan->vn", sums.real) / (count * antennas)
    loading = np.maximum(loading, least * antennas * power.max(-1, initial=1e-100))
    if pooled is not None and pooled.any():
        level = (power + loading[:, None])[pooled, None, None]
        sums[pooled] = (sums[pooled] / level).mean(-1, keepdims=True) * level
    factor = _tiles(views, -(-tones // WIDTH), antennas**2)
    _factorise(sums, 1 / count, loading, factor)
    return Covariance(factor, loading, power)


def outer_sums(first: ComplexArray, second: ComplexArray) -> ComplexArray:
    """``[view, p, q, subcarrier]``: the sum over the snapshots of first[:, p] · conj(second[:, q])."""
    same, first = first is second, np.ascontiguousarray(first)
    second = first if same else np.ascontiguousarray(second, first.dtype)
    (views, rows, snapshots, tones), columns = first.shape, second.shape[1]
    assert second.shape == (views, columns, snapshots, tones)
    sums, wide = np.empty((views, rows, columns, tones), complex), _tiles(_RUN // WIDTH, (rows + columns) * snapshots)
    _outer_sums(first, second, same, wide, sums)
    return sums


def _tiles(*shape: int) -> FloatArray:
    return aligned_empty((*shape, 2, WIDTH), np.dtype(float))


@kernel(lanes, inline=True, allocates=False, inner=True)
def _widen(signals: ComplexArray, view: int, run: int, blocks: int, wide: Array, offset: int) -> None:
    rows, tones = signals.shape[1] * signals.shape[2], signals.shape[3]
    for row in range(rows):
        for block in range(blocks):
            start = run + block * WIDTH
            values = read(signals, (view * rows + row) * tones + start, min(WIDTH, tones - start))
            store(wide[block], offset + row, in_precision(values, wide))


@kernel(lanes, allocates=False)
def _outer_sums(first: ComplexArray, second: ComplexArray, same: bool, wide: Array, sums: ComplexArray) -> None:
    views, rows, snapshots, tones = first.shape
    columns, offset = second.shape[1], 0 if same else rows * snapshots
    for view in range(views):
        for run in range(0, tones, _RUN):
            blocks = min(len(wide), -(-(tones - run) // WIDTH))
            _widen(first, view, run, blocks, wide, 0)
            if not same:
                _widen(second, view, run, blocks, wide, offset)
            for block in range(blocks):
                tile, start = wide[block], run + block * WIDTH
                count = min(WIDTH, tones - start)
                for p in range(rows):
                    last = p if same else columns - 1
                    for q in range(0, last + 1, 2):  # two sums at once share a load, and hide each other's latency
                        one = other = zeros_like(tile)
                        own, twin = p * snapshots, min(q + 1, last)
                        for m in range(snapshots):
                            value = load(tile, own + m)
                            one = multiply_add(value, conj(load(tile, offset + q * snapshots + m)), one)
                            other = multiply_add(value, conj(load(tile, offset + twin * snapshots + m)), other)
                        for column, total in ((q, one), (twin, other)):
                            if same:
                                write(sums, ((view * rows + column) * columns + p) * tones + start, count, conj(total))
                            write(sums, ((view * rows + p) * columns + column) * tones + start, count, total)


@kernel(lanes, allocates=False)
def _factorise(sums: ComplexArray, scale: float, loading: FloatArray, factor: FloatArray) -> None:
    views, antennas, _, tones = sums.shape
    for view in range(views):
        for start in range(0, tones, WIDTH):
            tile, count = factor[view, start // WIDTH], min(WIDTH, tones - start)
            for i in range(antennas):
                for j in range(i + 1):
                    value = read(sums, ((view * antennas + i) * antennas + j) * tones + start, count) * scale
                    for k in range(j):
                        value = value - load(tile, i * antennas + k) * conj(load(tile, j * antennas + k))
                    store(tile, i * antennas + j, value if j == i else value * load(tile, j * antennas + j))
                pivot = tile[i * antennas + i]
                for lane in range(WIDTH):
                    pivot[0, lane], pivot[1, lane] = 1 / np.sqrt(max(pivot[0, lane], 0.0) + loading[view]), 0.0


@kernel(lanes, allocates=False)
def _solve(factor: FloatArray, signals: ComplexArray, wide: Array, solved: ComplexArray) -> None:
    views, antennas, snapshots, tones = signals.shape
    for view in range(views):
        for step in range(-(-tones // _RUN) * snapshots):
            run, m = step // snapshots * _RUN, step % snapshots
            for start in range(run, min(run + _RUN, tones), WIDTH):
                tile, count = factor[view, start // WIDTH], min(WIDTH, tones - start)
                first = (view * antennas * snapshots + m) * tones + start
                for i in range(antennas):
                    value = in_precision(read(signals, first + i * snapshots * tones, count), wide)
                    for k in range(i):
                        value = value - load(tile, i * antennas + k) * load(wide, k)
                    store(wide, i, value * load(tile, i * antennas + i))
                for i in range(antennas - 1, -1, -1):
                    value = load(wide, i)
                    for k in range(antennas - 1, i, -1):
                        value = value - conj(load(tile, k * antennas + i)) * load(wide, k)
                    value = value * load(tile, i * antennas + i)
                    store(wide, i, value)
                    write(solved, first + i * snapshots * tones, count, in_precision(value, solved))
