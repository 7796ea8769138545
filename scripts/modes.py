"""The modes that benchmark_modes.py times. Run as a program, it times each mode whose name it reads.

It uses only the API of release 1.0.0, so that the same code can time that release.
"""

import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from timing import REFERENCE, cpu_seconds

import linksim


class Mode(NamedTuple):
    scenario: object
    changes: dict
    trials: int
    goal: float | None = None  # in reference frames of release 1.0.0
    is_new: bool = False  # release 1.0.0 cannot run it


PRIME = {"ofdm.subcarriers": 1021, "ofdm.cyclic_prefix": 128, "design.bound": "none"}
MODES = {
    "The reference frame": Mode(REFERENCE, {}, 3000, 1),
    "Drawn scenes (random-geometry)": Mode("random-geometry", {}, 1000, 3),
    "Detection on, one target": Mode(REFERENCE, {"radar.false_alarm_rate": 0.01}, 400, 4),
    "street": Mode("street", {}, 24, 12),
    "TDL-C with Doppler": Mode(REFERENCE, {"uplink.model": "tdl-c", "uplink.doppler_hz": 100}, 400, 4),
    "impaired-radio": Mode("impaired-radio", {}, 500, 6),
    "The same, without the verdict's search for the cause": Mode("impaired-radio", {}, 500, 6),
    "N = 1,021, a prime": Mode(REFERENCE, PRIME, 24, 6),
    "A factory hall: K = 12, N = 612": Mode(REFERENCE.with_name("hall_frame.toml"), {}, 30, 4),
    "Cooperative cancellation": Mode(REFERENCE, {"radar.cancellation": "cooperative"}, 30, 50),
    "4 antennas at the access point": Mode(REFERENCE, {"uplink.antennas": 4}, 1000, is_new=True),
    "The same with the optimal design": Mode(
        REFERENCE, {"uplink.antennas": 4, "design.method": "optimal"}, 300, is_new=True
    ),
    "2 antennas at each device": Mode(REFERENCE, {"radar.antennas": 2}, 200, is_new=True),
    "8 antennas at each device": Mode(REFERENCE, {"radar.antennas": 8}, 80, is_new=True),
    "AirComp.compute": Mode(REFERENCE, {}, 1000, is_new=True),
    "AirComp.compute, with sensing": Mode(REFERENCE, {}, 1000, is_new=True),
}


def seconds_per_sample(name: str) -> float:
    """The CPU time that one more trial takes, over its devices' samples."""
    source, changes, trials, *_ = MODES[name]
    scenario = linksim.load_scenario(source, changes)
    ofdm, devices = scenario.numerology, scenario.device_count
    if name.startswith("AirComp"):
        values = np.random.default_rng(0).standard_normal((devices, 2 * ofdm.symbols * ofdm.subcarriers * trials), "f")
        compute = partial(linksim.AirComp(scenario).compute, values, sense="sensing" in name)
        return cpu_seconds(compute) / (compute().frames * devices * ofdm.frame_samples)
    one, many = (partial(linksim.run, scenario, trials=count, workers=1) for count in (1, trials + 1))
    if "without the verdict" in name:
        folder = tempfile.TemporaryDirectory()
        options = {"out": Path(folder.name) / "set.h5", "save": "none", "workers": 1, "overwrite": True}
        one, many = (partial(linksim.dataset, scenario, trials=count, **options) for count in (1, trials + 1))
    one()
    return (cpu_seconds(many) - cpu_seconds(one)) / (trials * devices * ofdm.frame_samples)


if __name__ == "__main__":
    bytes(31 * 2**20)  # glibc then reuses freed memory, as it does in the command line
    warnings.simplefilter("ignore", linksim.LinksimWarning)
    for line in sys.stdin:
        print(seconds_per_sample(line.strip()), flush=True)
