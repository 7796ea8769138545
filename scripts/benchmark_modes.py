"""What each mode costs beside the reference frame, and what large designs and raw datasets cost.

Everything is CPU time on one core, measured in turns.
"""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from modes import MODES
from study import FLAT, print_table
from timing import REFERENCE, cpu_seconds, seconds_per_trial

import linksim

CLONE, UNIT = Path(__file__).parents[1], "The reference frame"
LARGE_DESIGNS = {
    "The paper's limits": {},
    "The same under the exact bound": {"design.bound": "exact"},
    "10 m² and 20 m²/s²": {"design.max_range_mse_m2": 10, "design.max_velocity_mse_m2s2": 20},
    "5 m² and 16 m²/s², exact bound": {
        "design.bound": "exact",
        "design.max_range_mse_m2": 5,
        "design.max_velocity_mse_m2s2": 16,
    },
    "0.01 m², no interference": {"radar.interference": "none", "design.max_range_mse_m2": 0.01},
}


def timer(package_folder: Path) -> Callable[[str], float]:
    """Times a mode, in a process that imports linksim from this folder and ends with this one."""
    command = [sys.executable, Path(__file__).with_name("modes.py")]
    environment = os.environ | {"PYTHONPATH": str(package_folder)}
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment)

    def seconds_per_sample(name: str) -> float:
        print(name, file=process.stdin, flush=True)
        return float(process.stdout.readline())

    return seconds_per_sample


def print_ratios(title: str, names: list[str], rounds: int, ratio: Callable[[str], float]) -> None:
    ratios = np.array([[ratio(name) for name in names] for _ in range(rounds)])
    spans = [f"{least:.3g} to {most:.3g}" for least, most in zip(ratios.min(0), ratios.max(0), strict=True)]
    print_table(title, {"mode": names, "median": np.median(ratios, 0), "range": spans})


def modes(rounds: int) -> None:
    today, others = timer(CLONE), [name for name in MODES if name != UNIT]
    print_ratios("A device's sample, in those of the reference frame", others, rounds, lambda n: today(n) / today(UNIT))


def large_designs() -> None:
    rows = []
    for changes in LARGE_DESIGNS.values():
        scenario = linksim.load_scenario("paper", changes | {"devices.count": 100})
        design, simulate = partial(linksim.design, scenario, workers=1), partial(linksim.run, scenario, workers=1)
        met = design(trials=1)["feasible"].mean()
        design_s, frame_s = seconds_per_trial(design, 3), seconds_per_trial(partial(simulate, changes=FLAT), 20)
        rows.append((100 * met, design_s, design_s / frame_s))
    names = "devices within their limits (%)", "seconds", "frames' simulations"
    columns = dict(zip(names, zip(*rows, strict=True), strict=True))
    print_table("One design at K = 100 and N = 64", {"limits": list(LARGE_DESIGNS), **columns})


def coverage_map(rounds: int) -> None:
    scenario, grid = REFERENCE.with_name("drones.toml"), np.arange(-495, 500, 10)
    draw, simulate = partial(linksim.coverage, scenario, x=grid, y=grid), partial(linksim.run, scenario, workers=1)
    print_ratios(
        "A map of 100 × 100 points, in simulated frames",
        [scenario.stem],
        rounds,
        lambda _: cpu_seconds(draw) / seconds_per_trial(simulate, 8),
    )


def tracking(rounds: int) -> None:
    """Against as many single frames of a target that hardly moves, so that the designs are as hard."""
    slow, detects = {"targets.0.velocity_mps": [0.5, 0.5]}, {"radar.false_alarm_rate": 0.01}
    cases = {
        "paper, 256 episodes": ("paper", slow, 256),
        "paper, 16 episodes": ("paper", slow, 16),
        "The same, designed from the truth": ("paper", slow | {"design.knowledge": "truth"}, 16),
        "With detection, 32 episodes": ("paper", slow | detects, 32),
        "junction, 16 episodes": ("junction", {"track.interval_s": 0.002}, 16),
    }

    def ratio(name: str) -> float:
        (scenario, changes, episodes), frames = cases[name], 10 if "junction" in name else 30
        run = partial(linksim.run, scenario, workers=1)
        run(changes=changes | {"track.frames": 2}, trials=1)
        tracked = cpu_seconds(partial(run, changes=changes | {"track.frames": frames}, trials=episodes))
        return tracked / cpu_seconds(partial(run, changes=changes | {"track": None}, trials=episodes * frames))

    print_ratios("Episodes, over their frames alone", list(cases), rounds, ratio)


def raw_dataset(folder: Path, rounds: int, trials: int = 1500) -> None:
    """Every file is a new one, since replacing a file costs more than writing it."""
    with h5py.File(linksim.dataset(REFERENCE, folder / "set.h5", trials=trials, workers=1).path) as file:
        arrays = {name: values[()] for name, values in file.items() if isinstance(values, h5py.Dataset)}

    def one_round() -> tuple[float, float, float]:
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            paths = (Path(scratch) / f"{number}.h5" for number in itertools.count())

            def h5py_alone() -> None:
                with h5py.File(next(paths), "w") as file:
                    file.update(arrays)

            def write(trials: int) -> None:
                linksim.dataset(REFERENCE, next(paths), trials=trials, workers=1)

            return (
                seconds_per_trial(partial(linksim.run, REFERENCE, workers=1), trials),
                cpu_seconds(h5py_alone) / trials,
                seconds_per_trial(write, trials),
            )

    costs = np.array([one_round() for _ in range(rounds)])
    names = "h5py alone, over the simulation", "the dataset, over the simulation", "over the sum of the two"
    medians = [*np.median(costs[:, 1:] / costs[:, :1], 0), np.median(costs[:, 2] / costs[:, :2].sum(1))]
    kilobytes = sum(values.nbytes for values in arrays.values()) / trials / 1e3
    print_table(f"A trial of a raw dataset, {kilobytes:.0f} kB", dict(zip(names, np.c_[medians], strict=True)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    flags = parser.parse_args()
    bytes(31 * 2**20)  # glibc then reuses freed memory, as it does in the command line
    warnings.simplefilter("ignore", linksim.LinksimWarning)
    with tempfile.TemporaryDirectory() as scratch:
        modes(flags.rounds)
        large_designs()
        coverage_map(flags.rounds)
        tracking(flags.rounds)
        raw_dataset(Path(scratch), flags.rounds)
