"""Today's time over that of an earlier commit, measured in turns. It takes that from git's history, into out/."""

import argparse
import io
import subprocess
import tarfile
import tempfile
from pathlib import Path

from benchmark_modes import CLONE, UNIT, print_ratios, timer
from modes import LARGE, MODES
from timing import measure

RELEASE_1_1_0 = "b8ba379"
USUAL = (
    UNIT,
    "Detection",
    "street",
    "A junction",
    "Base stations",
    "2 antennas at each",
    "8 antennas at each",
    "A design",
)


def checkout(commit: str) -> Path:
    if not (folder := CLONE / "out" / f"commit-{commit}").exists():
        archive = subprocess.run(["git", "archive", commit], cwd=CLONE, check=True, stdout=subprocess.PIPE).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def first_run_s(package_folder: Path) -> float:
    with tempfile.TemporaryDirectory() as cache:
        environment = {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(package_folder)}
        seconds = measure("run", "paper", environment=environment).wall_s
    print(f"The first run took {seconds:.0f} s in {package_folder.name}.")
    return seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT", default=RELEASE_1_1_0)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--all", action="store_true", help="every mode without a beacon, and not only the usual ones")
    flags = parser.parse_args()
    known = [name for name, mode in MODES.items() if "uplink.beacon_symbols" not in mode.changes]
    names = [name for name in known if flags.all or name.startswith(USUAL)] + [*LARGE]
    earlier, today = timer(folder := checkout(flags.against)), timer(CLONE)
    print_ratios(
        f"CPU time over that of {flags.against}", names, flags.rounds, lambda name: today(name) / earlier(name)
    )
    print_ratios("By the clock", ["The first run of paper"], 1, lambda _: first_run_s(CLONE) / first_run_s(folder))
