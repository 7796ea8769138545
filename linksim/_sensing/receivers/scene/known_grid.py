"""A transmission that the scene receiver knows, and its echoes as tiles. ``echo_model`` has the conventions."""

import math
from functools import cached_property

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._base.jit import kernel
from linksim._base.scratch import per_thread
from linksim._sensing.model.echo_model import EchoModel, echo_model
from linksim._sensing.receivers.scene.frame_tiles import Tiles, column_energy, normalise, to_matrix, to_tiles
from linksim._simd import fft, lanes
from linksim._simd import tiles as simd_tiles
from linksim._simd.fft import Transform, new_transform, transform
from linksim._simd.lanes import WIDTH, address, in_precision, load, multiply_add, new_tile, read, row_address, store
from linksim._simd.tiles import fill_ramp
from linksim._waveform.numerology import Numerology


class SymbolTransforms:
    """The unitary DFTs between the tiles of bodies and of grids. Each thread has its own."""

    def __init__(self, model: EchoModel) -> None:
        self.model, tones = model, model.ofdm.subcarriers
        self._work, self._single_work = (
            (new_transform(tones, dtype), new_tile(2 * tones, dtype)) for dtype in map(np.dtype, ("D", "F"))
        )
        self._unscaled, self._ones = np.ones(tones), np.ones(tones, complex)
        self._still = model.rotation(0.0)

    def to_grid(self, body: Tiles, doppler: float = 0.0, scale: FloatArray | None = None) -> Tiles:
        """Of the body turned by ``doppler``, times ``scale[subcarrier]``."""
        by_symbol, by_sample = self.model.rotation(doppler) if doppler else self._still
        return _transformed(*self._work, body, by_sample, by_symbol, self._ones if scale is None else scale + 0j, 1)

    def to_body(self, grid: Tiles, delay: float = 0.0, doppler: float = 0.0) -> Tiles:
        """With each symbol delayed cyclically, and then turned by ``doppler``."""
        by_symbol, by_sample = self.model.rotation(doppler) if doppler else self._still
        by_tone = np.exp(delay * self.model.delay_slope) if delay else self._ones
        return _transformed(*self._work, grid, by_tone, by_symbol, by_sample, -1)

    def fill_echo(
        self, source: Tiles, delay: float | None, doppler: float, scale: FloatArray | None, exact: bool, rows: Tiles
    ) -> None:
        """Fill three ``rows``, in their own precision, with an echo's grid and its slopes in delay and in Doppler.

        The ``source`` is a grid that is delayed cyclically or, without a ``delay``, a body. Both slopes leave out
        inter-carrier interference, unless the latter is to be ``exact``.
        """
        model, work = self.model, self._single_work if rows.dtype == np.float32 else self._work
        slopes = model.delay_slope, model.symbol_slope, model.sample_slope
        scale = self._unscaled if scale is None else scale
        _fill_echo(*work, source, delay is not None, float(delay or 0), float(doppler), scale, *slopes, exact, rows)


@per_thread
def symbol_transforms(ofdm: Numerology) -> SymbolTransforms:
    return SymbolTransforms(echo_model(ofdm))


class KnownGrid:
    """``sent[symbol, subcarrier]`` in FFT order, divided by its ``rms`` value if it is ``usable``."""

    def __init__(self, sent: ComplexArray, transforms: SymbolTransforms) -> None:
        self.transforms, self.model, self.ofdm = transforms, transforms.model, transforms.model.ofdm
        self.tiles, self.size = to_tiles(np.ascontiguousarray(sent), self.model.order), sent.size
        self.rms = normalise(self.tiles, len(sent))
        self.usable, self.precision = 0 < self.rms < math.inf, sent.real.dtype

    @cached_property
    def matrix(self) -> ComplexArray:
        return to_matrix(self.tiles, self.ofdm.symbols)

    @cached_property
    def tone_energy(self) -> FloatArray:
        return column_energy(self.tiles)

    def delayed(self, delay: float, arrival: int) -> Tiles:
        """The body of a static path of unit gain.

        ``arrival`` is the first sample that the path reaches, ceil(delay). Past the prefix the body jumps when that
        changes, so it is a parameter of its own and the body is smooth in ``delay``.
        """
        if arrival <= self.ofdm.cyclic_prefix:
            return self.transforms.to_body(self.tiles, delay)
        return self._late(self.matrix, delay, arrival)

    def fill_echo(
        self, delay: float, doppler: float, arrival: int, scale: FloatArray | None, exact: bool, rows: Tiles
    ) -> None:
        """As ``SymbolTransforms.fill_echo``, for any path of unit gain."""
        if arrival <= self.ofdm.cyclic_prefix:
            self.transforms.fill_echo(self.tiles, delay, doppler, scale, exact, rows)
            return
        self.transforms.fill_echo(self._late(self.matrix, delay, arrival), None, doppler, scale, exact, rows)
        slope = self._late(self.matrix * self.model.delay_slope, delay, arrival)
        rows[1] = self.transforms.to_grid(slope, doppler, scale)

    def _late(self, grid: ComplexArray, delay: float, arrival: int) -> Tiles:
        samples = self.model.stream(grid, delay - arrival, arrival)[: self.ofdm.frame_samples]
        return to_tiles(samples.reshape(len(grid), -1), self.model.body_columns)


@kernel(lanes, fft)
def _transformed(
    plan: Transform,
    spare: Tiles,
    tiles: Tiles,
    before: ComplexArray,
    by_symbol: ComplexArray,
    after: ComplexArray,
    sign: int,
) -> Tiles:
    """``by_symbol[:, None] · after[k] · Σ tiles[:, i]·before[i]·exp(-sign·j2π·i·k/N) / √N``."""
    out, size = np.empty_like(tiles), len(before)
    for group in range(len(tiles)):
        transform(plan, address(tiles[group], 0), address(before, 0), address(spare, 0), size)
        y, factor = address(out[group], 0), read(by_symbol, group * WIDTH, len(by_symbol) - group * WIDTH) * size**-0.5
        for k in range(size):
            store(y, k, load(spare, k if sign > 0 or k == 0 else size - k) * (factor * after[k]))
    return out


@kernel(lanes, fft, simd_tiles)
def _fill_echo(
    plan: Transform, spare: Tiles, source: Tiles, is_grid: bool, delay: float, doppler: float, scale: FloatArray,
    delay_slope: ComplexArray, symbol_slope: ComplexArray, sample_slope: ComplexArray, exact: bool, rows: Tiles,
) -> None:  # fmt: skip
    size, symbols = len(scale), len(symbol_slope)
    by_tone, lowest = np.empty(size + 3, np.complex128), size**-0.5 * np.exp(delay * delay_slope[-(size // 2)])
    fill_ramp(address(by_tone, 0), size, lowest, -2 * np.pi * delay / size)
    by_sample, by_symbol = _turning(doppler, sample_slope, 1.0), _turning(doppler, symbol_slope, size**-0.5)
    factors = np.empty((3, size), plan.twiddles.dtype)  # before the inverse transform, the echo's, and its slope's
    for n in range(size):
        factors[0, size // 2 - n] = by_tone[n]
        factors[1, n], factors[2, n] = by_sample[n], by_sample[n] * sample_slope[n]
    body, grid = address(spare, 0), row_address(spare, size)
    for group in range(len(source)):
        first, left, given = group * WIDTH, symbols - group * WIDTH, address(source[group], 0)
        factor = in_precision(read(by_symbol, first, left), spare)
        slope = in_precision(read(symbol_slope, first, left), spare)
        x, y, z = address(rows[0, group], 0), address(rows[1, group], 0), address(rows[2, group], 0)
        for n in range(size):
            store(body, size - n if n and is_grid else n, in_precision(load(given, n), spare))
        for stage in range(0 if is_grid else 1, 2 + exact):
            transform(plan, body, address(factors[stage], 0), grid if stage else body, size)
            for k in range(size if stage == 1 else 0):
                value = load(grid, k) * (factor * scale[k])
                store(x, k, value)
                store(y, k, value * delay_slope[k])
                store(z, k, value * slope)
            for k in range(size if stage == 2 else 0):
                store(z, k, multiply_add(load(grid, k), factor * scale[k], load(z, k)))


@kernel(lanes, simd_tiles, inner=True)
def _turning(doppler: float, slope: ComplexArray, scale: float) -> ComplexArray:
    """scale·exp(doppler·slope) for an imaginary slope that changes evenly, and then ``fill_ramp``'s padding."""
    ramp, step = np.empty(len(slope) + 3, np.complex128), (slope[-1] - slope[0]).imag / max(len(slope) - 1, 1)
    fill_ramp(address(ramp, 0), len(slope), scale * np.exp(doppler * slope[0]), doppler * step)
    return ramp
