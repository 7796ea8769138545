"""The AirComp MSE on drifting radios, against the beacon's length and the frame's."""

import warnings
from typing import Any

import numpy as np
from study import ALONE, figure, parse_flags, print_table

import linksim

IDEAL = ALONE | {"design.bound": "none", "uplink.pilot_symbols": 2}
CRYSTAL = IDEAL | {"impairments.oscillator_ppm": 2}
BEACONS, FRAMES = [0, 2, 4, 8, 16, 32], [10, 25, 50, 100, 200, 400]


def swept(key: str, values: list[int], changes: dict[str, Any], trials: int) -> linksim.Sweep:
    return linksim.sweep("paper", over={key: values}, changes=changes, trials=trials)


def draw(ax: Any, x: Any, sweep: linksim.Sweep, label: str) -> None:
    mse = sweep["aircomp_mse"]
    bars = mse - sweep["aircomp_mse_low"], sweep["aircomp_mse_high"] - mse
    drawn = ax.errorbar(x, mse, bars, fmt="o", markersize=4, capsize=2, label=label)
    ax.plot(x, sweep["aircomp_mse_predicted"], color=drawn[0].get_color(), linewidth=1)


if __name__ == "__main__":
    flags = parse_flags(__doc__, "drift-study", 400)
    warnings.filterwarnings("ignore", ".* has no effect", linksim.LinksimWarning)
    ideal = linksim.run("paper", changes=IDEAL, trials=flags.trials).summary["aircomp"]["mse"]["value"]
    with figure(flags.out, "beacon", 2) as (left, right):
        sweep = swept("uplink.beacon_symbols", BEACONS, CRYSTAL, flags.trials)
        draw(left, labels := list(map(str, BEACONS)), sweep, "±2 ppm")
        columns = {"offset left (Hz RMS)": sweep["residual_cfo_rms_hz"], "MSE": sweep["aircomp_mse"]}
        print_table(f"Ideal radios give {ideal:.4f}", {"beacon": labels, **columns, "ratio": columns["MSE"] / ideal})
        columns = {}
        for symbols in (4, 8, 16, 32):
            sweep = swept("ofdm.symbols", FRAMES, CRYSTAL | {"uplink.beacon_symbols": symbols}, flags.trials)
            draw(right, FRAMES, sweep, f"Beacon of {symbols}")
            columns[f"beacon of {symbols}"] = sweep["aircomp_mse"]
        print_table("MSE", {"data symbols": np.array(FRAMES), **columns})
        left.set(xlabel="Beacon symbols, before 50 data symbols")
        right.set(xlabel="Data symbols", xscale="log")
        right.set_xticks(FRAMES, list(map(str, FRAMES)))
        for ax in (left, right):
            ax.axhline(ideal, color="k", linestyle="--", linewidth=1, label="Ideal radios")
            ax.axhline(0.2, color="k", linestyle=":", linewidth=1, label="Answering zero")
            ax.set(ylabel="AirComp MSE (lines: predicted)", yscale="log", ylim=(0.02, 0.5))
            ax.set_yticks(ticks := [0.02, 0.05, 0.1, 0.2, 0.5], list(map(str, ticks)))
            ax.minorticks_off()
            ax.legend(ncols=1 + (ax is right), loc="upper right")
