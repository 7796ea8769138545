"""Applying paths to transmitted symbols, sample by sample."""

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import ComplexArray, as_batch, require_axes, waveform_dtype
from linksim._base.errors import InputError
from linksim._channel.exact_paths import Routes, add_exact_paths
from linksim._channel.fir import apply_taps
from linksim._channel.paths import Paths, delay_samples
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import modulate


def propagate(
    grid: ArrayLike, paths: Paths, ofdm: Numerology, *, modulated: ComplexArray | None = None
) -> ComplexArray:
    """The noiseless ``samples[..., receiver, sample]``: Σ over sources and paths of g·x(t - τ)·exp(j2π·f_d·t).

    ``grid[..., source, symbol, subcarrier]`` sets the precision, and ``paths`` is ``[..., receiver, source, path]``.
    Pass ``modulated = modulate(grid, ofdm)`` to save repeating it.
    """
    grid, dtype = np.asarray(grid), waveform_dtype(grid)
    leading = require_axes("grid", grid, source=None, symbol=ofdm.symbols, subcarrier=ofdm.subcarriers)
    sources = grid.shape[-3]
    leading = np.broadcast_shapes(leading, require_axes("paths", paths.gain, receiver=None, source=sources, path=None))
    shape = paths.shape[-3:]
    gain = as_batch(paths.gain, leading, shape, complex)
    delay = as_batch(delay_samples(paths.delay_s, ofdm), leading, shape, float)
    turn_rad = as_batch(paths.doppler_hz * (2 * np.pi / ofdm.sample_rate_hz), leading, shape, float)
    if not np.isfinite(delay.sum() + turn_rad.sum()):
        raise InputError("paths: every delay and Doppler shift must be finite.")

    heard = (gain != 0) & (np.abs(delay) < ofdm.frame_samples)
    is_tap = heard & (turn_rad == 0) & (delay == np.rint(delay))
    samples = np.empty((len(gain), shape[0], ofdm.frame_samples), dtype)
    if is_tap.any():
        sent = as_batch(
            modulate(grid, ofdm) if modulated is None else modulated, leading, (sources, ofdm.frame_samples), dtype
        )
        apply_taps(sent, np.where(is_tap, gain, 0).astype(dtype), np.where(is_tap, delay, 0).astype(np.int64), samples)
    else:
        samples.fill(0)
    if (others := heard & ~is_tap).any():
        routes = Routes(np.where(others, gain, 0), delay, turn_rad)
        add_exact_paths(as_batch(grid, leading, grid.shape[-3:], dtype), routes, ofdm, samples)
    return samples.reshape(*leading, shape[0], ofdm.frame_samples)
