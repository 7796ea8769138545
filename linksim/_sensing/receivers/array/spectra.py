"""The transforms of an array's search, for a batch of views. They are in single precision, after any nulls."""

from typing import Any

import numpy as np

from linksim._base.arrays import Array, ComplexArray, FloatArray, IntArray
from linksim._base.jit import kernel
from linksim._base.scratch import per_thread
from linksim._sensing.receivers.scene import map_transforms
from linksim._sensing.receivers.scene.map_transforms import MapTransforms, put_profiles, put_spectra
from linksim._simd import fft, lanes, tiles
from linksim._simd.fft import Transform, new_transform, transform
from linksim._simd.lanes import (
    WIDTH,
    Address,
    address,
    in_precision,
    keep_larger,
    load,
    multiply_add,
    new_tile,
    power,
    read,
    row_address,
    store,
    zeros_like,
)
from linksim._simd.tiles import spaced, tile_order, to_tile

_SINGLE = np.dtype(np.complex64)


def doppler_power(grids: ComplexArray, reference: ComplexArray) -> FloatArray:
    """``[view, bin, subcarrier]``: Σ |DFT of grid·reference over the symbols|² over the grids, at two bins a cell."""
    views, _, symbols, tones = grids.shape
    out = np.empty((views, 2 * symbols, tones), np.float32)
    _add_doppler_power(*_padded_transform(symbols), grids, np.ascontiguousarray(reference, grids.dtype), out)
    return out


def delay_profiles(
    grids: ComplexArray, reference: ComplexArray, indices: IntArray, axes: MapTransforms
) -> ComplexArray:
    """``[view, grid, symbol, delay]``: Σ grid·reference over the subcarriers, with each delay's ramp taken out."""
    out, tones = np.empty((*grids.shape[:3], len(axes.delays)), _SINGLE), len(indices)
    given = new_tile(2 * tones + 2, grids.dtype), tile_order(-indices % tones, tones)
    _fill_profiles(*axes.over_tones, *given, grids, np.ascontiguousarray(reference, grids.dtype), out)
    return out


def highest_beams(
    profiles: ComplexArray, beams: ComplexArray, gain: FloatArray, centred: bool, axes: MapTransforms
) -> FloatArray:
    """``[view, delay, bin]``: the most that any of ``beams[view, beam, antenna]`` makes of the profiles' spectra.

    ``gain`` and ``centred`` are as in ``MapTransforms.spectra``.
    """
    views, antennas, _, delays = profiles.shape
    heights = np.empty((views, delays, axes.bins), np.float32)
    _fill_heights(
        *axes.over_symbols,
        new_tile(antennas * (axes.bins + 1), _SINGLE),
        profiles,
        beams.astype(_SINGLE),
        gain,
        centred,
        heights,
    )
    return heights


def best_beams(beams: ComplexArray, profiles: ComplexArray) -> tuple[FloatArray, IntArray]:
    """``[view, delay]``: the largest |beams @ profiles|² and its beam, in double precision."""
    views, antennas, delays = profiles.shape
    highest, beam = np.empty((2, views, delays))
    _choose_beams(
        np.ascontiguousarray(beams), np.ascontiguousarray(profiles), new_tile(antennas, profiles.dtype), highest, beam
    )
    return highest, beam.astype(int)


@per_thread
def _padded_transform(symbols: int) -> tuple[Transform, ComplexArray, Array]:
    return new_transform(2 * symbols, _SINGLE), np.ones(2 * symbols, _SINGLE), new_tile(6 * symbols, _SINGLE)


@kernel(lanes, fft, allocates=False)
def _add_doppler_power(
    plan: Transform, ones: ComplexArray, scratch: Array, grids: ComplexArray, reference: ComplexArray, out: FloatArray
) -> None:
    (views, rows, symbols, tones), bins = grids.shape, len(ones)
    padded, spectrum, sums = address(scratch, 0), row_address(scratch, bins), row_address(scratch, 2 * bins)
    for view in range(views):
        for start in range(0, tones, WIDTH):
            for row in range(rows):
                for m in range(symbols):
                    value = read(grids, ((view * rows + row) * symbols + m) * tones + start, tones - start)
                    own = read(reference, (view * symbols + m) * tones + start, tones - start)
                    store(padded, m, in_precision(value * own, scratch))
                transform(plan, padded, address(ones, 0), spectrum, bins)
                for k in range(bins):
                    store(sums, k, power(load(spectrum, k)) + (load(sums, k) if row else zeros_like(scratch)))
            for k in range(bins):
                for lane in range(min(WIDTH, tones - start)):
                    out[view, k, start + lane] = sums[2 * k * WIDTH + lane]


@kernel(lanes, tiles, fft, map_transforms)
def _fill_profiles(
    plan: Transform, fractions: ComplexArray, scratch: Array, order: IntArray, given: Array, given_order: IntArray,
    grids: ComplexArray, reference: ComplexArray, out: ComplexArray,
) -> None:  # fmt: skip
    (views, rows, symbols, tones), delays, starts = grids.shape, out.shape[3], np.empty(WIDTH, np.int64)
    x, y = address(given, 0), row_address(given, tones + 1)
    for view in range(views):
        for first in range(0, symbols, WIDTH):
            at = spaced(starts, (view * symbols + first) * tones, tones, symbols - first)
            to_tile(address(reference, 0), at, tones, y, address(given_order, 0))
            for row in range(view * rows, (view + 1) * rows):
                at = spaced(starts, (row * symbols + first) * tones, tones, symbols - first)
                to_tile(address(grids, 0), at, tones, x, address(given_order, 0))
                for n in range(tones):
                    store(scratch, n, in_precision(load(x, n) * load(y, n), scratch))
                at = spaced(starts, (row * symbols + first) * delays, delays, symbols - first)
                put_profiles(plan, fractions, scratch, order, at, delays, address(out, 0))


@kernel(lanes, inline=True, allocates=False, inner=True)
def _best_beam(beams: Address, count: int, antennas: int, signals: Address, gap: int) -> Any:
    """The largest power as the real part, and its beam as the imaginary. The antennas' rows are ``gap`` apart."""
    best = label = zeros_like(signals)
    for beam in range(0, count, 2):  # two sums at once share a load, and hide each other's latency
        one = other = zeros_like(signals)
        twin = min(beam + 1, count - 1)
        for antenna in range(antennas):
            value = load(signals, antenna * gap)
            one = multiply_add(value, beams[beam * antennas + antenna], one)
            other = multiply_add(value, beams[twin * antennas + antenna], other)
        best, label = keep_larger(keep_larger(best, one, label), other, label + (twin - beam)), label + 2.0
    return best


@kernel(lanes, fft, map_transforms, allocates=False)
def _fill_heights(
    plan: Transform, along: ComplexArray, scratch: Array, spectra: Array,
    profiles: ComplexArray, beams: ComplexArray, gain: FloatArray, centred: bool, heights: FloatArray,
) -> None:  # fmt: skip
    (views, antennas, _, delays), bins = profiles.shape, len(along)
    gap = bins + 1  # which spreads the antennas over the cache's sets
    for view in range(views):
        for first in range(0, delays, WIDTH):
            for antenna in range(antennas):
                own = row_address(spectra, antenna * gap)
                put_spectra(plan, along, scratch, profiles[view, antenna], first, centred, own)
            for k in range(bins):
                best = _best_beam(address(beams[view], 0), beams.shape[1], antennas, row_address(spectra, k), gap)
                store(spectra, k, best)
            for lane in range(min(WIDTH, delays - first)):
                for k in range(bins):
                    heights[view, first + lane, k] = np.sqrt(spectra[k, 0, lane]) * gain[k]


@kernel(lanes, allocates=False)
def _choose_beams(
    beams: ComplexArray, profiles: ComplexArray, tile: Array, highest: FloatArray, beam: FloatArray
) -> None:
    views, antennas, delays = profiles.shape
    for view in range(views):
        for first in range(0, delays, WIDTH):
            for antenna in range(antennas):
                store(tile, antenna, read(profiles, (view * antennas + antenna) * delays + first, delays - first))
            store(tile, 0, _best_beam(address(beams[view], 0), beams.shape[1], antennas, address(tile, 0), 1))
            for lane in range(min(WIDTH, delays - first)):
                highest[view, first + lane], beam[view, first + lane] = tile[0, 0, lane], tile[0, 1, lane]
