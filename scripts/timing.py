"""Measuring a call, or a `linksim` command from outside."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

REFERENCE = Path(__file__).with_name("reference_frame.toml")


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float  # of the command and its workers
    peak_mb: float  # of its largest process


def cpu_seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def seconds_per_trial(work: Callable[..., object], trials: int) -> float:
    """The CPU time that one more trial takes, once the kernels are loaded."""
    one, many = (partial(work, trials=count) for count in (1, trials + 1))
    one()
    return (cpu_seconds(many) - cpu_seconds(one)) / trials


def measure(*arguments: object, environment: dict[str, str] | None = None) -> Cost:
    """Run the command in an empty folder."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as errors:
        command, began = [sys.executable, "-m", "linksim", *map(str, arguments)], time.perf_counter()
        process = subprocess.Popen(
            command, cwd=folder, stdout=subprocess.DEVNULL, stderr=errors, env=os.environ | (environment or {})
        )
        _, status, usage = os.wait4(process.pid, 0)
        wall_s, process.returncode = time.perf_counter() - began, status
        if status:
            errors.seek(0)
            raise SystemExit(f"{' '.join(command)} failed:\n{errors.read().decode()}")
    return Cost(wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3)


def per_trial(trials: int, *arguments: object, workers: int = 1) -> Cost:
    """The cost of one more trial of `linksim run`: that of so many, less that of one, which is start-up."""
    start, whole = (
        measure("run", REFERENCE, "--trials", count, "--workers", workers, *arguments) for count in (1, trials + 1)
    )
    return Cost((whole.wall_s - start.wall_s) / trials, (whole.cpu_s - start.cpu_s) / trials, whole.peak_mb)
