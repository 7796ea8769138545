"""A trial's samples as SigMF recordings."""

from pathlib import Path
from typing import Any, Unpack

import numpy as np

from linksim._api.options import Options, PathArgument, Request
from linksim._base.arrays import ComplexArray
from linksim._base.errors import InputError, gathering_warnings
from linksim._experiment.running.identity import identity
from linksim._io.recordings.sigmf_files import Annotation, write_recording
from linksim._io.results.workspace import open_workspace
from linksim._job.job import Job
from linksim._scenario.keys import plain
from linksim._scenario.loading import ScenarioSource
from linksim._scenario.scenario import false_alarm_rate
from linksim._waveform.ofdm import modulate, precode

_RECEIVER_KEYS = {
    "estimator",
    "max_range_m",
    "false_alarm_rate",
    "max_targets",
    "window",
    "clutter_removal",
    "cancellation",
}


@gathering_warnings()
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
        The manual's page on captures describes the recordings.

    Example:
        >>> import linksim, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     linksim.export("paper", f"{folder}/frame", trial=3)[0].name
        'uplink_received.sigmf-meta'
    """
    request = Request(options)
    job = Job.prepare(request.load_frames(scenario, "export"), request.extensions, "design,samples,transmitted")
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
    shared |= {"split": job.scenario.split} if job.scenario.split else {}
    radar = used.scenario.radar.model_dump(include=_RECEIVER_KEYS, exclude_none=True)
    if used.scenario.radar.antennas > 1:
        radar["spacing_wavelengths"] = used.scenario.radar.spacing_wavelengths
    radar["estimator"] = used.scenario.radar.kind
    radar |= {"false_alarm_rate": rate} if (rate := false_alarm_rate(used.scenario)) else {}
    intended, names = modulate(precode(frame["data"], frame["precoder"]), ofdm), []
    amplified = [not np.array_equal(*pair) for pair in zip(intended, frame["transmitted_samples"], strict=True)]
    uplink = {"uplink_received": frame["uplink_samples"]}
    if "uplink_array_samples" in frame:
        uplink = {f"uplink_antenna{a}_received": samples for a, samples in enumerate(frame["uplink_array_samples"])}
    stems, antennas = list(uplink), used.scenario.radar.antennas
    heard = ["received"] if antennas == 1 else [f"antenna{a}_received" for a in range(antennas)]
    at_antennas = frame.get("radar_array_samples", frame["radar_samples"][:, None])
    for k, differs in enumerate(amplified):
        stems += [f"device{k}_{part}" for part in ("transmitted", *heard, *["amplified"] * differs)]
    output = request.output(out, [f"{stem}.sigmf-{part}" for stem in stems for part in ("meta", "data")])
    with open_workspace(output, identity([], "export")) as space:

        def write(name: str, samples: ComplexArray, about: str, notes: list[Annotation], **extra: Any) -> None:
            rates = {"sample_rate_hz": ofdm.sample_rate_hz, "carrier_hz": ofdm.carrier_hz}
            description = f"linksim trial {trial}: {about}, in sqrt(mW)"
            write_recording(
                space.staging / name, samples, **rates, description=description, annotations=notes, extra=shared | extra
            )
            names.append(f"{name}.sigmf-meta")

        for name, samples in uplink.items():
            write(name, samples, "received at the access point", symbols)
        for k, (ranges, speeds) in enumerate(zip(frame["range_m"], frame["velocity_mps"], strict=True)):
            truth = [
                Annotation(
                    0, ofdm.frame_samples, f"target {t}", f"range {range_m:.6f} m, closing speed {speed:.6f} m/s"
                )
                for t, (range_m, speed) in enumerate(zip(ranges, speeds, strict=True))
                if np.isfinite(range_m)
            ]
            write(f"device{k}_transmitted", intended[k], f"the waveform that device {k} transmits", symbols)
            if amplified[k]:
                write(
                    f"device{k}_amplified", frame["transmitted_samples"][k], f"out of device {k}'s amplifier", symbols
                )
            known: dict[str, Any] = {
                "disturbance_mw": whole.setup.sinr.received_mw[0, k].tolist(),
                "precoder_magnitude": np.abs(frame["precoder"][k]).tolist(),
            }
            for antenna, (part, samples) in enumerate(zip(heard, at_antennas[k], strict=True)):
                known |= {"device": k, "antenna": antenna} if antennas > 1 else {}
                write(f"device{k}_{part}", samples, f"received by device {k}", truth + symbols, radar=radar, **known)
        space.publish_folder()
    return [Path(out).expanduser() / name for name in names]
