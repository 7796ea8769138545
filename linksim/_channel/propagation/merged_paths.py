"""Many paths into one receiver, as a few.

The paths whose delays round up to the same sample, and that share a Doppler shift, are one path of a mixed grid. Each
source goes into that grid through the frequency response of its paths' fractional delays. To make paths share Doppler
shifts, each one's rotation over the frame is interpolated between a few Chebyshev nodes, to the samples' own precision.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from linksim._base.arrays import Array, ComplexArray, FloatArray, aligned_empty
from linksim._base.jit import kernel
from linksim._channel.propagation.kernel_paths import KernelPaths
from linksim._simd import lanes
from linksim._simd.lanes import WIDTH, load, multiply_add, new_tile, read, store, write, zeros_like
from linksim._waveform.numerology import Numerology

_LEAST_PATHS = 24  # into each receiver
_LEAST_WORK = 400_000  # paths times samples, below which Python's own time would outweigh the gain
_MIXING_COST = 0.15  # of one source into one grid, over that of applying a path
_MOST_NODES = 24
_MOST_VALUES = 2**24


class Merged(NamedTuple):
    """One frame, with each receiver as a frame of its own that has one path from each of its mixed grids."""

    grid: ComplexArray  # [receiver, mixture, symbol, subcarrier]
    paths: KernelPaths


def may_merge(paths: int, receivers: int, ofdm: Numerology) -> bool:
    return paths >= _LEAST_PATHS * receivers and paths * ofdm.frame_samples >= _LEAST_WORK


def merged(grid: ComplexArray, prepared: KernelPaths, frame: int, receivers: int, ofdm: Numerology) -> Merged | None:
    """The exact paths of one frame's ``grid[source, symbol, subcarrier]``, or None if merging would not pay."""
    index = np.flatnonzero(prepared.is_exact[frame])
    if not may_merge(len(index), receivers, ofdm):
        return None
    gain, delay, doppler_rad = (values[frame, index] for values in prepared[:3])
    link = index // (prepared.gain.shape[1] // (receivers * len(grid)))  # receiver·sources + source
    starts = np.flatnonzero(np.r_[True, (delay[1:] != delay[:-1]) | (link[1:] != link[:-1])])
    delay, link = delay[starts], link[starts]
    shifts, slot = np.unique(np.ceil(delay), return_inverse=True)
    count = _node_count(np.ptp(doppler_rad) * ofdm.frame_samples / 4, grid.dtype)
    mixtures = len(shifts) * count
    cost, size = receivers * mixtures * (1 + _MIXING_COST * len(grid)), receivers * mixtures * grid[0].size
    if count > _MOST_NODES or cost > 0.7 * len(index) or size * max(1, len(grid) / ofdm.symbols) > _MOST_VALUES:
        return None

    nodes_rad, shares = _interpolated(doppler_rad, count, ofdm.frame_samples / 2)
    responses = np.zeros((receivers, len(shifts), count, *grid.shape[::2]), grid.dtype)
    tap_gains, step_rad = np.add.reduceat(shares * gain[:, None], starts), 2 * np.pi / ofdm.subcarriers
    _add_responses(tap_gains, (np.ceil(delay) - delay) * step_rad, link, slot, ofdm.indices[0], responses)
    mixed = aligned_empty((receivers, mixtures, *grid.shape[1:]), grid.dtype)
    scratch = new_tile(len(grid) * (1 + receivers * mixtures), grid.dtype)
    _mix(grid, responses.reshape(-1, *grid.shape[::2]), scratch, mixed.reshape(-1, *grid.shape[1:]))

    nodes_rad = np.tile(nodes_rad, (receivers, len(shifts)))
    is_static, at_start = not nodes_rad.any(), np.exp(-0.5j * ofdm.frame_samples * nodes_rad)
    is_tap, whole = np.full(nodes_rad.shape, is_static), np.tile(shifts.repeat(count), (receivers, 1))
    return Merged(mixed, KernelPaths(at_start, whole, nodes_rad, is_tap, ~is_tap, is_static, not is_static))


def _node_count(largest_rad: float, dtype: np.dtype[Any]) -> int:
    """Interpolating exp(j·x·t), for |x·t| up to this, at n Chebyshev nodes is wrong by at most 2·(largest/2)^n / n!."""
    count, tolerance = 1, np.finfo(dtype).eps / 2
    while count <= _MOST_NODES and 2 * (largest_rad / 2) ** count / math.factorial(count) > tolerance:
        count += 1
    return count


def _interpolated(doppler_rad: FloatArray, count: int, middle: float) -> tuple[FloatArray, ComplexArray]:
    """The nodes, and each path's share ``[path, node]``, with the nodes' phases counted from the frame's middle."""
    centre, half = (doppler_rad.max() + doppler_rad.min()) / 2, np.ptp(doppler_rad) / 2
    nodes, to_shares = _chebyshev(count)
    shares = np.polynomial.chebyshev.chebvander((doppler_rad - centre) / (half or 1), count - 1) @ to_shares
    return centre + half * nodes, shares * np.exp(1j * middle * doppler_rad)[:, None]


@cache
def _chebyshev(count: int) -> tuple[FloatArray, FloatArray]:
    nodes = np.polynomial.chebyshev.chebpts1(count)
    return nodes, np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, count - 1))


@kernel(allocates=False)
def _add_responses(
    gains: ComplexArray, step_rad: FloatArray, link: Array, slot: Array, lowest: int, responses: ComplexArray
) -> None:
    """``responses[receiver, slot, node, source, n] += gains[tap, node] · exp(j·step_rad[tap]·(lowest + n))``."""
    for tap in range(len(gains)):
        receiver, source = divmod(link[tap], responses.shape[3])
        step, phasor = np.exp(1j * step_rad[tap]), np.exp(1j * step_rad[tap] * lowest)
        for n in range(responses.shape[4]):
            for node in range(gains.shape[1]):
                responses[receiver, slot[tap], node, source, n] += gains[tap, node] * phasor
            phasor *= step


@kernel(lanes, allocates=False)
def _mix(grid: ComplexArray, responses: ComplexArray, scratch: Array, mixed: ComplexArray) -> None:
    """``einsum("kmn,gkn->gmn", grid, responses)``, with a subcarrier in each lane."""
    sources, symbols, tones = grid.shape
    for n in range(0, tones, WIDTH):
        for row in range(len(responses) * sources):
            store(scratch, sources + row, read(responses, row * tones + n, tones - n))
        for m in range(symbols):
            for k in range(sources):
                store(scratch, k, read(grid, (k * symbols + m) * tones + n, tones - n))
            for g in range(len(responses)):
                total = zeros_like(scratch)
                for k in range(sources):
                    total = multiply_add(load(scratch, k), load(scratch, (g + 1) * sources + k), total)
                write(mixed, (g * symbols + m) * tones + n, tones - n, total)
