"""The covariance across an array's antennas on each subcarrier, and its inverse applied to signals.

Signals are ``[view, antenna, snapshot, subcarrier]``. The sums are in double precision, since a direct link can be
10¹⁰ times the noise that is left once it is nulled. Each lane of the kernels carries one subcarrier.

The designer's beams come from here, and a design where sidelobes bind follows the last bit of its input. So stored
trials replay only while the sums and the substitutions keep their order.
"""

import math
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import Array, BoolArray, ComplexArray, FloatArray, IntArray, as_batch
from linksim._base.jit import kernel
from linksim._sensing.model import tone_sums
from linksim._sensing.model.tone_sums import double_tiles, outer_sum_tiles, widen
from linksim._simd import lanes, tiles
from linksim._simd.lanes import (
    WIDTH,
    address,
    conj,
    in_precision,
    load,
    multiply_add,
    read,
    store,
    total,
    write,
    zeros_like,
)
from linksim._simd.tiles import ask_for

_AT_ONCE = 8  # snapshots


class Covariance(NamedTuple):
    """R = Σ s·sᴴ / count + loading·I over the snapshots s, as its Cholesky factor C."""

    factor: FloatArray  # [view, block of subcarriers]: a tile of L·L rows, with the diagonal inverted
    loading: FloatArray  # [view]
    power: FloatArray  # [view, subcarrier]: the mean over the antennas, without the loading

    @property
    def antennas(self) -> int:
        return math.isqrt(self.factor.shape[2])

    def of_views(self, views: IntArray | slice) -> "Covariance":
        return Covariance._make(values[views] for values in self)

    def solve(self, signals: ComplexArray) -> ComplexArray:
        """R⁻¹·signals, in their own precision."""
        return self._applied(signals, True)

    def whiten(self, signals: ComplexArray) -> ComplexArray:
        """C⁻¹·signals, whose energy is sᴴ·R⁻¹·s."""
        return self._applied(signals, False)

    def weights(self, steering: Array) -> ComplexArray:
        """R⁻¹·a, the MVDR (Capon) beam up to a scale, on each subcarrier, for ``steering[view, antenna, vector]``."""
        return self.solve(np.repeat(steering[..., None], self.power.shape[-1], -1))

    def summed_inverse(self, energy: FloatArray) -> ComplexArray:
        """Σ energy·R⁻¹ over the subcarriers: the covariance of the whitened correlations with such a reference."""
        return self._inverted(energy)[0]

    def nulls(self) -> FloatArray:
        """``[view, subcarrier]``: the trace of ``above_loading``, which counts the directions that are nulled."""
        return self.antennas - self._inverted(0.0)[1] * self.loading[:, None]

    def above_loading(self) -> ComplexArray:
        """I - loading·R⁻¹, whose eigenvalues are near 1 in the directions that are nulled, and near 0 in the others."""
        identity = np.eye(self.antennas, dtype=complex)
        return identity[..., None] - self.weights(identity * self.loading[:, None, None])

    def _inverted(self, energy: FloatArray | float) -> tuple[ComplexArray, FloatArray]:
        """``summed_inverse``, and the trace of R⁻¹ on each subcarrier."""
        (views, tones), antennas = self.power.shape, self.antennas
        summed, traces = np.empty((views, antennas, antennas), complex), np.empty((views, tones), complex)
        _invert(
            self.factor, as_batch(energy, (views,), (tones,), complex), double_tiles(2, antennas**2), summed, traces
        )
        return summed, traces.real

    def _applied(self, signals: ComplexArray, twice: bool) -> ComplexArray:
        signals = np.ascontiguousarray(signals)
        views, antennas, _, tones = signals.shape
        assert self.factor.shape[:3] == (views, -(-tones // WIDTH), antennas**2)
        solved, wide = np.empty_like(signals), double_tiles(antennas, _AT_ONCE)
        wide[:] = 0
        _solve(self.factor, signals, twice, wide, solved)
        return solved


def covariance_of(
    snapshots: ComplexArray, count: float, loading: FloatArray, least: float = 1e-12, pooled: BoolArray | None = None
) -> Covariance:
    """The loading is at least the share ``least`` of the power on a view's strongest subcarrier.

    The ``pooled`` views get one covariance for the whole band, scaled to each subcarrier's power.
    """
    factor, (views, antennas, _, tones) = outer_sum_tiles(snapshots), snapshots.shape
    traces = sum(factor[:, :, row, 0] for row in range(0, antennas**2, antennas + 1))
    by_lane = np.divide(traces, count * antennas)
    power = by_lane.reshape(views, -1)[:, :tones]
    loading = np.maximum(loading, least * antennas * power.max(-1, initial=1e-100))
    for view in () if pooled is None else np.flatnonzero(pooled):
        level, lower = (by_lane[view] + loading[view])[:, None, None], np.tri(antennas, dtype=bool).ravel()
        factor[view][:, lower] = (factor[view][:, lower] / level).sum((0, 3))[..., None] * (level / tones)
    _factorise(factor, antennas, 1 / count, loading)
    return Covariance(factor, loading, power)


@kernel(lanes, allocates=False)
def _factorise(factor: FloatArray, antennas: int, scale: float, loading: FloatArray) -> None:
    for view in range(len(factor)):
        for block in range(factor.shape[1]):
            tile = factor[view, block]
            for i in range(antennas):
                for j in range(i + 1):
                    value = load(tile, i * antennas + j) * scale
                    for k in range(j):
                        value = value - load(tile, i * antennas + k) * conj(load(tile, j * antennas + k))
                    store(tile, i * antennas + j, value if j == i else value * load(tile, j * antennas + j))
                pivot = tile[i * antennas + i]
                for lane in range(WIDTH):
                    pivot[0, lane], pivot[1, lane] = 1 / np.sqrt(max(pivot[0, lane], 0.0) + loading[view]), 0.0


@kernel(lanes, tiles, tone_sums, allocates=False)
def _solve(factor: FloatArray, signals: ComplexArray, twice: bool, wide: Array, solved: ComplexArray) -> None:
    """Divide by C, and then by Cᴴ if ``twice``. Two snapshots at once share a load, and hide each other's latency."""
    views, antennas, snapshots, tones = signals.shape
    for view in range(views):
        for begin in range(0, snapshots, _AT_ONCE):
            count = min(_AT_ONCE, snapshots - begin)
            for start in range(0, tones, WIDTH):
                widen(signals, view, begin, count, start, wide, 0)
                tile, rows = address(factor[view, start // WIDTH], 0), address(wide, 0)
                for i in range(antennas):
                    for m in range(i * _AT_ONCE, i * _AT_ONCE + count, 2):
                        one, other = load(rows, m), load(rows, m + 1)
                        for k in range(i):
                            weight, known = load(tile, i * antennas + k), m + (k - i) * _AT_ONCE
                            one, other = one - weight * load(rows, known), other - weight * load(rows, known + 1)
                        store(rows, m, one * load(tile, i * antennas + i))
                        store(rows, m + 1, other * load(tile, i * antennas + i))
                for i in range(antennas - 1, -1, -1):
                    for m in range(i * _AT_ONCE, i * _AT_ONCE + count * twice, 2):
                        one, other = load(rows, m), load(rows, m + 1)
                        for k in range(antennas - 1, i, -1):
                            weight, known = conj(load(tile, k * antennas + i)), m + (k - i) * _AT_ONCE
                            one, other = one - weight * load(rows, known), other - weight * load(rows, known + 1)
                        store(rows, m, one * load(tile, i * antennas + i))
                        store(rows, m + 1, other * load(tile, i * antennas + i))
                    for m in range(count):
                        at = ((view * antennas + i) * snapshots + begin + m) * tones + start
                        ask_for(solved, at + 2 * WIDTH)
                        write(solved, at, tones - start, in_precision(load(rows, i * _AT_ONCE + m), solved))


@kernel(lanes, allocates=False)
def _invert(
    factor: FloatArray, energy: ComplexArray, scratch: Array, summed: ComplexArray, traces: ComplexArray
) -> None:
    (views, tones), antennas, divided, sums = energy.shape, summed.shape[1], scratch[0], scratch[1]
    for view in range(views):
        for start in range(0, tones, WIDTH):
            tile, trace = address(factor[view, start // WIDTH], 0), zeros_like(factor)
            weight = read(energy, view * tones + start, tones - start)
            for i in range(antennas):  # C⁻¹
                store(divided, i * antennas + i, load(tile, i * antennas + i))
                for j in range(i):
                    value = zeros_like(factor)
                    for k in range(j, i):
                        value = value - load(tile, i * antennas + k) * load(divided, k * antennas + j)
                    store(divided, i * antennas + j, value * load(tile, i * antennas + i))
            for i in range(antennas):
                for j in range(i + 1):
                    value = zeros_like(factor)
                    for k in range(i, antennas):
                        value = multiply_add(
                            conj(load(divided, k * antennas + i)), load(divided, k * antennas + j), value
                        )
                    so_far = load(sums, i * antennas + j) if start else zeros_like(factor)
                    store(sums, i * antennas + j, multiply_add(value, weight, so_far))
                trace = trace + value
            write(traces, view * tones + start, tones - start, trace)
        for i in range(antennas):
            for j in range(i + 1):
                summed[view, i, j] = total(load(sums, i * antennas + j))
                summed[view, j, i] = summed[view, i, j].conjugate()
