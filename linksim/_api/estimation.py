"""A recorded frame, through the simulator's receiver."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linksim._api.capture_inputs import chain_gains, received_rows, recordings
from linksim._api.capture_setup import DEFAULT, prefix_pattern, reference_grid, settings_for, with_antennas
from linksim._api.options import PathArgument
from linksim._api.outcome import Outcome, require_choice
from linksim._base.activity import doing
from linksim._base.arrays import ComplexArray, FloatArray
from linksim._base.blas import one_blas_thread
from linksim._base.errors import InputError, gathered_warnings, gathering_warnings, warn
from linksim._base.units import from_db, to_db
from linksim._base.version import VERSION
from linksim._capture.calibration import measure_gains
from linksim._capture.estimation import Findings, estimate_capture
from linksim._capture.framing import Capture, symbol_starts
from linksim._capture.reception import Known
from linksim._experiment.verdict.capture_summary import capture_summary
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

    @property
    def calibration(self) -> ComplexArray:
        """The gain of each antenna's chain, as ``known_angle_deg`` measured it. Later calls take it as it is."""
        if "calibration" not in self.summary:
            raise InputError("No gains were measured. Pass known_angle_deg to estimate.")
        measured = self.summary["calibration"]
        return np.sqrt(from_db(np.array(measured["level_db"]))) * np.exp(1j * np.radians(measured["phase_deg"]))


@gathering_warnings()
def estimate(
    received: PathArgument | Sequence[PathArgument] | ArrayLike,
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
    calibration: PathArgument | ArrayLike | None = None,
    known_angle_deg: float | None = None,
) -> Estimate:
    """Range and closing speed, with their bounds, from a recorded frame. It checks its own answer, and warns.

    Args:
        received: The received samples: a SigMF, .npy or raw file, or a complex array ``[sample]``. Several
            antennas give the targets angles. They are a list of files, a SigMF file's channels or collection or, with
            ``radar.antennas``, an array ``[antenna, sample]``.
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
        calibration: One complex gain for each antenna, which is divided out: a file or an array.
        known_angle_deg: The true angle of the strongest echo. The gains are measured from it, and are then used.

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
    heard, sent = recordings(received, reference, sample_format, sample_rate_hz)
    settings, sources = settings_for(heard, sent, scenario, changes or {})
    settings, of_array = with_antennas(settings, heard, scenario, changes or {})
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
    antennas = settings.radar.antennas
    samples, gains = received_rows(heard, antennas, offset, length), np.ones(antennas, complex)
    if calibration is not None:
        gains = chain_gains(calibration, antennas)
        of_array |= {"calibration": ("divided out", "--calibration")} if of_array else {}
    if known_angle_deg is not None:
        _require_angle(known_angle_deg, antennas)
        of_array["calibration"] = "measured", "--known-angle"
    asked = replace(as_sent, start=offset if zero is None else math.floor(zero))
    known = Known(*(_per_subcarrier(heard, name, ofdm) for name in Known._fields))
    receiver, spacing = receiver_for(settings).settings, settings.radar.spacing_wavelengths

    def through(gains: ComplexArray) -> Findings:
        rows = samples if (gains == 1).all() else (samples / gains[:, None]).astype(samples.dtype)
        capture = Capture(rows, heard.recorded, grid.astype(complex), ofdm, None if from_samples else order, spacing)
        return estimate_capture(capture, asked, zero, receiver, known)

    prefix_source = "--prefixes" if prefixes is not None else sources["cyclic_prefix"]
    stated: dict[str, tuple[Any, str]] = {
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
    } | of_array
    with doing("Searching the recording"), one_blas_thread():
        found, measured = through(gains), {}
        if known_angle_deg is not None:
            more, error_deg = measure_gains(found, known_angle_deg)
            found, gains = through(gains * more), gains * more
            levels = {"level_db": to_db(np.abs(gains) ** 2), "phase_deg": np.degrees(np.angle(gains))}
            measured = {"calibration": levels | {"angle_error_deg": error_deg}}
        described = {name: {"value": value, "source": source} for name, (value, source) in stated.items()}
        summary = capture_summary(found, asked, receiver, described) | measured
    heading = {"command": "estimate", "linksim_version": VERSION, "warnings": gathered_warnings()}
    return Estimate(strict(heading | summary), settings)


def _require_angle(angle_deg: Any, antennas: int) -> None:
    if antennas == 1:
        raise InputError("--known-angle measures the gains of several antennas, and this recording has one.")
    if not isinstance(angle_deg, int | float | np.integer | np.floating) or not abs(float(angle_deg)) <= 90:
        raise InputError(f"--known-angle takes degrees from broadside, from -90 to 90 (got {angle_deg!r}).")


def _zero_sample(offset: int, latency: float | str) -> float | None:
    """Where an echo from no distance would begin, or None if the leakage is to show it."""
    if latency == "leakage":
        return None
    if not isinstance(latency, int | float | np.number) or not abs(latency) < 1e15:
        raise InputError(f"--latency takes a number of samples, or the word leakage (got {latency!r}).")
    return offset + float(latency)


def _per_subcarrier(recording: Recording, name: str, ofdm: Numerology) -> FloatArray | None:
    """What an exported recording says that its device knew."""
    values = recording.extra.get(name)
    return np.array(values, float) if values is not None and len(values) == ofdm.subcarriers else None
