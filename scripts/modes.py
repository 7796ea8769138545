"""The modes that benchmark_modes.py times. Run as a program, it times each mode whose name it reads.

It uses only the public API, so that the same code can time an earlier commit.
"""

import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from timing import REFERENCE, cpu_seconds, seconds_per_trial

import linksim


def per_run(scenario: linksim.Scenario, trials: int) -> float:
    return seconds_per_trial(partial(linksim.run, scenario, workers=1), trials)


def per_stored_trial(scenario: linksim.Scenario, trials: int) -> float:
    """A dataset has no verdict, so it seeks no cause."""
    with tempfile.TemporaryDirectory() as folder:
        write = partial(linksim.dataset, scenario, Path(folder) / "set.h5", save="none", workers=1, overwrite=True)
        return seconds_per_trial(write, trials)


def per_frame(scenario: linksim.Scenario, frames: int, sense: bool = False) -> float:
    shape = scenario.device_count, 2 * scenario.numerology.symbols * scenario.numerology.subcarriers * frames
    compute = partial(
        linksim.AirComp(scenario).compute, np.random.default_rng(0).standard_normal(shape, "f"), sense=sense
    )
    return cpu_seconds(compute) / compute().frames


def per_design(scenario: linksim.Scenario, trials: int) -> float:
    """Of designs that take far longer than a call's start. A scenario with fewer devices loads their kernels."""
    fewer = {"devices.count": 26 if scenario.device_count > 26 else 3}
    linksim.design(scenario, changes=fewer, trials=1, workers=1)
    return cpu_seconds(partial(linksim.design, scenario, trials=trials, workers=1)) / trials


class Mode(NamedTuple):
    scenario: object
    changes: dict
    trials: int
    measure: Callable[[linksim.Scenario, int], float] = per_run


PRIME = {"ofdm.subcarriers": 1021, "ofdm.cyclic_prefix": 128, "design.bound": "none"}
OFFSETS = {"impairments.cfo_hz": [900, -500, 200, -100, 700]}
PREAMBLE = {"uplink.beacon_symbols": 16, "uplink.pilot_symbols": 2}
MODES = {
    "The reference frame": Mode(REFERENCE, {}, 3000),
    "Drawn scenes (random-geometry)": Mode("random-geometry", {}, 1000),
    "Detection on, one target": Mode(REFERENCE, {"radar.false_alarm_rate": 0.01}, 400),
    "street": Mode("street", {}, 24),
    "A junction (junction_frame.toml)": Mode(REFERENCE.with_name("junction_frame.toml"), {}, 8),
    "Base stations with arrays (drones.toml)": Mode(REFERENCE.with_name("drones.toml"), {}, 4),
    "TDL-C with Doppler": Mode(REFERENCE, {"uplink.model": "tdl-c", "uplink.doppler_hz": 100}, 400),
    "Carrier offsets": Mode(REFERENCE, OFFSETS, 500),
    "The same with a beacon of 16 symbols and 2 pilots": Mode(REFERENCE, OFFSETS | PREAMBLE, 500),
    "impaired-radio": Mode("impaired-radio", {}, 500),
    "The same, without the verdict's search for the cause": Mode("impaired-radio", {}, 500, measure=per_stored_trial),
    "N = 1,021, a prime": Mode(REFERENCE, PRIME, 24),
    "A factory hall: K = 12, N = 612": Mode(REFERENCE.with_name("hall_frame.toml"), {}, 30),
    "Cooperative cancellation": Mode(REFERENCE, {"radar.cancellation": "cooperative"}, 30),
    "4 antennas at the access point": Mode(REFERENCE, {"uplink.antennas": 4}, 1000),
    "The same with the optimal design": Mode(REFERENCE, {"uplink.antennas": 4, "design.method": "optimal"}, 300),
    "16 antennas, with the optimal design": Mode(REFERENCE, {"uplink.antennas": 16, "design.method": "optimal"}, 100),
    "2 antennas at each device": Mode(REFERENCE, {"radar.antennas": 2}, 200),
    "8 antennas at each device": Mode(REFERENCE, {"radar.antennas": 8}, 80),
    "A design where sidelobes bind (paper-no-isolation)": Mode("paper-no-isolation", {}, 30),
    "AirComp.compute": Mode(REFERENCE, {}, 1000, measure=per_frame),
    "AirComp.compute, with sensing": Mode(REFERENCE, {}, 1000, measure=partial(per_frame, sense=True)),
}
LARGE = {
    "A design where sidelobes bind, at K = 16": Mode("paper-no-isolation", {"devices.count": 16}, 1, per_design),
    "Limits at K = 100, with 2 antennas at the access point": Mode(
        "paper", {"devices.count": 100, "uplink.antennas": 2}, 1, per_design
    ),
}


def seconds_per_sample(mode: Mode) -> float:
    """The CPU time that one more trial takes, over its devices' samples."""
    scenario = linksim.load_scenario(mode.scenario, mode.changes)
    return mode.measure(scenario, mode.trials) / (scenario.device_count * scenario.numerology.frame_samples)


if __name__ == "__main__":
    bytes(31 * 2**20)  # glibc then reuses freed memory, as it does in the command line
    warnings.simplefilter("ignore", linksim.LinksimWarning)
    for line in sys.stdin:
        print(seconds_per_sample((MODES | LARGE)[line.strip()]), flush=True)
