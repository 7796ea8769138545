"""Applying paths to transmitted symbols, sample by sample."""

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import ComplexArray, aligned_empty, as_batch, require_axes, waveform_dtype
from linksim._channel.paths import Paths
from linksim._channel.propagation.exact_paths import add_exact_paths
from linksim._channel.propagation.fir import add_taps
from linksim._channel.propagation.kernel_paths import KernelPaths, prepare_paths
from linksim._channel.propagation.merged_paths import Merged, may_merge, merged
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import modulate, modulate_into


def propagate(grid: ArrayLike, paths: Paths, ofdm: Numerology) -> ComplexArray:
    """The noiseless samples that each receiver takes of all sources, over all paths.

        y(t) = Σ_source Σ_path gain · x(t - delay_s) · exp(j2π·doppler_hz·t),    at t = s / (N·Δf)

    x(t) is the OFDM signal in continuous time, so fractional delays are exact. Inter-carrier interference (ICI), and
    inter-symbol interference (ISI) past the prefix, arise by themselves.

    Args:
        grid: X in √mW, ``[..., source, symbol, subcarrier]``. It sets the precision.
        paths: ``[..., receiver, source, path]``. Every delay and Doppler shift must be finite.
        ofdm: The numerology.

    Returns:
        The samples in √mW, ``[..., receiver, sample]``.

    Source:
        The paper, equations (6), (12) and (13).

    Example:
        >>> from linksim.blocks import Numerology, Paths, propagate
        >>> ofdm = Numerology(4, 1, 1, spacing_hz=250e3)  # a sample lasts 1 µs
        >>> propagate([[[0, 0, 2, 0]]], Paths([[[3]]], delay_s=2e-6), ofdm).real
        array([[0., 0., 3., 3., 3.]])
    """
    grid = np.asarray(grid)
    leading = np.broadcast_shapes(
        require_axes("grid", grid, source=None, symbol=ofdm.symbols, subcarrier=ofdm.subcarriers),
        require_axes("paths", paths.gain, receiver=None, source=grid.shape[-3], path=None),
    )
    grids = as_batch(grid, leading, grid.shape[-3:], waveform_dtype(grid))
    samples = np.zeros((len(grids), paths.shape[-3], ofdm.frame_samples), grids.dtype)
    return add_arrivals(samples, grids, None, prepare_paths(paths, leading, ofdm), ofdm).reshape(
        leading + samples.shape[1:]
    )


def add_arrivals(
    samples: ComplexArray, grid: ComplexArray, modulated: ComplexArray | None, prepared: KernelPaths, ofdm: Numerology
) -> ComplexArray:
    """As ``propagate``, but onto ``samples``, and reusing ``modulate(grid)`` if that is at hand.

    The arrays are contiguous, of one precision, and have one leading axis.
    """
    if prepared.any_tap:
        add_taps(modulate(grid, ofdm) if modulated is None else modulated, prepared, samples)
    if not prepared.any_exact:
        return samples
    if not may_merge(prepared.is_exact.sum(-1).max(), samples.shape[1], ofdm):
        add_exact_paths(grid, prepared, ofdm, samples)
        return samples
    left = prepared.is_exact.copy()
    for frame in range(len(grid)):
        if few := merged(grid[frame], prepared, frame, samples.shape[1], ofdm):
            _add_merged(few, ofdm, samples[frame, :, None])
            left[frame] = False
    if left.any():
        add_exact_paths(grid, prepared._replace(is_exact=left), ofdm, samples)
    return samples


def _add_merged(few: Merged, ofdm: Numerology, samples: ComplexArray) -> None:
    if few.paths.any_tap:
        shape = (*few.grid.shape[:2], ofdm.frame_samples)
        add_taps(modulate_into(aligned_empty(shape, few.grid.dtype), few.grid, ofdm), few.paths, samples)
    else:
        add_exact_paths(few.grid, few.paths, ofdm, samples)
