"""Ray tracers' path lists: NIST's JSON lines, and arrays of gains and delays as Sionna RT gives them."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from linksim._base.arrays import Array
from linksim._base.errors import InputError, warn
from linksim._channel.paths import Paths
from linksim._io.array_files import check_size, check_values, describe, is_array_file, list_arrays, select_links
from linksim._io.channel_files import warn_of_silent_links
from linksim._io.text import read_text

MAX_DELAY_S = 1e-3  # 300 km

_ARRAY_NAMES = (("a", "tau"), ("gains", "delays"), ("gain", "delay"))
_NIST_FIELDS = ("Delay", "Gain", "Phase")
_BETWEEN_RECORDS = re.compile(r"[\s,\[\]\ufeff\x1e]*")
# Sionna's layouts, by the number of axes of a and tau: whether a has a batch axis and a time-step axis.
_SIONNA_LAYOUTS = {
    **dict.fromkeys([(5, 5), (5, 3)], (False, False)),
    **dict.fromkeys([(6, 5), (6, 3)], (False, True)),
    **dict.fromkeys([(6, 6), (6, 4)], (True, False)),
    **dict.fromkeys([(7, 6), (7, 4)], (True, True)),
}


def read_path_lists(
    path: Path, *, receiver: int = 0, links: tuple[int, ...] | None = None, carrier_hz: float = 0.0
) -> Paths:
    """The paths ``[snapshot, device, path]`` from each transmitter to ``receiver``, padded with zero gains.

    Delays are in seconds, as stored. ``links`` counts the transmitters from 0, in ascending order.
    NIST's phases leave out the carrier's turn over the delay, so ``carrier_hz`` adds it to them.
    """
    stored = _read_arrays(path, receiver) if is_array_file(path) else _read_nist(path, receiver)
    gain, delay = (select_links(values, links, str(path)) for values in stored)
    absent = (gain == 0) | (delay == -1)  # Sionna marks an invalid path by a delay of -1
    gain, delay = np.where(absent, 0j, gain), np.where(absent, 0.0, delay)
    if absent.all():
        raise InputError(
            f"{path} has no path to receiver {receiver}: every gain is zero. Check uplink.receiver and uplink.links."
        )
    axes, advice = ("snapshot", "link", "path"), "Mend it, or give that path a gain of 0."
    check_values(gain, str(path), axes, advice)
    if delay.any():
        check_values(delay, f"{path} (delays)", axes, advice)
    if delay.min() < 0:
        raise InputError(f"{path} has a negative delay, {delay.min():g}. Give delays from 0 up, or -1 for no path.")
    if delay.max() > MAX_DELAY_S:
        raise InputError(
            f"{path} has a delay of {delay.max():g}, over the limit of {MAX_DELAY_S:g} s, so its delays seem not to "
            "be in seconds. Save them in seconds: multiply nanoseconds by 1e-9, and microseconds by 1e-6."
        )
    warn_of_silent_links(gain, links, str(path))
    if not is_array_file(path):
        gain = np.exp(-2j * np.pi * carrier_hz * delay) * gain
    needed = np.flatnonzero(~absent.all(axis=(0, 1)))
    return Paths(gain[..., needed], delay[..., needed])


def _read_arrays(path: Path, receiver: int) -> tuple[Array, Array]:
    arrays = list_arrays(path)
    names = next((pair for pair in _ARRAY_NAMES if set(pair) <= set(arrays)), None)
    if names is None:
        raise InputError(
            f"{path} holds {describe(list(arrays.values()))}, but a path list needs two arrays named a and tau, or "
            'gains and delays. Save them so, or set uplink.model = "file" for responses and taps.'
        )
    gain, delay = (arrays[name].load() for name in names)
    if np.iscomplexobj(delay):
        raise InputError(f"{path}: {names[1]} is complex. Save real delays in seconds; are the two arrays swapped?")
    mismatch = InputError(
        f"{path}: {names[0]} has shape {gain.shape} and {names[1]} has shape {delay.shape}, which do not fit. Save "
        "both as [device, path] or [snapshot, device, path], or as Sionna RT's Paths.cir() returns them."
    )
    if gain.ndim >= 6 and len(gain) == 2 and not np.iscomplexobj(gain):  # Sionna's pair of real and imaginary parts
        gain = gain[0] + 1j * gain[1]
    if (gain.ndim, delay.ndim) in _SIONNA_LAYOUTS:
        return _from_sionna(gain, delay, receiver, path, mismatch)
    if not 1 <= delay.ndim <= gain.ndim <= 3 or delay.shape[-1] != gain.shape[-1]:
        raise mismatch
    _check_receiver(receiver, [0], path)
    gain = gain.reshape((1,) * (3 - gain.ndim) + gain.shape)
    try:
        return gain, np.broadcast_to(delay, gain.shape)
    except ValueError:
        raise mismatch from None


def _from_sionna(gain: Array, delay: Array, receiver: int, path: Path, mismatch: InputError) -> tuple[Array, Array]:
    """From [batch, receiver, its antenna, transmitter, its antenna, path, time step]; each step is a snapshot."""
    has_batch, has_steps = _SIONNA_LAYOUTS[gain.ndim, delay.ndim]
    if not has_batch:
        gain, delay = gain[None], delay[None]
    if not has_steps:
        gain = gain[..., None]
    if delay.ndim == 4:  # a synthetic array's antennas share their delays
        delay = delay[:, :, None, :, None]
    if any(delay.shape[axis] != gain.shape[axis] for axis in (0, 1, 3, 5)):
        raise mismatch
    _check_receiver(receiver, list(range(gain.shape[1])), path)
    if gain.shape[2] * gain.shape[4] > 1:
        _warn_of_antennas(path)
    gain = np.moveaxis(gain[:, receiver, 0, :, 0], -1, 1)
    delay = np.broadcast_to(delay[:, None, receiver, 0, :, 0], gain.shape)
    return gain.reshape(-1, *gain.shape[2:]), delay.reshape(-1, *gain.shape[2:])


def _read_nist(path: Path, receiver: int) -> tuple[Array, Array]:
    """One record per directed link and pair of antenna arrays, with a list of paths for each time step."""
    receivers: set[int] = set()
    found: dict[tuple[int, ...], tuple[int, list[Array]]] = {}
    for line, record in _json_records(path):
        place = f"{path}, line {line}"
        missing = [key for key in ("TX", "RX", *_NIST_FIELDS) if not isinstance(record, dict) or key not in record]
        if missing:
            raise InputError(f"{place} has no {missing[0]}. Each record needs TX, RX, Delay, Gain and Phase.")
        to, *link = (_node(record, key, place) for key in ("RX", "TX", "PAA_TX", "PAA_RX"))
        receivers.add(to)
        if to == receiver:
            if tuple(link) in found:
                raise InputError(f"{place} repeats the link of line {found[tuple(link)][0]}. Keep one of them.")
            found[tuple(link)] = line, _time_steps(record, place)
    _check_receiver(receiver, sorted(receivers), path)
    first_arrays = {link[0]: found[link] for link in sorted(found, reverse=True)}
    if len(first_arrays) < len(found):
        _warn_of_antennas(path)
    devices = [first_arrays[node] for node in sorted(first_arrays)]
    snapshots = max(len(steps) for _, steps in devices)
    shape = (snapshots, len(devices), max(step.shape[1] for _, steps in devices for step in steps))
    check_size(shape, str(path))
    gain, delay = np.zeros(shape, complex), np.zeros(shape)
    for device, (line, steps) in enumerate(devices):
        if len(steps) != snapshots and any(step.size for step in steps):
            raise InputError(
                f"{path}, line {line} has {len(steps)} time steps, but another link has {snapshots}. "
                "Give every link the same number, with [] for a step without paths."
            )
        for snapshot, (delays, decibels, phases) in enumerate(steps):
            with np.errstate(over="ignore", invalid="ignore"):
                gain[snapshot, device, : len(delays)] = 10 ** (decibels / 20) * np.exp(1j * phases)
            delay[snapshot, device, : len(delays)] = delays
    return gain, delay


def _json_records(path: Path) -> Iterator[tuple[int, Any]]:
    """JSON objects with their lines, whether one to a line, indented, or in one array."""
    text, decoder = read_text(path), json.JSONDecoder()
    line, previous, end = 1, 0, 0
    while (gap := _BETWEEN_RECORDS.match(text, end)) and gap.end() < len(text):
        line, previous = line + text.count("\n", previous, gap.end()), gap.end()
        try:
            record, end = decoder.raw_decode(text, previous)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{path}, line {line}: {text[previous : previous + 30]!r} does not start a whole JSON record "
                f"({error}). Give NIST's JSON lines, or arrays a and tau in a .npz, .mat or .h5 file."
            ) from None
        yield line, record


def _node(record: dict[str, Any], key: str, place: str) -> int:
    value = record.get(key, 0)
    if not re.fullmatch(r"\d{1,9}(\.0)?", str(value)):
        raise InputError(f"{place}: {key} is {value!r}. Give a whole number from 0 up.")
    return int(float(value))


def _time_steps(record: dict[str, Any], place: str) -> list[Array]:
    """For each time step, [delay, gain in dB, phase] by path. A flat list is one step."""
    fields = []
    for key in _NIST_FIELDS:
        value = record[key]
        steps = value if isinstance(value, list) and any(isinstance(step, list) for step in value) else [value]
        try:
            fields.append([np.array(step, float).reshape(-1) for step in steps])
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{place}: {key} is not a list of numbers ({error}). Mend it.") from None
        if any(np.isnan(step).any() for step in fields[-1]):
            raise InputError(f"{place}: {key} holds null or NaN. Mend that path, or remove it from all three lists.")
    if len({tuple(map(len, field)) for field in fields}) > 1:
        raise InputError(f"{place}: Delay, Gain and Phase differ in length. Give each one value per path.")
    return [np.stack(step) for step in zip(*fields, strict=True)]


def _check_receiver(receiver: int, receivers: list[int], path: Path) -> None:
    if not receivers:
        raise InputError(f"{path} holds no links. Save it again with its records.")
    if receiver not in receivers:
        choices = ", ".join(map(str, receivers[:20])) + (", ..." if len(receivers) > 20 else "")
        raise InputError(f"{path} has no receiver {receiver}. Set uplink.receiver to one of: {choices}.")


def _warn_of_antennas(path: Path) -> None:
    message = f"{path} has several antennas per node, and the first of each is used. To use another, save it alone."
    warn(message)
