"""The tracker against its bound, through crossings and in the loop with the designer; and what it buys computing."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from study import FLAT, figure, parse_flags, print_table

import linksim

WIDE_BAND = {"ofdm.subcarriers": 128, "ofdm.spacing_hz": 312.5e3, "ofdm.cyclic_prefix": 32, "radar.noise_dbm": -115}
SETTLED = np.s_[:, 5:]  # the frames after the first few


def random_scene(seed: int) -> dict[str, Any]:
    """One or two targets that follow the tracker's model, well apart, among devices that may move."""
    rng = np.random.default_rng(seed)
    antennas, in_space, count = int(rng.choice([1, 1, 1, 4])), rng.random() < 0.4, int(rng.integers(1, 3))
    devices, density = (
        int(rng.integers(2, 4) if antennas > 1 else rng.integers(4, 7)) + in_space,
        rng.choice([0.1, 1, 4]),
    )
    angles = 2 * np.pi * (np.arange(devices) + rng.uniform(-0.2, 0.2, devices)) / devices
    places = rng.uniform(45, 60, (devices, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    targets = [
        {
            "position_m": [side * 15, rng.uniform(-10, 10), 6 + 5 * side][: 2 + in_space],
            "velocity_mps": rng.uniform(-4, 4, 2),
        }
        | {"rcs_m2": 10, "swerling": int(rng.choice([0, 3])), "process_noise_m2s3": density}
        | {"height_known": bool(in_space and rng.random() < 0.5)}
        for side in (1, -1)[:count]
    ]
    return {
        "seed": seed,
        "track": {"frames": 30, "interval_s": rng.choice([0.02, 0.05, 0.1]), "process_noise_m2s3": density},
        "ofdm": {"subcarriers": 64, "spacing_hz": 625e3, "cyclic_prefix": 32, "symbols": 32},
        "devices": {
            "positions_m": np.c_[places, np.full((devices, int(in_space)), 30)],
            "velocities_mps": rng.uniform(-2, 2, (devices, 2)) * (rng.random() < 0.3),
            "power_dbm": 30,
        },
        "uplink": {"noise_dbm": -20},
        "radar": {"antennas": antennas, "noise_dbm": rng.uniform(-125, -105), "false_alarm_rate": 0.01}
        | {"direct_isolation_db": 80},
        "targets": targets,
        "design": {"method": "epa", "bound": "none"},
    }


def against_the_bound(episodes: int, seeds: range = range(100, 116)) -> None:
    found = [
        one for seed in seeds for one in linksim.run(random_scene(seed), trials=episodes).summary["tracks"]["targets"]
    ]
    figures = {
        "MSE over the bound": [one["position"]["ratio"] for one in found],
        "NEES": [one["nees"]["value"] for one in found],
        "frames without a track": [one["miss_rate"]["value"] for one in found],
        "switches in an episode": [one["identity_switches"]["value"] for one in found],
    }
    ends = dict(zip(("least", "median", "most"), np.quantile(list(figures.values()), [0, 0.5, 1], axis=1), strict=True))
    print_table(f"{len(found)} targets in {len(seeds)} random scenes", {"figure": list(figures), **ends})


def crossing(angle_deg: float, speed_mps: float, second: dict[str, Any]) -> dict[str, Any]:
    """Two targets that would meet at the origin after 1.5 s."""
    velocities = speed_mps * np.array([[1, 0], [np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))]])
    targets = [
        {"position_m": -1.5 * one, "velocity_mps": one, "rcs_m2": 10, "process_noise_m2s3": 0.2} for one in velocities
    ]
    changes = {"targets": [targets[0], targets[1] | second], "track.frames": 60, "track.process_noise_m2s3": 0.2}
    return FLAT | changes | {"devices.ring_radius_m": 35, "devices.power_dbm": 25, "radar.direct_isolation_db": 70}


def kept_share(result: linksim.Result) -> float:
    """Of the episodes: those in which each target ends with the track that it first had."""
    ids = result["target_track_id"]
    first = np.take_along_axis(ids, (ids >= 0).argmax(1)[:, None], 1)[:, 0]
    return float(((ids[:, -1] == first) & (first >= 0)).all(-1).mean())


def crossings(episodes: int) -> None:
    cases = {
        "90° at 10 m/s": (90, 10, {}),
        "30° at 10 m/s": (30, 10, {}),
        "head-on at 10 m/s": (180, 10, {}),
        "90°, one of them 10 dB weaker and fading": (90, 10, {"rcs_m2": 1, "swerling": 1}),
        "90° at 3 m/s": (90, 3, {}),
    }
    columns = {
        name: [
            kept_share(linksim.run("paper", changes=crossing(*case) | band, trials=episodes)) for case in cases.values()
        ]
        for name, band in (("40 MHz", WIDE_BAND), ("10 MHz", {}))
    }
    print_table("Episodes in which two crossing targets keep their tracks", {"crossing": list(cases), **columns})


def designs(episodes: int) -> None:
    moving = {"track.frames": 40, "targets.0.velocity_mps": [3, 2], "targets.0.process_noise_m2s3": 1}
    detects = moving | {"radar.false_alarm_rate": 0.01, "radar.direct_isolation_db": 80, "radar.noise_dbm": -120}
    cases = {
        "steady": ("paper", moving),
        "Swerling 1": ("paper", detects | {"targets.0.swerling": 1}),
        "a vehicle": ("paper", detects | {"targets.0.kind": "vehicle", "design.max_velocity_mse_m2s2": 0.25}),
        "4 antennas": ("paper", moving | {"radar.antennas": 4, "design.max_velocity_mse_m2s2": 0.25}),
        "junction": ("junction", {}),
    }
    rows = []
    for name, changes in cases.values():
        both = [
            linksim.run(name, changes=changes | {"design.knowledge": one}, trials=episodes)
            for one in ("tracks", "truth")
        ]
        squares = [
            np.nanmean((one["velocity_estimate_mps"] - one["velocity_mps"])[SETTLED] ** 2, (0, 1)) for one in both
        ]
        mse = [one["aircomp_mse"][SETTLED].mean() for one in both]
        rows.append([*(one.max() / both[0].scenario.design.max_velocity_mse_m2s2 for one in squares), mse[0] / mse[1]])
    names = "worst velocity MSE over its limit: from tracks", "from the truth", "AirComp MSE, tracks over truth"
    print_table(
        "Designs, after five frames", {"target": list(cases), **dict(zip(names, np.transpose(rows), strict=True))}
    )


def what_tracking_buys(out: Path, episodes: int) -> None:
    """Tighter limits on the devices give a better position and a worse AirComp MSE."""
    changes = {"track.frames": 30, "targets.0.velocity_mps": [2, 1], "targets.0.process_noise_m2s3": 1}
    changes |= {"radar.noise_dbm": -122, "radar.direct_isolation_db": 80, "uplink.noise_dbm": -25}
    changes |= {"uplink.gains_db": [0, 10, 15, 20, 25]}
    limits, rows = [0.16, 0.08, 0.04, 0.02, 0.01, 0.005, 0.0025], []
    for limit in limits:
        both = {"design.max_range_mse_m2": limit, "design.max_velocity_mse_m2s2": 15 * limit}  # as on a flat spectrum
        result = linksim.run("paper", changes=changes | both, trials=episodes)
        errors = (result[f"target_position_{kind}_m"] - result["target_position_m"] for kind in ("estimate", "tracked"))
        rows.append(
            [*(np.sqrt(np.nanmean((one[:, 10:] ** 2).sum(-1))) for one in errors), result["aircomp_mse"][:, 10:].mean()]
        )
    single_m, tracked_m, mse = np.transpose(rows)
    columns = {"range limit (m²)": limits, "single frames (m)": single_m, "tracked (m)": tracked_m, "AirComp MSE": mse}
    print_table("RMS position errors, and their price", columns)
    wanted_m = np.array([0.06, 0.05])
    prices = {
        name: np.exp(np.interp(np.log(wanted_m), np.log(errors_m[::-1]), np.log(mse[::-1]), np.nan, np.nan))
        for name, errors_m in (("single frames", single_m), ("tracks", tracked_m))
    }
    print_table("The AirComp MSE that an error costs", {"RMS error (m)": wanted_m, **prices})
    with figure(out, "tracking") as ax:
        ax.loglog(single_m, mse, "s-", label="Single frames")
        ax.loglog(tracked_m, mse, "o-", label="Tracks")
        ax.set(xlabel="RMS position error (m)", ylabel="AirComp MSE")
        ax.set_xticks(ticks := [0.02, 0.05, 0.1, 0.2], map(str, ticks))
        ax.xaxis.set_minor_formatter("")
        ax.legend()


if __name__ == "__main__":
    warnings.simplefilter("ignore", linksim.LinksimWarning)
    flags = parse_flags(__doc__, "tracking-studies", 60)
    against_the_bound(flags.trials)
    crossings(flags.trials)
    designs(flags.trials)
    what_tracking_buys(flags.out, flags.trials)
