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
from linksim._simd.fft import Transform, new_transform, transform
from linksim._simd.lanes import WIDTH, address, load, multiply_add, new_tile, read, store
from linksim._waveform.numerology import Numerology


class SymbolTransforms:
    """The unitary DFTs between the tiles of bodies and of grids. Each thread has its own."""

    def __init__(self, model: EchoModel) -> None:
        self.model, tones = model, model.ofdm.subcarriers
        self._work = new_transform(tones, np.dtype(complex)), new_tile(tones, np.dtype(complex))
        self._unitary, self._ones = np.full(tones, tones**-0.5), np.ones(tones, complex)
        self._still = model.rotation(0.0)

    def to_grid(self, body: Tiles, doppler: float = 0.0, scale: FloatArray | None = None) -> Tiles:
        """Of the body turned by ``doppler``, times ``scale[subcarrier]``."""
        by_symbol, by_sample = self.model.rotation(doppler) if doppler else self._still
        return _transformed(*self._work, body, by_sample, by_symbol, self._scale(scale), 1)

    def to_body(self, grid: Tiles, delay: float = 0.0, doppler: float = 0.0) -> Tiles:
        """With each symbol delayed cyclically, and then turned by ``doppler``."""
        by_symbol, by_sample = self.model.rotation(doppler) if doppler else self._still
        by_tone = np.exp(delay * self.model.delay_slope) if delay else self._ones
        return _transformed(*self._work, grid, by_tone, by_symbol, by_sample * self._unitary, -1)

    def fill_echo(self, body: Tiles, doppler: float, scale: FloatArray | None, exact: bool, *rows: Tiles) -> None:
        """``rows`` get ``to_grid``, and its slopes in a cyclic delay and in Doppler.

        Both leave out inter-carrier interference, unless the latter is to be ``exact``.
        """
        model = self.model
        slopes = model.delay_slope, model.symbol_slope, model.sample_slope
        _fill_echo(*self._work, body, *model.rotation(doppler), self._scale(scale), *slopes, exact, *rows)

    def _scale(self, scale: FloatArray | None) -> ComplexArray:
        return (self._unitary if scale is None else self._unitary * scale).astype(complex)


@per_thread
def symbol_transforms(ofdm: Numerology) -> SymbolTransforms:
    return SymbolTransforms(echo_model(ofdm))


class KnownGrid:
    """``sent[symbol, subcarrier]`` in FFT order, divided by its ``rms`` value if it is ``usable``."""

    def __init__(self, sent: ComplexArray, transforms: SymbolTransforms) -> None:
        self.transforms, self.model, self.ofdm = transforms, transforms.model, transforms.model.ofdm
        self.tiles, self.size = to_tiles(np.ascontiguousarray(sent), self.model.order), sent.size
        self.rms = normalise(self.tiles, len(sent))
        self.usable = 0 < self.rms < math.inf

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

    def late_slope(self, delay: float, arrival: int) -> Tiles:
        """The slope of ``delayed`` in the delay."""
        return self._late(self.matrix * self.model.delay_slope, delay, arrival)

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
    """``by_symbol[:, None] · after[k] · Σ tiles[:, i]·before[i]·exp(-sign·j2π·i·k/N)``."""
    out, size = np.empty_like(tiles), len(before)
    for group in range(len(tiles)):
        transform(plan, address(tiles[group], 0), address(before, 0), address(spare, 0), size)
        y, factor = address(out[group], 0), read(by_symbol, group * WIDTH, len(by_symbol) - group * WIDTH)
        for k in range(size):
            store(y, k, load(spare, k if sign > 0 or k == 0 else size - k) * (factor * after[k]))
    return out


@kernel(lanes, fft)
def _fill_echo(
    plan: Transform, spare: Tiles, body: Tiles, by_symbol: ComplexArray, by_sample: ComplexArray, scale: ComplexArray,
    delay_slope: ComplexArray, symbol_slope: ComplexArray, sample_slope: ComplexArray, exact: bool,
    echo: Tiles, by_delay: Tiles, by_doppler: Tiles,
) -> None:  # fmt: skip
    size, sloped = len(scale), np.empty_like(by_sample)
    for n in range(size):
        sloped[n] = by_sample[n] * sample_slope[n]
    for group in range(len(body)):
        first, left = group * WIDTH, len(by_symbol) - group * WIDTH
        factor, slope = read(by_symbol, first, left), read(symbol_slope, first, left)
        x, y, z = address(echo[group], 0), address(by_delay[group], 0), address(by_doppler[group], 0)
        transform(plan, address(body[group], 0), address(by_sample, 0), address(spare, 0), size)
        for k in range(size):
            value = load(spare, k) * (factor * scale[k].real)
            store(x, k, value)
            store(y, k, value * delay_slope[k])
            store(z, k, value * slope)
        if exact:
            transform(plan, address(body[group], 0), address(sloped, 0), address(spare, 0), size)
            for k in range(size):
                store(z, k, multiply_add(load(spare, k), factor * scale[k].real, load(z, k)))
