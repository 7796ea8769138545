"""The JSON output of NIST's quasi-deterministic ray tracer."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from linksim._base.arrays import Array
from linksim._base.errors import InputError
from linksim._io.array_files import check_size
from linksim._io.channels.traces import Ends, Trace, warn_of_antennas
from linksim._io.text import read_text

_FIELDS = ("Delay", "Gain", "Phase")
_KEYS = {key.lower().replace("_", ""): key for key in ("TX", "RX", "PAA_TX", "PAA_RX", *_FIELDS, "Doppler")}
_BETWEEN_RECORDS = re.compile(r"[\s,\[\]\ufeff\x1e]*")


def read_nist(path: Path, ends: Ends) -> Trace:
    """One record per directed link and pair of antenna arrays, with a list of paths for each time step."""
    ends.chosen_antennas(1, path)  # its phased arrays are radios of their own, and it lists no elements
    records = list(_link_records(path))
    receivers, transmitters = (sorted({nodes[side] for _, nodes, _ in records}) for side in (0, 1))
    reverse = ends.is_reversed(receivers, transmitters, path)
    found: dict[tuple[int, ...], tuple[int, list[Array]]] = {}
    for line, (to, source, *arrays), record in records:
        access_point, link = (source, (to, *arrays)) if reverse else (to, (source, *arrays))
        if access_point == ends.receiver:
            if link in found:
                raise InputError(f"{path}, line {line} repeats the link of line {found[link][0]}. Keep one of them.")
            found[link] = line, _time_steps(record, f"{path}, line {line}")
    first_arrays = {link[0]: found[link] for link in sorted(found, reverse=True)}
    if len(first_arrays) < len(found):
        warn_of_antennas(path)
    devices = [first_arrays[node] for node in sorted(first_arrays)]
    snapshots = max(len(steps) for _, steps in devices)
    shape = (snapshots, len(devices), max(step.shape[1] for _, steps in devices for step in steps))
    check_size(shape, str(path))
    gain, delay_s, doppler_hz = np.zeros(shape, complex), np.zeros(shape), np.zeros(shape)
    for device, (line, steps) in enumerate(devices):
        if len(steps) != snapshots and any(step.size for step in steps):
            raise InputError(
                f"{path}, line {line} has {len(steps)} time steps, but another link has {snapshots}. "
                "Give every link the same number, with [] for a step without paths."
            )
        for snapshot, (delays, decibels, phases, *shifts) in enumerate(steps):
            at = np.s_[snapshot, device, : len(delays)]
            with np.errstate(over="ignore", invalid="ignore"):
                gain[at] = 10 ** (decibels / 20) * np.exp(1j * phases)
            delay_s[at], doppler_hz[at] = delays, shifts[0] if shifts else 0
    return Trace(gain, delay_s, doppler_hz if doppler_hz.any() else None, "nist", snapshots)


def _link_records(path: Path) -> Iterator[tuple[int, list[int], dict[str, Any]]]:
    """Each record's line; its receiver, transmitter and their arrays; and its fields, in whichever case they came."""
    for line, stored in _json_records(path):
        place, fields = f"{path}, line {line}", stored.items() if isinstance(stored, dict) else ()
        record = {_KEYS.get(key.lower().replace("_", ""), ""): value for key, value in fields}
        if missing := [key for key in ("TX", "RX", *_FIELDS) if key not in record]:
            raise InputError(f"{place} has no {missing[0]}. Each record needs TX, RX, Delay, Gain and Phase.")
        yield line, [_node(record, key, place) for key in ("RX", "TX", "PAA_TX", "PAA_RX")], record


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
    """For each time step, [delay, gain in dB, phase, any Doppler shift] by path. A flat list is one step."""
    fields = []
    for key in _FIELDS + ("Doppler",) * ("Doppler" in record):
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
