"""Train a small network on range-Doppler maps, and score it beside linksim's detector and the Cramér-Rao bound.

It needs PyTorch, and takes about a minute on two cores. The datasets stay in out/detection, for the next run.
"""

from pathlib import Path

import numpy as np
import torch
from torch import nn
from torch.nn import functional

import linksim
from linksim import blocks

# A flat spectrum has the same sidelobes in every map, so that a network can learn them from the maps alone.
SCENARIO = linksim.load_scenario("detection", {"design.method": "epa"})
OFDM = SCENARIO.numerology
SPEEDS_MPS, RANGES_M = blocks.map_axes(OFDM)
ORIGIN = np.array([SPEEDS_MPS[0], RANGES_M[0]])
BIN = np.array([SPEEDS_MPS[1], RANGES_M[1]]) - ORIGIN
NAMES = ["range_doppler_map", "range_m", "velocity_mps", "range_crlb_m2", "velocity_crlb_m2s2"]
NAMES += ["detection_range_m", "detection_velocity_mps"]


def views_of(folder: Path, split: str, trials: int) -> dict[str, np.ndarray]:
    """One row for each device in each trial."""
    linksim.dataset(SCENARIO, path := folder / f"{split}.h5", split=split, trials=trials, save="maps")
    stored = linksim.Dataset(path, NAMES)[:]
    return {name: values.reshape(-1, *values.shape[2:]) for name, values in stored.items()}


def features(maps: np.ndarray) -> torch.Tensor:
    """Each bin against its map's median, which tells echoes from noise, and against its peak, for the sidelobes."""
    over_noise = np.log1p(maps / np.median(maps, (1, 2), keepdims=True) / 4)
    over_peak = np.log1p(30 * maps / maps.max((1, 2), keepdims=True))
    return torch.tensor(np.stack([over_noise, over_peak], 1), dtype=torch.float32)


def labels(views: dict[str, np.ndarray]) -> torch.Tensor:
    """In the four bins around each target: a weight for its presence, and the way to it in speed and in range."""
    wanted = np.zeros((len(views["range_m"]), 3, len(SPEEDS_MPS), len(RANGES_M)), np.float32)
    view, _ = there = np.nonzero(~np.isnan(views["range_m"]))
    place = (np.stack([views["velocity_mps"][there], views["range_m"][there]], -1) - ORIGIN) / BIN
    for corner in np.ndindex(2, 2):
        way = place - (at := place.astype(int) + corner)
        wanted[view, :, *at.T] = np.column_stack([np.exp(-2 * (way**2).sum(-1)), way])
    return torch.tensor(wanted)


def trained(views: dict[str, np.ndarray], steps: int) -> nn.Module:
    torch.manual_seed(0)
    network = nn.Sequential(nn.Conv2d(2, 16, 5, padding=2), nn.ReLU())
    for dilation in (2, 1):
        network.extend([nn.Conv2d(16, 16, 3, padding=dilation, dilation=dilation), nn.ReLU()])
    network.append(nn.Conv2d(16, 3, 1))
    network[-1].bias.data[0] = -6  # nearly every bin is empty
    slow = np.abs(SPEEDS_MPS) < 75  # training skips the bins that never hold a target, and the test does not
    inputs, wanted = features(views["range_doppler_map"])[:, :, slow], labels(views)[:, :, slow]
    optimiser = torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.01, total_steps=steps)
    for batch in torch.randint(len(inputs), (steps, 16)):
        found, weight = network(inputs[batch]), wanted[batch, :1]
        loss = functional.binary_cross_entropy_with_logits(found[:, :1], weight, reduction="sum")
        loss = loss + 5 * (weight * (found[:, 1:] - wanted[batch, 1:]).abs()).sum()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    return network


@torch.no_grad()
def peaks(network: nn.Module, maps: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The score, the range and the closing speed of each map's highest peaks."""
    found = torch.cat([network(batch) for batch in features(maps).split(64)])
    score = found[:, 0].where(found[:, 0] == functional.max_pool2d(found[:, 0], 3, 1, 1), -torch.inf)
    score, index = score.flatten(1).topk(SCENARIO.radar.max_targets)
    way = found[:, 1:].flatten(2).gather(2, index[:, None].expand(-1, 2, -1)).mT.numpy()
    place = (np.stack(np.unravel_index(index.numpy(), maps.shape[1:]), -1) + way) * BIN + ORIGIN
    return score.numpy(), place[..., 1], place[..., 0]


def scored(views: dict[str, np.ndarray], range_m: np.ndarray, velocity_mps: np.ndarray):
    return blocks.score_detections(range_m, velocity_mps, views["range_m"], views["velocity_mps"], OFDM)


def threshold_for(network: nn.Module, views: dict[str, np.ndarray]) -> float:
    """The lowest one that keeps the scenario's false-alarm rate."""
    score, range_m, velocity_mps = peaks(network, views["range_doppler_map"])
    for threshold in np.arange(-8, 8, 0.05):
        alarms = scored(views, np.where(score > threshold, range_m, np.nan), velocity_mps).false_alarms
        if alarms.mean() <= SCENARIO.radar.false_alarm_rate:
            break
    return threshold


def compare(folder: Path, trials: int = 1000, steps: int = 2500) -> dict[str, dict[str, float]]:
    network = trained(views_of(folder, "train", trials), steps)
    threshold = threshold_for(network, views_of(folder, "validation", trials // 2))
    test = views_of(folder, "test", trials // 2)
    score, range_m, velocity_mps = peaks(network, test["range_doppler_map"])
    scores = {
        "Network": scored(test, np.where(score > threshold, range_m, np.nan), velocity_mps),
        "linksim": scored(test, test["detection_range_m"], test["detection_velocity_mps"]),
    }
    both = scores["Network"].detected & scores["linksim"].detected
    return {
        name: {
            "miss rate": 1 - one.detected[~np.isnan(test["range_m"])].mean(),
            "false alarms": one.false_alarms.mean(),
            "range MSE / bound": (one.range_error_m**2 / test["range_crlb_m2"])[both].mean(),
            "speed MSE / bound": (one.velocity_error_mps**2 / test["velocity_crlb_m2s2"])[both].mean(),
        }
        for name, one in scores.items()
    }


if __name__ == "__main__":
    for detector, figures in compare(Path("out/detection")).items():
        print(f"{detector}: " + ", ".join(f"{name} {value:.3g}" for name, value in figures.items()))
