"""Paths with a fractional delay or a Doppler shift.

Each gets its own IDFT, with the fraction of its delay as a phase ramp over the subcarriers, and is then shifted by
the delay rounded up. That equals the continuous-time signal at every sample. Each lane carries one symbol, and
frames whose paths differ only in gain share their ramps and fill the lanes together.
"""

from typing import Any, NamedTuple

import numpy as np

from linksim._base import fft, lanes, tiles
from linksim._base.arrays import Array, ComplexArray, IntArray
from linksim._base.fft import Transform, new_transform, transform_scaled
from linksim._base.jit import kernel
from linksim._base.lanes import WIDTH, load, multiply_add, new_tile, read, store, zeros_like
from linksim._base.scratch import per_thread
from linksim._base.tiles import NO_ROW, add_tile, fill_ramp, new_ramp, tile_order, to_tile
from linksim._channel.routes import Routes
from linksim._waveform.numerology import Numerology

_RAMP_BUDGET = 2**17  # values of phase ramps kept at once


class _Pending(NamedTuple):
    """Paths that are ready to be applied, each with its three phase ramps. All are late by the same whole symbols."""

    which: IntArray  # [path, (receiver, source, path)]
    over_tones: ComplexArray
    over_samples: ComplexArray
    over_symbols: ComplexArray


class _Workspace(NamedTuple):
    plan: Transform
    sample_rows: IntArray  # the transform's output row for each sample of a symbol
    in_order: IntArray
    sent: Array  # [source]: a tile of subcarriers
    is_loaded: IntArray  # [source]
    sums: Array  # a tile of received samples, two symbols long
    frame: IntArray  # [lane], or NO_ROW
    symbol: IntArray  # [lane]
    lane_gain: ComplexArray


def add_exact_paths(grid: ComplexArray, routes: Routes, ofdm: Numerology, out: ComplexArray) -> None:
    """Add the paths from ``grid[frame, source, symbol, subcarrier]`` to ``out[frame, receiver, sample]``."""
    _apply(grid, routes, *_workspace(ofdm, grid.shape[1], routes.gain[0].size, grid.dtype), out)


@per_thread
def _workspace(ofdm: Numerology, sources: int, paths: int, dtype: np.dtype[Any]) -> tuple[_Workspace, _Pending]:
    tones, period = ofdm.subcarriers, ofdm.symbol_samples
    work = _Workspace(
        plan=new_transform(tones, dtype),
        sample_rows=-np.arange(-ofdm.cyclic_prefix, tones) % tones,
        in_order=tile_order(np.arange(period + WIDTH), 0),
        sent=new_tile(sources * (tones + WIDTH), dtype).reshape(sources, -1, 2, WIDTH),
        is_loaded=np.zeros(sources, np.int64),
        sums=new_tile(2 * period + WIDTH, dtype),
        frame=np.zeros(WIDTH, np.int64),
        symbol=np.zeros(WIDTH, np.int64),
        lane_gain=np.zeros(WIDTH, dtype),
    )
    room = min(paths, max(32, _RAMP_BUDGET // (tones + period + ofdm.symbols)))
    ramps = (
        new_ramp((room, tones), dtype),
        new_ramp((room, period), dtype),
        new_ramp((room, ofdm.symbols), np.dtype(complex)),
    )
    return work, _Pending(np.empty((room, 3), np.int64), *ramps)


@kernel(lanes, tiles, fft, allocates=False)
def _apply(grid: ComplexArray, routes: Routes, work: _Workspace, pending: _Pending, out: ComplexArray) -> None:
    frames, receivers, sources, paths = routes.gain.shape
    first, period = np.int64(0), len(work.sample_rows)
    while first < frames:
        stop = first + 1
        while stop < frames and _differ_only_in_gain(routes, first, stop):
            stop += 1
        count = late = np.int64(0)
        for r in range(receivers):
            for j in range(sources):
                for p in range(paths):
                    if not routes.is_exact[first, r, j, p]:
                        continue
                    delay = routes.delay[first, r, j, p]
                    if count == len(pending.which) or int(np.ceil(delay)) // period != late:
                        _add_pending(grid, routes, pending, count, first, stop, work, out)
                        count, late = np.int64(0), np.int64(np.ceil(delay)) // period
                    pending.which[count, 0], pending.which[count, 1], pending.which[count, 2] = r, j, p
                    _fill_ramps(delay, routes.turn_rad[first, r, j, p], work, pending, count)
                    count += 1
        _add_pending(grid, routes, pending, count, first, stop, work, out)
        first = stop


@kernel(inline=True, allocates=False, inner=True)
def _differ_only_in_gain(routes: Routes, first: int, second: int) -> bool:
    _, receivers, sources, paths = routes.gain.shape
    for r in range(receivers):
        for j in range(sources):
            for p in range(paths):
                a, b = (first, r, j, p), (second, r, j, p)
                if (
                    routes.is_exact[a] != routes.is_exact[b]
                    or routes.delay[a] != routes.delay[b]
                    or routes.turn_rad[a] != routes.turn_rad[b]
                ):
                    return False
    return True


@kernel(tiles, inline=True, allocates=False, inner=True)
def _fill_ramps(delay: float, turn_rad: float, work: _Workspace, pending: _Pending, slot: int) -> None:
    tones, period, shift = len(work.plan.twiddles), len(work.sample_rows), np.ceil(delay)
    advance = 2 * np.pi * (shift - delay) / tones
    # The transform counts subcarriers from the lowest, so the ramp over samples shifts them back down.
    lowest = -2 * np.pi * (tones // 2) / tones
    phase = turn_rad * shift - advance * (tones // 2) - lowest * (period - tones)
    fill_ramp(pending.over_tones[slot], complex(1 / np.sqrt(tones)), advance)
    fill_ramp(pending.over_samples[slot], complex(np.cos(phase), np.sin(phase)), turn_rad + lowest)
    fill_ramp(pending.over_symbols[slot], complex(1), turn_rad * period)


@kernel(lanes, tiles, fft, allocates=False, inner=True)
def _add_pending(
    grid: ComplexArray,
    routes: Routes,
    pending: _Pending,
    count: int,
    frame: int,
    stop: int,
    work: _Workspace,
    out: ComplexArray,
) -> None:
    symbol = 0
    while count and frame < stop:
        for lane in range(WIDTH):
            work.frame[lane], work.symbol[lane] = frame if frame < stop else NO_ROW, symbol
            frame, symbol = (frame, symbol + 1) if symbol + 1 < grid.shape[2] else (frame + 1, 0)
        for source in range(len(work.is_loaded)):
            work.is_loaded[source] = 0
        _receive(grid, routes, pending, count, work, out)


@kernel(lanes, tiles, fft, inline=True, allocates=False, inner=True)
def _receive(
    grid: ComplexArray, routes: Routes, pending: _Pending, count: int, work: _Workspace, out: ComplexArray
) -> None:
    period, plan = len(work.sample_rows), work.plan
    receiver, source, delay = pending.which[0, 0], -1, 0.0
    late: Any = np.int64(0)  # whole symbols by which ``sums`` is delayed
    rows: Any = np.int64(0)  # of ``sums`` in use
    for slot in range(count):
        r, j, p = pending.which[slot, 0], pending.which[slot, 1], pending.which[slot, 2]
        if j != source or routes.delay[work.frame[0], r, j, p] != delay:
            source, delay = j, routes.delay[work.frame[0], r, j, p]
            _load_source(grid, j, work)
            transform_scaled(plan, work.sent[j], pending.over_tones[slot])
        late, shift = divmod(int(np.ceil(delay)), period)
        if r != receiver:
            _flush(work, receiver, late, rows, out)
            receiver, rows = r, 0
        rows = max(rows, shift + period)
        for lane in range(WIDTH):  # an idle lane carries zeros, so any gain will do
            work.lane_gain[lane] = (
                routes.gain[work.frame[lane], r, j, p] * pending.over_symbols[slot, work.symbol[lane]]
            )
        gains, over_samples = read(work.lane_gain, 0, WIDTH), pending.over_samples[slot]
        for i in range(period):
            turned = load(plan.output, work.sample_rows[i]) * gains
            store(work.sums, shift + i, multiply_add(turned, over_samples[i], load(work.sums, shift + i)))
    _flush(work, receiver, late, rows, out)


@kernel(lanes, tiles, inline=True, allocates=False, inner=True)
def _load_source(grid: ComplexArray, source: int, work: _Workspace) -> None:
    _, sources, symbols, tones = grid.shape
    if not work.is_loaded[source]:
        for lane in range(WIDTH):
            row = (work.frame[lane] * sources + source) * symbols + work.symbol[lane]
            work.plan.starts[lane] = NO_ROW if work.frame[lane] == NO_ROW else row * tones
        to_tile(grid, work.plan.starts, tones, work.sent[source], work.in_order)
        work.is_loaded[source] = 1


@kernel(lanes, tiles, allocates=False, inner=True)
def _flush(work: _Workspace, receiver: int, late: int, rows: int, out: ComplexArray) -> None:
    """Add ``sums`` to the receiver's samples, leaving out what falls outside the frame, and clear it."""
    (_, receivers, length), period = out.shape, len(work.sample_rows)
    # What spills into the next symbol goes first, so that the order of additions is the same wherever a group ends.
    for start in range((rows - 1) // period * period, -1, -period):
        for lane in range(WIDTH):
            sample = (work.symbol[lane] + late) * period + start
            heard = work.frame[lane] != NO_ROW and 0 <= sample < length
            work.plan.starts[lane] = (work.frame[lane] * receivers + receiver) * length + sample if heard else NO_ROW
        add_tile(out, work.plan.starts, min(period, rows - start), work.sums[start:], work.in_order)
    for i in range(rows):
        store(work.sums, i, zeros_like(out))
