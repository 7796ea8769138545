"""Static paths on whole samples: an FIR filter over the modulated samples."""

import numpy as np

from linksim._base import lanes
from linksim._base.arrays import Array, ComplexArray, IntArray
from linksim._base.jit import kernel
from linksim._base.lanes import WIDTH, load_split, multiply_add, new_tile, read, store_split, write, zeros_like

_FIR_BLOCK = 4 * WIDTH


def apply_taps(sent: ComplexArray, gain: ComplexArray, delay: IntArray, out: ComplexArray) -> None:
    """``out[frame, receiver, s] = Σ gain · sent[frame, source, s - delay]`` over taps ``[frame, receiver, source, tap]``."""
    sources, length = sent.shape[1:]
    lead = -(-max(int(delay.max()), 0) // WIDTH) * WIDTH
    span = lead + -(-(length - min(int(delay.min()), 0)) // _FIR_BLOCK) * _FIR_BLOCK + _FIR_BLOCK
    split = new_tile(sources * span // WIDTH, sent.dtype).reshape(sources, 2, span)
    taps = gain[0, 0].size
    _fir(sent, gain, delay, split, lead, np.empty(taps, sent.dtype), np.empty(taps, np.int64), out)


@kernel(lanes, allocates=False)
def _fir(
    sent: ComplexArray,
    gain: ComplexArray,
    delay: IntArray,
    split: Array,
    lead: int,
    tap_gain: ComplexArray,
    tap_start: IntArray,
    out: ComplexArray,
) -> None:
    """``split[source, part]`` holds one frame's real and imaginary samples after ``lead`` zeros."""
    frames, receivers, sources, paths = gain.shape
    length, span = sent.shape[2], split.shape[2]
    for f in range(frames):
        for j in range(sources):
            for s in range(0, length, WIDTH):
                at = 2 * j * span + lead + s
                store_split(split, at, at + span, read(sent, (f * sources + j) * length + s, length - s))
        for r in range(receivers):
            taps = 0
            for j in range(sources):
                for p in range(paths):
                    if gain[f, r, j, p] != 0:
                        tap_gain[taps], tap_start[taps] = gain[f, r, j, p], 2 * j * span + lead - delay[f, r, j, p]
                        taps += 1
            for s in range(0, length, _FIR_BLOCK):
                a = b = c = d = zeros_like(out)
                for tap in range(taps):
                    real, imag, g = tap_start[tap] + s, tap_start[tap] + s + span, tap_gain[tap]
                    a = multiply_add(load_split(split, real, imag), g, a)
                    b = multiply_add(load_split(split, real + WIDTH, imag + WIDTH), g, b)
                    c = multiply_add(load_split(split, real + 2 * WIDTH, imag + 2 * WIDTH), g, c)
                    d = multiply_add(load_split(split, real + 3 * WIDTH, imag + 3 * WIDTH), g, d)
                at, left = (f * receivers + r) * length + s, length - s
                write(out, at, left, a)
                write(out, at + WIDTH, left - WIDTH, b)
                write(out, at + 2 * WIDTH, left - 2 * WIDTH, c)
                write(out, at + 3 * WIDTH, left - 3 * WIDTH, d)
