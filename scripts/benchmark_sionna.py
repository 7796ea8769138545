"""The reference frame's speed against Sionna, measured in turns, and linksim's start-up and stages.

Sionna is installed in an environment of its own, which takes a few minutes the first time.
"""

import argparse
import cProfile
import os
import pstats
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from timeit import repeat

import numpy as np
from study import print_table
from threadpoolctl import threadpool_limits
from timing import REFERENCE, measure, per_trial

import linksim

# These spare Sionna page faults.
PEER_ENVIRONMENT = {"MALLOC_MMAP_THRESHOLD_": "2000000000", "MALLOC_TRIM_THRESHOLD_": "4000000000"}
FRAME_FLOP = 16e6  # roughly
STAGES = {
    "Data and noise (random bits and Box-Muller)": ("_draw",),
    "Precoding, modulation and uplink demodulation": ("_scale_tones", "transform_rows"),
    "Uplink and direct links (FIR)": ("_filter",),
    "25 echoes (exact delay and Doppler)": ("_apply",),
    "Radar demodulation, search and refinement": ("_find_peaks",),
    "AirComp error and its budget": ("_mean_energy",),
    "Channels, design, bounds and fusion": (
        "set_up",
        "prepare_uplink",
        "prepare_budget",
        "prepare_radar",
        "fuse",
        "score_sensing",
    ),
}


def peer_python(folder: Path) -> Path:
    python = folder / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    if subprocess.run([python, "-c", "import sionna"], capture_output=True).returncode:
        subprocess.run([python, "-m", "pip", "install", "--quiet", "torch==2.13.0", "sionna-no-rt==2.2.0"], check=True)
    return python


def against_peer(python: Path, script: Path, rounds: int, trials: int) -> None:
    def peer(*variant: str) -> float:
        return float(
            subprocess.run(
                [python, script, *variant], env=os.environ | PEER_ENVIRONMENT, check=True, stdout=subprocess.PIPE
            ).stdout
        )

    rows = []
    for _ in range(rounds):
        before, one, after = peer("tuned"), per_trial(trials), peer("tuned")
        limit, two = matrix_flops(), per_trial(trials, workers=2)
        with ThreadPoolExecutor(2) as pool:
            apart = list(pool.map(per_trial, [trials // 2] * 2))
        optimal = per_trial(trials // 2, "--set", "design.method=optimal")
        before_array, array = peer("tuned", "4"), per_trial(trials // 3, "--set", "uplink.antennas=4")
        tuned_array = (before_array + peer("tuned", "4")) / 2
        tuned, rate = (before + after) / 2, 1 / one.cpu_s
        rows.append(
            {
                "linksim, frames per CPU-second": rate,
                "Sionna tuned": tuned,
                "linksim / tuned": rate / tuned,
                "linksim / stock": rate / peer("stock"),
                "4 antennas: linksim / tuned": 1 / array.cpu_s / tuned_array,
                "4 antennas: linksim / stock": 1 / array.cpu_s / peer("stock", "4"),
                "two workers / one": one.wall_s / two.wall_s,
                "two separate runs / one": sum(one.wall_s / run.wall_s for run in apart),
                "optimal / epa": one.cpu_s / optimal.cpu_s,
                "matrix product, GFLOP/s": limit / 1e9,
                "matrix product / linksim": limit / (rate * FRAME_FLOP),
            }
        )
    values = [list(row.values()) for row in rows]
    print_table(
        f"{rounds} rounds",
        {
            "figure": list(rows[0]),
            "median": np.median(values, 0),
            "least": np.min(values, 0),
            "most": np.max(values, 0),
        },
    )


def start_up() -> None:
    with tempfile.TemporaryDirectory() as cache:
        cold = measure("run", "paper", "--trials", 50, environment={"NUMBA_CACHE_DIR": cache}).wall_s
    warm = [
        np.median([measure(*arguments).wall_s for _ in range(7)])
        for arguments in (["--help"], ["run", "paper", "--trials", 20])
    ]
    print_table(
        "Start-up", {"case": ["--help", "20 trials and their report", "the same, compiling"], "seconds": [*warm, cold]}
    )


def stages(trials: int) -> None:
    linksim.run(REFERENCE, trials=1)
    profile = cProfile.Profile()
    profile.runcall(linksim.run, REFERENCE, trials=trials, workers=1)
    stats = pstats.Stats(profile)
    shares = [
        sum(cost[3] for (_, _, name), cost in stats.stats.items() if name in names) / stats.total_tt
        for names in STAGES.values()
    ]
    print_table(
        "Stages, under the profiler",
        {"stage": [*STAGES, "Python between them, and statistics"], "%": 100 * np.array([*shares, 1 - sum(shares)])},
    )


def matrix_flops() -> float:
    """The arithmetic limit: one core's rate on a large single-precision matrix product."""
    matrix = np.ones((1536, 1536), np.float32)
    with threadpool_limits(1):
        return 2 * len(matrix) ** 3 / np.median(repeat(lambda: matrix @ matrix, number=1, repeat=15))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sionna-env", type=Path, default=Path(".venv-sionna"), help="made if it is missing")
    parser.add_argument(
        "--peer", type=Path, default=Path(__file__).with_name("sionna_peer.py"), help="the Sionna script"
    )
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--trials", type=int, default=15360)
    flags = parser.parse_args()
    measure("run", "paper", "--trials", 50)  # compiles, if need be
    against_peer(peer_python(flags.sionna_env), flags.peer, flags.rounds, flags.trials)
    start_up()
    stages(flags.trials // 2)
