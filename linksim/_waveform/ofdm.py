"""OFDM modulation and demodulation, with a unitary DFT."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import Array, ComplexArray, IntArray, aligned_empty, as_batch, require_axes, waveform_dtype
from linksim._base.jit import kernel
from linksim._base.scratch import per_thread
from linksim._simd import fft, lanes, tiles
from linksim._simd.fft import Transform, new_transform, transform
from linksim._simd.lanes import WIDTH, address, new_tile, read, write
from linksim._simd.tiles import from_tile, spaced, tile_order, to_tile
from linksim._waveform.numerology import Numerology


class Modem(NamedTuple):
    """A DFT of each row of a matrix, whose columns may go to any of its inputs and come from any of its outputs."""

    plan: Transform
    scale: ComplexArray
    tile: Array  # the inputs, of which those that no column fills stay zero
    result: Array
    inputs: int
    starts: IntArray
    order_in: IntArray  # the tile's row for each column that goes in
    order_out: IntArray


def precode(data: ArrayLike, precoder: ArrayLike) -> ComplexArray:
    """Weight each subcarrier of the data with the precoder.

        X_mn = B_n · C_mn

    Args:
        data: C, ``[..., symbol, subcarrier]``. It sets the precision.
        precoder: B in √mW, ``[..., subcarrier]``.

    Returns:
        The grid X in √mW, with the shape of the data.

    Source:
        The paper, before its equation (3).

    Example:
        >>> from linksim.blocks import precode
        >>> precode([[1, 1j]], [2, 3])
        array([[2.+0.j, 0.+3.j]])
    """
    data, dtype = np.asarray(data), waveform_dtype(data)
    require_axes("data", data, symbol=None, subcarrier=None)
    return precode_into(aligned_empty(data.shape, dtype), data, precoder)


def modulate(grid: ArrayLike, ofdm: Numerology) -> ComplexArray:
    """OFDM modulation: a unitary inverse DFT of each symbol, led by its cyclic prefix.

        x_s = N^-½ · Σ_n X_n · exp(j2π·n·s/N),    s = -N_c ... N - 1

    Args:
        grid: X in √mW, ``[..., symbol, subcarrier]``.
        ofdm: The numerology.

    Returns:
        The frame's samples in √mW, ``[..., sample]``.

    Source:
        The paper, equations (4) and (5).

    Example:
        >>> from linksim.blocks import Numerology, modulate
        >>> modulate([[0, 0, 2, 0]], Numerology(4, 1, 1)).real  # subcarrier 0 is the third
        array([1., 1., 1., 1., 1.])
    """
    grid, dtype = np.asarray(grid), waveform_dtype(grid)
    leading = require_axes("grid", grid, symbol=ofdm.symbols, subcarrier=ofdm.subcarriers)
    return modulate_into(aligned_empty((*leading, ofdm.frame_samples), dtype), grid, ofdm)


def demodulate(samples: ArrayLike, ofdm: Numerology) -> ComplexArray:
    """OFDM demodulation: drop each symbol's cyclic prefix, and take the unitary DFT.

        Y_n = N^-½ · Σ_s y_s · exp(-j2π·n·s/N),    s = 0 ... N - 1

    Args:
        samples: y in √mW, ``[..., sample]``, one whole frame.
        ofdm: The numerology.

    Returns:
        The grid Y in √mW, ``[..., symbol, subcarrier]``.

    Source:
        The paper, equation (7).

    Example:
        >>> import numpy as np
        >>> from linksim.blocks import Numerology, demodulate, modulate
        >>> ofdm, grid = Numerology(4, 1, 1), [[1, 2, 3, 4j]]
        >>> np.allclose(demodulate(modulate(grid, ofdm), ofdm), grid)
        True
    """
    samples, dtype = np.asarray(samples), waveform_dtype(samples)
    leading = require_axes("samples", samples, sample=ofdm.frame_samples)
    symbols = as_batch(samples, leading, (ofdm.frame_samples,), dtype).reshape(-1, ofdm.symbol_samples)
    grid = aligned_empty((len(symbols), ofdm.subcarriers), dtype)
    transform_rows(symbols, ofdm.cyclic_prefix, grid, _demodulator(ofdm, dtype))
    return grid.reshape(*leading, ofdm.symbols, ofdm.subcarriers)


def precode_into(grid: ComplexArray, data: Array, precoder: ArrayLike) -> ComplexArray:
    """``precode``, into a contiguous array of the data's shape."""
    leading, core = grid.shape[:-2], grid.shape[-2:]
    _scale_tones(
        as_batch(data, leading, core, grid.dtype), as_batch(precoder, leading, core[1:], grid.dtype), grid.reshape(-1)
    )
    return grid


def modulate_into(samples: ComplexArray, grid: Array, ofdm: Numerology) -> ComplexArray:
    """``modulate``, into a contiguous array."""
    symbols = as_batch(grid, (*samples.shape[:-1], ofdm.symbols), (ofdm.subcarriers,), samples.dtype)
    transform_rows(symbols, 0, samples.reshape(-1, ofdm.symbol_samples), _modulator(ofdm, samples.dtype))
    return samples


@per_thread
def _modulator(ofdm: Numerology, dtype: np.dtype[Any]) -> Modem:
    return new_modem(ofdm.subcarriers, dtype, -ofdm.indices, np.arange(-ofdm.cyclic_prefix, ofdm.subcarriers))


@per_thread
def _demodulator(ofdm: Numerology, dtype: np.dtype[Any]) -> Modem:
    return new_modem(ofdm.subcarriers, dtype, np.arange(ofdm.subcarriers), ofdm.indices)


def new_modem(size: int, dtype: np.dtype[Any], rows_in: IntArray, rows_out: IntArray, gain: float = 1.0) -> Modem:
    """The unitary DFT, times ``gain``."""
    factors, tile = np.full(size, gain * size**-0.5, dtype), new_tile(size + 1, dtype)
    result = tile if len(rows_in) == size else new_tile(size + 1, dtype)
    orders = (tile_order(rows % size, size) for rows in (rows_in, rows_out))
    return Modem(new_transform(size, dtype), factors, tile, result, len(rows_in), np.zeros(WIDTH, np.int64), *orders)


@kernel(lanes, allocates=False)
def _scale_tones(data: ComplexArray, factors: ComplexArray, out: ComplexArray) -> None:
    grids, symbols, tones = data.shape
    for g in range(grids):
        for m in range(symbols):
            for n in range(0, tones, WIDTH):
                at, count = (g * symbols + m) * tones + n, tones - n
                write(out, at, count, read(data, at, count) * read(factors, g * tones + n, count))


@kernel(lanes, tiles, fft, allocates=False)
def transform_rows(rows: ComplexArray, skip: int, out: ComplexArray, modem: Modem) -> None:
    size, tile, result = len(modem.scale), address(modem.tile, 0), address(modem.result, 0)
    width_in, width_out = rows.shape[1], out.shape[1]
    for first in range(0, len(rows), WIDTH):
        starts = spaced(modem.starts, first * width_in, width_in, len(rows) - first)
        to_tile(address(rows, skip), starts, modem.inputs, tile, address(modem.order_in, 0))
        transform(modem.plan, tile, address(modem.scale, 0), result, size)
        starts = spaced(modem.starts, first * width_out, width_out, len(rows) - first)
        from_tile(address(out, 0), starts, width_out, result, address(modem.order_out, 0))
