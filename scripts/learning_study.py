"""Is AirComp worth it? The test accuracy of federated averaging against air time, for each way to send the updates."""

import argparse
import warnings
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import special, stats
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from study import print_table

import linksim

HIDDEN, LOCAL_STEPS, BATCH, LEARNING_RATE = 85, 5, 16, 0.1  # 6,385 parameters, which fill one coherent frame
DEVICES, PPM, DATA, GOAL = (5, 50), (0, 2), ("even", "skewed"), 85
IMAGES, LABELS = load_digits(return_X_y=True)
PILOTS = {"uplink.pilot_symbols": 1}

Model = list[np.ndarray]
Uplink = Callable[[Model], tuple[Model, float]]  # from layers [device, ...] to their mean and its air time


def over_the_air(changes: dict[str, Any], time: str = "air_time_s", **options: Any) -> Callable[..., Uplink]:
    def uplink(link: dict[str, Any], seed: int) -> Uplink:
        air = linksim.AirComp("paper", changes=link | changes, seed=seed)

        def average(updates: Model) -> tuple[Model, float]:
            result = air.compute(dict(enumerate(updates)), **options)
            return [*result.value.values()], getattr(result, time)

        return average

    return uplink


def ideal_code(bits: float) -> Callable[..., Uplink]:
    """By formula: so many bits for a real value leave independent noise of 1/(4^bits - 1) of its variance."""

    def uplink(link: dict[str, Any], seed: int) -> Uplink:
        planned = linksim.design("paper", changes=link | {"design.method": "epa"}, seed=seed, trials=40, workers=1)
        rate_bps, rng = min(planned.summary["digital_uplink"]["rate_bps"]), np.random.default_rng([seed, 1])

        def average(updates: Model) -> tuple[Model, float]:
            powers = [layer.reshape(len(layer), -1).var(1).mean() / len(layer) / (4**bits - 1) for layer in updates]
            means = [rng.normal(layer.mean(0), np.sqrt(power)) for layer, power in zip(updates, powers, strict=True)]
            return means, bits * sum(mean.size for mean in means) / rate_bps

        return average

    return uplink


SCHEMES = {
    "Coherent": over_the_air(PILOTS),
    "Coherent, with a beacon": over_the_air(PILOTS | {"uplink.beacon_symbols": 16}),
    "Energy": over_the_air({}, scheme="energy"),
    "Digital, same error": over_the_air(PILOTS | {"impairments.oscillator_ppm": 0}, "digital_air_time_s"),
    "Digital, a quarter of a bit": ideal_code(0.25),
}


def forward(model: Model, images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    hidden = np.maximum(images @ model[0] + model[1], 0)
    return hidden, hidden @ model[2] + model[3]


def local_updates(model: Model, images: np.ndarray, labels: np.ndarray) -> Model:
    """Of all devices at once, from their batches ``[step, device, image, ...]``."""
    local = [np.repeat(layer[None], images.shape[1], 0) for layer in model]
    for batch, truth in zip(images, labels, strict=True):
        hidden, scores = forward(local, batch)
        error = (special.softmax(scores, -1) - np.eye(10)[truth]) * (LEARNING_RATE / BATCH)
        back = error @ local[2].mT * (hidden > 0)
        steps = batch.mT @ back, back.sum(1, keepdims=True), hidden.mT @ error, error.sum(1, keepdims=True)
        local = [layer - step for layer, step in zip(local, steps, strict=True)]
    return [own - layer for own, layer in zip(local, model, strict=True)]


def train(average: Uplink, devices: int, data: str, rounds: int, seed: int) -> np.ndarray:
    """``[air time in ms or accuracy in %, round]``. With skewed data, each device has mostly two of the ten digits."""
    images, test_images, labels, test_labels = train_test_split(IMAGES / 16, LABELS, test_size=447, random_state=seed)
    rng = np.random.default_rng(seed)
    order = np.argsort(labels, kind="stable") if data == "skewed" else np.arange(len(labels))
    shards = order[np.linspace(0, len(order) - 1, len(order) // (2 * devices) * 2 * devices).astype(int)]
    owned = rng.permutation(shards.reshape(2 * devices, -1)).reshape(devices, -1)
    model = [
        rng.normal(0, 0.18, (64, HIDDEN)),
        np.zeros((1, HIDDEN)),
        rng.normal(0, 0.15, (HIDDEN, 10)),
        np.zeros((1, 10)),
    ]
    history, spent_ms = [], 0.0
    for _ in range(rounds):
        batches = owned[np.arange(devices)[:, None], rng.integers(owned.shape[1], size=(LOCAL_STEPS, devices, BATCH))]
        step, air_time_s = average(local_updates(model, images[batches], labels[batches]))
        model, spent_ms = (
            [layer + change for layer, change in zip(model, step, strict=True)],
            spent_ms + 1e3 * air_time_s,
        )
        history.append([spent_ms, 100 * np.mean(forward(model, test_images)[1].argmax(1) == test_labels)])
    return np.transpose(history)


def interval(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over the seeds, and the half-width of its 95% interval."""
    return values.mean(0), stats.t.ppf(0.975, len(values) - 1) * stats.sem(values, 0)


def time_to_goal(curves: np.ndarray) -> str:
    """With the final accuracy, where some seed never gets there."""
    time_ms, accuracy = curves.swapaxes(0, 1)
    if not (reached := accuracy >= GOAL).any(1).all():
        return "never ({:.0f} ± {:.0f}%)".format(*interval(accuracy[:, -1]))
    return "{:.1f} ± {:.1f}".format(*interval(time_ms[np.arange(len(curves)), reached.argmax(1)]))


def draw(curves: dict[tuple[str, int, int, str], np.ndarray], folder: Path) -> None:
    drawn = Figure((12, 6), layout="constrained")
    for ax, (data, devices, ppm) in zip(
        drawn.subplots(2, 4, sharex=True, sharey=True).flat, product(DATA, DEVICES, PPM), strict=True
    ):
        for colour, name in enumerate(SCHEMES):
            time_ms, accuracy = curves[data, devices, ppm, name].swapaxes(0, 1)
            (mean, half), style = interval(accuracy), "--" if name.startswith("Digital") else "-"
            ax.semilogx(time_ms.mean(0), mean, style, color=f"C{colour}", label=name)
            ax.fill_between(time_ms.mean(0), mean - half, mean + half, color=f"C{colour}", alpha=0.15, linewidth=0)
        radios = f"±{ppm} ppm" if ppm else "ideal radios"
        ax.set(
            xlabel="Air time (ms)",
            ylabel="Test accuracy (%)",
            ylim=(0, 100),
            title=f"{devices} devices, {radios}, {data} data",
        )
        ax.label_outer()
    drawn.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=len(SCHEMES), fontsize=10)
    folder.mkdir(parents=True, exist_ok=True)
    for suffix in ("pdf", "png"):
        drawn.savefig(folder / f"learning.{suffix}", dpi=140)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/learning-study"), help="folder for the figure")
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--rounds", type=int, default=60)
    flags, curves = parser.parse_args(), {}
    warnings.filterwarnings("ignore", ".* has no effect", linksim.LinksimWarning)
    cases = list(product(DATA, DEVICES, PPM))
    for (data, devices, ppm), (name, uplink) in product(cases, SCHEMES.items()):
        link = {"devices.count": devices, "impairments.oscillator_ppm": ppm, "design.bound": "none"}
        runs = (train(uplink(link, seed), devices, data, flags.rounds, seed) for seed in range(flags.seeds))
        knows_no_offsets = ppm and name.startswith("Digital")
        curves[data, devices, ppm, name] = curves[data, devices, 0, name] if knows_no_offsets else np.array([*runs])
    draw(curves, flags.out)
    columns = dict(zip(("Data", "Devices", "± ppm"), zip(*cases, strict=True), strict=True))
    for title, cell in (
        (f"Air time in ms until the accuracy is {GOAL}%", time_to_goal),
        ("Final accuracy (%)", lambda own: "{:.1f} ± {:.1f}".format(*interval(own[:, 1, -1]))),
        ("Air time of a round (ms)", lambda own: own[:, 0, -1].mean() / flags.rounds),
    ):
        print_table(title, columns | {name: [cell(curves[*case, name]) for case in cases] for name in SCHEMES})
