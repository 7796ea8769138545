"""The trials that are stored from a release, and how to store them.

Run this file with the release installed: `python tests/pinned.py tests/fixtures/release_1_0_0`. Each case keeps its
resolved scenario, so a later change to a default or to a bundled scenario does not touch it.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import linksim

TRIALS = 3
KEPT_VALUES = 150  # of a large variable in one trial
SMALL = {"ofdm.subcarriers": 32, "ofdm.cyclic_prefix": 8, "ofdm.symbols": 24, "design.bound": "none"}
DATASET = {"trials": 3, "changes": {"ofdm.subcarriers": 16, "ofdm.cyclic_prefix": 8, "ofdm.symbols": 8}}
DEFAULT_DESIGN = {"trials": 3, "save": "design"}
MANY_DEVICES = {
    "trials": 1,
    "changes": DATASET["changes"]
    | {"devices.count": 26, "design.max_range_mse_m2": 3, "design.max_velocity_mse_m2s2": 1e4},
}


def uniform(low, high, **more):
    return {"low": low, "high": high, **more}


# What the bundled scenarios leave out: the remaining random streams, methods, receivers and kinds of drawn key.
VARIATIONS = {
    "echo-multipath": ("paper", {"radar.echo_paths": 2, "radar.leakage_db": -135, "targets.0.swerling": 1}),
    "matched": ("paper", {"radar.estimator": "matched", "design.method": "sca", "design.bound": "paper"}),
    "double": ("paper", SMALL | {"precision": "double", "uplink.model": "tdl-d", "uplink.doppler_hz": 40}),
    "cooperative": ("direct-links", SMALL | {"radar.cancellation": "cooperative", "devices.count": 3}),
    "long-range": ("paper", SMALL | {"devices.ring_radius_m": 300, "targets.0.rcs_m2": 1e6, "radar.max_range_m": 500}),
    "drawn-levels": (
        "paper",
        {
            "design.method": "two-phase",
            "uplink.model": "rician",
            "draws": {
                "devices.power_dbm": uniform(10, 14, per_device=True),
                "devices.ring_radius_m": uniform(15, 25),
                "targets.0.position_m.1": uniform(-3, 3),
                "uplink.noise_dbm": uniform(-30, -15),
                "uplink.k_factor_db": uniform(0, 10),
                "uplink.csi_error_db": uniform(-25, -15),
                "radar.noise_dbm": uniform(-120, -114),
                "radar.direct_isolation_db": uniform(50, 60),
                "design.max_velocity_mse_m2s2": uniform(1, 2),
                "impairments.cfo_hz": {"distribution": "choice", "values": [0, 30]},
            },
        },
    ),
    "drawn-structure": (
        "paper",
        SMALL
        | {
            "draws": {
                "ofdm.spacing_hz": uniform(120e3, 240e3),
                "uplink.taps": uniform(1, 6),
                "uplink.pilot_symbols": uniform(1, 3),
                "uplink.doppler_hz": {"distribution": "choice", "values": [0, 80]},
            }
        },
    ),
}


# Cases with the streams and the methods that release 1.1.0 adds. Their limits bind, but gently: a search under strong
# interference amplifies rounding, so another processor would end it elsewhere. So would the search for many devices
# on more subcarriers, and from three antennas on, rounding picks the free phase of some beams.
TIGHT = {"design.max_velocity_mse_m2s2": 0.62}
ADDED = {
    "detection": ("detection", {"split": "test", "ofdm.symbols": 32}),
    "device-arrays": ("device-arrays", SMALL | {"radar.antennas": 6}),
    "uplink-array": (
        "antenna-array",
        SMALL | {"uplink.antennas": 3, "uplink.pilot_symbols": 1, "design.method": "epa"},
    ),
    "receiver-design": ("paper", TIGHT),
    "receiver-design-for-range": ("paper", {"design.max_range_mse_m2": 0.045}),
    "receiver-design-of-a-scene": ("paper", TIGHT | {"radar.false_alarm_rate": 0.01, "radar.window": "hann"}),
    "receiver-design-for-arrays": ("paper", {"radar.antennas": 2, "design.max_velocity_mse_m2s2": 0.6}),
    "array-optimal": ("antenna-array", SMALL | {"uplink.antennas": 2, "uplink.csi_error_db": -30}),
    "array-optimal-with-limits": ("paper", TIGHT | {"uplink.antennas": 2}),
    "many-devices": (
        "noise-only",
        SMALL
        | {"ofdm.subcarriers": 8, "ofdm.cyclic_prefix": 4, "uplink.taps": 1, "uplink.noise_dbm": -7}
        | {"devices.count": 26, "design.bound": "exact", "design.max_range_mse_m2": 6}
        | {"design.max_velocity_mse_m2s2": 1e4},
    ),
    "broadcast": ("paper", TIGHT | {"radar.cancellation": "broadcast"}),
    "inversion": ("paper", {"design.method": "inversion", "uplink.csi_error_db": -20}),
    "truncated-inversion": ("paper", {"design.method": "truncated-inversion", "uplink.pilot_symbols": 1}),
}

# The same for release 1.2.0.
DOUBLE = {"precision": "double"}
BEACON = {"uplink.beacon_symbols": 8, "uplink.pilot_symbols": 2, "impairments.oscillator_ppm": 2}
EPISODES = {"track.frames": 4, "targets.0.process_noise_m2s3": 1, "uplink.doppler_hz": 5, "precision": "double"}
ADDED_IN_1_2_0 = {
    "vehicular-on-a-timeline": ("vehicular", None),
    "drawn-structure-on-a-timeline": VARIATIONS["drawn-structure"],
    "beacon": ("paper", SMALL | BEACON | {"impairments.phase_noise_linewidth_hz": 5, "precision": "double"}),
    "allowance": ("vehicular", SMALL | BEACON | {"ofdm.null_subcarriers": [0], "precision": "double"}),
    "episodes": ("paper", EPISODES),
    "measured-disturbance": ("paper", SMALL | DOUBLE | {"radar.disturbance": "estimated"}),
    "fitted-scene": ("detection", DOUBLE | {"radar.clutter_removal": True}),
    "arrays-that-detect": (
        "device-arrays",
        SMALL | DOUBLE | {"radar.false_alarm_rate": 0.01, "radar.spacing_wavelengths": 0.4},
    ),
    "tracked-scene": ("junction", DOUBLE | {"track.frames": 3, "design.method": "epa"}),
    "target-kinds": ("paper", SMALL | {"targets.0.kind": "vehicle", "targets.0.heading_deg": 20}),
}

# Rounds of `AirComp` on correlated values: the changes to `paper`, and the arguments of `compute`.
WEIGHTS = [3, 0, 2, 2, 3]
ROUNDS = {
    "weights": ({"design.max_velocity_mse_m2s2": 0.66}, {"weights": WEIGHTS}),
    "unbiased": (SMALL | {"uplink.antennas": 2}, {"weights": WEIGHTS, "unbiased": True}),
    "broadcast": (TIGHT | {"radar.cancellation": "broadcast"}, {}),
}
ROUNDS_OF_1_2_0 = {
    "energy": (SMALL | {"impairments.oscillator_ppm": 2}, {"weights": WEIGHTS, "scheme": "energy", "repeats": 2}),
    "energy-at-an-array": (SMALL | {"uplink.antennas": 2}, {"function": "sum", "scheme": "energy"}),
}


def thinned(values):
    """A small variable whole, and of a large one evenly spaced values from each trial."""
    if values[0].size <= KEPT_VALUES:
        return values
    return values.reshape(len(values), -1)[:, np.linspace(0, values[0].size - 1, KEPT_VALUES).astype(int)]


def simulate(scenario, changes=None):
    drawn_frame = "ofdm.spacing_hz" in linksim.load_scenario(scenario, changes).draws
    save = "design,samples,transmitted,grids" if drawn_frame else "all"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", linksim.LinksimWarning)
        return linksim.run(scenario, changes=changes, trials=TRIALS, save=save, workers=1)


def round_errors():
    """``[round, value]``: the errors of two rounds of `AirComp`, which depend on how the values are dealt."""
    link = linksim.AirComp("paper", changes=SMALL | {"design.method": "epa"})
    values = np.sin(np.arange(5 * 2000.0) ** 2).reshape(5, -1)
    return thinned(np.array([link.compute(values).value - values.mean(0) for _ in range(2)]))


def sensed_round(name):
    """One round's errors, and the variables of its frames."""
    changes, arguments = (ROUNDS | ROUNDS_OF_1_2_0)[name]
    own = np.sin(np.arange(6 * 9000.0) ** 2).reshape(6, -1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", linksim.LinksimWarning)
        link = linksim.AirComp("paper", changes=changes)
        computed, report = link.compute(own[:5] + own[5] / 3, sense=True, **arguments), link.report()
    errors = {"errors": (computed.value - computed.exact)[None], "mse_predicted": np.array([computed.mse_predicted])}
    return errors | {variable: report[variable] for variable in report}


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    first = {name: (name, None) for name in linksim.bundled_scenarios()} | VARIATIONS
    for name, case in {"1_0_0": first, "1_1_0": ADDED, "1_2_0": ADDED_IN_1_2_0}[release := folder.name[-5:]].items():
        result = simulate(*case)
        arrays = {variable: thinned(result[variable]) for variable in result}
        np.savez_compressed(folder / f"{name}.npz", scenario=result.scenario.to_toml(), **arrays)
    if release == "1_0_0":
        linksim.dataset("random-geometry", folder / "dataset.h5", compression="gzip", overwrite=True, **DATASET)
        linksim.dataset("noise-only", folder / "many-devices.h5", save="none", overwrite=True, **MANY_DEVICES)
        linksim.dataset("paper", folder / "plain-command.h5", trials=2, save="none", overwrite=True)
        over = {"design.method": ["epa", "optimal"], "devices.power_dbm": [10, 15]}
        linksim.sweep("paper", folder / "sweep", over=over, trials=20)  # keep its sweep.h5 and summary.json
    else:
        (folder / "rounds").mkdir(exist_ok=True)
        for name in ROUNDS if release == "1_1_0" else ROUNDS_OF_1_2_0:
            arrays = {variable: thinned(values) for variable, values in sensed_round(name).items()}
            np.savez_compressed(folder / "rounds" / f"{name}.npz", **arrays)
    if release == "1_2_0":
        changes = DATASET["changes"] | EPISODES | {"design.method": "epa"}
        linksim.dataset(
            "paper", folder.with_name("format_2.h5"), changes=changes, trials=2, save="design", overwrite=True
        )
    if release == "1_1_0":
        np.save(folder / "round_errors.npy", round_errors())
        linksim.dataset("paper", folder / "dataset.h5", compression="gzip", overwrite=True, **DEFAULT_DESIGN)
