"""A trial's samples out as SigMF, and a recorded frame in through the same receiver."""

from pathlib import Path
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from linksim._api.options import Options, PathArgument, Request
from linksim._api.outcome import Outcome
from linksim._base.arrays import ComplexArray, FloatArray, waveform_dtype
from linksim._base.errors import InputError, gathered_warnings, gathering_warnings, warn
from linksim._base.units import to_db
from linksim._base.version import VERSION
from linksim._experiment.identity import identity
from linksim._io.plain_text import strict
from linksim._io.recordings import Annotation, Recording, read_recording, write_recording
from linksim._io.workspace import open_workspace
from linksim._link.job import Job
from linksim._link.sensing import receiver_of
from linksim._link.validity import announce, band_findings, migration_findings
from linksim._scenario.keys import plain
from linksim._scenario.loading import ScenarioSource, load_scenario
from linksim._scenario.scenario import Scenario, false_alarm_rate
from linksim._sensing.capture import estimate_capture
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import demodulate, modulate, precode

_RECEIVER_KEYS = {
    "estimator",
    "max_range_m",
    "false_alarm_rate",
    "max_targets",
    "window",
    "clutter_removal",
    "cancellation",
}
_NOISE_PEAK_SNR = 25  # over the frame
_PREFIX_MISMATCH = 0.1  # of the power in the reference's prefixes


class Estimate(Outcome):
    """What a recorded frame shows, from ``estimate``. ``summary`` is what ``linksim estimate --json`` prints.

    Example:
        >>> import linksim, numpy as np
        >>> sent = np.random.default_rng(1).choice([1j, -1j], (50, 64))
        >>> sorted(linksim.estimate(linksim.blocks.modulate(sent, linksim.Numerology()), sent).targets[0])
        ['range_crlb_m2', 'range_m', 'sinr_db', 'velocity_crlb_m2s2', 'velocity_mps']
    """

    @property
    def targets(self) -> list[dict[str, float]]:
        """Each target's range and closing speed, their bounds and its SINR, strongest first."""
        return self.summary["targets"]


def export(scenario: ScenarioSource, out: PathArgument, *, trial: int = 0, **options: Unpack[Options]) -> list[Path]:
    """Write one trial's transmitted and received samples as SigMF recordings. It needs the ``sigmf`` extra.

    Args:
        scenario: As for ``run``.
        out: The folder.
        trial: Which trial, counted from 0.
        **options: The shared options.

    Returns:
        The paths of the ``.sigmf-meta`` files. The samples are in √mW.

    Source:
        The manual's page on datasets describes the recordings.

    Example:
        >>> import linksim, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     linksim.export("paper", f"{folder}/frame", trial=3)[0].name
        'uplink_received.sigmf-meta'
    """
    request, folder = Request(options), Path(out).expanduser()
    job = Job.prepare(request.load(scenario), request.extensions, "design,samples,transmitted")
    job.require_reachable()
    if not 0 <= trial < 10**9:
        raise InputError(f"--trial counts from 0 (got {trial}).")
    with request.working():
        whole = job.whole_trial(trial)
    frame, used = {name: values[0] for name, values in whole.variables(job.variables).items()}, whole.link.values
    ofdm, period = used.ofdm, used.ofdm.symbol_samples
    symbols = [
        Annotation(m * period, period, f"symbol {m}", f"prefix of {ofdm.cyclic_prefix} samples")
        for m in range(ofdm.symbols)
    ]
    shared = {"trial": trial, "seed": job.scenario.seed, "ofdm": plain(used.scenario.ofdm.model_dump())}
    radar = used.scenario.radar.model_dump(include=_RECEIVER_KEYS, exclude_none=True)
    radar |= {"false_alarm_rate": rate} if (rate := false_alarm_rate(used.scenario)) else {}
    names = []
    with open_workspace(folder, identity([], "export"), is_folder=True, restart=request.overwrite) as space:

        def write(name: str, samples: ComplexArray, about: str, notes: list[Annotation], **extra: Any) -> None:
            rates = {"sample_rate_hz": ofdm.sample_rate_hz, "carrier_hz": ofdm.carrier_hz}
            description = f"linksim trial {trial}: {about}, in sqrt(mW)"
            write_recording(
                space.staging / name, samples, **rates, description=description, annotations=notes, extra=shared | extra
            )
            names.append(f"{name}.sigmf-meta")

        write("uplink_received", frame["uplink_samples"], "received at the access point", symbols)
        intended = modulate(precode(frame["data"], frame["precoder"]), ofdm)
        for k, (ranges, speeds) in enumerate(zip(frame["range_m"], frame["velocity_mps"], strict=True)):
            truth = [
                Annotation(
                    0, ofdm.frame_samples, f"target {t}", f"range {range_m:.6f} m, closing speed {speed:.6f} m/s"
                )
                for t, (range_m, speed) in enumerate(zip(ranges, speeds, strict=True))
            ]
            write(f"device{k}_transmitted", intended[k], f"the waveform that device {k} transmits", symbols)
            if not np.array_equal(intended[k], frame["transmitted_samples"][k]):
                write(
                    f"device{k}_amplified", frame["transmitted_samples"][k], f"out of device {k}'s amplifier", symbols
                )
            disturbance = frame["radar_disturbance_mw"][k].tolist()
            write(
                f"device{k}_received",
                frame["radar_samples"][k],
                f"received by device {k}",
                truth + symbols,
                radar=radar,
                disturbance_mw=disturbance,
                precoder_magnitude=np.abs(frame["precoder"][k]).tolist(),
            )
        space.publish_folder(folder)
    return [folder / name for name in names]


@gathering_warnings()
def estimate(
    received: PathArgument | ArrayLike,
    reference: PathArgument | ArrayLike,
    scenario: ScenarioSource | None = None,
    *,
    changes: dict[str, Any] | None = None,
    offset: int = 0,
) -> Estimate:
    """Range and closing speed, with their bounds, from a recorded frame. It uses the same receiver as ``run``.

    Args:
        received: The received samples: a SigMF or .npy file, or a complex array ``[sample]``.
        reference: What was sent, in whole symbols: a file or an array, ``[sample]`` or ``[symbol, subcarrier]``.
        scenario: It gives the numerology and the receiver. An exported recording has its own.
        changes: Dotted scenario keys to set.
        offset: The received sample at which the reference was sent.

    Returns:
        The ``Estimate``. Its bounds use the echo strengths and the disturbance that were measured in the frame.

    Source:
        See ``blocks.estimate_target``, ``blocks.matched_estimate`` and ``blocks.find_targets``.

    Example:
        >>> import linksim, numpy as np
        >>> sent = np.random.default_rng(1).choice([1j, -1j], (50, 64))
        >>> echo = linksim.Paths([[[1]]], 2 * 90 / 299792458)
        >>> received = linksim.blocks.propagate(sent[None], echo, linksim.Numerology())[0]
        >>> round(linksim.estimate(received, sent).targets[0]["range_m"], 2)
        90.0
    """
    heard, sent = _recording(received, "received"), _recording(reference, "reference")
    if scenario is None:
        stated = (
            {"ofdm": {"carrier_hz": heard.carrier_hz or sent.carrier_hz or Numerology.carrier_hz}}
            | sent.extra
            | heard.extra
        )
        scenario = {table: stated[table] for table in ("ofdm", "radar") if table in stated}
    settings = load_scenario(scenario, changes)
    if settings.radar.estimator == "custom":
        raise InputError('radar.estimator: estimate uses the built-in receivers. Set it to "ml" or "matched".')
    if settings.radar.cancellation != "none":
        warn("radar.cancellation needs the other devices' grids, so estimate leaves the interference in.")
    settings, grid = _reference_grid(sent, settings)
    ofdm = settings.numerology
    for name, recording in (("received", heard), ("reference", sent)):
        _require_matching_radio(name, recording, ofdm)
    samples = heard.samples.ravel() if heard.samples.size in heard.samples.shape else heard.samples
    if samples.ndim != 1 or not 0 <= offset <= len(samples) - ofdm.frame_samples:
        raise InputError(
            f"received: its shape is {samples.shape}, "
            f"and a frame needs a row of {ofdm.frame_samples} samples from --offset {offset}."
        )
    announce(list(band_findings(ofdm)))
    known = [_per_subcarrier(heard, name, ofdm) for name in ("disturbance_mw", "precoder_magnitude")]
    frame = samples[offset : offset + ofdm.frame_samples]
    if not frame.any():
        raise InputError("received: every sample of the frame is 0. Check the file and --offset.")
    found = estimate_capture(frame, grid.astype(waveform_dtype(frame)), ofdm, receiver_of(settings).settings, *known)
    if not settings.radar.false_alarm_rate and np.any(found.sinr * ofdm.symbols * ofdm.used_count < _NOISE_PEAK_SNR):
        warn("The peak is no higher than noise can reach, so it may be no target. Check the reference and --offset.")
    if found.velocity_mps.size:
        announce(list(migration_findings(found.velocity_mps[None, None], ofdm)))
    columns = found._asdict()
    columns["sinr_db"] = to_db(columns.pop("sinr"))
    targets = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return Estimate(
        strict(
            {"command": "estimate", "linksim_version": VERSION, "warnings": gathered_warnings(), "targets": targets}
        ),
        settings,
    )


def _per_subcarrier(recording: Recording, name: str, ofdm: Numerology) -> FloatArray | None:
    """What an exported recording says that its device knew."""
    values = recording.extra.get(name)
    return np.array(values, float) if values is not None and len(values) == ofdm.subcarriers else None


def _recording(source: Any, name: str) -> Recording:
    if isinstance(source, str) or hasattr(source, "__fspath__"):
        return read_recording(Path(source))
    samples = np.asarray(source)
    if samples.dtype.kind != "c" or not np.isfinite(samples).all():
        raise InputError(f"{name}: give a file, or an array of finite complex samples.")
    return Recording(samples, None, None, {})


def _reference_grid(reference: Recording, settings: Scenario) -> tuple[Scenario, ComplexArray]:
    """The sent grid, and the scenario with as many symbols as it has."""
    values, ofdm = reference.samples, settings.numerology
    if not values.any():
        raise InputError("reference: every sample is 0.")
    if values.ndim == 2 and values.shape[1] == ofdm.subcarriers:
        return settings.replace({"ofdm.symbols": len(values)}), values
    advice = "Set ofdm.subcarriers and ofdm.cyclic_prefix with --scenario or --set."
    if values.size not in values.shape or values.size % ofdm.symbol_samples:
        raise InputError(
            f"reference: its shape {values.shape} is not whole symbols of {ofdm.subcarriers} + "
            f"{ofdm.cyclic_prefix} samples. {advice}"
        )
    settings = settings.replace({"ofdm.symbols": values.size // ofdm.symbol_samples})
    grid = demodulate(values.ravel(), settings.numerology)
    mismatch = np.sum(np.abs(modulate(grid, settings.numerology) - values.ravel()) ** 2) / np.mean(np.abs(values) ** 2)
    if ofdm.cyclic_prefix and mismatch > _PREFIX_MISMATCH * ofdm.cyclic_prefix * len(grid):
        raise InputError(
            f"reference: its symbols do not start with a cyclic prefix of {ofdm.cyclic_prefix} samples. "
            f"Is it the transmitted frame? {advice}"
        )
    return settings, grid


def _require_matching_radio(name: str, recording: Recording, ofdm: Numerology) -> None:
    for what, found, expected, key in (
        (
            "sample rate",
            recording.sample_rate_hz,
            ofdm.sample_rate_hz,
            f"ofdm.spacing_hz={(recording.sample_rate_hz or 0) / ofdm.subcarriers:.10g}",
        ),
        ("carrier", recording.carrier_hz, ofdm.carrier_hz, f"ofdm.carrier_hz={recording.carrier_hz or 0:.10g}"),
    ):
        if found and abs(found / expected - 1) > 1e-6:
            raise InputError(
                f"{name}: its {what} is {found:g} Hz, and the scenario's is {expected:g} Hz. If it is right, "
                f"--set {key}."
            )
