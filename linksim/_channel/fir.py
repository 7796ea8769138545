"""Static paths on whole samples: an FIR filter over the modulated samples."""

from typing import Any, NamedTuple

import numpy as np

from linksim._base import lanes
from linksim._base.arrays import ComplexArray, IntArray
from linksim._base.jit import kernel
from linksim._base.lanes import (
    WIDTH,
    multiply_add,
    read,
    read_between,
    read_raw,
    times_minus_j,
    unzip,
    write,
    zeros_like,
)
from linksim._channel.routes import Routes

_BLOCK = 3 * WIDTH  # six independent sums keep the multipliers busy, and still fit in registers
_STRETCH = 10 * _BLOCK  # samples given to every receiver before moving on, so that they stay in the nearest cache


class _Taps(NamedTuple):
    """One frame's taps as ``[receiver, tap]``, and how many each receiver has."""

    gain: ComplexArray
    start: IntArray  # flat index of the source's first sample, less the delay
    delay: IntArray
    number: IntArray


def add_taps(sent: ComplexArray, routes: Routes, out: ComplexArray) -> None:
    """Add Σ gain · ``sent[frame, source, s - delay]`` over the routes that are taps to ``out[frame, receiver, s]``."""
    shape = out.shape[1], routes.gain[0, 0].size
    taps = _Taps(
        np.empty(shape, sent.dtype), np.empty(shape, np.int64), np.empty(shape, np.int64), np.empty(shape[0], np.int64)
    )
    _filter(sent, routes, taps, out)


@kernel(lanes, allocates=False)
def _filter(sent: ComplexArray, routes: Routes, taps: _Taps, out: ComplexArray) -> None:
    frames, receivers, sources, paths = routes.gain.shape
    length = sent.shape[2]
    for f in range(frames):
        first, last = 0, length  # the samples for which every tap reads inside the frame
        for r in range(receivers):
            count = 0
            for j in range(sources):
                for p in range(paths):
                    if routes.is_tap[f, r, j, p]:
                        delay = int(routes.delay[f, r, j, p])
                        taps.gain[r, count], taps.delay[r, count] = routes.gain[f, r, j, p], delay
                        taps.start[r, count] = (f * sources + j) * length - delay
                        first, last, count = max(first, delay), min(last, length + delay), count + 1
            taps.number[r] = count
        for stretch in range(0, length, _STRETCH):
            for r in range(receivers):
                for s in range(stretch, min(stretch + _STRETCH, length) if taps.number[r] else 0, _BLOCK):
                    at = (f * receivers + r) * length + s
                    if first <= s and s + _BLOCK <= last:
                        _add_block(sent, taps, r, s, out, at)
                    else:
                        for offset in range(0, _BLOCK, WIDTH):
                            _add_edge(sent, taps, r, s + offset, out, at + offset)


@kernel(lanes, inline=True, allocates=False, inner=True)
def _add_block(sent: ComplexArray, taps: _Taps, r: int, s: int, out: ComplexArray, at: int) -> None:
    """The samples stay interleaved: they are summed times each gain's real and imaginary part, and sorted out last."""
    a_real = a_imag = b_real = b_imag = c_real = c_imag = zeros_like(out)
    starts, gains = taps.start[r], taps.gain[r]
    for tap in range(taps.number[r]):
        start, gain = starts[tap] + s, gains[tap]
        a, b, c = read_raw(sent, start), read_raw(sent, start + WIDTH), read_raw(sent, start + 2 * WIDTH)
        a_real, a_imag = multiply_add(a, gain.real, a_real), multiply_add(a, gain.imag, a_imag)
        b_real, b_imag = multiply_add(b, gain.real, b_real), multiply_add(b, gain.imag, b_imag)
        c_real, c_imag = multiply_add(c, gain.real, c_real), multiply_add(c, gain.imag, c_imag)
    _add_parts(out, at, a_real, a_imag)
    _add_parts(out, at + WIDTH, b_real, b_imag)
    _add_parts(out, at + 2 * WIDTH, c_real, c_imag)


@kernel(lanes, inline=True, allocates=False, inner=True)
def _add_parts(out: ComplexArray, at: int, by_real: Any, by_imag: Any) -> None:
    write(out, at, WIDTH, unzip(read_raw(out, at) + by_real) - times_minus_j(unzip(by_imag)))


@kernel(lanes, inline=True, allocates=False, inner=True)
def _add_edge(sent: ComplexArray, taps: _Taps, r: int, s: int, out: ComplexArray, at: int) -> None:
    length = sent.shape[2]
    summed = read(out, at, length - s)
    for tap in range(taps.number[r]):
        start = s - taps.delay[r, tap]
        summed = multiply_add(
            read_between(sent, taps.start[r, tap] + s, -start, length - start), taps.gain[r, tap], summed
        )
    write(out, at, length - s, summed)
