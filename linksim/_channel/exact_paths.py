"""Paths with a fractional delay or a Doppler shift.

Each gets its own IDFT, with the fraction of its delay as a phase ramp over the subcarriers, and is then shifted by
the delay rounded up. That equals the continuous-time signal at every sample. Each lane carries one symbol.
"""

from typing import Any, NamedTuple

import numpy as np

from linksim._base import fft, lanes, tiles
from linksim._base.arrays import Array, ComplexArray, FloatArray, IntArray
from linksim._base.fft import Transform, new_transform, transform_scaled
from linksim._base.jit import kernel
from linksim._base.lanes import WIDTH, load, multiply_add, new_tile, read, store, zeros_like
from linksim._base.scratch import per_thread
from linksim._base.tiles import add_tile, fill_ramp, new_ramp, tile_order, to_tile
from linksim._channel.routes import Routes
from linksim._waveform.numerology import Numerology

_RAMP_BUDGET = 2**16  # values of phase ramps kept at once


class _Pending(NamedTuple):
    """The paths to one receiver that are ready to be applied, each with its three phase ramps."""

    source: IntArray
    delay: FloatArray
    over_tones: ComplexArray
    over_samples: ComplexArray
    over_symbols: ComplexArray


class _Workspace(NamedTuple):
    plan: Transform
    sample_rows: IntArray  # the transform's output row for each sample of a symbol
    in_order: IntArray
    sent: Array  # [source, group of symbols]: a tile of subcarriers
    sums: Array  # a tile of received samples, two symbols long
    symbol_samples: int


def add_exact_paths(grid: ComplexArray, routes: Routes, ofdm: Numerology, out: ComplexArray) -> None:
    """Add the paths from ``grid[frame, source, symbol, subcarrier]`` to ``out[frame, receiver, sample]``."""
    _apply(grid, routes, *_workspace(ofdm, *routes.gain.shape[2:], grid.dtype), out)


@per_thread
def _workspace(ofdm: Numerology, sources: int, paths: int, dtype: np.dtype[Any]) -> tuple[_Workspace, _Pending]:
    tones, period, groups = ofdm.subcarriers, ofdm.symbol_samples, -(-ofdm.symbols // WIDTH)
    rows = tones + WIDTH
    sent = new_tile(sources * groups * rows, dtype).reshape(sources, groups, rows, 2, WIDTH)
    in_order = tile_order(np.arange(2 * period + WIDTH), 0)
    sums = new_tile(len(in_order), dtype)
    sample_rows = -np.arange(-ofdm.cyclic_prefix, tones) % tones
    work = _Workspace(new_transform(tones, dtype), sample_rows, in_order, sent, sums, period)
    room = min(sources * paths, max(8, _RAMP_BUDGET // (period + ofdm.symbols)))
    ramps = (new_ramp((room, length), dtype) for length in (tones, period, groups * WIDTH))
    return work, _Pending(np.empty(room, np.int64), np.empty(room), *ramps)


@kernel(lanes, tiles, fft, allocates=False)
def _apply(grid: ComplexArray, routes: Routes, work: _Workspace, pending: _Pending, out: ComplexArray) -> None:
    frames, receivers, sources, paths = routes.gain.shape
    symbols, tones = grid.shape[2:]
    for f in range(frames):
        for j in range(sources):
            for m in range(0, symbols, WIDTH):
                to_tile(grid[f, j], m * tones, tones, symbols - m, tones, work.sent[j, m // WIDTH], work.in_order)
        for r in range(receivers):
            count = 0
            for j in range(sources):
                for p in range(paths):
                    gain, delay, turn = routes.gain[f, r, j, p], routes.delay[f, r, j, p], routes.turn_rad[f, r, j, p]
                    if not routes.is_exact[f, r, j, p]:
                        continue
                    shift = np.ceil(delay)
                    advance = 2 * np.pi * (shift - delay) / tones
                    # The transform counts subcarriers from the lowest, so the sample ramp shifts them back down.
                    lowest = -2 * np.pi * (tones // 2) / tones
                    phase = turn * shift - advance * (tones // 2) - lowest * (work.symbol_samples - tones)
                    pending.source[count], pending.delay[count] = j, delay
                    fill_ramp(pending.over_tones[count], complex(1 / np.sqrt(tones)), advance)
                    fill_ramp(pending.over_samples[count], gain * complex(np.cos(phase), np.sin(phase)), turn + lowest)
                    fill_ramp(pending.over_symbols[count], complex(1), turn * work.symbol_samples)
                    count += 1
                    if count == len(pending.source):
                        _receive(pending, count, work, out[f, r])
                        count = 0
            _receive(pending, count, work, out[f, r])


@kernel(lanes, tiles, fft, allocates=False)
def _receive(pending: _Pending, count: int, work: _Workspace, out: ComplexArray) -> None:
    period, plan = work.symbol_samples, work.plan
    for group in range(work.sent.shape[1] if count else 0):
        late, rows = 0, 0  # whole symbols of delay in ``sums``, and its rows in use
        for p in range(count):
            source, delay = pending.source[p], pending.delay[p]
            if p == 0 or source != pending.source[p - 1] or delay != pending.delay[p - 1]:
                transform_scaled(plan, work.sent[source, group], pending.over_tones[p])
            symbols_late, shift = divmod(int(np.ceil(delay)), period)
            if symbols_late != late:
                _flush(work, group * WIDTH + late, rows, out)
                late, rows = symbols_late, 0
            rows = max(rows, shift + period)
            over_symbols = read(pending.over_symbols[p], group * WIDTH, WIDTH)
            over_samples = pending.over_samples[p]
            for i in range(period):
                turned = load(plan.output, work.sample_rows[np.uint64(i)]) * over_symbols
                store(
                    work.sums, shift + i, multiply_add(turned, over_samples[np.uint64(i)], load(work.sums, shift + i))
                )
        _flush(work, group * WIDTH + late, rows, out)


@kernel(lanes, tiles, allocates=False)
def _flush(work: _Workspace, first_symbol: int, rows: int, out: ComplexArray) -> None:
    """Add ``sums`` to the samples, lane i starting at symbol ``first_symbol + i``, and clear it."""
    period = work.symbol_samples
    for start in range(0, rows, period):  # the rows of this symbol, then those that spill into the next
        symbol = first_symbol + start // period
        inside = min(WIDTH, len(out) // period - symbol)
        columns = min(period, rows - start)
        if symbol >= 0:
            add_tile(out, symbol * period, period, inside, columns, work.sums[start:], work.in_order)
        else:  # a negative delay: part of the signal arrives before the first sample
            for lane in range(-symbol, inside):
                for i in range(columns):
                    value = complex(work.sums[start + i, 0, lane], work.sums[start + i, 1, lane])
                    out[(symbol + lane) * period + i] += value
    for i in range(rows):
        store(work.sums, i, zeros_like(out))
