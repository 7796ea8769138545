"""Time the transceiver designs against CVXPY and Clarabel in one run, and compare their errors.

    python scripts/benchmark_design.py

Times are CPU time in one process. linksim designs batches of 16 trials, as the simulator does.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from conic_oracle import conic_alternation, conic_optimum

from linksim.blocks import (
    DesignProblem,
    Numerology,
    SensingLimits,
    design_transceivers,
    predicted_mse,
    range_crlb_m2,
    velocity_crlb_m2s2,
)

BATCH = 16
METHODS = ("optimal", "two-phase", "sca", "opas", "epa")


def rayleigh_response(rng: np.random.Generator, shape: tuple[int, ...], taps: int, tones: int) -> np.ndarray:
    gains = rng.standard_normal((*shape, taps, 2)).view(complex)[..., 0] / np.sqrt(2 * taps)
    return gains @ np.exp(-2j * np.pi * np.outer(np.arange(taps), np.arange(tones) - tones // 2) / tones)


def uplink_problem(seed: int, trials: int = BATCH, devices: int = 5, tones: int = 64) -> DesignProblem:
    """10 mW budgets, -20 dBm of noise and 8 Rayleigh taps, without sensing limits."""
    response = rayleigh_response(np.random.default_rng([seed, 0]), (trials, devices), 8, tones)
    return DesignProblem(Numerology(tones, tones // 4), response, np.full(devices, 10.0), 0.01)


def reference_problem(
    seed: int, range_m2: float = 1.0, velocity_m2s2: float = 1.0, direct_db: float = -125.0, **size: int
) -> DesignProblem:
    """Devices 12 to 20 m from a target of 1 to 10 m², with bistatic echoes and direct links of 4 taps."""
    problem, rng = uplink_problem(seed, **size), np.random.default_rng([seed, 1])
    trials, devices, tones = problem.response.shape
    cross_section_m2, distance_m = 10 ** rng.uniform(0, 1, (trials, 1)), rng.uniform(12, 20, (trials, devices))
    leg = problem.ofdm.wavelength_m * np.sqrt(cross_section_m2 / (4 * np.pi) ** 3) / distance_m**2
    direct = 10 ** (direct_db / 10) * np.abs(rayleigh_response(rng, (trials, devices, devices), 4, tones)) ** 2
    coupling = ((leg[:, :, None] * leg[:, None])[..., None] + direct) * (1 - np.eye(devices))[..., None]
    limits = np.full(devices, range_m2), np.full(devices, velocity_m2s2)
    return replace(problem, sensing=SensingLimits("exact", leg**2, 10**-11.5, *limits, coupling))


def noise_only_problem(seed: int, range_gain: float = 0.0, velocity_gain: float = 0.0, **size: int) -> DesignProblem:
    """Limits that ask these multiples of the information that equal power gives, without interference."""
    problem = uplink_problem(seed, **size)
    flat, each = np.full(problem.ofdm.subcarriers, 10.0 / problem.ofdm.subcarriers), np.ones(problem.devices)
    asked = (range_crlb_m2, range_gain), (velocity_crlb_m2s2, velocity_gain)
    limits = (each * (bound(flat, problem.ofdm) / gain if gain else np.inf) for bound, gain in asked)
    return replace(problem, sensing=SensingLimits("exact", each, 1.0, *limits))


def one_trial(problem: DesignProblem, index: int) -> DesignProblem:
    sensing = problem.sensing
    if sensing is not None and sensing.coupling is not None:
        sensing = replace(sensing, echo_gain=sensing.echo_gain[index], coupling=sensing.coupling[index])
    return replace(problem, response=problem.response[index], sensing=sensing)


def design_mse(problem: DesignProblem, method: str = "optimal") -> np.ndarray:
    design = design_transceivers(problem, method)
    return predicted_mse(problem.response, design.precoder, design.aggregator, problem.noise_mw, problem.ofdm)


def seconds_per_trial(problems: list[DesignProblem], method: str = "optimal") -> float:
    design_transceivers(one_trial(problems[0], 0), method)  # compile, or load from the cache
    start = time.process_time()
    for problem in problems:
        design_transceivers(problem, method)
    return (time.process_time() - start) / sum(len(problem.response) for problem in problems)


def compare_without_limits(batches: int) -> None:
    problems = [uplink_problem(seed) for seed in range(batches)]
    conic = [conic_optimum(one_trial(problems[0], index)) for index in range(BATCH)]
    ours, theirs = seconds_per_trial(problems), np.mean([design.solver_seconds for design in conic])
    difference = np.abs(design_mse(problems[0]) / [design.mse for design in conic] - 1).max()
    print(f"No limits: {ours * 1e6:.0f} µs a trial, {theirs / ours:.0f} times Clarabel's solve ({theirs * 1e3:.1f} ms)")
    print(f"  largest relative difference in MSE: {difference:.0e}")
    print(f"  K = 100, N = 1024: {seconds_per_trial([uplink_problem(0, 2, 100, 1024)]) * 1e3:.0f} ms")


def compare_with_limits(batches: int, oracle_trials: int) -> None:
    cases: dict[str, Callable[[int], DesignProblem]] = {
        "reference": reference_problem,
        "velocity 0.5 m²/s²": partial(reference_problem, velocity_m2s2=0.5),
        "range 0.05 m²": partial(reference_problem, range_m2=0.05),
        "noise only, 95% floor": partial(noise_only_problem, velocity_gain=0.95),
        "noise only, range 1.5×": partial(noise_only_problem, range_gain=1.5),
        "noise only, range 2.5×": partial(noise_only_problem, range_gain=2.5),
        "velocity 0.05 m²/s²": partial(reference_problem, velocity_m2s2=0.05),
    }
    print(f"\n{'Limits':24}{'µs':>6}{'met':>6}{'over bound':>12}{'× CVXPY':>9}  MSE / CVXPY's: mean, worst")
    for name, build in cases.items():
        problems = [build(seed) for seed in range(batches)]
        ours, designs = seconds_per_trial(problems), [design_transceivers(problem) for problem in problems]
        met = np.mean([design.feasible.all(-1) for design in designs])
        errors = np.array([design_mse(problem) for problem in problems])
        gap = errors.sum() / np.sum([design.lower_bound for design in designs]) - 1
        line = f"{name:24}{ours * 1e6:6.0f}{met:6.0%}{gap:12.1%}"
        if met == 1:  # errors compare only between designs that meet the limits
            start = time.process_time()
            conic = [conic_alternation(one_trial(problems[0], index)).mse for index in range(oracle_trials)]
            theirs, ratio = (time.process_time() - start) / oracle_trials, errors[0, :oracle_trials] / conic
            line += f"{theirs / ours:9.0f}  {ratio.mean():.4f}, {ratio.max():.4f}"
        print(line, flush=True)


def compare_methods(batches: int) -> None:
    problems = [reference_problem(seed) for seed in range(batches)]
    print(f"\n{'Reference':24}{'µs':>6}{'met':>6}{'MSE':>12}")
    for method in METHODS[1:]:  # the table of limits has the first
        met = np.mean([design_transceivers(problem, method).feasible.all(-1) for problem in problems])
        mse = np.mean([design_mse(problem, method) for problem in problems])
        print(f"{method:24}{seconds_per_trial(problems, method) * 1e6:6.0f}{met:6.0%}{mse:12.4f}")


def report_growth() -> None:
    print("\nGrowth, with velocity limits that bind")
    for devices, tones, velocity_m2s2 in (5, 4096, 0.01), (20, 64, 5.0), (50, 64, 12.0), (50, 1024, 0.7):
        problem = reference_problem(0, velocity_m2s2=velocity_m2s2, trials=2, devices=devices, tones=tones)
        quieter = 64 / tones  # keeps each tone's SNR
        sensing = replace(problem.sensing, noise_mw=problem.sensing.noise_mw * quieter)
        problem = replace(problem, noise_mw=problem.noise_mw * quieter, sensing=sensing)
        print(f"  K = {devices}, N = {tones}: {seconds_per_trial([problem]) * 1e3:.0f} ms", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--batches", type=int, default=20, help="batches of 16 trials for each timing")
    parser.add_argument("--oracle-trials", type=int, default=4, choices=range(1, BATCH + 1), metavar="1..16")
    arguments = parser.parse_args()
    compare_without_limits(arguments.batches)
    compare_with_limits(arguments.batches, arguments.oracle_trials)
    compare_methods(arguments.batches)
    report_growth()


if __name__ == "__main__":
    main()
