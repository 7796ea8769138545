"""Path lists in array files: your own gains and delays, and those of Sionna RT."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from linksim._base.arrays import Array
from linksim._base.errors import InputError
from linksim._io.array_files import StoredArray, describe, list_arrays
from linksim._io.channels.channel_files import looks_like_decibels
from linksim._io.channels.tone_axis import HERTZ
from linksim._io.channels.traces import Ends, Trace, warn_of_antennas

_GAINS = ("a", "gains", "gain")
_DECIBELS = ("gains_db", "gain_db", "powers_db", "power_db")
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9, "ps": 1e-12, "sec": 1.0}
_SECONDS |= {"second": 1.0, "millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9, "picosecond": 1e-12}
_RADIANS = {"rad": 1.0, "radian": 1.0, "deg": np.pi / 180, "degree": np.pi / 180}
_DELAYS = "tau", "delays", "delay", *(f"{name}_{unit}" for name in ("delays", "delay") for unit in ("s", "us", "ns"))
_PHASES = "phases", "phase", *(f"{name}_{unit}" for name in ("phases", "phase") for unit in ("rad", "deg"))
_DOPPLERS = ("doppler", "dopplers", "doppler_hz", "dopplers_hz")
_CARRIERS = ("carrier_hz", "carrier_frequency", "frequency", "fc")
# Sionna's layouts, by the number of axes of a and tau: whether a has a batch axis and a time-step axis.
_SIONNA_LAYOUTS = {
    **dict.fromkeys([(5, 5), (5, 3)], (False, False)),
    **dict.fromkeys([(6, 5), (6, 3)], (False, True)),
    **dict.fromkeys([(6, 6), (6, 4)], (True, False)),
    **dict.fromkeys([(7, 6), (7, 4)], (True, True)),
}


def read_array_trace(path: Path, ends: Ends) -> Trace:
    stored = list_arrays(path)
    arrays = {name.lower(): array for array in stored.values() for name in (*array.aliases, array.name)}

    def first(names: Iterable[str]) -> str | None:
        return next((name for name in names if name in arrays), None)

    def unit(name: str, sizes: Mapping[str, float]) -> float:
        return arrays[name].unit(sizes, sizes.get(name.rpartition("_")[2])) or 1.0

    gain_name, delay_name = first(_GAINS + _DECIBELS), first(_DELAYS)
    if gain_name is None or delay_name is None:
        raise InputError(
            f"{path} holds {describe(list(stored.values()))}, but a path list needs two arrays named a and tau, or "
            'gains and delays. Save them so, or set uplink.model = "file" for responses and taps.'
        )
    gain, delay_s = _amplitudes(arrays[gain_name], gain_name in _DECIBELS), _real(arrays[delay_name], missing=-1)
    delay_s = np.where(delay_s == -1, -1, delay_s * unit(delay_name, _SECONDS))
    if name := first(_PHASES):
        gain = np.where(gain == 0, 0, gain * np.exp(1j * unit(name, _RADIANS) * _like(arrays[name], gain.shape)))
    doppler_hz, carrier = np.zeros(delay_s.shape), np.zeros(0)
    if name := first(_DOPPLERS):
        doppler_hz = unit(name, HERTZ) * _like(arrays[name], delay_s.shape)
    if name := first(_CARRIERS):
        carrier = unit(name, HERTZ) * _real(arrays[name])
    mismatch = InputError(
        f"{path}: {gain_name} has shape {gain.shape} and {delay_name} has shape {delay_s.shape}, which do not fit. "
        "Save both as [device, path], [snapshot, device, path] or [snapshot, device, antenna, path], or "
        "as Sionna RT's Paths.cir() returns them."
    )
    is_pair = gain.ndim >= 6 and len(gain) == 2 and not np.iscomplexobj(gain)  # of real and imaginary parts
    gain = gain[0] + 1j * gain[1] if is_pair else gain
    if (gain.ndim, delay_s.ndim) in _SIONNA_LAYOUTS:
        trace = _from_sionna(
            Trace(gain, delay_s, doppler_hz, "passband" if is_pair else "either", 1), ends, path, mismatch
        )
    elif not 1 <= delay_s.ndim <= gain.ndim <= 4 or delay_s.shape[-1] != gain.shape[-1]:
        raise mismatch
    else:
        ends.is_reversed([0], [0], path)
        gain = gain.reshape((1,) * (3 - gain.ndim) + gain.shape)
        if gain.ndim == 4 and delay_s.ndim in (2, 3):  # the antennas share their delays
            delay_s, doppler_hz = delay_s[..., None, :], doppler_hz[..., None, :]
        try:
            fields = [np.broadcast_to(values, gain.shape) for values in (gain, delay_s, doppler_hz)]
        except ValueError:
            raise mismatch from None
        fields = [values if gain.ndim == 4 else values[:, :, None] for values in fields]
        antennas = range(ends.chosen_antennas(fields[0].shape[2], path))
        gain, delay_s, doppler_hz = (np.concatenate([values[:, :, a] for a in antennas]) for values in fields)
        trace = Trace(gain, delay_s, doppler_hz, "own", len(fields[0]))
    return trace._replace(
        doppler_hz=trace.doppler_hz if first(_DOPPLERS) else None,
        carrier_hz=carrier.item() if carrier.size == 1 else None,
    )


def _amplitudes(array: StoredArray, in_decibels: bool) -> Array:
    """A path whose gain is marked as missing has none."""
    if in_decibels or array.units.lower() == "db":
        with np.errstate(over="ignore"):
            return 10 ** (_real(array, missing=-np.inf) / 20)
    if looks_like_decibels(values := array.load(missing=0)) or array.units.lower().startswith("db"):
        raise InputError(
            f"{array.label} seems to be in dB, by its units or since it is real and never positive. If so, name it "
            "gains_db, with any phases in phases_rad. If these are amplitudes, save them as complex numbers."
        )
    return values


def _real(array: StoredArray, missing: float = np.nan) -> Array:
    if array.is_complex:
        raise InputError(f"{array.label} is complex. Save real values there; are the arrays swapped?")
    return array.load(missing)


def _like(array: StoredArray, shape: tuple[int, ...]) -> Array:
    values = _real(array)
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise InputError(f"{array.label} has shape {array.shape}, and the paths have {shape}. Save it so.") from None


def _from_sionna(stored: Trace, ends: Ends, path: Path, mismatch: InputError) -> Trace:
    """From [batch, receiver, its antenna, transmitter, its antenna, path, time step]; each step is a snapshot."""
    has_batch, has_steps = _SIONNA_LAYOUTS[stored.gain.ndim, stored.delay_s.ndim]
    gain, others = stored.gain if has_steps else stored.gain[..., None], np.array(stored[1:3])
    if not has_batch:
        gain, others = gain[None], others[:, None]
    if others.ndim == 5:  # a synthetic array's antennas share their delays
        others = others[:, :, :, None, :, None]
    if any(others.shape[1 + axis] != gain.shape[axis] for axis in (0, 1, 3, 5)):
        raise mismatch
    if any(others.shape[1 + axis] not in (1, gain.shape[axis]) for axis in (2, 4)):
        raise mismatch
    others = np.broadcast_to(others, (2, *gain.shape[:-1]))
    if ends.is_reversed(list(range(gain.shape[1])), list(range(gain.shape[3])), path):
        gain, others = gain.transpose(0, 3, 4, 1, 2, 5, 6), others.transpose(0, 1, 4, 5, 2, 3, 6)
    if gain.shape[4] > 1:
        warn_of_antennas(path)
    antennas = range(ends.chosen_antennas(gain.shape[2], path))
    gain = np.concatenate([gain[:, :, antenna, :, 0] for antenna in antennas])
    others = np.concatenate([others[:, :, :, antenna, :, 0] for antenna in antennas], 1)
    gain = np.moveaxis(gain[:, ends.receiver], -1, 1)
    delay_s, doppler_hz = (
        np.broadcast_to(v[:, None, ends.receiver], gain.shape).reshape(-1, *gain.shape[2:]) for v in others
    )
    return Trace(gain.reshape(delay_s.shape), delay_s, doppler_hz, "cir" if has_steps else stored.origin, gain.shape[1])
