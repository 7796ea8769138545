"""Whether a scenario's keys fit together, and stay within the size limits."""

from collections.abc import Iterator

import numpy as np

from linksim._base.errors import InputError
from linksim._channel.geometry import NEAREST_M, sight_lines
from linksim._channel.models.clusters import RAYS, cluster_profile
from linksim._channel.models.fading import SINUSOIDS, standard_profile
from linksim._channel.radios.oscillator import PHASE_STEPS
from linksim._scenario.drawing import draw_shape, with_values
from linksim._scenario.fields import PerDevice
from linksim._scenario.geometry import geometry_at
from linksim._scenario.keys import schema_keys
from linksim._scenario.scenario import Scenario, false_alarm_rate, tabled_targets
from linksim._scenario.trial_values import TrialValues
from linksim._waveform.numerology import frame_duration_s, unambiguous_range_m

MAX_VALUES = 2**25  # in any one array of a frame
MAX_OVERSAMPLED_VALUES = 2**27
_PATHS_OF_UNKNOWN_MODELS = 32
_CLUSTERS = 24  # at most, in a CDL model
_SET_BY_TRAJECTORY = "position_m", "velocity_mps", "process_noise_m2s3"
_SHORTEST_SPREAD_S = 1e-12
_FEWEST_TO_MEASURE = 6
_FASTEST_MPS = 3e6
_PER_DEVICE_KEYS = [key for key, field in schema_keys(Scenario).items() if PerDevice in field.metadata]


def check_scenario(scenario: Scenario) -> Scenario:
    """Raise an InputError, or return the scenario."""
    _check_lengths(scenario)
    _check_sizes(scenario)
    _check_files(scenario)
    check_values(TrialValues(scenario))
    _check_choices(scenario)
    _check_episodes(scenario)
    _check_draws(scenario)
    return scenario


def check_values(values: TrialValues) -> None:
    """The checks on numbers that may differ from trial to trial within a batch."""
    _check_units(values)
    _check_geometry(values)


def plan_values(scenario: Scenario) -> int:
    """About how many values the largest array of one trial's channels has."""
    count, uplink = scenario.device_count, scenario.uplink
    per_tone = max(count, uplink.pilot_symbols, _PATHS_OF_UNKNOWN_MODELS * (uplink.model not in ("rayleigh", "rician")))
    antennas = uplink.antenna_count
    per_tone = max(per_tone, antennas * max(antennas, uplink.pilot_symbols, 4 * (antennas > 1)))
    uplink_paths = antennas * max(_uplink_paths(scenario), RAYS * _CLUSTERS * uplink.kind.startswith("cdl"))
    per_tone = max(per_tone, _array_values(scenario), 4 * uplink.beacon_symbols)
    radar_paths = scenario.radar.antennas * count * _radar_paths(scenario)
    return count * max(scenario.ofdm.subcarriers * per_tone, radar_paths, uplink_paths)


def _array_values(scenario: Scenario) -> int:
    """For one device's array on one subcarrier: its covariance, the signals in that, or its echoes' products."""
    antennas, targets = scenario.radar.antennas, len(scenario.targets)
    arrivals = max(antennas * min(targets + len(scenario.clutter) + 1, scenario.ofdm.symbols), _radar_paths(scenario))
    return max(antennas**2, scenario.device_count * arrivals, 4 * targets**2) * (antennas > 1)


def _uplink_paths(scenario: Scenario) -> int:
    """Of a built-in model, in which a tap that varies in time is many paths."""
    uplink = scenario.uplink
    if uplink.kind in ("file", "paths", "custom"):
        return 1
    moving = (
        np.any(uplink.doppler_hz)
        if uplink.doppler_hz is not None
        else any(map(any, scenario.devices.velocities_mps or ()))
    )
    if uplink.kind.startswith("cdl"):
        return cluster_profile(uplink.model).power.size * (RAYS if moving else 1)
    taps = uplink.taps if uplink.model in ("rayleigh", "rician") else standard_profile(uplink.model).power.size
    return taps * (SINUSOIDS if moving or uplink.kind.startswith("v2v") else 1)


def _radar_paths(scenario: Scenario) -> int:
    radar = scenario.radar
    return len(scenario.targets) * (1 + radar.echo_paths) + len(scenario.clutter) + radar.direct_taps


def _check_lengths(scenario: Scenario) -> None:
    count, devices = scenario.device_count, scenario.devices
    if devices.count not in (None, count):
        raise InputError(f"devices.count is {devices.count}, but devices.positions_m lists {count}. Give only one.")
    for key in [*_PER_DEVICE_KEYS, "devices.velocities_mps", "uplink.links"]:
        section, name = key.split(".")
        value = getattr(getattr(scenario, section), name)
        if isinstance(value, tuple) and len(value) != count:
            advice = "one value, or one" if key in _PER_DEVICE_KEYS else "one"
            raise InputError(f"{key}: {len(value)} values for {count} devices. Give {advice} for each device.")


def _check_sizes(scenario: Scenario) -> None:
    ofdm, radar, count = scenario.ofdm, scenario.radar, scenario.device_count
    if ofdm.cyclic_prefix > ofdm.subcarriers:
        raise InputError(
            f"ofdm.cyclic_prefix: {ofdm.cyclic_prefix} is longer than ofdm.subcarriers; use at most {ofdm.subcarriers}."
        )
    slots = {
        "ofdm.symbols": ofdm.symbols,
        "uplink.pilot_symbols": scenario.uplink.pilot_symbols,
        "uplink.beacon_symbols": scenario.uplink.beacon_symbols,
    }
    longest, symbols = max(slots.items(), key=lambda slot: slot[1])
    echoes, antennas = _radar_paths(scenario), scenario.uplink.antenna_count
    sizes = {
        f"devices.count × {longest} × (ofdm.subcarriers + ofdm.cyclic_prefix)": count
        * symbols
        * scenario.numerology.symbol_samples,
        "devices.count² × radar paths (targets, clutter, radar.echo_paths, radar.direct_taps)": count**2 * echoes,
        "uplink.antennas × the samples of a frame": antennas * symbols * scenario.numerology.symbol_samples,
        "uplink.antennas × devices.count × ofdm.subcarriers": antennas * count * ofdm.subcarriers,
        "uplink.antennas² × ofdm.subcarriers": antennas**2 * ofdm.subcarriers,
        "uplink.taps × ofdm.subcarriers": scenario.uplink.taps * ofdm.subcarriers,
    }
    if radar.antennas > 1:
        frame = count * ofdm.symbols * scenario.numerology.symbol_samples
        sizes["radar.antennas × devices.count × the samples of a frame"] = radar.antennas * frame
        sizes["radar.antennas × devices.count² × ofdm.subcarriers × (targets + clutter + 1)"] = (
            count * ofdm.subcarriers * _array_values(scenario)
        )
    if radar.interference == "full":
        sizes['With radar.interference = "full", devices.count² × ofdm.subcarriers'] = count**2 * ofdm.subcarriers
    for complaint in _over(sizes, MAX_VALUES):
        raise InputError(complaint)


def oversized_work(scenario: Scenario) -> Iterator[str]:
    """The arrays past their limits that only simulating makes. A stored scenario opens without this check."""
    ofdm, faults, count, paths = (
        scenario.numerology,
        scenario.impairments,
        scenario.device_count,
        _uplink_paths(scenario),
    )
    which = f"the uplink's {paths:,} paths (uplink.taps or the model's, times {SINUSOIDS} with a Doppler shift)"
    yield from _over(
        {f"{which} × devices.count": paths * count, f"{which} × ofdm.subcarriers": paths * ofdm.subcarriers}, MAX_VALUES
    )
    frame, finer = "devices.count × ofdm.symbols × ofdm.subcarriers", {}
    if faults.amplifier_backoff_db is not None or np.any(faults.iq_gain_db) or np.any(faults.iq_phase_deg):
        finer[f"{frame} × impairments.oversampling"] = count * ofdm.symbols * ofdm.subcarriers * faults.oversampling
    if np.any(faults.phase_noise_linewidth_hz):
        finer[f"{frame} × {PHASE_STEPS} steps of phase noise"] = count * ofdm.symbols * ofdm.subcarriers * PHASE_STEPS
    yield from _over(finer, MAX_OVERSAMPLED_VALUES)


def _over(sizes: dict[str, int], limit: int) -> Iterator[str]:
    for product, size in sizes.items():
        if size > limit:
            yield f"{product} is {size:,}, past the limit of {limit:,}. Make one of them smaller."


def file_uses(scenario: Scenario) -> Iterator[tuple[str, str | None, str, str, bool]]:
    """Each key that names a file, its value, the key that switches it on, that one's value, and whether it is on."""
    uplink, design, data = scenario.uplink, scenario.design, scenario.devices.data
    yield "uplink.file", uplink.file, "uplink.model", uplink.model, uplink.model in ("file", "paths")
    yield "design.file", design.file, "design.method", design.method, design.method == "file"
    yield "readings.file", scenario.readings.file, "devices.data", data, data == "file"
    for index, target in enumerate(scenario.targets):
        yield f"targets.{index}.trajectory", target.trajectory, "track", "", index in tabled_targets(scenario)


def _check_files(scenario: Scenario) -> None:
    for key, name, switch, chosen, is_read in file_uses(scenario):
        if is_read and not name:
            raise InputError(f'{key}: {switch} = "{chosen}" needs a file. Name it here.')


def _check_units(values: TrialValues) -> None:
    scenario, ofdm = values.scenario, values.ofdm
    symbol_s, spreads_s = 1 / ofdm.spacing_hz, values.number("uplink.delay_spread_s")
    odd_s = spreads_s[(spreads_s < _SHORTEST_SPREAD_S) | (spreads_s > symbol_s)]
    if scenario.uplink.kind.startswith(("tdl", "cdl")) and odd_s.size:
        raise InputError(
            f"uplink.delay_spread_s: {odd_s[0]:g} s is not between 1 ps and a whole symbol ({symbol_s:.3g} s). "
            "The unit is seconds: write 100e-9 for 100 ns."
        )
    frame_s = frame_duration_s(ofdm)
    for key, value in (
        ("radar.echo_spread_s", values.number("radar.echo_spread_s").max() * (scenario.radar.echo_paths > 0)),
        ("impairments.timing_offset_s", np.abs(values.per_device("impairments.timing_offset_s")).max()),
    ):
        if value > frame_s:
            raise InputError(
                f"{key}: {value:g} s is longer than the frame. The unit is seconds: write 100e-9 for 100 ns."
            )
    farthest_m = unambiguous_range_m(ofdm)
    if (scenario.radar.max_range_m or 0) > farthest_m:
        raise InputError(f"radar.max_range_m: the search reaches at most {farthest_m:.0f} m, a delay of one symbol.")


def _check_geometry(values: TrialValues) -> None:
    scenario, geometry = values.scenario, geometry_at(values)
    devices, targets, clutter = geometry.devices, geometry.targets, geometry.clutter
    for name, bodies in (("targets", targets), ("clutter", clutter)):
        for _, device, body in np.argwhere(sight_lines(devices, bodies)[0] < NEAREST_M):
            if name == "clutter" or body not in tabled_targets(scenario):
                raise InputError(
                    f"{name}.{body}.position_m is on device {device} (devices.positions_m). Move one of them."
                )
    for key, bodies in (("devices.velocities_mps", devices), ("targets.velocity_mps", targets)):
        if np.abs(bodies.velocity_mps).max(initial=0) > _FASTEST_MPS:
            raise InputError(f"{key}: the model holds only far below the speed of light. The unit is m/s.")
    if scenario.radar.interference == "full":
        for _, first, second in np.argwhere(np.triu(sight_lines(devices, devices)[0] < NEAREST_M, 1)):
            raise InputError(
                f"devices.positions_m: devices {first} and {second} are in one place, "
                "so their direct link has no loss. "
                'Move one, or set radar.interference = "echoes".'
            )
    if scenario.uplink.path_loss_exponent and geometry.access_point_distance_m.min() < NEAREST_M:
        raise InputError("uplink.access_point_m is on a device, so there is no path loss. Move one of them.")


def _check_choices(scenario: Scenario) -> None:
    if scenario.uplink.csi_error_db is not None and scenario.uplink.pilot_symbols:
        raise InputError("uplink.csi_error_db and uplink.pilot_symbols both set the error in H. Keep one of them.")
    radar, design = scenario.radar, scenario.design
    drawn = {"design.max_position_error_m", "design.max_ghosts"} & scenario.draws.keys()
    on_position = design.max_position_error_m < np.inf and scenario.targets
    if design.judge == "network" and not (
        drawn or on_position or (design.max_ghosts < np.inf and (false_alarm_rate(scenario) or scenario.track))
    ):
        raise InputError(
            'design.judge = "network" needs a limit of the network: design.max_position_error_m for a target or, with '
            "detection, design.max_ghosts."
        )
    if radar.cancellation == "broadcast" and scenario.ofdm.symbols < 4:
        raise InputError(
            'radar.cancellation = "broadcast" gives up two symbols\' worth: ofdm.symbols must be at least 4.'
        )
    if radar.disturbance == "estimated" and radar.antennas == 1 and scenario.ofdm.symbols < _FEWEST_TO_MEASURE:
        raise InputError(
            'radar.disturbance = "estimated" measures each subcarrier on one frame\'s symbols: ofdm.symbols must be at '
            f"least {_FEWEST_TO_MEASURE}."
        )
    if radar.estimator == "matched" and radar.antennas > 1:
        raise InputError(
            'radar.estimator = "matched" is the paper\'s filter for one antenna, and measures no angle. With '
            'radar.antennas, use "ml" or your own estimator.'
        )
    if radar.kind == "custom" and (radar.cancellation != "none" or radar.clutter_removal):
        raise InputError(
            "radar.cancellation and radar.clutter_removal are parts of the built-in receivers, "
            "and a custom estimator gets the raw samples. Turn them off."
        )


def _check_episodes(scenario: Scenario) -> None:
    if scenario.design.knowledge == "tracks" and not scenario.track:
        raise InputError('design.knowledge = "tracks" needs the table [track], since one frame has none.')
    for index, target in enumerate(scenario.targets):
        if target.trajectory_id is not None and not target.trajectory:
            raise InputError(f"targets.{index}.trajectory_id needs a table. Name it in targets.{index}.trajectory.")
    moving = [f"targets.{index}.{name}" for index in tabled_targets(scenario) for name in _SET_BY_TRAJECTORY]
    for key in (key for key in scenario.draws if key.startswith(tuple(moving))):
        raise InputError(f"draws: {key} cannot be drawn, since that target follows its trajectory.")


def _check_draws(scenario: Scenario) -> None:
    for key, draw in scenario.draws.items():
        shape, _ = draw_shape(scenario, key)
        for extreme in draw.extremes():
            try:
                drawn = with_values(scenario, {key: np.broadcast_to(extreme, shape)})
                for check in (_check_lengths, _check_sizes, _check_choices):
                    check(drawn)
                _check_units(TrialValues(drawn))
            except InputError as error:
                outside = f"{key} can be drawn outside its range; narrow it with low and high. " * (not draw.words)
                raise InputError(f"draws: {outside}{error}") from None
