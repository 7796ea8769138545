"""Warnings for frequency responses that load, but look misread."""

import numpy as np

from linksim._base.arrays import BoolArray, ComplexArray, FloatArray
from linksim._base.errors import warn
from linksim._waveform.numerology import Numerology

_FEWEST_SUBCARRIERS = 16
_SAMPLE_ROWS = 512
_WEAK, _STRONG = 0.01, 30.0  # a tone's power over the median tone's, past which it may be no part of the channel
_CLIFF = 20.0  # a power ratio between neighbours that fading does not give


def warn_if_misread(response: ComplexArray, ofdm: Numerology, order: str, label: str) -> None:
    """``response[..., subcarrier]`` is centred on the belief that the file has ``order``, with its nulls as stored.

    An order that is ``"stated"`` by the file itself is not in doubt.
    """
    if ofdm.subcarriers < _FEWEST_SUBCARRIERS:
        return
    rows = response.reshape(-1, ofdm.subcarriers)
    rows = np.nan_to_num(rows[:: -(-len(rows) // _SAMPLE_ROWS)], posinf=0, neginf=0)
    if not rows.any():
        return
    rows = rows / np.abs(rows).max()
    power = np.mean(np.abs(rows) ** 2, axis=0)
    seam = (ofdm.subcarriers + (order == "centred")) // 2  # where the band's ends meet if the order is the other
    if order != "stated" and (_has_guard_at(seam, power, ofdm.used) or _jumps_at(seam, rows, ofdm.used)):
        other = "fft" if order == "centred" else "centred"
        message = (
            f"{label} is read in {order} order, but the edges of its band seem to lie in the middle. "
            f'If so, set uplink.order = "{other}".'
        )
    elif (junk := _junk_tones(power, ofdm.used) & (power > 0) & ofdm.used).any():
        message = (
            f"{label}: subcarriers {ofdm.indices[junk].tolist()} seem to be null ones that hold junk, since their "
            "power is far from their neighbours'. If so, add them to ofdm.null_subcarriers."
        )
    else:
        return
    warn(message)


def _run_length(flags: BoolArray) -> int:
    """How many flags are set before the first that is not."""
    return int(np.argmin(np.append(flags, False)))


def _is_cliff(one: float, other: float) -> bool:
    return max(one, other) > _CLIFF * min(one, other)


def _outliers(power: FloatArray) -> BoolArray:
    typical = np.median(power[power > 0])
    return (power < _WEAK * typical) | (power > _STRONG * typical)


def _has_guard_at(seam: int, power: FloatArray, used: BoolArray) -> bool:
    """Whether a sharp-edged hole lies at the seam, wider than any at the two ends."""
    empty = power < _WEAK * np.percentile(power, 75)
    start, stop = seam - _run_length(empty[:seam][::-1]), seam + _run_length(empty[seam:])
    at_ends = _run_length(empty) + _run_length(empty[::-1])
    if stop - start < max(3, at_ends + 1) or start == 0 or stop == len(power) or not used[start:stop].any():
        return False
    return bool(min(power[start - 1], power[stop]) > _CLIFF * power[start:stop].mean())


def _jumps_at(seam: int, rows: ComplexArray, used: BoolArray) -> bool:
    """Whether the response breaks at the seam alone, and runs on smoothly from its last tone to its first.

    Taps on whole samples make a periodic response, which is as smooth in one order as in the other.
    """
    valid = used & rows.any(axis=0)
    steps = np.mean(np.abs(rows - np.roll(rows, 1, axis=-1)) ** 2, axis=0) * (valid & np.roll(valid, 1))
    elsewhere = np.delete(steps, seam)
    return bool(np.count_nonzero(elsewhere) >= _FEWEST_SUBCARRIERS - 2 and steps[seam] > 6 * elsewhere.max())


def _junk_tones(power: FloatArray, used: BoolArray) -> BoolArray:
    """Guard bands and a centre tone whose power is cut off from that of the tones beside them."""
    count = len(power)
    odd = _outliers(power) | ~used
    junk = np.zeros(count, bool)
    low, high = _run_length(odd), count - _run_length(odd[::-1])
    if low >= high:
        return junk

    def is_edge(outside: int, inside: int) -> bool:
        return not used[outside] or _is_cliff(power[outside], power[inside])

    has_guards = (
        low > 0 and high < count and low + count - high >= 3 and is_edge(low - 1, low) and is_edge(high, high - 1)
    )
    junk[:low] = junk[high:] = has_guards
    centre = count // 2
    start, stop = centre + 1 - _run_length(odd[centre::-1]), centre + _run_length(odd[centre:])
    if low < start < stop < high and is_edge(start, start - 1) and is_edge(stop - 1, stop):
        junk[start:stop] = has_guards or power[centre] > power[stop]  # without guards, a dip may be a fade
    return junk
