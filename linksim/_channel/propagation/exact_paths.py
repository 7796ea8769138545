"""Paths with a fractional delay or a Doppler shift.

Each gets its own IDFT, with the fraction of its delay as a phase ramp over the subcarriers, and is then shifted by
the delay rounded up. That equals the continuous-time signal at every sample. Each lane carries one symbol, and
frames whose paths differ only in gain share their ramps and fill the lanes together. An array's antennas share each
IDFT.

The IDFT's last stage also rotates the samples by the Doppler phase and adds them up. Its butterfly k gives the samples
k + leg·gap, so the phase over k goes in its twiddles, and the phase over the legs in the gain. Where the transform
has no last stage of eight, it is finished first, and there is one leg.
"""

from typing import Any, NamedTuple

import numpy as np

from linksim._base.arrays import Array, ComplexArray, IntArray
from linksim._base.jit import kernel
from linksim._base.scratch import per_thread
from linksim._channel.propagation.kernel_paths import KernelPaths
from linksim._simd import fft, lanes, tiles
from linksim._simd.fft import Transform, butterfly_8, first_stages, new_transform
from linksim._simd.lanes import (
    WIDTH,
    Address,
    address,
    load,
    multiply_add,
    new_tile,
    read,
    row_address,
    store,
    write,
    zeros_like,
)
from linksim._simd.tiles import NO_ROW, add_tile, fill_ramp, new_ramp, tile_order, to_tile
from linksim._waveform.numerology import Numerology

_RAMP_BUDGET = 2**17  # values of phase ramps kept at once


class _Pending(NamedTuple):
    """Paths that are ready to be applied, each with its phase ramps. All are late by the same whole symbols."""

    which: IntArray  # [path, (receiver, source, flat index, shift)]
    over_tones: ComplexArray
    twiddles: ComplexArray
    over_legs: ComplexArray  # from a whole body before the prefix's end
    over_symbols: ComplexArray


class _Lanes(NamedTuple):
    """The symbols that are being received."""

    frame: IntArray  # or NO_ROW
    symbol: IntArray
    starts: IntArray
    gain: ComplexArray


class _Workspace(NamedTuple):
    plan: Transform
    prefix: int
    legs: int
    last_twiddles: ComplexArray
    highest_first: IntArray  # in this order of subcarriers, a forward transform gives the samples in theirs
    in_order: IntArray
    sent: Array  # [source]: a tile of subcarriers
    is_loaded: IntArray  # [source]
    almost: Array  # the transform before its last stage
    leg_gains: Array
    sums: Array  # [antenna]: a tile of received samples, two symbols long


def add_exact_paths(grid: ComplexArray, prepared: KernelPaths, ofdm: Numerology, out: ComplexArray) -> None:
    """Add the paths from ``grid[frame, source, symbol, subcarrier]`` to ``out[frame, receiver, sample]``."""
    _apply(grid, prepared, *_workspace(ofdm, grid.shape[1], prepared.gain.shape[1], prepared.antennas, grid.dtype), out)


@per_thread
def _workspace(
    ofdm: Numerology, sources: int, paths: int, antennas: int, dtype: np.dtype[Any]
) -> tuple[_Workspace, _Pending, _Lanes]:
    tones, period = ofdm.subcarriers, ofdm.symbol_samples
    plan, legs = new_transform(tones, dtype, eights=True), 8 if tones % 8 == 0 and tones > 8 else 1
    work = _Workspace(
        plan=plan,
        prefix=ofdm.cyclic_prefix,
        legs=legs,
        last_twiddles=plan.twiddles[-1] if legs > 1 else np.ones(tones, dtype),
        highest_first=tile_order(np.arange(tones)[::-1], tones),
        in_order=tile_order(np.arange(period), 0),
        sent=new_tile(sources * (tones + 1), dtype).reshape(sources, -1, 2, WIDTH),
        is_loaded=np.zeros(sources, np.int64),
        almost=new_tile(tones, dtype),
        leg_gains=new_tile(2 * legs, dtype),
        sums=new_tile(antennas * 2 * period, dtype).reshape(antennas, -1, 2, WIDTH),
    )
    capacity = min(paths, max(32, _RAMP_BUDGET // (2 * tones + ofdm.symbols)))
    ramps = (new_ramp((capacity, length), dtype) for length in (tones, tones, 2 * legs, ofdm.symbols))
    frame, symbol, starts = np.zeros((3, WIDTH), np.int64)
    group = _Lanes(frame, symbol, starts, np.zeros(WIDTH, dtype))
    return work, _Pending(np.empty((capacity, 4), np.int64), *ramps), group


@kernel(lanes, tiles, fft, allocates=False)
def _apply(
    grid: ComplexArray, prepared: KernelPaths, work: _Workspace, pending: _Pending, group: _Lanes, out: ComplexArray
) -> None:
    (frames, count), sources = prepared.gain.shape, grid.shape[1]
    first, period, paths = np.int64(0), grid.shape[3] + work.prefix, count // (out.shape[1] * sources)
    while first < frames:
        stop = first + 1
        while stop < frames and _differ_only_in_gain(prepared, first, stop):
            stop += 1
        path = 0
        while path < count:
            ready = late = np.int64(0)
            while path < count and ready < len(pending.which):
                if prepared.is_exact[first, path] and path // (paths * sources) % prepared.antennas == 0:
                    delay = prepared.delay[first, path]
                    symbols_late, shift = divmod(int(np.ceil(delay)), period)
                    if ready and symbols_late != late:
                        break
                    pending.which[ready, 0], pending.which[ready, 1] = divmod(path // paths, sources)
                    pending.which[ready, 2], pending.which[ready, 3] = path, shift
                    _fill_ramps(delay, prepared.doppler_rad[first, path], work, pending, ready)
                    ready, late = ready + 1, symbols_late
                path += 1
            frame, symbol = first, 0
            while ready and frame < stop:
                for lane in range(WIDTH):
                    group.frame[lane], group.symbol[lane] = frame if frame < stop else NO_ROW, symbol
                    frame, symbol = (frame, symbol + 1) if symbol + 1 < grid.shape[2] else (frame + 1, 0)
                _receive(grid, prepared, pending, ready, late, work, group, out)
        first = stop


@kernel(inline=True, allocates=False, inner=True)
def _differ_only_in_gain(prepared: KernelPaths, first: int, second: int) -> bool:
    for path in range(prepared.gain.shape[1]):
        a, b = (first, path), (second, path)
        if (
            prepared.is_exact[a] != prepared.is_exact[b]
            or prepared.delay[a] != prepared.delay[b]
            or prepared.doppler_rad[a] != prepared.doppler_rad[b]
        ):
            return False
    return True


@kernel(lanes, tiles, inline=True, allocates=False, inner=True)
def _fill_ramps(delay: float, doppler_rad: float, work: _Workspace, pending: _Pending, slot: int) -> None:
    tones, shift = len(work.last_twiddles), np.ceil(delay)
    # The transform counts subcarriers down from the highest, so the phase ramp over samples shifts them back up.
    highest = 2 * np.pi * ((tones - 1) // 2) / tones
    step, gap, twiddles = doppler_rad + highest, tones // work.legs, address(pending.twiddles[slot], 0)
    phase = highest * (shift - delay) + doppler_rad * (shift + work.prefix - tones)
    over_tones, over_symbols = pending.over_tones[slot], pending.over_symbols[slot]
    fill_ramp(address(over_tones, 0), tones, complex(tones**-0.5), 2 * np.pi * (delay - shift) / tones)
    fill_ramp(address(over_symbols, 0), len(over_symbols), complex(1), doppler_rad * (tones + work.prefix))
    fill_ramp(address(pending.over_legs[slot], 0), 2 * work.legs, complex(np.cos(phase), np.sin(phase)), step * gap)
    fill_ramp(twiddles, gap, complex(1), step)
    for k in range(gap - 1, -1, -1):  # backwards, since the twiddles overwrite that ramp
        phasor = twiddles[k]
        for row in range(k * work.legs, (k + 1) * work.legs):
            twiddles[row] = address(work.last_twiddles, 0)[row] * phasor


@kernel(lanes, tiles, fft, inline=True, allocates=False, inner=True)
def _receive(
    grid: ComplexArray,
    prepared: KernelPaths,
    pending: _Pending,
    ready: int,
    late: int,
    work: _Workspace,
    group: _Lanes,
    out: ComplexArray,
) -> None:
    _, sources, symbols, tones = grid.shape
    paths, almost = prepared.gain.shape[1], address(work.almost, 0)
    next_antenna = paths // out.shape[1]
    for j in range(sources):
        work.is_loaded[j] = 0
    source, delay, rows = -1, 0.0, np.int64(0)
    for slot in range(ready):
        receiver, j, path, shift = pending.which[slot]
        sent, own_delay = address(work.sent[j], 0), prepared.delay[group.frame[0], path]
        if not work.is_loaded[j]:
            starts = _starts(group, sources, j, symbols, 0, tones)
            to_tile(address(grid, 0), starts, tones, sent, address(work.highest_first, 0))
            work.is_loaded[j] = 1
        if j != source or own_delay != delay:
            source, delay, stages = j, own_delay, len(work.plan.stages) - (work.legs > 1)
            first_stages(work.plan, stages, sent, address(pending.over_tones[slot], 0), almost, tones)
        over_legs, twiddles = address(pending.over_legs[slot], 0), address(pending.twiddles[slot], 0)
        rows = max(rows, shift + work.prefix + tones)
        is_last = slot + 1 == ready or pending.which[slot + 1, 0] != receiver
        for antenna in range(prepared.antennas):
            own, sums = address(prepared.gain, path + antenna * next_antenna), address(work.sums[antenna], 0)
            _fill_gains(own, paths, address(pending.over_symbols[slot], 0), symbols, group)
            gains = read(group.gain, 0, WIDTH)
            for leg in range((tones - work.prefix) * work.legs // tones, 2 * work.legs):
                store(work.leg_gains, leg, gains * over_legs[leg])
            body = row_address(sums, shift + work.prefix)
            _add_last_stage(almost, twiddles, address(work.leg_gains, 0), body, tones, work.prefix, work.legs)
            if is_last:
                _flush(sums, work, group, receiver + antenna, late, rows, out)
        rows *= not is_last


@kernel(lanes, inline=True, allocates=False, inner=True)
def _fill_gains(gains: Address, stride: int, over_symbols: Address, symbols: int, group: _Lanes) -> None:
    """Each frame's gain, rotated to the start of each symbol. An idle lane carries zeros, so any gain will do."""
    lane = 0
    while lane < WIDTH and group.frame[lane] != NO_ROW:
        count = min(WIDTH - lane, symbols - group.symbol[lane])
        write(
            group.gain, lane, count, read(over_symbols, group.symbol[lane], count) * gains[group.frame[lane] * stride]
        )
        lane += count


@kernel(lanes, inline=True, allocates=False, inner=True)
def _starts(group: _Lanes, devices: int, device: int, symbols: int, late: int, width: int) -> Address:
    """Where each lane's symbol, or one so much later, starts in an array ``[frame, device, symbol, width]``."""
    frames, own, starts = address(group.frame, 0), address(group.symbol, 0), address(group.starts, 0)
    for lane in range(WIDTH):
        symbol = own[lane] + late
        inside = frames[lane] != NO_ROW and 0 <= symbol < symbols
        starts[lane] = ((frames[lane] * devices + device) * symbols + symbol) * width if inside else NO_ROW
    return starts


@kernel(lanes, fft, allocates=False, inner=True)
def _add_last_stage(
    almost: Address, twiddles: Address, gains: Address, body: Address, tones: int, prefix: int, legs: int
) -> None:
    gap = tones // legs
    for k in range(gap):
        place = gains, legs, row_address(body, k), gap, tones - prefix - k
        if legs == 1:
            _add_leg(load(almost, k) * twiddles[k], 0, place)
            continue
        values = butterfly_8(almost, twiddles, 8 * k, np.int64(1))
        _add_leg(values[0], 0, place)
        _add_leg(values[4], 4, place)
        _add_leg(values[1], 1, place)
        _add_leg(values[5], 5, place)
        _add_leg(values[2], 2, place)
        _add_leg(values[6], 6, place)
        _add_leg(values[3], 3, place)
        _add_leg(values[7], 7, place)


@kernel(lanes, inline=True, allocates=False, inner=True)
def _add_leg(value: Any, leg: int, place: tuple[Address, int, Address, int, int]) -> None:
    """Add a sample to the body, and to the prefix if it is late enough to be repeated there."""
    gains, legs, sums, gap, repeated_from = place
    row = leg * gap
    store(sums, row, multiply_add(value, load(gains, legs + leg), load(sums, row)))
    if row >= repeated_from:
        row -= legs * gap
        store(sums, row, multiply_add(value, load(gains, leg), load(sums, row)))


@kernel(lanes, tiles, inline=True, allocates=False, inner=True)
def _flush(
    sums: Address, work: _Workspace, group: _Lanes, receiver: int, late: int, rows: int, out: ComplexArray
) -> None:
    """Add ``sums`` to the receiver's samples, leaving out what falls outside the frame, and clear it."""
    (_, receivers, length), period = out.shape, work.sums.shape[1] // 2
    # What spills into the next symbol goes first, so that the order of additions is the same wherever a group ends.
    for spill in range(int(rows > period), -1, -1):
        starts = _starts(group, receivers, receiver, length // period, late + spill, period)
        part = row_address(sums, spill * period)
        add_tile(address(out, 0), starts, min(period, rows - spill * period), part, address(work.in_order, 0))
    for i in range(rows):
        store(sums, i, zeros_like(out))
