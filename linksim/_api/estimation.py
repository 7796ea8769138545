"""A recorded frame, through the simulator's receiver."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linksim._api.capture_setup import DEFAULT, prefix_pattern, reference_grid, settings_for
from linksim._api.options import PathArgument
from linksim._api.outcome import Outcome, require_choice
from linksim._base.activity import doing
from linksim._base.arrays import ComplexArray, FloatArray, waveform_dtype
from linksim._base.blas import one_blas_thread
from linksim._base.errors import InputError, gathered_warnings, gathering_warnings, warn
from linksim._base.version import VERSION
from linksim._capture.array_estimation import estimate_with_array
from linksim._capture.estimation import estimate_capture
from linksim._capture.framing import Capture, symbol_starts
from linksim._capture.reception import Known
from linksim._experiment.verdict.capture_summary import array_summary, capture_summary
from linksim._io.recordings.formats import read_recording
from linksim._io.recordings.raw_samples import RAW_FORMATS, format_by_suffix
from linksim._io.recordings.sigmf_files import Recording
from linksim._io.results.plain_text import strict
from linksim._link.checks.findings import announce
from linksim._link.checks.validity import band_findings
from linksim._link.choices import receiver_for
from linksim._scenario.loading import ScenarioSource
from linksim._waveform.numerology import Numerology


class Estimate(Outcome):
    """What a recorded frame shows, from ``estimate``. ``summary`` is what ``linksim estimate --json`` prints.

    Example:
        >>> import linksim, numpy as np
        >>> sent = np.random.default_rng(1).choice([1j, -1j], (50, 64))
        >>> sorted(linksim.estimate(linksim.blocks.modulate(sent, linksim.Numerology()), sent, "paper").targets[0])
        ['range_crlb_m2', 'range_m', 'sinr_db', 'velocity_crlb_m2s2', 'velocity_mps']
    """

    @property
    def targets(self) -> list[dict[str, float]]:
        """Each target's range and closing speed, their bounds and its SINR, strongest first."""
        return self.summary["targets"]


@gathering_warnings()
def estimate(
    received: PathArgument | ArrayLike,
    reference: PathArgument | ArrayLike,
    scenario: ScenarioSource | None = None,
    *,
    changes: dict[str, Any] | None = None,
    offset: int = 0,
    latency: float | str = 0.0,
    prefixes: str | Sequence[int] | None = None,
    order: str = "centred",
    sample_format: str | None = None,
    sample_rate_hz: float | None = None,
) -> Estimate:
    """Range and closing speed, with their bounds, from a recorded frame. It checks its own answer, and warns.

    Args:
        received: The received samples: a SigMF, .npy or raw file, or a complex array ``[sample]``. With
            ``radar.antennas`` it is ``[antenna, sample]``, and the targets get angles.
        reference: What was sent, in whole symbols: a file or an array, ``[sample]`` or ``[symbol, subcarrier]``.
        scenario: It gives the numerology and the receiver. An exported recording has its own.
        changes: Dotted scenario keys to set.
        offset: The received sample at which the reference was sent.
        latency: The radio's own delay in samples, which need not be whole. ``"leakage"`` finds the frame anywhere
            after ``offset``, and counts ranges from its strongest arrival.
        prefixes: In place of ``ofdm.cyclic_prefix``: ``"lte"``, ``"nr"``, or lengths that repeat.
        order: ``"centred"`` or ``"fft"``: the order of the subcarriers in a reference that is a grid.
        sample_format: Of raw files: ``"complex64"``, ``"complex128"``, ``"int16"``, ``"int8"`` or ``"uint8"``.
        sample_rate_hz: Of recordings that do not state theirs. It sets the spacing, unless that is given.

    Returns:
        The ``Estimate``. Its bounds use the grid that was sent, and the strengths and the disturbance that were
        measured. ``summary["bounds_hold"]`` is false where the checks show that they are no error bars.

    Source:
        See ``blocks.estimate_target``, ``blocks.matched_estimate`` and ``blocks.find_targets``. The manual's page on
        captures describes the checks.

    Example:
        >>> import linksim, numpy as np
        >>> sent = np.random.default_rng(1).choice([1j, -1j], (50, 64))
        >>> echo = linksim.Paths([[[1]]], 2 * 90 / 299792458)
        >>> received = linksim.blocks.propagate(sent[None], echo, linksim.Numerology())[0]
        >>> round(linksim.estimate(received, sent, "paper").targets[0]["range_m"], 2)
        90.0
    """
    require_choice("subcarrier order", order, ("centred", "fft"))
    heard, sent = _recordings(received, reference, sample_format, sample_rate_hz)
    settings, sources = settings_for(heard, sent, scenario, changes or {})
    if settings.radar.kind == "custom":
        raise InputError('radar.estimator: estimate uses the built-in receivers. Set it to "ml" or "matched".')
    if settings.radar.cancellation != "none":
        warn("radar.cancellation needs what the other devices sent, so estimate leaves the interference in.")
    announce(list(band_findings(settings.numerology)))
    stated_pattern = prefix_pattern(prefixes, settings.numerology)
    grid, as_sent, from_samples = reference_grid(sent, settings.numerology, stated_pattern, order)
    if (pattern := as_sent.prefixes) != stated_pattern:
        lengths = " and ".join(map(str, dict.fromkeys(pattern)))
        warn(f"reference: its prefixes are {lengths} samples long, and not as stated, so those are used.")
    settings = settings.replace({"ofdm.symbols": len(grid), "ofdm.cyclic_prefix": min(pattern)})
    ofdm, zero = settings.numerology, _zero_sample(offset, latency)
    length = int(symbol_starts(pattern, len(grid), ofdm.subcarriers)[-1])
    samples, *more = (_received_row(one, offset, length) for one in _antennas(heard, settings.radar.antennas, zero))
    asked = replace(as_sent, start=offset if zero is None else math.floor(zero))
    known = Known(*(_per_subcarrier(heard, name, ofdm) for name in Known._fields))
    receiver, capture = (
        receiver_for(settings).settings,
        Capture(samples, heard.recorded, grid.astype(complex), ofdm, None if from_samples else order),
    )
    prefix_source = "--prefixes" if prefixes is not None else sources["cyclic_prefix"]
    stated = {
        "subcarriers": (ofdm.subcarriers, sources["subcarriers"]),
        "prefixes": (pattern, prefix_source if pattern == stated_pattern else "the reference"),
        "symbols": (ofdm.symbols, "the reference"),
        "spacing_hz": (ofdm.spacing_hz, sources["spacing_hz"]),
        "carrier_hz": (ofdm.carrier_hz, sources["carrier_hz"]),
        "order": ("centred", "the reference")
        if from_samples
        else (order, DEFAULT if order == "centred" else "--order"),
        "offset_samples": (offset, "--offset" if offset else DEFAULT),
        "latency_samples": (None if zero is None else latency, "--latency" if latency else DEFAULT),
    }
    with doing("Searching the recording"), one_blas_thread():
        if more:
            captures = [replace(capture, samples=row) for row in (samples, *more)]
            echoes, capture = estimate_with_array(captures, asked, receiver)
        found = estimate_capture(capture, asked, zero, receiver, known)
        described = {name: {"value": value, "source": source} for name, (value, source) in stated.items()}
        summary = capture_summary(found, asked, receiver, described)
        if more:
            summary |= array_summary(echoes, found, asked, summary)
    heading = {"command": "estimate", "linksim_version": VERSION, "warnings": gathered_warnings()}
    return Estimate(strict(heading | summary), settings)


def _recordings(received: Any, reference: Any, sample_format: str | None, rate_hz: float | None) -> list[Recording]:
    """The format is the received file's, and the reference's too unless its suffix names another."""
    if sample_format is not None:
        require_choice("sample format", sample_format, RAW_FORMATS)
    if rate_hz is not None and not 0 < rate_hz < math.inf:
        raise InputError(f"--rate must be a positive number of samples a second, such as 20e6 (got {rate_hz}).")
    recordings = []
    for name, source in (("received", received), ("reference", reference)):
        if isinstance(source, str) or hasattr(source, "__fspath__"):
            own = format_by_suffix(Path(source)) if name == "reference" else None
            recording = read_recording(Path(source), own or sample_format)
        else:
            recording = Recording(samples := np.asarray(source))
            if samples.dtype.kind != "c" or not np.isfinite(samples).all():
                raise InputError(f"{name}: give a file, or an array of finite complex samples.")
        if rate_hz and abs((recording.sample_rate_hz or rate_hz) / rate_hz - 1) > 1e-6:
            raise InputError(f"{name}: it states a sample rate of {recording.sample_rate_hz:g} Hz. Leave out --rate.")
        recordings.append(recording._replace(sample_rate_hz=recording.sample_rate_hz or rate_hz))
    return recordings


def _zero_sample(offset: int, latency: float | str) -> float | None:
    """Where an echo from no distance would begin, or None if the leakage is to show it."""
    if latency == "leakage":
        return None
    if not isinstance(latency, int | float | np.number) or not abs(latency) < 1e15:
        raise InputError(f"--latency takes a number of samples, or the word leakage (got {latency!r}).")
    return offset + float(latency)


def _antennas(heard: Recording, antennas: int, zero: float | None) -> list[Recording]:
    if antennas == 1:
        return [heard]
    if zero is None:
        raise InputError("--latency leakage takes one antenna. With radar.antennas, give the latency in samples.")
    if heard.samples.shape[:-1] != (antennas,):
        raise InputError(
            f"received: radar.antennas is {antennas}, so it must be an array or a .npy file of the shape [{antennas}, "
            f"sample], not {heard.samples.shape}. For one antenna's recording, --set radar.antennas=1."
        )
    return [heard._replace(samples=row) for row in heard.samples]


def _received_row(heard: Recording, offset: int, frame_samples: int) -> ComplexArray:
    """A recording may lack the end of the frame, since the stated prefix may be too long, but not half of it."""
    samples = heard.samples.ravel() if heard.samples.size in heard.samples.shape else heard.samples
    if samples.ndim != 1 or not 0 <= offset <= len(samples) - frame_samples / 2:
        raise InputError(
            f"received: its shape is {samples.shape}, and a frame needs a row of {frame_samples} samples from "
            f"--offset {offset}." + " For several antennas, set radar.antennas." * (samples.ndim > 1)
        )
    if not samples[offset:].any():
        raise InputError("received: every sample of the frame is 0. Check the file and --offset.")
    return samples.astype(waveform_dtype(samples), copy=False)


def _per_subcarrier(recording: Recording, name: str, ofdm: Numerology) -> FloatArray | None:
    """What an exported recording says that its device knew."""
    values = recording.extra.get(name)
    return np.array(values, float) if values is not None and len(values) == ofdm.subcarriers else None
