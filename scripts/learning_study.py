"""What the link costs federated averaging in test accuracy, paired with an ideal channel on the same batches."""

import argparse
import sys
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from study import figure, print_table

import linksim

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from federated_digits import DEVICES, ideal, train

LINK = {"devices.count": DEVICES, "radar.cancellation": "broadcast", "design.max_velocity_mse_m2s2": np.inf}
UNLIMITED = {"design.bound": "none"}
PILOTS = UNLIMITED | {"uplink.pilot_symbols": 2}
DATA = {"even": False, "skewed": True}
SWEEPS = {
    "Range limit (m²)": {limit: {"design.max_range_mse_m2": limit} for limit in (1, 0.3, 0.1, 0.05, 0.03)},
    "Oscillators (± ppm), with pilots": {
        ppm: PILOTS | {"impairments.oscillator_ppm": ppm} for ppm in (0, 0.05, 0.2, 0.5, 2)
    },
    "Beacon symbols, at ±2 ppm": {
        symbols: PILOTS | {"impairments.oscillator_ppm": 2, "uplink.beacon_symbols": symbols} for symbols in (2, 4, 16)
    },
    "Age of the knowledge (ms), at 100 Hz": {
        ms: UNLIMITED | {"uplink.doppler_hz": 100, "uplink.csi_age_s": ms / 1e3} for ms in (0, 1, 2, 3, 4)
    },
}


class Outcome(NamedTuple):
    accuracy: np.ndarray  # [seed, round], in %
    relative_error: float  # the updates' squared error over their power, as the median of the rounds
    range_mse_m2: float


def over_the_air(changes: dict[str, Any], skewed: bool, flags: argparse.Namespace) -> Outcome:
    senses, curves, errors, ranging = "design.max_range_mse_m2" in changes, [], [], []
    for seed in range(flags.seeds):
        air = linksim.AirComp("paper", changes=LINK | changes, seed=seed)

        def average(updates: list[dict[str, np.ndarray]], air: linksim.AirComp = air) -> Any:
            result = air.compute(updates, sense=senses)
            errors.append(result.mse / np.mean(np.concatenate([*result.exact.values()], None) ** 2))
            return result.value

        curves.append(100 * train(average, flags.rounds, skewed, seed))
        ranging += [view["range"]["mse"]["value"] for view in air.report().summary["sensing"]] if senses else [np.nan]
    return Outcome(np.array(curves), float(np.median(errors)), float(np.mean(ranging)))


def interval(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over the seeds, and the half-width of its 95% interval."""
    return values.mean(0), stats.t.ppf(0.975, len(values) - 1) * stats.sem(values, 0)


def written(values: np.ndarray) -> str:
    return "{:.1f} ± {:.1f}".format(*interval(values))


def over_rounds(flags: argparse.Namespace, ideals: dict[str, np.ndarray]) -> None:
    rounds, rows = np.arange(1, flags.rounds + 1), []
    with figure(flags.out, "learning_curves", 2) as axes:
        for ax, (data, skewed) in zip(axes, DATA.items(), strict=True):
            link = over_the_air({}, skewed, flags).accuracy
            for label, curves, style in (("Ideal channel", ideals[data], "k--"), ("Over the air", link, "C0-")):
                mean, half = interval(curves)
                ax.plot(rounds, mean, style, label=label)
                ax.fill_between(rounds, mean - half, mean + half, color=style.rstrip("-"), alpha=0.15, linewidth=0)
            ax.set(xlabel="Round", ylabel="Test accuracy (%)", title=f"{data.capitalize()} data", ylim=(30, 100))
            rows.append([data, *(written(last[:, -1]) for last in (ideals[data], link, ideals[data] - link))])
        axes[0].legend()
    print_table(
        "Final accuracy (%)", dict(zip(("Data", "Ideal", "Over the air", "Cost"), zip(*rows, strict=True), strict=True))
    )


def costs(flags: argparse.Namespace, ideals: dict[str, np.ndarray]) -> None:
    with figure(flags.out, "learning_costs", len(SWEEPS)) as axes:
        for ax, (name, points) in zip(axes, SWEEPS.items(), strict=True):
            labels, columns = [f"{point:,g}" for point in points], {}
            for (data, skewed), marker in zip(DATA.items(), "os", strict=True):
                outcomes = [over_the_air(changes, skewed, flags) for changes in points.values()]
                final = np.array([outcome.accuracy[:, -1] for outcome in outcomes])
                drawn = ax.errorbar(
                    labels, *interval(final.T), marker=marker, capsize=3, label=f"{data.capitalize()} data"
                )
                ax.axhline(ideals[data][:, -1].mean(), color=drawn[0].get_color(), linestyle=":")
                columns[f"Cost, {data}"] = [written(ideals[data][:, -1] - point) for point in final]
                columns[f"Update error, {data}"] = [outcome.relative_error for outcome in outcomes]
                if np.isfinite(outcomes[0].range_mse_m2):
                    columns[f"Range MSE, {data}"] = [outcome.range_mse_m2 for outcome in outcomes]
            ax.set(xlabel=name, ylabel="Final test accuracy (%); dotted: ideal")
            print_table(name, {name: labels, **dict(sorted(columns.items()))})
        axes[0].legend()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/learning-study"), help="folder for the figures")
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--rounds", type=int, default=40)
    flags = parser.parse_args()
    warnings.filterwarnings("ignore", ".* has no effect", linksim.LinksimWarning)
    ideals = {
        data: 100 * np.array([train(ideal, flags.rounds, skewed, seed) for seed in range(flags.seeds)])
        for data, skewed in DATA.items()
    }
    over_rounds(flags, ideals)
    costs(flags, ideals)
