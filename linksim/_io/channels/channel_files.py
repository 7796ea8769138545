"""Users' channel responses, taps and precoders, as [snapshot, device, subcarrier or tap]."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from linksim._base.arrays import Array, ComplexArray
from linksim._base.errors import InputError, warn
from linksim._io.array_files import StoredArray, check_values, is_array_file, list_arrays, pick_array, select_links
from linksim._io.channels.complex_tables import ComplexTable, axis_of, read_complex_table
from linksim._io.channels.response_checks import warn_if_misread
from linksim._io.channels.tone_axis import FREQUENCY_WORDS, HERTZ, INDEX_WORDS, ToneAxis, on_subcarriers
from linksim._io.channels.touchstone import is_touchstone, read_touchstone
from linksim._io.tables.delimited import name_words
from linksim._waveform.numerology import Numerology

_AXES = ("snapshot", "device", "subcarrier")
_ARRAY_AXES = ("snapshot", "antenna", "device", "subcarrier")


@dataclass(frozen=True)
class ChannelLayout:
    """How a file holds its channels. Each field is the ``uplink`` key of the same name."""

    variable: str | None = None
    axes: tuple[str, ...] | None = None
    links: tuple[int, ...] | None = None
    columns: tuple[int, int] | None = None
    domain: Literal["frequency", "taps"] = "frequency"
    order: Literal["centred", "fft"] = "centred"


def read_channels(path: Path, layout: ChannelLayout, ofdm: Numerology) -> ComplexArray:
    """``[snapshot, link, subcarrier or tap]``. Responses are centred, and 0 on the null subcarriers.

    A file with an axis of antennas gives ``[snapshot, antenna, link, subcarrier or tap]``.
    """
    is_taps = layout.domain == "taps"
    if is_taps and layout.order == "fft":
        raise InputError(f'{path}: uplink.order = "fft" is for responses, but uplink.domain is "taps". Remove one.')
    subcarriers = None if is_taps else ofdm.subcarriers
    stored, label = _load(path, layout.variable, "uplink.variable", "uplink_response", subcarriers, layout.axes is None)
    if stored.names_axes and "antenna" in (layout.axes or ()):
        raise InputError(f'{label} is a table or sweep of links, and has no "antenna" axis. Save it as an array.')
    values = stored.values if stored.names_axes else _arrange(stored.values, layout, ofdm, label)
    leading = values.shape[:-2]  # each antenna is checked and placed as a further snapshot
    values = values.reshape(-1, *values.shape[-2:])
    shape, tones, order = values.shape, stored.tones, str(layout.order)
    values = select_links(values, layout.links, label)
    if tones is not None and len(tones.values) == shape[-1]:
        ascending = np.argsort(tones.values, kind="stable")
        values, tones = (
            values[..., ascending],
            tones._replace(values=_select_columns(tones.values[ascending], layout.columns, label)),
        )
    else:
        tones = None
    values = _select_columns(values, layout.columns, label)
    if is_taps:
        channels = _taps(values, None if layout.columns else tones, ofdm, label)
    else:
        if tones is not None and (tones.is_frequency or tones.values[0] < 0):
            order = "stated"
        # Columns that are cut from a wider band are a band of their own, whatever their indices were.
        placed = (
            on_subcarriers(values, tones, order, ofdm, label)
            if tones and (tones.is_frequency or not layout.columns)
            else None
        )
        if placed is None and values.shape[-1] not in (ofdm.subcarriers, ofdm.used_count):
            raise InputError(_wrong_count(label, stored, shape, values.shape[-1], layout, ofdm))
        as_stored = _on_all_subcarriers(values, order, ofdm) if placed is None else placed
        channels = np.where(ofdm.used, as_stored, 0)
    axes = ("snapshot", "link", "tap" if is_taps else "column")
    advice = "Mend it, or leave it out with uplink.links, uplink.columns or ofdm.null_subcarriers."
    check_values(channels, label, axes, advice)
    if not is_taps:
        warn_if_misread(as_stored, ofdm, order, label)
    if looks_like_decibels(values):
        warn(f"{label} is real and never positive, so it may be in dB. It is read as amplitudes: save 10^(dB/20).")
    elif not np.iscomplexobj(values) and np.ptp(values, axis=-1).any() and not (is_taps and is_array_file(path)):
        message = f"{label} has no imaginary parts. If they were lost or are stored apart, save one complex array."
        warn(message)
    channels = channels.reshape(leading + channels.shape[1:])
    warn_of_silent_links(channels, layout.links, label)
    return channels


def _taps(values: Array, labels: ToneAxis | None, ofdm: Numerology, label: str) -> ComplexArray:
    """Taps that are numbered from 0 or 1 start at no delay, and later ones keep their delay."""
    if labels is not None and labels.is_frequency:
        raise InputError(f'{label}: {labels.name} holds frequencies, but uplink.domain is "taps". Remove that key.')
    first = 0 if labels is None else int(labels.values[0])
    if first < 0:
        warn(f"{label} has taps from {first}, so every link is delayed by {-first} samples.")
    if (count := values.shape[-1] + (late := first * (first > 1))) > ofdm.subcarriers:
        raise InputError(
            f"{label} has {count} taps, more than the {ofdm.subcarriers} samples of a symbol. "
            "Choose the taps with uplink.columns = [start, stop], or name the axes with uplink.axes."
        )
    return np.pad(values.astype(complex), [(0, 0), (0, 0), (late, 0)])


def looks_like_decibels(values: Array) -> bool:
    return not np.iscomplexobj(values) and values.size > 1 and values.max() <= 0 and values.min() < -1


def read_precoders(path: Path, variable: str | None, ofdm: Numerology, devices: int) -> ComplexArray:
    """``[snapshot, device, subcarrier]`` in √mW, centred, and 0 on the null subcarriers."""
    stored, label = _load(path, variable, "design.variable", "precoder", ofdm.subcarriers)
    values = stored.values
    if stored.names_axes and stored.tones is not None:
        placed = on_subcarriers(values, stored.tones, "centred", ofdm, label)
        values = values if placed is None else placed
    if values.shape[1:] == (1,) and devices == 1:
        values = values.T
    values = values.reshape((1,) * (3 - values.ndim) + values.shape)
    if values.ndim > 3 or values.shape[1] != devices or values.shape[2] not in (ofdm.subcarriers, ofdm.used_count):
        raise InputError(
            f"{label} has shape {stored.values.shape}, but design.file needs [device, subcarrier] = "
            f"({devices}, {ofdm.subcarriers}), with or without a first axis of snapshots. Save it in that shape, "
            "pick another array with design.variable, or change the devices or ofdm.subcarriers."
        )
    as_stored = _on_all_subcarriers(values, "centred", ofdm)
    precoders = np.where(ofdm.used, as_stored, 0)
    check_values(precoders, label, ("snapshot", "device", "column"))
    if np.nan_to_num(as_stored[..., ~ofdm.used]).any():
        message = f"{label} puts power on ofdm.null_subcarriers, which is dropped. Check that it is in centred order."
        warn(message)
    return precoders


def warn_of_silent_links(gains: Array, links: tuple[int, ...] | None, label: str) -> None:
    """Warn of dead antennas, and of links that are 0 in a snapshot, in ``gains[snapshot, any antenna, link, :]``."""
    empty = np.count_nonzero(gains, axis=-1).reshape(len(gains), -1, gains.shape[-2]) == 0
    silent = empty.all(1)
    if (dead := empty.all((0, 2))).any() and not dead.all():
        warn(
            f"{label}: antennas {np.flatnonzero(dead).tolist()} of {len(dead)} are 0 for every device, so they seem to "
            "be dead. The design does without them."
        )
    if silent.any():
        names = [links[link] if links else int(link) for link in np.flatnonzero(silent.any(axis=0))]
        warn(
            f"{label}: links {names} carry nothing in {silent.any(axis=1).sum()} of {len(silent)} snapshots, "
            "so their devices are not heard there. Choose others with uplink.links."
        )


def _load(
    path: Path, variable: str | None, key: str, own_name: str, subcarriers: int | None, uses_axes: bool = True
) -> tuple[ComplexTable, str]:
    """The stored values, and their name for messages."""
    if is_touchstone(path):
        return read_touchstone(path, variable, key), str(path)
    if is_array_file(path):
        array = pick_array(path, variable, key, own_name)
        return _described(array, uses_axes), array.label
    if variable is not None:
        raise InputError(f"{path} is a text table, which has no variables, but {key} is {variable!r}. Remove that key.")
    return read_complex_table(path, subcarriers), str(path)


def _described(array: StoredArray, uses_axes: bool) -> ComplexTable:
    """The array, with the names of its axes and the labels of its subcarriers, where its file has them."""
    if array.units.lower().startswith("db"):
        raise InputError(f"{array.label} has the units {array.units!r}. Save complex amplitudes.")
    values, tones = array.load(), None
    for other in list_arrays(array.path, with_scales=True).values():
        words, size = name_words(other.name.rpartition("/")[2].rpartition(".")[2]) or [""], math.prod(other.shape)
        is_labels = words[0] in FREQUENCY_WORDS | INDEX_WORDS and set(words[1:]) <= {*HERTZ, "index", "indices", "idx"}
        if is_labels and not other.is_complex and size > 1 and size in array.shape and size in other.shape:
            labels = other.load().ravel()
            if np.isfinite(labels).all() and len(np.unique(labels)) == size:
                tones = ToneAxis.named(np.sort(labels), f"variable {other.name}", words)._replace(values=labels)
                is_frequency = tones.is_frequency or other.units.lower() in HERTZ
                if is_frequency and (unit_hz := other.unit(HERTZ, tones.unit_hz)):
                    tones = tones._replace(is_frequency=True, unit_hz=unit_hz)
    axes = [axis_of((name_words(name) or [""])[0]) for name in array.axes]
    if axes.count("device") == 2 and "antenna" in array.axes:  # alone, an axis of antennas is one of links
        axes[list(array.axes).index("antenna")] = "antenna"
    if not uses_axes or "subcarrier" not in axes or len(set(axes) & set(_ARRAY_AXES)) < len(axes):
        return ComplexTable(values, tones=tones)
    values = _in_order(values, axes)
    if tones is not None and len(tones.values) == values.shape[-1]:
        ascending = np.argsort(tones.values)
        return ComplexTable(values[..., ascending], True, tones._replace(values=tones.values[ascending]))
    return ComplexTable(values, True)


def _in_order(values: Array, axes: Sequence[str | None]) -> Array:
    order = _ARRAY_AXES if "antenna" in axes else _AXES
    named = [*axes, *(axis for axis in order if axis not in axes)]
    return values.reshape(values.shape + (1,) * (len(named) - len(axes))).transpose([named.index(a) for a in order])


def _arrange(values: Array, layout: ChannelLayout, ofdm: Numerology, label: str) -> Array:
    """Bring the stored axes into the order of ``_AXES``, adding those that are absent."""
    shape = values.shape
    if layout.axes is None:
        is_column = shape[1:] == (1,) and layout.domain == "frequency" and ofdm.subcarriers > 1
        axes = list(_AXES[-1:] if is_column else _AXES[-max(values.ndim, 1) :])
    else:
        axes = ["subcarrier" if axis == "tap" else axis for axis in layout.axes]
        if "subcarrier" not in axes or len(set(axes)) < len(axes) or not set(axes) <= set(_ARRAY_AXES):
            raise InputError(
                f"{label}: uplink.axes is {json.dumps(layout.axes)}. Name each stored axis once, from "
                '"snapshot", "device", "antenna" and "subcarrier" or "tap"; the last of these is required.'
            )
    if values.ndim > len(axes):
        values = values.squeeze()
        if values.ndim < len(axes) and layout.axes is None:
            axes = axes[-max(values.ndim, 1) :]
    elif values.ndim >= 2:
        values = values.reshape(shape + (1,) * (len(axes) - values.ndim))  # MATLAB drops trailing axes of length 1
    if values.ndim != len(axes):
        advice = "Set uplink.axes to one name per axis" if 0 < values.ndim <= 4 else "Save it with one to four axes"
        raise InputError(f"{label} has shape {shape}, which does not fit the axes {json.dumps(axes)}. {advice}.")
    return _in_order(values, axes)


def _select_columns(values: Array, columns: tuple[int, int] | None, label: str) -> Array:
    if columns is None:
        return values
    start, stop = columns
    if not 0 <= start < stop <= values.shape[-1]:
        raise InputError(
            f"{label} has {values.shape[-1]} columns, but uplink.columns is {list(columns)}. "
            f"Give [start, stop] with 0 <= start < stop <= {values.shape[-1]}, or name the axes with uplink.axes."
        )
    return values[..., start:stop]


def _on_all_subcarriers(values: Array, order: str, ofdm: Numerology) -> ComplexArray:
    """Centre values that cover either every subcarrier or the used ones alone."""
    positions = np.arange(ofdm.subcarriers)
    if order == "fft":
        positions = np.fft.ifftshift(positions)
    if values.shape[-1] != ofdm.subcarriers:
        positions = positions[ofdm.used[positions]]
    centred = np.zeros((*values.shape[:-1], ofdm.subcarriers), complex)
    centred[..., positions] = values
    return centred


def _wrong_count(
    label: str, stored: ComplexTable, arranged: tuple[int, ...], found: int, layout: ChannelLayout, ofdm: Numerology
) -> str:
    wanted, shape = ofdm.subcarriers, stored.values.shape
    mends = []
    if not stored.names_axes and arranged[-1] != wanted and wanted in shape and len(shape) <= 3:
        axes = list(_AXES[3 - len(shape) : 2])
        axes.insert(shape.index(wanted), "subcarrier")
        mends.append(f"name the axes, such as uplink.axes = {json.dumps(axes)}")
    if arranged[-1] >= wanted:
        mends.append(f"choose {wanted} of its {arranged[-1]} columns with uplink.columns = [start, stop]")
    if found == 2 and not np.iscomplexobj(stored.values):
        mends.append("join its real and imaginary parts into one complex array")
    if found < wanted:
        mends.append(f"list the {wanted - found} that it leaves out in ofdm.null_subcarriers")
    mends.append(f"set ofdm.subcarriers = {found}, if it has every bin of a DFT at ofdm.spacing_hz")
    if found < wanted:
        mends.append('set uplink.domain = "taps" if these are taps')
    selected = f" in uplink.columns = {list(layout.columns)}" if layout.columns else ""
    return (
        f"{label} has shape {shape}, with {found} subcarriers{selected}, but ofdm.subcarriers is {wanted}. "
        f"To mend it, {'; or '.join(mends)}."
    )
