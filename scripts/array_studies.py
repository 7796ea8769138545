"""Arrays at the devices: their errors against the bounds, and what the sensing limits cost with each size."""

import numpy as np
from study import ALONE, FLAT, figure, noise_dbm_for, parse_flags, print_table

import linksim

UNITS = {"range": ("m", "m2"), "velocity": ("mps", "m2s2"), "angle": ("deg", "deg2")}
TURNED = {"devices.headings_deg": [120, 222, 324, 81, 168]}  # the paper's devices then see 60°, 30°, 0°, -45° and -60°


def over_bounds(changes: dict, trials: int, seed: int | None = None) -> list[float]:
    """Each squared error over its own trial's bound, averaged over the trials and the devices."""
    found = linksim.run("paper", changes=FLAT | TURNED | {"radar.antennas": 8} | changes, trials=trials, seed=seed)
    return [
        np.mean((found[f"{name}_estimate_{unit}"] - found[f"{name}_{unit}"]) ** 2 / found[f"{name}_crlb_{square}"])
        for name, (unit, square) in UNITS.items()
    ]


def efficiency(trials: int) -> None:
    cases = {
        f"Noise alone, {snr_db} dB": ALONE | {"radar.noise_dbm": noise_dbm_for(snr_db)} for snr_db in (-25, 0, 40)
    } | {
        "60 dB of isolation": {},
        "No isolation": {"radar.direct_isolation_db": 0},
        "No isolation, 14 symbols": {"radar.direct_isolation_db": 0, "ofdm.symbols": 14},
    }
    ratios = np.array([over_bounds(changes, trials, seed) for seed, changes in enumerate(cases.values())])
    print_table("MSE over the bound, with 8 antennas", {"case": list(cases), **dict(zip(UNITS, ratios.T, strict=True))})


def cost_of_limits(flags) -> None:
    counts = [1, 2, 3, 4, 5, 6, 8]
    sweep = linksim.sweep("paper-no-isolation", over={"radar.antennas": counts}, trials=flags.trials // 4)
    with figure(flags.out, "cost_of_limits") as ax:
        sweep.plot(ax=ax)
    columns = {
        "antennas": counts,
        "AirComp MSE": sweep["aircomp_mse"],
        "over that without limits": sweep["aircomp_mse_predicted"] / sweep["aircomp_mse_without_limits"],
        "infeasible (%)": 100 * sweep["infeasible_trials"] / sweep["trials"],
    }
    for name, (_, square) in list(UNITS.items())[:2]:
        measured, predicted = (sweep[f"{name}_mse{kind}_{square}"].mean((1, 2)) for kind in ("", "_predicted"))
        columns |= {f"{name} MSE": measured, f"{name} predicted": predicted}
    print_table("What the limits cost without isolation", columns)


if __name__ == "__main__":
    flags = parse_flags(__doc__, "array-studies", 800)
    efficiency(flags.trials)
    cost_of_limits(flags)
