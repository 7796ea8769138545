"""Detection, several targets, cancellation, long range and fusion, against their theory."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats
from study import ALONE, FLAT, figure, noise_dbm_for, over_bound, parse_flags, print_table

import linksim
from linksim.blocks import Numerology, detection_probability

OFDM = Numerology()
FRAME_GAIN_DB = 10 * np.log10(OFDM.symbols * OFDM.subcarriers)
ONE_DEVICE = FLAT | ALONE | {"devices.positions_m": [[0, 0]]}
CASES = [0, 1, 3]


def detection(out: Path, trials: int) -> None:
    def measured(over: dict[str, Any], changes: dict[str, Any]) -> np.ndarray:
        sweep = linksim.sweep(
            "paper", over={"targets.0.swerling": CASES} | over, changes=FLAT | ALONE | changes, trials=trials // 2
        )
        return 1 - sweep["miss_rate"].mean((2, 3))

    snr_db, rates = np.arange(6, 25, 3), [1e-4, 1e-3, 1e-2, 1e-1]
    over_snr = measured({"radar.noise_dbm": noise_dbm_for(snr_db - FRAME_GAIN_DB)}, {"radar.false_alarm_rate": 0.01})
    roc = measured({"radar.false_alarm_rate": rates}, {"radar.noise_dbm": noise_dbm_for(13 - FRAME_GAIN_DB)})
    theory = np.array([detection_probability(10 ** (snr_db / 10), 0.01, OFDM, case) for case in CASES])
    roc_theory = np.array([[detection_probability(10**1.3, rate, OFDM, case) for rate in rates] for case in CASES])
    with figure(out, "detection", 2) as axes:
        fine_db = np.linspace(snr_db[0], snr_db[-1])
        for i, case in enumerate(CASES):
            axes[0].plot(fine_db, detection_probability(10 ** (fine_db / 10), 0.01, OFDM, case), color=f"C{i}")
            axes[0].plot(snr_db, over_snr[i], "o", color=f"C{i}", label=f"Swerling {case}")
            axes[1].semilogx(rates, roc_theory[i], color=f"C{i}")
            axes[1].plot(rates, roc[i], "o", color=f"C{i}")
        axes[0].set(
            xlabel="SNR over the frame (dB), at 0.01 false alarms", ylabel="Detection probability; lines: theory"
        )
        axes[1].set(xlabel="False alarms per frame, at 13 dB", ylabel="Detection probability")
        axes[0].legend()
    gaps = np.abs(np.hstack([over_snr - theory, roc - roc_theory])).max(1)
    print_table("Detection probability", {"Swerling": CASES, "largest distance from theory": gaps})


def false_alarms(out: Path, trials: int) -> None:
    cases = {
        "noise alone": ALONE | {"radar.noise_dbm": noise_dbm_for(-100)},
        "noise alone, Hann window": ALONE | {"radar.noise_dbm": noise_dbm_for(-100), "radar.window": "hann"},
        "beside a target at 50 dB": ALONE | {"radar.noise_dbm": noise_dbm_for(50)},
        "optimal design, all interference": {"design.method": "optimal"},
    }
    counts = [
        linksim.run("paper", changes=FLAT | {"radar.false_alarm_rate": 0.1} | changes, trials=2 * trials)[
            "false_alarms"
        ]
        for changes in cases.values()
    ]
    columns = {
        "case": list(cases),
        "measured": [c.mean() for c in counts],
        "95% half-width": [1.96 * c.std() / c.size**0.5 for c in counts],
    }
    print_table("False alarms per frame, with 0.1 asked", columns)


def in_line(cells: list[float], powers_db: list[float]) -> dict[str, Any]:
    """Targets at these ranges from one device, all closing at 12 m/s, the weakest at 0 dB."""
    targets = [
        {"position_m": [cell * OFDM.range_cell_m, 0], "velocity_mps": [-12, 0], "rcs_m2": cell**4 * 10 ** (power / 10)}
        for cell, power in zip(cells, powers_db, strict=True)
    ]
    return ONE_DEVICE | {"targets": targets, "radar.noise_dbm": noise_dbm_for(0, ONE_DEVICE | {"targets": targets})}


def scaled_errors(result: linksim.Result) -> list[np.ndarray]:
    return [
        np.nanmean(
            (result[f"{name}_estimate_{unit}"] - result[f"{name}_{unit}"]) ** 2 / result[f"{name}_crlb_{square}"],
            (0, 1),
        )
        for name, unit, square in (("range", "m", "m2"), ("velocity", "mps", "m2s2"))
    ]


def several_targets(out: Path, trials: int) -> None:
    result = linksim.run("paper", changes=in_line([3.2, 6.2, 9.2], [20, 10, 0]), trials=2 * trials)
    columns = dict(zip(("range / joint bound", "velocity / joint bound"), scaled_errors(result), strict=True))
    print_table(
        "Three targets, 3 cells apart",
        {"SNR (dB)": [20, 10, 0], **columns, "detected": result["detected"].mean((0, 1))},
    )

    gaps = [0.1, 0.15, 0.2, 0.3, 0.5, 1, 2]
    results = [linksim.run("paper", changes=in_line([5, 5 + gap], [0, 0]), trials=trials // 2) for gap in gaps]
    both = [result["detected"].all(-1) for result in results]
    errors = [
        (result["range_estimate_m"] - result["range_m"])[found] for result, found in zip(results, both, strict=True)
    ]
    rmse = [np.sqrt(np.mean(error**2)) if error.size else np.nan for error in errors]
    bound = [
        np.sqrt(np.mean(r["range_crlb_m2"][found])) if found.any() else np.nan
        for r, found in zip(results, both, strict=True)
    ]
    with figure(out, "resolution", 2) as axes:
        axes[0].semilogx(gaps, np.mean(both, (1, 2)), "o-")
        axes[0].set(xlabel="Separation of two equal targets (range cells)", ylabel="Share of frames that find both")
        axes[1].loglog(gaps, bound, "k-", label="Joint bound")
        axes[1].loglog(gaps, rmse, "o", label="Measured")
        axes[1].set(xlabel="Separation (range cells)", ylabel="Range RMSE where both are found (m)")
        axes[1].legend()
    print_table(
        "Two equal targets at 0 dB",
        {"cells apart": gaps, "both found": np.mean(both, (1, 2)), "RMSE (m)": rmse, "bound (m)": bound},
    )


def cancellation(out: Path, trials: int) -> None:
    counts, isolations = [2, 3, 5, 8], np.arange(0, 91)
    base = FLAT | {"targets.0.rcs_m2": 1, "radar.noise_dbm": noise_dbm_for(-10, {"targets.0.rcs_m2": 1})}
    needed, ratios = [], []
    for count in counts:
        changes = base | {"devices.count": count}

        def bound(extra: dict[str, Any], changes: dict[str, Any] = changes) -> float:
            return float(linksim.design("paper", changes=changes | extra, trials=100)["range_crlb_m2"].mean())

        clean = bound(ALONE)
        needed.append(next(db for db in isolations if bound({"radar.direct_isolation_db": db}) <= 2 * clean))
        plain = linksim.run("paper", changes=changes | {"radar.direct_isolation_db": needed[-1]}, trials=trials)
        shared = changes | {"radar.direct_isolation_db": 0, "radar.cancellation": "cooperative"}
        cancelled = linksim.run("paper", changes=shared, trials=max(2, 2 * trials // count))
        ratios.append(
            [np.mean((plain["range_estimate_m"] - plain["range_m"]) ** 2) / clean, *np.ravel(scaled_errors(cancelled))]
        )
    with figure(out, "isolation") as ax:
        ax.plot(counts, needed, "o-")
        ax.set(xlabel="Devices", ylabel="Isolation for twice the noise-only bound (dB)")
    names = "range / noise-only bound there", "cooperative at 0 dB: range", "velocity"
    print_table(
        "Direct links, with the echo at -10 dB",
        {"K": counts, "isolation needed (dB)": needed, **dict(zip(names, np.transpose(ratios), strict=True))},
    )


def correlated_data(out: Path, trials: int) -> None:
    correlations, rows, rng = [0, 0.2, 0.5, 0.8], [], np.random.default_rng(0)
    for correlation in correlations:
        common, *own = rng.standard_normal((6, trials * 2 * OFDM.symbols * OFDM.subcarriers), np.float32)
        rows.append([])
        for cancellation, scheme, share in (
            ("none", "coherent", 1),
            ("broadcast", "coherent", 1),
            ("none", "energy", 4),
        ):
            air = linksim.AirComp("paper", changes={"radar.cancellation": cancellation})
            values = [(correlation**0.5 * common + (1 - correlation) ** 0.5 * one)[::share] for one in own]
            air.compute(values, sense=True, scheme=scheme)
            result = air.report()
            mse = np.mean((result["range_estimate_m"] - result["range_m"]) ** 2)
            rows[-1] += [mse / result[f"range_{name}_m2"].mean() for name in ("crlb", "mse_predicted")]
    names = [f"{case}over the {name}" for case in ("", "broadcast, ", "energy, ") for name in ("bound", "prediction")]
    print_table(
        "Range MSE with correlated data",
        {"correlation": correlations, **dict(zip(names, np.transpose(rows), strict=True))},
    )


def long_range(out: Path, trials: int) -> None:
    prefixes, rows = [0.5, 1.5, 2, 3], []
    for delay in prefixes:
        changes = ONE_DEVICE | {"targets.0.position_m": [delay * OFDM.prefix_range_m - 0.5, 0]}
        changes["radar.noise_dbm"] = noise_dbm_for(10, changes)
        sweep = linksim.sweep(
            "paper", over={"radar.max_range_m": [None, 3 * OFDM.prefix_range_m]}, changes=changes, trials=2 * trials
        )
        rows.append([*over_bound(sweep), over_bound(sweep, "velocity")[1]])
    names = "range, search to the prefix", "range, search to three", "velocity"
    print_table(
        "A late echo at 10 dB: MSE / exact bound",
        {"delay (prefixes)": prefixes, **dict(zip(names, np.transpose(rows), strict=True))},
    )


def within_ellipse(result: linksim.Result, least_views: int = 3) -> float:
    """Of the targets that so many devices detect, the share that fusion puts in the 99% ellipse of its bound."""
    seen = result["detected"].sum(1) >= least_views
    error = (result["target_position_estimate_m"] - result["target_position_m"])[seen]
    covariance = result["target_position_crlb_m2"][seen]
    distance = np.einsum("ta,tab,tb->t", error, np.linalg.pinv(covariance), error)
    return np.mean(distance < stats.chi2.ppf(0.99, np.linalg.matrix_rank(covariance)))


def fusion(out: Path, trials: int) -> None:
    cases = {
        "street": ("street", {}),
        "detection": ("detection", {}),
        "detection, 0.5 false alarms": ("detection", {"radar.false_alarm_rate": 0.5}),
        "detection, multipath": ("detection", {"radar.echo_paths": 3, "radar.echo_spread_s": 30e-9}),
    }
    results = [linksim.run(name, changes=changes, trials=trials // 2) for name, changes in cases.values()]
    located = [np.isfinite(r["target_position_estimate_m"][r["detected"].sum(1) >= 3]).mean() for r in results]
    columns = {"case": list(cases), "located": located, "in the 99% ellipse": list(map(within_ellipse, results))}
    print_table(
        "Fusion of the targets that three devices detect", columns | {"ghosts": [r["ghosts"].mean() for r in results]}
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", linksim.LinksimWarning)  # echoes are put past the prefix on purpose
    flags = parse_flags(__doc__, "scene-studies", 1000)
    for study in (detection, false_alarms, several_targets, cancellation, correlated_data, long_range, fusion):
        study(flags.out, flags.trials)
