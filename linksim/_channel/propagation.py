"""Applying paths to transmitted symbols, sample by sample."""

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import ComplexArray, as_batch, require_axes, waveform_dtype
from linksim._channel.exact_paths import add_exact_paths
from linksim._channel.fir import add_taps
from linksim._channel.paths import Paths
from linksim._channel.routes import routes_of
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import modulate


def propagate(grid: ArrayLike, paths: Paths, ofdm: Numerology) -> ComplexArray:
    """The noiseless ``samples[..., receiver, sample]``: Σ over sources and paths of g·x(t - τ)·exp(j2π·f_d·t).

    ``grid[..., source, symbol, subcarrier]`` sets the precision, and ``paths`` is ``[..., receiver, source, path]``.
    """
    grid = np.asarray(grid)
    leading = np.broadcast_shapes(
        require_axes("grid", grid, source=None, symbol=ofdm.symbols, subcarrier=ofdm.subcarriers),
        require_axes("paths", paths.gain, receiver=None, source=grid.shape[-3], path=None),
    )
    samples = np.zeros((*leading, paths.shape[-3], ofdm.frame_samples), waveform_dtype(grid))
    return add_arrivals(samples, grid, None, paths, ofdm)


def add_arrivals(
    samples: ComplexArray, grid: ComplexArray, modulated: ComplexArray | None, paths: Paths, ofdm: Numerology
) -> ComplexArray:
    """As ``propagate``, but onto contiguous ``samples``, and reusing ``modulate(grid)`` if that is at hand."""
    leading, dtype = samples.shape[:-2], samples.dtype
    routes = routes_of(paths, leading, ofdm)
    out = samples.reshape(len(routes.gain), *samples.shape[-2:])
    if routes.is_tap.any():
        modulated = modulate(grid, ofdm) if modulated is None else modulated
        add_taps(as_batch(modulated, leading, modulated.shape[-2:], dtype), routes, out)
    if routes.is_exact.any():
        add_exact_paths(as_batch(grid, leading, grid.shape[-3:], dtype), routes, ofdm, out)
    return samples
