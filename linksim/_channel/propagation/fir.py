"""Static paths on whole samples: an FIR filter over the modulated samples."""

from typing import Any, NamedTuple

import numpy as np

from linksim._base.arrays import ComplexArray, IntArray
from linksim._base.jit import kernel
from linksim._base.scratch import per_thread
from linksim._channel.propagation.kernel_paths import KernelPaths
from linksim._simd import lanes
from linksim._simd.lanes import (
    WIDTH,
    multiply_add,
    raw_times_j,
    read,
    read_between,
    read_raw,
    write,
    write_raw,
    zeros_like,
)

_BLOCK = 3 * WIDTH  # six independent sums keep the multipliers busy, and still fit in registers
_STRETCH = 10 * _BLOCK  # samples given to every receiver before moving on, so that they stay in the nearest cache


class _Taps(NamedTuple):
    """One frame's taps as ``[receiver, tap]``, and how many each receiver has."""

    gain: ComplexArray
    start: IntArray  # flat index of the source's first sample, less the delay
    delay: IntArray
    number: IntArray


def add_taps(sent: ComplexArray, prepared: KernelPaths, out: ComplexArray) -> None:
    """Add Σ gain · ``sent[frame, source, s - delay]`` over the routes that are taps to ``out[frame, receiver, s]``."""
    _filter(sent, prepared, _room_for_taps(out.shape[1], prepared.gain.shape[1] // out.shape[1], sent.dtype), out)


@per_thread
def _room_for_taps(receivers: int, taps: int, dtype: np.dtype[Any]) -> _Taps:
    starts, delays = np.empty((2, receivers, taps), np.int64)
    return _Taps(np.empty((receivers, taps), dtype), starts, delays, np.empty(receivers, np.int64))


@kernel(lanes, allocates=False)
def _filter(sent: ComplexArray, prepared: KernelPaths, taps: _Taps, out: ComplexArray) -> None:
    (frames, sources, length), receivers = sent.shape, out.shape[1]
    paths = taps.gain.shape[1] // sources
    for f in range(frames):
        first, last = 0, length  # the samples for which every tap reads inside the frame
        for r in range(receivers):
            count = 0
            for j in range(sources):
                for path in range((r * sources + j) * paths, (r * sources + j + 1) * paths):
                    if prepared.is_tap[f, path]:
                        delay = int(prepared.delay[f, path])
                        taps.gain[r, count], taps.delay[r, count] = prepared.gain[f, path], delay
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
    """The samples stay interleaved: they are summed times each gain's two parts, and the sums are joined last."""
    a_real, b_real, c_real = read_raw(out, at), read_raw(out, at + WIDTH), read_raw(out, at + 2 * WIDTH)
    a_imag = b_imag = c_imag = zeros_like(out)
    starts, gains = taps.start[r], taps.gain[r]
    for tap in range(taps.number[r]):
        start, gain = starts[tap] + s, gains[tap]
        a, b, c = read_raw(sent, start), read_raw(sent, start + WIDTH), read_raw(sent, start + 2 * WIDTH)
        a_real, a_imag = multiply_add(a, gain.real, a_real), multiply_add(a, gain.imag, a_imag)
        b_real, b_imag = multiply_add(b, gain.real, b_real), multiply_add(b, gain.imag, b_imag)
        c_real, c_imag = multiply_add(c, gain.real, c_real), multiply_add(c, gain.imag, c_imag)
    write_raw(out, at, a_real + raw_times_j(a_imag))
    write_raw(out, at + WIDTH, b_real + raw_times_j(b_imag))
    write_raw(out, at + 2 * WIDTH, c_real + raw_times_j(c_imag))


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
