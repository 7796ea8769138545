"""The maps of coverage against simulation, on random networks. It also draws the manual's example."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from study import figure, print_table

import linksim

TARGETS = [
    {"rcs_m2": 1.0},
    {"swerling": 1},
    {"swerling": 3},
    *({"kind": kind} for kind in ("small-uav", "large-uav", "human", "vehicle", "agv")),
]
SIZE_M = 110


def random_network(seed: int) -> dict[str, Any]:
    """Its noise makes the target hard to detect at about the network's size."""
    rng = np.random.default_rng(seed)
    antennas, in_space = int(rng.choice([1, 1, 1, 2, 4, 8])), rng.random() < 0.4
    devices = int(rng.integers(1 + in_space if antennas > 1 else 3, 7))
    angles = 2 * np.pi * (np.arange(devices) + rng.uniform(-0.3, 0.3, devices)) / devices
    places = rng.uniform(0.5, 1, (devices, 1)) * SIZE_M * np.column_stack([np.cos(angles), np.sin(angles)])
    heights = np.full((devices, int(in_space)), 25.0) + rng.choice([0, 8]) * rng.normal(size=(devices, int(in_space)))
    velocity = rng.uniform(10, 60) * np.exp(2j * np.pi * rng.random())
    target = TARGETS[rng.integers(len(TARGETS))] | {"velocity_mps": [velocity.real, velocity.imag]}
    target |= {"position_m": [3, 4, -25], "height_known": bool(rng.random() < 0.4)} if in_space else {}
    radar = {
        "antennas": antennas,
        "false_alarm_rate": rng.choice([0.001, 0.01, 0.05]),
        "interference": str(rng.choice(["none", "echoes", "full", "full"])),
        "window": str(rng.choice(["none", "none", "hann"])),
        "clutter_removal": bool(rng.random() < 0.3),
        "max_range_m": rng.choice([170, 235, 330]),
    }
    scenario = {
        "seed": seed,
        "ofdm": {"symbols": int(rng.choice([32, 64])), "null_subcarriers": [0] * int(rng.integers(2))},
        "devices": {"positions_m": np.hstack([places, heights]).tolist(), "power_dbm": rng.uniform(8, 12, devices)},
        "radar": radar | ({"target_side_m": [0, 0, -100]} if in_space else {}),
        "targets": [target],
        "clutter": [{"position_m": rng.uniform(-80, 80, 2), "rcs_m2": 3}] * radar["clutter_removal"],
        "design": {"bound": "none", "method": "epa"},
    }
    budget = linksim.budget(scenario, changes={"radar.interference": "none"}).summary["link_budget"]
    snr_db = np.median([echo["snr_db"] for echo in budget["echoes"]])
    lift_db = snr_db + 10 * np.log10(64 * scenario["ofdm"]["symbols"] * antennas) - rng.uniform(14, 30)
    scenario["radar"] |= {"noise_dbm": -115 + lift_db, "direct_isolation_db": 10 - lift_db + rng.uniform(-5, 15)}
    return scenario


def compared(seed: int, points: int, trials: int) -> linksim.Coverage:
    grid = np.linspace(-1.3, 1.3, 14) * SIZE_M
    return linksim.coverage(random_network(seed), x=grid, y=grid, check=points, trials=trials)


def draw_example(folder: Path) -> None:
    grid = np.arange(-500, 501, 10)
    maps = linksim.coverage("drone-watch", x=grid, y=grid)
    with figure(folder, "coverage", columns=2) as (left, right):
        maps.plot("location_probability", ax=left)
        maps.plot("power_needed_dbm", ax=right)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(3000, 3030), help="the first, and the one past the last")
    parser.add_argument("--points", type=int, default=3)
    parser.add_argument("--trials", type=int, default=800)
    flags = parser.parse_args()
    warnings.simplefilter("ignore", linksim.LinksimWarning)
    draw_example(Path("out") / "coverage")
    checks = []
    for seed in range(*flags.seeds):
        amid = linksim.coverage(random_network(seed), x=[11], y=[-17], check=1, trials=flags.trials)
        checks += [*compared(seed, flags.points, flags.trials).summary["checks"], *amid.summary["checks"]]
    sure = [one["position_error_m"] for one in checks if one["location_probability"]["formula"] > 0.95]
    differences = {
        "probability of detection": [v["value"] - v["formula"] for one in checks for v in one["detection_probability"]],
        "probability of location": [(v := one["location_probability"])["value"] - v["formula"] for one in checks],
        "position error over its bound, less 1": [one["value"] / one["formula"] - 1 for one in sure],
    }
    sizes = [np.abs(values) for values in differences.values()]
    columns = {"figure": list(differences), "count": [str(len(one)) for one in sizes]}
    columns |= {
        name: [np.quantile(one, share) for one in sizes]
        for name, share in (("median", 0.5), ("95%", 0.95), ("largest", 1))
    }
    print_table(f"How far {flags.trials} simulated frames are from the formulas", columns)
