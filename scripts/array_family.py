"""An array against one antenna, on random scenes: the same channels, data and noise at the first antenna.

A scene has one to six targets of equal or unequal speeds, from -15 to +50 dB. It may have clutter, leakage, other
devices, a target just past the search, and a search past the prefix.
"""

import argparse
import time
import warnings
from collections import Counter

import numpy as np

import linksim
from linksim import blocks

RATE, NOISE_DBM, POWER_DBM = 0.01, -150.0, 10.0


def random_scene(seed: int) -> tuple[dict, int]:
    """A scenario with one antenna, and a size for its array."""
    rng = np.random.default_rng(seed)
    tones, symbols = rng.choice([48, 64, 128]), rng.choice([24, 50])
    ofdm = linksim.Numerology(int(tones), int(tones // 4), int(symbols))
    end = ofdm.cyclic_prefix * rng.choice([1, 1, 1.6])
    removal, count = rng.random() < 0.35, rng.integers(1, 7)

    def scatterer(cells: float, snr_db: float) -> tuple[np.ndarray, dict]:
        angle, range_m = np.radians(rng.uniform(-70, 70)), cells * ofdm.range_cell_m
        gain = 10 ** ((snr_db + NOISE_DBM - POWER_DBM) / 10) * tones
        rcs_m2, toward = (
            gain * (4 * np.pi) ** 3 * range_m**4 / ofdm.wavelength_m**2,
            np.r_[np.cos(angle), np.sin(angle)],
        )
        return toward, {"position_m": (range_m * toward).tolist(), "rcs_m2": float(rcs_m2)}

    cells = rng.uniform(1, end - 0.5, count)
    if rng.random() < 0.3:
        cells[-1] = end + rng.uniform(0.2, 5)
    fastest = rng.choice([0.3, 2, symbols / 5])
    speeds = rng.uniform(-fastest, fastest, rng.choice([1, count])) * (removal or rng.random() < 0.8) * np.ones(count)
    speeds += np.sign(speeds) * 0.2 * removal
    levels_db = rng.uniform(-15, 50, rng.choice([1, count])) * np.ones(count)
    targets = []
    for cell, speed, level_db in zip(cells, speeds * ofdm.velocity_cell_mps, levels_db, strict=True):
        toward, target = scatterer(cell, level_db)
        targets.append(target | {"velocity_mps": (-speed * toward).tolist()})
    radar = {"noise_dbm": NOISE_DBM, "false_alarm_rate": RATE, "clutter_removal": bool(removal), "max_targets": 12}
    radar["max_range_m"] = float(end * ofdm.range_cell_m)
    if rng.random() < 0.3:
        radar["leakage_db"] = float(rng.uniform(0, 60) + NOISE_DBM - POWER_DBM + 10 * np.log10(tones))
    positions_m = [[0, 0]]
    if rng.random() < 0.3:  # a neighbour, whose direct link is 0 to 50 dB over the noise
        positions_m.append(rng.uniform(3, 12, 2).tolist())
        radar["direct_isolation_db"] = float(rng.uniform(25, 75))
    scenario = {
        "seed": seed,
        "ofdm": {"subcarriers": ofdm.subcarriers, "cyclic_prefix": ofdm.cyclic_prefix, "symbols": ofdm.symbols},
        "devices": {"positions_m": positions_m, "power_dbm": POWER_DBM, "data": str(rng.choice(["gaussian", "qpsk"]))},
        "targets": targets,
        "clutter": [scatterer(rng.uniform(1, end), rng.uniform(0, 50))[1] for _ in range(rng.choice([0, 0, 1, 3]))],
        "radar": radar,
        "design": {"method": "epa", "bound": "none"},
    }
    return scenario, int(rng.choice([2, 3, 4, 8]))


def first_device(scenario: dict, antennas: int, trials: int) -> dict:
    """Its squared errors in cells, which are NaN for a miss, and its detections that are of no true scatterer."""
    changes = {"radar.antennas": antennas, "devices.headings_deg": 0} if antennas > 1 else {}
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=linksim.LinksimWarning):
        found = linksim.run(scenario, changes=changes, trials=trials, workers=1)
    ofdm, radar = found.scenario.numerology, scenario["radar"]
    static_m = [np.hypot(*one["position_m"]) for one in scenario["clutter"]] + [0.0] * ("leakage_db" in radar)
    static_m = static_m * (not radar["clutter_removal"])
    truth = np.r_[found["range_m"][0, 0], static_m], np.r_[found["velocity_mps"][0, 0], np.zeros(len(static_m))]
    score = blocks.score_detections(
        found["detection_range_m"][:, 0], found["detection_velocity_mps"][:, 0], *truth, ofdm
    )
    errors = np.array([score.range_error_m / ofdm.range_cell_m, score.velocity_error_mps / ofdm.velocity_cell_mps])
    return {
        "squares": errors[..., : len(scenario["targets"])] ** 2,
        "alarms": score.false_alarms,
        "unsettled": int((~found["fit_settled"][:, 0]).sum()) if "fit_settled" in found else 0,
        "seconds": time.process_time() - start,
    }


def compare(seed: int, trials: int) -> Counter:
    """The counts of one scene. The errors are those in range and in speed, of the targets that both found."""
    scenario, antennas = random_scene(seed)
    one, array = (first_device(scenario, count, trials) for count in (1, antennas))
    by_one, by_array = (~np.isnan(found["squares"][0]) for found in (one, array))
    larger, smaller = array["squares"] > one["squares"], array["squares"] < one["squares"]
    return Counter(
        {
            "frames": trials,
            "targets": by_one.size,
            "found by one antenna": by_one.sum(),
            "found by the array": by_array.sum(),
            "by one antenna alone": (by_one & ~by_array).sum(),
            "errors that are larger": larger.sum(),
            "errors that are smaller": smaller.sum(),
            "false alarms of one antenna": one["alarms"].sum(),
            "false alarms of the array": array["alarms"].sum(),
            "frames with a false alarm of the array": np.count_nonzero(array["alarms"]),
            "unsettled fits": array["unsettled"],
            "seconds of one antenna": one["seconds"],
            "seconds of the array": array["seconds"],
        }
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(5000, 5300), metavar=("FIRST", "STOP"))
    parser.add_argument("--trials", type=int, default=5)
    flags, total = parser.parse_args(), Counter()
    for seed in range(*flags.seeds):
        total.update(compare(seed, flags.trials))
    for name, count in total.items():
        print(f"{name}: {count:,.0f}")
