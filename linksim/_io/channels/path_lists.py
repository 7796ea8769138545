"""Ray tracers' path lists as baseband paths, with the carrier phase in them exactly once, and their Doppler shifts."""

from pathlib import Path

import numpy as np

from linksim._base.arrays import Array, BoolArray, FloatArray
from linksim._base.errors import InputError, warn
from linksim._channel.paths import Paths
from linksim._io.array_files import check_values, is_array_file, select_links
from linksim._io.channels.array_traces import read_array_trace
from linksim._io.channels.channel_files import warn_of_silent_links
from linksim._io.channels.nist_traces import read_nist
from linksim._io.channels.traces import Ends, Trace

MAX_DELAY_S = 1e-3  # 300 km
_IN_PHASE_RAD = 0.02
_DELAY_ROUNDING = 5e-6  # NIST writes six digits
_FASTEST_CHANGE = 2e-6  # of a delay with time: 600 m/s. A path that seems faster is another path.
_SAY = 'Say which with uplink.carrier_phase: "included", "missing" or "reversed".'


def read_path_lists(
    path: Path,
    *,
    receiver: int = 0,
    links: tuple[int, ...] | None = None,
    carrier_hz: float = 0.0,
    carrier_phase: str = "auto",
    downlink: bool | None = None,
    time_step_s: float | None = None,
    devices: int = 1,
    antennas: int | None = None,
) -> Paths:
    """The paths ``[snapshot, device, path]`` between each other node and ``receiver``, padded with zero gains.

    The arguments are ``uplink``'s keys, and the scenario's carrier and number of devices. Delays are as stored.
    With several ``antennas``, their axis follows the snapshots.
    """
    ends = Ends(receiver, downlink, devices > 1 or any(links or ()), antennas)
    trace = _checked((read_array_trace if is_array_file(path) else read_nist)(path, ends), links, receiver, path)
    if trace.carrier_hz and carrier_hz and abs(trace.carrier_hz / carrier_hz - 1) > 1e-6:
        raise InputError(
            f"{path} was traced at {trace.carrier_hz:.9g} Hz, and ofdm.carrier_hz is {carrier_hz:.9g}. Set it to the "
            "traced one, in Hz."
        )
    state = _carrier_phase(trace, carrier_hz, path) if carrier_phase == "auto" else carrier_phase
    gain = trace.gain.conj() if state == "reversed" else trace.gain
    if state == "missing":
        gain = np.exp(-2j * np.pi * carrier_hz * trace.delay_s) * gain
    doppler_hz = _doppler_hz(trace._replace(gain=gain), carrier_hz, time_step_s, path)
    needed = np.flatnonzero(gain.any(axis=(0, 1)))
    fields = [values[..., needed] for values in (gain, trace.delay_s, doppler_hz)]
    if antennas and antennas > 1:
        fields = [values.reshape(antennas, -1, *values.shape[1:]).swapaxes(0, 1) for values in fields]
    return Paths(*fields)


def _checked(trace: Trace, links: tuple[int, ...] | None, receiver: int, path: Path) -> Trace:
    """The chosen links, with 0 throughout for each path that is absent."""
    gain, delay = (select_links(values, links, str(path)) for values in (trace.gain, trace.delay_s))
    absent = (gain == 0) | (delay == -1)  # Sionna marks an invalid path by a delay of -1
    gain, delay = np.where(absent, 0j, gain), np.where(absent, 0.0, delay)
    doppler_hz = None if trace.doppler_hz is None else np.where(absent, 0.0, select_links(trace.doppler_hz, links, ""))
    if absent.all():
        raise InputError(
            f"{path} has no path to receiver {receiver}: every gain is zero. Check uplink.receiver and uplink.links."
        )
    for values, what in ((gain, ""), (delay, " (delays)"), (doppler_hz, " (Doppler shifts)")):
        if values is not None and values.any():
            check_values(
                values, f"{path}{what}", ("snapshot", "link", "path"), "Mend it, or give that path a gain of 0."
            )
    if delay.min() < 0:
        raise InputError(f"{path} has a negative delay, {delay.min():g}. Give delays from 0 up, or -1 for no path.")
    if delay.max() > MAX_DELAY_S:
        raise InputError(
            f"{path} has a delay of {delay.max():g}, over the limit of {MAX_DELAY_S:g} s, so its delays seem not to "
            "be in seconds. Save them in seconds: multiply nanoseconds by 1e-9, and microseconds by 1e-6."
        )
    warn_of_silent_links(gain, links, str(path))
    return trace._replace(gain=gain, delay_s=delay, doppler_hz=doppler_hz)


def _carrier_phase(trace: Trace, carrier_hz: float, path: Path) -> str:
    """A tracer gives a line of sight, or a plain reflection, the phase 0 or π before the carrier's is added."""
    if trace.origin == "passband":
        return "missing"
    turn_rad, present = 2 * np.pi * carrier_hz * trace.delay_s, trace.gain != 0
    strongest = (np.abs(trace.gain) == np.abs(trace.gain).max(-1, keepdims=True)) & present
    tolerance_rad = np.minimum(_IN_PHASE_RAD + _DELAY_ROUNDING * turn_rad, 0.5)
    bare = _is_real(trace.gain, _IN_PHASE_RAD)
    if trace.origin == "nist":
        unturned = trace.gain * np.exp(-1j * turn_rad)
        turned = _is_real(unturned, tolerance_rad)
        if bare[present].all() != turned[present].all():  # each reflection adds π
            return "missing" if bare[present].all() else "reversed"
        lacks, holds = (float(fits[strongest].mean()) for fits in (bare, turned))
        if max(lacks, holds) > 0.5 and lacks != holds:
            return "missing" if lacks > holds else "reversed"
        # A delay of whole half periods fits both. That every path has exactly the carrier's phase is then no chance.
        state = "reversed" if (turned & (unturned.real > 0))[present].all() else "missing"
        if not np.allclose(trace.gain.conj(), unturned, rtol=_IN_PHASE_RAD, atol=0) and carrier_hz:
            warn(
                f"{path}: its phases do not show whether they hold the carrier's, as NIST's do with enablePhaseOutput, "
                f'and "{state}" is assumed. Check that ofdm.carrier_hz is the traced one. {_SAY}'
            )
        return state
    matters = ~_is_real(np.exp(1j * turn_rad), tolerance_rad)
    if (telling := strongest & matters).any() and _is_real(trace.gain, 1e-4)[telling].mean() > 0.5:
        state = "included" if trace.origin == "own" else "missing"
        action = "They are used as they are" if state == "included" else "It is added"
        warn(f"{path}: its strongest gains are real, so they seem to lack the carrier phase. {action}. {_SAY}")
        return state
    if trace.origin == "either":
        warn(f"{path}: Sionna's Paths.a lacks the carrier phase and Paths.cir() has it, which is assumed. {_SAY}")
    return "included"


def _is_real(values: Array, tolerance_rad: FloatArray | float) -> BoolArray:
    return np.abs(values.imag) <= tolerance_rad * np.abs(values)


def _doppler_hz(trace: Trace, carrier_hz: float, time_step_s: float | None, path: Path) -> FloatArray:
    """As stored; or else from each step to the next, by the phase, or in NIST's files by the delay."""
    if trace.doppler_hz is not None or trace.steps == 1:
        if time_step_s:
            why = "has no time steps" if trace.doppler_hz is None else "gives the Doppler shifts itself"
            warn(f"uplink.time_step_s has no effect, since {path} {why}.")
        return np.zeros(trace.gain.shape) if trace.doppler_hz is None else trace.doppler_hz
    gain, delay_s = (values.reshape(-1, trace.steps, *values.shape[1:]) for values in (trace.gain, trace.delay_s))
    turns, lasts = np.angle(gain[:, 1:] * gain[:, :-1].conj()) / (2 * np.pi), (gain[:, 1:] != 0) & (gain[:, :-1] != 0)
    if not time_step_s:
        if trace.origin == "cir" and np.abs(turns).max() > 1e-6:
            warn(
                f"{path}: its paths turn from one time step to the next, but it does not say how long a step is, so "
                "each is a static snapshot. Set uplink.time_step_s to give the paths their Doppler shifts."
            )
        return np.zeros(trace.gain.shape)
    if trace.origin == "nist":  # its steps are far too long to follow a phase
        turns = -carrier_hz * np.diff(delay_s, axis=1)
        counts = np.count_nonzero(gain, axis=-1, keepdims=True)
        lasts &= (counts[:, 1:] == counts[:, :-1]) & (np.abs(turns) < _FASTEST_CHANGE * carrier_hz * time_step_s)
    elif (change := np.abs(np.abs(gain[:, 1:]) - np.abs(gain[:, :-1]))[lasts].sum()) > 0.2 * np.abs(gain[:, 1:]).sum():
        raise InputError(
            f"{path}: its paths' magnitudes change by {change / np.abs(gain[:, 1:]).sum():.0%} in a step, so its "
            "snapshots are not the same paths a moment later. Remove uplink.time_step_s, or save their doppler_hz."
        )
    if lost := int(((gain[:, :-1] != 0) & ~lasts).sum()):
        warn(f"{path}: {lost} paths cannot be followed into the next time step, and have no Doppler shift there.")
    shifts_hz = np.where(lasts, turns, 0) / time_step_s
    return np.concatenate([shifts_hz, shifts_hz[:, -1:]], axis=1).reshape(trace.gain.shape)
