"""The contents of the files that a scenario names, read once so that workers need no disk."""

import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from linksim._base.activity import doing
from linksim._base.arrays import ComplexArray
from linksim._base.errors import InputError
from linksim._channel.models.measured import fit_paths
from linksim._channel.paths import Paths
from linksim._channel.trajectory import Trajectory
from linksim._io.channels.channel_files import ChannelLayout, read_channels, read_precoders
from linksim._io.channels.path_lists import read_path_lists
from linksim._io.tables.readings import Readings, read_readings
from linksim._io.tables.trajectories import read_positions
from linksim._link.episodes.motion import track_of
from linksim._link.supplied import StoredChannels
from linksim._scenario.scenario import Scenario, tabled_targets
from linksim._waveform.readings import ReadingCodec


@dataclass(frozen=True)
class Inputs:
    channels: StoredChannels | None = None
    precoders: ComplexArray | None = None  # [snapshot, device, subcarrier]
    readings: ReadingCodec | None = None
    reading_facts: dict[str, Any] = field(default_factory=dict)  # what they are of, and which columns they came from
    trajectories: dict[int, Trajectory] = field(default_factory=dict)  # by target
    digests: dict[str, str] = field(default_factory=dict)  # of each file, by its key


def read_inputs(scenario: Scenario) -> tuple[Scenario, Inputs]:
    """Read the files. Tones that are zero throughout a response file join the scenario's null subcarriers."""
    inputs, files = Inputs(), {}
    if scenario.uplink.model in ("file", "paths"):
        files["uplink.file"] = path = Path(str(scenario.uplink.file))
        scenario, channels = (_read_responses if scenario.uplink.model == "file" else _read_paths)(path, scenario)
        inputs = replace(inputs, channels=_normalised(channels) if scenario.uplink.normalise else channels)
    if scenario.design.method == "file":
        files["design.file"] = path = Path(str(scenario.design.file))
        precoders = read_precoders(path, scenario.design.variable, scenario.numerology, scenario.device_count)
        inputs = replace(inputs, precoders=precoders)
    if scenario.devices.data == "file":
        files["readings.file"] = path = Path(str(scenario.readings.file))
        readings = read_readings(path, **scenario.readings.model_dump(exclude={"file"}))
        _require_columns(readings, scenario, path)
        described = {
            "quantity": readings.quantity,
            "devices": readings.device_names,
            "other_columns": readings.other_columns,
        }
        inputs = replace(inputs, readings=ReadingCodec.fit(readings.values), reading_facts=described)
    if tabled := {index: Path(str(scenario.targets[index].trajectory)) for index in tabled_targets(scenario)}:
        files |= {f"targets.{index}.trajectory": path for index, path in tabled.items()}
        scenario, trajectories = _read_trajectories(tabled, scenario)
        inputs = replace(inputs, trajectories=trajectories)
    return scenario, replace(inputs, digests={key: _digest(path) for key, path in files.items()})


def _read_trajectories(paths: dict[int, Path], scenario: Scenario) -> tuple[Scenario, dict[int, Trajectory]]:
    """All tables share one clock and one origin. Each target's keys become its first state, with any height of theirs
    that its table lacks."""
    tables = {path: read_positions(path) for path in dict.fromkeys(paths.values())}
    start_s = min((one.time_s.min() for one in tables.values() if one.is_dated), default=0.0)
    origin = next((one.places[one.time_s.argmin()] for one in tables.values() if one.is_geographic), None)
    trajectories, changes = {}, {}
    for index, path in paths.items():
        target, key = scenario.targets[index], f"targets.{index}"
        trajectories[index] = found = tables[path].trajectory(
            target.trajectory_id, f"{key}.trajectory_id", start_s, origin
        )
        (position_m,), (velocity_mps,), _ = found.at(np.array([track_of(scenario).start_s]))
        changes[f"{key}.position_m"] = [*position_m.round(6), *target.position_m[len(position_m) :]]
        changes[f"{key}.velocity_mps"] = velocity_mps.round(6)
    return scenario.replace(changes), trajectories


def _read_responses(path: Path, scenario: Scenario) -> tuple[Scenario, StoredChannels]:
    uplink, ofdm = scenario.uplink, scenario.numerology
    layout = ChannelLayout(uplink.variable, uplink.axes, uplink.links, uplink.columns, uplink.domain, uplink.order)
    values = read_channels(path, layout, ofdm)
    values = values if values.ndim == 4 else values[:, None]
    _require_devices(values.shape[2], scenario, f"uplink.file: {path} has the channels of")
    if uplink.antennas is None and values.shape[1] > 1:
        scenario = scenario.replace({"uplink.antennas": values.shape[1]})
    if (antennas := scenario.uplink.antenna_count) > values.shape[1]:
        raise InputError(
            f"uplink.antennas is {antennas}, and {path} has {values.shape[1]}. If it has an axis of antennas, name "
            'that "antenna" in uplink.axes.'
        )
    values = values[:, :antennas]
    if uplink.domain == "taps":
        return scenario, _listed(Paths(values, np.arange(values.shape[-1]) / ofdm.sample_rate_hz))
    silent = ofdm.indices[~values.any(axis=(0, 1, 2))]
    scenario = scenario.replace({"ofdm.null_subcarriers": sorted({*ofdm.null_subcarriers, *silent.tolist()})})
    ofdm = scenario.numerology
    with doing("Fitting paths to uplink.file"):
        fit = fit_paths(values, ofdm)
    quality = {"residual_db": float(fit.residual_db), "bulk_delay_samples": int(fit.bulk_delay_samples)}
    return scenario, StoredChannels(fit.paths, np.mean(np.abs(values[..., ofdm.used]) ** 2, axis=(0, 1, 3)), quality)


def _read_paths(path: Path, scenario: Scenario) -> tuple[Scenario, StoredChannels]:
    keys = scenario.uplink.model_dump(include={"receiver", "links", "carrier_phase", "downlink", "time_step_s"})
    paths = read_path_lists(
        path,
        **keys,
        carrier_hz=scenario.ofdm.carrier_hz,
        devices=scenario.device_count,
        antennas=scenario.uplink.antennas,
    )
    paths = paths if len(paths.shape) == 4 else paths[:, None]
    _require_devices(paths.shape[2], scenario, f"uplink.file: {path} has the paths of")
    if scenario.uplink.timing_advance:
        first_s = np.min(paths.delay_s, axis=(1, 3), keepdims=True, where=paths.gain != 0, initial=np.inf)
        paths = Paths(paths.gain, np.maximum(paths.delay_s - first_s, 0), paths.doppler_hz)
    return scenario, _listed(paths)


def _listed(paths: Paths) -> StoredChannels:
    return StoredChannels(paths, (np.abs(paths.gain) ** 2).sum(-1).mean((0, 1)))


def _normalised(channels: StoredChannels) -> StoredChannels:
    gain = channels.mean_gain.mean()
    return StoredChannels(channels.paths.scaled(gain**-0.5), channels.mean_gain / gain, channels.fit)


def _require_devices(found: int, scenario: Scenario, subject: str) -> None:
    if found != (count := scenario.device_count):
        pick = f", or pick {count} with uplink.links" if found > count else ""
        other = (
            "uplink.axes, in case its axes are others"
            if scenario.uplink.model == "file"
            else "uplink.receiver and uplink.downlink"
        )
        raise InputError(
            f"{subject} {found} devices, and the scenario has {count}. Check {other}. If it is read rightly, set "
            f"devices.count = {found}{pick}."
        )


def _require_columns(readings: Readings, scenario: Scenario, path: Path) -> None:
    if (found := len(readings.device_names)) != (count := scenario.device_count):
        others = f" It leaves out {', '.join(readings.other_columns[:12])}." * bool(readings.other_columns)
        raise InputError(
            f"readings.file: {path} has readings of {found} devices ({', '.join(readings.device_names[:12])}"
            f"{', ...' * (found > 12)}), and the scenario has {count}.{others} List the devices' columns in "
            "readings.columns, and give devices.count their number."
        )


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
