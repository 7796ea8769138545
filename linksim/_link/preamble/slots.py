"""What the beacon and the pilots share: one known symbol, repeated, over each device's own paths."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._channel.paths import Paths
from linksim._channel.propagation.arrivals import propagate
from linksim._waveform.numerology import Numerology


@lru_cache(maxsize=16)
def slot_of(ofdm: Numerology, symbols: int) -> Numerology:
    return replace(ofdm, symbols=symbols)


def sent_alone(grid: ComplexArray, paths: Paths, slot: Numerology) -> ComplexArray:
    """``samples[trial, device, sample]``, of ``grid[trial, device, symbol, subcarrier]`` over each one's own paths."""
    return propagate(grid[:, :, None], paths[:, :, None, None], slot)[:, :, 0]


def phase_walk(linewidth_hz: FloatArray, normals: FloatArray, ofdm: Numerology) -> FloatArray:
    """``[trial, device, sample]``: a Wiener phase with these standard increments, one to a sample."""
    return np.cumsum(normals, -1) * np.sqrt(2 * np.pi * linewidth_hz / ofdm.sample_rate_hz)[..., None]
