"""The idealisations that a scenario rests on, each with the keys that lift it. One that it has lifted is not listed.

Each sentence is a short name, a colon, what that means, and the keys in brackets. The terminal shows the name and the
first key.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from linksim._channel.models.target_kinds import target_kind
from linksim._experiment.statistics.tally import Tally
from linksim._link.channels.radar import is_interfered
from linksim._link.planning.design import FIXED_METHODS
from linksim._scenario.scenario import (
    Scenario,
    designs_from_tracks,
    is_ever_on,
    kinds_of,
    may_fluctuate,
    tabled_targets,
)

Assumption = tuple[bool, str, str, str]  # whether it applies, its name, its meaning, and its keys
_FAR_BELOW = 1 / 3  # an RMS error over the target's size; points spread evenly over it have 0.29
_SEVERAL_CELLS = 1.5
_RADIO_FAULTS = {
    "carrier offsets": ("oscillator_ppm", "cfo_hz"),
    "clock offsets": ("timing_offset_s",),
    "phase noise": ("phase_noise_linewidth_hz",),
    "amplifier distortion": ("amplifier_backoff_db",),
    "IQ imbalance": ("iq_gain_db", "iq_phase_deg"),
    "quantisation": ("adc_bits", "access_point_adc_bits"),
}


def assumptions_of(tally: Tally, own_values: bool) -> list[str]:
    """``own_values`` says that the user's arrays were sent, whatever ``devices.data`` is."""
    scenario, designs = tally.scenario, tally.scheme == "coherent"
    uplink = _uplink(scenario, tally.channel_moves, own_values) if designs else _energy_uplink()
    return _sentences(scenario, uplink, _least_errors_m(tally), designs)


def radar_assumptions(scenario: Scenario, least_errors_m: Sequence[float]) -> list[str]:
    """Those of a study with no uplink and no design, in which each target's errors are no less than these."""
    return _sentences(scenario, [_data(scenario, False)], least_errors_m, False)


def _sentences(scenario: Scenario, uplink: Iterable[Assumption], errors_m: Sequence[float], designs: bool) -> list[str]:
    found = [
        *_isolation(scenario),
        _radios(scenario),
        *uplink,
        *_sizes(scenario, errors_m),
        *_scene(scenario),
        *_knowledge(scenario, designs),
    ]
    return [f"{name}: {meaning} ({keys})." for applies, name, meaning, keys in found if applies]


def _least_errors_m(tally: Tally) -> list[float]:
    """Of each target: the least RMS error of its range or its position that the summary shows."""
    shown: list[str] = [
        name for name in ("range_mse", "fused_position_mse", "tracked_position_mse") if name in tally.means
    ] or ["range_crlb"]
    return np.sqrt(np.fmin.reduce(np.vstack([tally.means[name].value for name in shown]))).tolist()


def short_form(assumption: str) -> str:
    name, keys = assumption.partition(":")[0], assumption.rpartition(" (")[2].removesuffix(").")
    return f"{name[0].lower()}{name[1:]} ({keys.split(', ')[0]})"


def _isolation(scenario: Scenario) -> Iterator[Assumption]:
    radar, several = scenario.radar, scenario.device_count > 1
    drawn = "radar.direct_isolation_db" in scenario.draws
    size = "Drawn isolation" if drawn else f"{radar.direct_isolation_db:g} dB of isolation"
    isolated = several and radar.interference == "full" and (drawn or radar.direct_isolation_db > 0)
    yield (
        isolated,
        size,
        "the devices hear each other that much more weakly than in free space",
        "radar.direct_isolation_db",
    )
    heard = "hear nothing of each other" if radar.interference == "none" else "hear each other only by way of echoes"
    yield several and radar.interference != "full", "Perfect isolation", f"the devices {heard}", "radar.interference"
    unheard = not is_ever_on(scenario, "radar.leakage_db")
    yield unheard, "No leakage", "a device does not hear its own transmitter", "radar.leakage_db"
    what = "every other device's data" if radar.cancellation == "cooperative" else "the access point's estimate"
    cancels = several and radar.interference != "none" and radar.cancellation != "none"
    yield cancels, "A free downlink", f"each device learns {what}, without errors or air time", "radar.cancellation"


def _radios(scenario: Scenario) -> Assumption:
    left = {
        fault: f"impairments.{keys[0]}"
        for fault, keys in _RADIO_FAULTS.items()
        if not is_ever_on(scenario, *(f"impairments.{key}" for key in keys))
    }
    *first, last = list(left) or [""]
    name = "Ideal radios" if len(left) == len(_RADIO_FAULTS) else "Only some faults of the radios"
    return (
        bool(left),
        name,
        "they have no " + " or ".join(filter(None, [", ".join(first), last])),
        ", ".join(left.values()),
    )


def _uplink(scenario: Scenario, channel_moves: bool, own_values: bool) -> Iterator[Assumption]:
    exact = not is_ever_on(scenario, "uplink.pilot_symbols", "uplink.csi_error_db")
    yield exact, "Perfect channel knowledge", "the uplink is measured without noise or air time", "uplink.pilot_symbols"
    key = "uplink.model" if scenario.uplink.kind == "file" else "uplink.doppler_hz"
    yield not channel_moves, "A frozen channel", "the uplink does not change between its measurement and the data", key
    yield _data(scenario, own_values)


def _data(scenario: Scenario, own_values: bool) -> Assumption:
    independent = scenario.device_count > 1 and scenario.devices.data != "file" and not own_values
    return independent, "Independent data", "real readings are alike, which can blind the radars", "devices.data"


def _energy_uplink() -> Iterator[Assumption]:
    yield True, "Known mean gains", "each device scales by its own, without error or air time", 'scheme = "coherent"'


def _sizes(scenario: Scenario, errors_m: Sequence[float]) -> Iterator[Assumption]:
    """A real body echoes from many points, whose centre wanders over it."""
    ofdm, groups = scenario.numerology, dict[tuple[str, bool], list[int]]()
    for target, error_m in enumerate(errors_m):
        if kinds := kinds_of(scenario, target):
            largest = max(kinds, key=lambda kind: max(target_kind(kind).size_m))
            groups.setdefault((largest, error_m < _FAR_BELOW * max(target_kind(largest).size_m)), []).append(target)
    for (kind, is_precise), targets in groups.items():
        size_m, which = (
            max(target_kind(kind).size_m),
            f"target{'s' * (len(targets) > 1)} {', '.join(map(str, targets))}",
        )
        effects = ["is far above the errors shown, which a real one would not reach"] * is_precise
        effects += [f"spans {size_m / ofdm.range_cell_m:.0f} range cells, so a real one gives several echoes"] * (
            size_m >= _SEVERAL_CELLS * ofdm.range_cell_m
        )
        meaning = f"its size of {size_m:g} m {', and it '.join(effects)}"
        yield bool(effects), f"One point for the {kind} of {which}", meaning, "radar.echo_paths"


def _scene(scenario: Scenario) -> Iterator[Assumption]:
    targets = scenario.targets
    points = bool(targets) and not is_ever_on(scenario, "radar.echo_paths")
    yield points, "Point targets in line of sight", "each has one echo, which nothing blocks", "radar.echo_paths"
    steady = bool(targets) and not any(may_fluctuate(scenario, target) for target in range(len(targets)))
    yield steady, "Steady echoes", "a target's cross-section never fluctuates", "targets.N.swerling, targets.N.kind"
    yield not scenario.clutter, "No clutter", "nothing but the targets reflects", "clutter.N.position_m"
    yield (
        bool(scenario.clutter),
        "Static clutter",
        "it neither moves nor sways, so make a target of what does",
        "targets.N.velocity_mps",
    )


def _knowledge(scenario: Scenario, designs: bool) -> Iterator[Assumption]:
    radar, design = scenario.radar, scenario.design
    aims = designs and bool(scenario.targets) and design.bound != "none" and design.method not in FIXED_METHODS
    meaning = "it knows each target's range, speed and mean echo power, and the direct links"
    keys = "design.knowledge" if scenario.track else 'design.bound = "none", track.frames'
    yield aims and not designs_from_tracks(scenario), "A designer that is told the truth", meaning, keys
    known = "the designer is told them and the clutter, and has only the targets from the tracks"
    yield (
        aims and designs_from_tracks(scenario) and is_interfered(scenario),
        "Known direct links",
        known,
        'design.bound = "none"',
    )
    modelled = bool(scenario.track and scenario.targets) and not tabled_targets(scenario)
    yield modelled, "Targets that move as the tracker expects", "they never brake or turn", "targets.N.trajectory"
    yield (
        bool(scenario.track),
        "A free backhaul",
        "the reports reach the tracker without loss, delay or air time",
        "track = none",
    )
    told = radar.antennas == 1 and radar.disturbance == "known"
    yield told, "A receiver that is told the truth", "it knows its noise and interference power", "radar.disturbance"
    yield (
        radar.antennas > 1,
        "Perfect arrays",
        "their chains are calibrated, and know their noise power",
        "radar.antennas = 1",
    )
    heights = any(target.height_known and len(target.position_m) == 3 for target in scenario.targets)
    yield heights, "Known heights", "fusion is told a target's height and vertical speed", "targets.N.height_known"
