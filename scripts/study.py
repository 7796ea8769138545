"""What the study scripts share: their flags, figures and printed tables."""

import argparse
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

import linksim

matplotlib.rcParams.update(
    {"font.size": 9, "pdf.fonttype": 42, "axes.grid": True, "grid.alpha": 0.25, "legend.fontsize": 8}
)

FLAT = {"design.method": "epa", "design.bound": "none"}
ALONE = {"radar.interference": "none"}


def parse_flags(description: str | None, name: str, trials: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("out") / name, help="folder for the figures")
    parser.add_argument("--trials", type=int, default=trials, help="frames at each point")
    return parser.parse_args()


@contextmanager
def figure(folder: Path, name: str, columns: int = 1) -> Iterator[Any]:
    """Axes to draw on, which are then saved as PDF and PNG."""
    drawn = Figure((4.4 * columns, 3.4), layout="constrained")
    yield drawn.subplots(1, columns)
    folder.mkdir(parents=True, exist_ok=True)
    for suffix in ("pdf", "png"):
        drawn.savefig(folder / f"{name}.{suffix}", dpi=200)


def print_table(title: str, columns: Mapping[str, Sequence[Any] | np.ndarray]) -> None:
    print(f"\n{title}\n\n| {' | '.join(columns)} |\n|{' --- |' * len(columns)}")
    for row in zip(*columns.values(), strict=True):
        print(f"| {' | '.join(cell if isinstance(cell, str) else f'{cell:.3g}' for cell in row)} |", flush=True)


def over_bound(sweep: linksim.Sweep, quantity: str = "range", bound: str = "crlb") -> np.ndarray:
    """The measured MSE over a bound, each summed over the devices."""
    square = "m2" if quantity == "range" else "m2s2"
    return np.nansum(sweep[f"{quantity}_mse_{square}"], (-2, -1)) / np.nansum(
        sweep[f"{quantity}_{bound}_{square}"], (-2, -1)
    )


def noise_dbm_for(snr_db: Any, changes: Mapping[str, Any] | None = None) -> Any:
    """The radar noise that puts the paper scenario's weakest echo at this SNR in one resource element."""
    planned = linksim.design("paper", changes={**FLAT, **(changes or {})}, trials=1)
    return planned.scenario.radar.noise_dbm + planned["echo_snr_db"].min() - np.asarray(snr_db)
