"""The memory that a batch's large waveforms pass through."""

import math
from typing import Any, NamedTuple

import numpy as np

from linksim._base.arrays import ComplexArray, aligned_empty, slices
from linksim._link.records import split
from linksim._waveform.numerology import Numerology

_WAVEFORM_SAMPLES = 160_000  # device samples in the air at once: few enough for the cache, enough to hide Python
_ALIGNED_VALUES = 8


class Buffers(NamedTuple):
    """Memory for a few frames. Each next few overwrite it, so it stays in the processor's cache."""

    data: ComplexArray  # [frame, device, symbol, subcarrier]
    grid: ComplexArray
    transmitted: ComplexArray  # [frame, device, sample]
    echoes: ComplexArray


def cut_into_parts(trials: int, devices: int, antennas: int, ofdm: Numerology) -> list[slice]:
    """A batch, a few frames at a time. Each device has ``antennas``, and an array has more Python to hide."""
    return slices(trials, _WAVEFORM_SAMPLES * min(antennas**2, 5) // (devices * antennas * ofdm.frame_samples))


def buffers_for(parts: list[slice], devices: int, ofdm: Numerology, dtype: np.dtype[Any]) -> list[Buffers]:
    """The same memory for every part."""
    frames = parts[0].stop
    grid, samples = (frames, devices, ofdm.symbols, ofdm.subcarriers), (frames, devices, ofdm.frame_samples)
    rows = aligned_empty((4, math.ceil(math.prod(samples) / _ALIGNED_VALUES) * _ALIGNED_VALUES), dtype)
    shapes = grid, grid, samples, samples
    whole = Buffers._make(row[: math.prod(shape)].reshape(shape) for row, shape in zip(rows, shapes, strict=True))
    return split(whole, [slice(part.stop - part.start) for part in parts])
