"""Keys that are set, but have no effect with the scenario's other choices."""

from collections.abc import Iterator

from linksim._channel.models.fading import standard_profile
from linksim._link.checks.findings import Finding, Severity
from linksim._link.checks.preflight import uplink_model
from linksim._link.link import Link
from linksim._link.planning.design import FIXED_METHODS, SHAPING_METHODS
from linksim._link.radios import CARRIER_KEYS
from linksim._scenario.geometry import geometry_at
from linksim._scenario.keys import schema_key, schema_keys
from linksim._scenario.scenario import (
    Scenario,
    allows_for_drift,
    designs_from_tracks,
    false_alarm_rate,
    is_ever_on,
    tabled_targets,
)
from linksim._sensing.receivers.receiver import Receiver

IDLE = "idle key "  # how the topics of these findings start
Rules = Iterator[tuple[str, bool, str]]  # some keys of one table, whether they are idle, and why


def idle_keys(scenario: Scenario, links: list[Link]) -> Iterator[Finding]:
    """A key counts as set if it is drawn or is not at its default. With draws, it must be idle in every trial seen."""
    idle = [dict(_idle_in(link)) for link in links]
    drawn, fields = {schema_key(key) for key in scenario.draws}, schema_keys(Scenario)
    for key, why in idle[0].items():
        table, name = key.split(".")
        section = getattr(scenario, table)
        changed = any(
            getattr(one, name) != fields[key].default for one in (section if isinstance(section, tuple) else [section])
        )
        if (changed or key in drawn) and all(key in keys for keys in idle):
            yield Finding(IDLE + key, Severity.DOUBTFUL, 0, f"{key} has no effect, since {why}.")


def _idle_in(link: Link) -> Iterator[tuple[str, str]]:
    scenario = link.values.scenario
    tables = {
        "uplink": _uplink(link),
        "radar": _radar(scenario, link.receiver),
        "design": _design(link),
        "impairments": _impairments(scenario),
    }
    for table, rules in [*tables.items(), *_others(link)]:
        yield from ((f"{table}.{name}", why) for names, is_idle, why in rules if is_idle for name in names.split())


def _uplink(link: Link) -> Rules:
    uplink, stored = link.values.scenario.uplink, link.supplied.channels
    model, is_tdl = f'uplink.model is "{uplink.model}"', uplink.kind.startswith(("tdl", "cdl"))
    is_uniform = uplink.model in ("rayleigh", "rician")
    yield "parameters", uplink.kind != "custom", model
    yield "taps", not is_uniform, model
    yield "k_factor_db", uplink.model != "rician", model
    yield "delay_spread_s", not is_tdl, model
    is_told = uplink.kind == "custom" and allows_for_drift(link.values.scenario)
    yield "doppler_hz", not (is_uniform or is_tdl or is_told), model
    yield "variable axes columns domain order", uplink.model != "file", model
    yield "links normalise", stored is None, model
    yield "receiver downlink carrier_phase time_step_s timing_advance", uplink.model != "paths", model
    has_sight_line = uplink.model == "rician" or (
        uplink.kind[:3] in ("tdl", "v2v") and standard_profile(uplink.model).steady_taps
    )
    directed = uplink.antenna_count > 1 and bool(has_sight_line or uplink.kind.startswith("cdl"))
    yield (
        "heading_deg spacing_wavelengths",
        not directed,
        "the access point has one antenna" if uplink.antenna_count == 1 else model,
    )
    yield "access_point_m", not (uplink.path_loss_exponent or directed), "uplink.path_loss_exponent is not set"
    yield "beacon_power_dbm", not uplink.beacon_symbols, "uplink.beacon_symbols is 0"
    if uplink.kind != "custom" and not _drifts(link):
        static = "the channel is static (see uplink.doppler_hz)"
        if stored is not None:
            advice = " (see uplink.time_step_s)" * (uplink.model == "paths")
            static = f"the paths of uplink.file have no Doppler shift{advice}"
        yield "csi_age_s", True, f"{static}, and no carrier drifts"


def _drifts(link: Link) -> bool:
    return is_ever_on(link.values.scenario, *CARRIER_KEYS) or uplink_model(link).fading() is not None


def _radar(scenario: Scenario, receiver: Receiver) -> Rules:
    radar, alone = scenario.radar, scenario.device_count == 1
    others = "there is only one device" if alone else f'radar.interference is "{radar.interference}"'
    yield "direct_isolation_db direct_taps", alone or radar.interference != "full", others
    yield "cancellation", alone or radar.interference == "none", others
    yield "parameters", radar.kind != "custom", f'radar.estimator is "{radar.estimator}"'
    yield "echo_path_power_db echo_spread_s", not radar.echo_paths, "radar.echo_paths is 0"
    yield "spacing_wavelengths", radar.antennas == 1, "radar.antennas is 1"
    yield "disturbance", radar.antennas > 1, "an array always measures its interference"
    yield "max_targets", not receiver.detects, "radar.false_alarm_rate is not set"
    yield "window", not receiver.fits_scene, "only the receiver of radar scenes has one (see radar.false_alarm_rate)"


def _design(link: Link) -> Rules:
    scenario, drifts = link.values.scenario, _drifts(link)
    design = scenario.design
    method, bound = f'design.method is "{design.method}"', f'design.bound is "{design.bound}"'
    yield "range_margin_db velocity_margin_db", design.bound == "none", bound
    yield "outlier_guard_db", design.bound != "receiver", bound
    yield "outlier_guard_db robust", design.kind not in SHAPING_METHODS, method
    knows_exactly = not (scenario.uplink.estimated or (drifts and allows_for_drift(scenario)))
    yield "robust", knows_exactly, "the designer knows H exactly"
    yield "allow_for_drift", not drifts, "neither the channel nor a carrier drifts"
    yield "truncation_db", design.method != "truncated-inversion", method
    yield "max_angle_mse_deg2", scenario.radar.antennas == 1, "radar.antennas is 1"
    yield "parameters", design.kind != "custom", method
    yield "variable", design.method != "file", method
    yield "max_position_error_m position_percentile", not scenario.targets, "there is no target"
    undetected = "radar.false_alarm_rate is not set"
    yield "max_miss_rate max_false_alarms", not false_alarm_rate(scenario), undetected
    yield "max_ghosts", not (false_alarm_rate(scenario) or scenario.track), undetected


def _impairments(scenario: Scenario) -> Rules:
    faults = scenario.impairments
    ideal, balanced = faults.amplifier_backoff_db is None, not (faults.iq_gain_db or faults.iq_phase_deg)
    yield "amplifier_smoothness", ideal, "impairments.amplifier_backoff_db is not set"
    yield "oversampling", ideal and balanced, "impairments.amplifier_backoff_db is not set"
    yield "adc_backoff_db", not (faults.adc_bits or faults.access_point_adc_bits), "impairments.adc_bits is not set"


def _others(link: Link) -> Iterator[tuple[str, Rules]]:
    scenario = link.values.scenario
    devices, is_flat = scenario.devices, geometry_at(link.values).devices.position_m.shape[-1] == 2
    yield "devices", iter([("ring_radius_m", devices.positions_m is not None, "devices.positions_m is given")])
    yield "devices", iter([("headings_deg", scenario.radar.antennas == 1, "radar.antennas is 1")])
    yield (
        "readings",
        iter(
            [("value_column device_column index_column columns", devices.data != "file", 'devices.data is not "file"')]
        ),
    )
    yield "targets", iter([("height_known", is_flat, "every point is in 2-D")])
    has_kind = any(target.kind for target in scenario.targets)
    yield "targets", iter([("heading_deg", not has_kind, "no target has a kind")])
    yield "targets", iter([("process_noise_m2s3", not scenario.track, "there is no table [track]")])
    if scenario.track:
        yield "track", iter([("start_s", not tabled_targets(scenario), "no target has a trajectory")])
        searches = designs_from_tracks(scenario) and scenario.design.method not in FIXED_METHODS
        yield "track", iter([("search_every_frames", not searches, "the design does not rest on the tracks")])
