"""The samples that ``estimate`` is given, and the gains of the chains that they came through."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from linksim._api.outcome import require_choice
from linksim._base.arrays import ComplexArray, waveform_dtype
from linksim._base.errors import InputError
from linksim._io.recordings.chain_gains import read_chain_gains
from linksim._io.recordings.formats import read_recording
from linksim._io.recordings.raw_samples import RAW_FORMATS, format_by_suffix
from linksim._io.recordings.sigmf_files import Recording, as_antennas

_WIDEST_SPREAD = 1e6  # of the chains' amplitudes


def is_path(source: Any) -> bool:
    return isinstance(source, str) or hasattr(source, "__fspath__")


def recordings(received: Any, reference: Any, sample_format: str | None, rate_hz: float | None) -> list[Recording]:
    """The format is the received file's, and the reference's too unless its suffix names another."""
    if sample_format is not None:
        require_choice("sample format", sample_format, RAW_FORMATS)
    if rate_hz is not None and not 0 < rate_hz < math.inf:
        raise InputError(f"--rate must be a positive number of samples a second, such as 20e6 (got {rate_hz}).")
    found = []
    for name, source in (("received", received), ("reference", reference)):
        if is_path(source):
            own = format_by_suffix(Path(source)) if name == "reference" else None
            recording = read_recording(Path(source), own or sample_format)
        elif name == "received" and isinstance(source, Sequence) and source and all(map(is_path, source)):
            each = (read_recording(Path(one), sample_format) for one in source)
            recording = as_antennas(each, "received: the files", "Give one frame's antennas, in their order.")
        else:
            recording = Recording(_complex_array(source, name))
        if rate_hz and abs((recording.sample_rate_hz or rate_hz) / rate_hz - 1) > 1e-6:
            raise InputError(f"{name}: it states a sample rate of {recording.sample_rate_hz:g} Hz. Leave out --rate.")
        found.append(recording._replace(sample_rate_hz=recording.sample_rate_hz or rate_hz))
    if found[1].has_antennas:
        raise InputError(
            f"reference: it has {len(found[1].samples)} channels, and a device sends one. Give that alone."
        )
    return found


def _complex_array(source: Any, name: str) -> ComplexArray:
    try:
        samples = np.asarray(source)
    except ValueError:
        raise InputError(f"{name}: its rows differ in length. Give as many samples in each.") from None
    if samples.dtype.kind != "c" or not np.isfinite(samples).all():
        raise InputError(f"{name}: give a file, or an array of finite complex samples.")
    return samples


def received_rows(heard: Recording, antennas: int, offset: int, frame_samples: int) -> ComplexArray:
    """``[antenna, sample]``. They may lack up to half of the frame, since the stated prefix may be too long."""
    shape = heard.samples.shape
    samples = heard.samples.reshape(1, -1) if antennas == 1 and heard.samples.size in shape else heard.samples
    if antennas > 1 and shape[:-1] != (antennas,):
        raise InputError(
            f"received: radar.antennas is {antennas}, so it must have the shape [{antennas}, sample], not {shape}. "
            "Give an array, a file with a channel for each antenna, or a file for each. For one antenna's recording, "
            "--set radar.antennas=1."
        )
    if samples.shape[:-1] != (antennas,) or not 0 <= offset <= samples.shape[-1] - frame_samples / 2:
        raise InputError(
            f"received: its shape is {samples.shape[len(samples) == 1 :]}, and a frame needs a row of "
            f"{frame_samples} samples from --offset {offset}."
            + " For several antennas, set radar.antennas."
            * (len(samples) != antennas)
        )
    if not samples[:, offset:].any():
        raise InputError("received: every sample of the frame is 0. Check the file and --offset.")
    return samples.astype(waveform_dtype(samples), copy=False)


def chain_gains(calibration: Any, antennas: int) -> ComplexArray:
    """``[antenna]``, from a file or an array."""
    label = f"--calibration {calibration}" if is_path(calibration) else "calibration"
    try:
        gains = (
            read_chain_gains(Path(calibration), antennas) if is_path(calibration) else np.asarray(calibration, complex)
        )
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{label}: give a file, or one complex gain for each antenna.") from None
    if gains.size != antennas or gains.size not in (*gains.shape, 1):
        raise InputError(
            f"{label} has the shape {gains.shape}, and there are {antennas} antennas. Give one complex gain for each."
        )
    sizes = np.abs(gains := gains.ravel())
    if not np.isfinite(sizes).all() or not sizes.min() * _WIDEST_SPREAD > sizes.max():
        antenna = int(np.argmin(np.where(np.isfinite(sizes), sizes, -1)))
        raise InputError(
            f"{label}: antenna {antenna} has the gain {gains[antenna]:.3g}, which cannot be divided out. Mend it."
        )
    return gains
