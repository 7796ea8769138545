"""How time and memory grow with the frame, the devices and the trials, and what a Dask task costs.

The dataset rows need 5 GB of free temporary space.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
from study import print_table
from timing import REFERENCE, measure, per_trial

import linksim

FRAMES = {  # devices, subcarriers, prefix, symbols, trials
    "reference": (5, 64, 16, 50, 10_000),
    "ten times the trials": (5, 64, 16, 50, 100_000),
    "ten times M": (5, 64, 16, 500, 1500),
    "ten times N": (5, 640, 160, 50, 1500),
    "K = 10": (10, 64, 16, 50, 4000),
    "K = 20": (20, 64, 16, 50, 1500),
    "K = 50": (50, 64, 16, 50, 300),
    "5G size: N = 4096, M = 140": (5, 4096, 288, 140, 60),
}
CLUSTER = {
    "statistics": {"save": "none", "trials": 30_720},
    "design and samples, one file": {"trials": 2000},
    "design and samples, shards of 1,000": {"trials": 10_000, "shard_trials": 1000},
}


def frames() -> None:
    rows = []
    for devices, tones, prefix, symbols, trials in FRAMES.values():
        keys = {
            "ofdm.subcarriers": tones,
            "ofdm.cyclic_prefix": prefix,
            "ofdm.symbols": symbols,
            "design.bound": "none",
        }
        keys |= {} if devices == 5 else {"devices.count": devices, "devices.ring_radius_m": 25}
        cost = per_trial(trials, *(part for key, value in keys.items() for part in ("--set", f"{key}={value}")))
        rows.append((cost.cpu_s / (devices * symbols * (tones + prefix)), cost.peak_mb))
    per_sample, peak_mb = np.transpose(rows)
    columns = {"a device's sample, over the first row's": per_sample / per_sample[0], "peak MB": peak_mb}
    print_table("Frames", {"frame": list(FRAMES), **columns})


def datasets() -> None:
    counts = [700, 7000]
    start = measure("dataset", "paper", "--trials", 1)
    costs = [measure("dataset", "paper", "--trials", count, "--workers", 2) for count in counts]
    columns = {
        "trials": [str(count) for count in counts],
        "GB": [sum(linksim.dataset_size("paper", trials=n).values()) / 1e9 for n in counts],
    }
    columns |= {
        "seconds, less start-up": [cost.wall_s - start.wall_s for cost in costs],
        "peak MB": [cost.peak_mb for cost in costs],
    }
    print_table("Datasets, on two workers", columns)


def cluster() -> None:
    """The client's CPU time for each block of trials limits how many workers it can feed."""
    import subprocess
    import sys

    from distributed import Client

    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder) / "scheduler.json")
        roles = [["scheduler", "--port", "0"], ["worker", "--nthreads", "1", "--no-nanny"]]
        commands = [[sys.executable, "-m", "dask", *role, "--scheduler-file", file, *local] for role in roles]
        processes = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for command in commands]
        try:
            with Client(scheduler_file=file) as client:
                client.wait_for_workers(1)
                rows = [_on_cluster(client, Path(folder) / str(i), **case) for i, case in enumerate(CLUSTER.values())]
        finally:
            for process in processes:
                process.kill()
    names = "worker ms per task", "client CPU ms per task", "workers that one client feeds"
    print_table(
        "Dask",
        {"saved": list(CLUSTER), **dict(zip(names, zip(*rows, strict=True), strict=True))},
    )


def _on_cluster(client, out: Path, trials: int, **options) -> tuple[float, float, float]:
    from distributed import get_task_stream

    def work(count: int) -> None:
        linksim.dataset(REFERENCE, out, trials=count, scheduler=client.scheduler.address, overwrite=True, **options)

    work(1)
    with get_task_stream(client) as stream:
        began = time.process_time()
        work(trials)
        client_s = time.process_time() - began
    spans = [
        span
        for task in stream.data
        if "simulate" in str(task["key"])
        for span in task["startstops"]
        if span["action"] == "compute"
    ]
    worker_s = sum(span["stop"] - span["start"] for span in spans)
    return 1e3 * worker_s / len(spans), 1e3 * client_s / len(spans), worker_s / client_s


if __name__ == "__main__":
    measure("run", "paper", "--trials", 50)  # compiles, if need be
    frames()
    datasets()
    cluster()
