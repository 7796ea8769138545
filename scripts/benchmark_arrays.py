"""Arrays: how near the access point's designs are to their certificate, and their time."""

import time
from dataclasses import replace
from functools import partial

import numpy as np
from conic_oracle import conic_tone_pass
from study import print_table
from threadpoolctl import threadpool_limits
from timing import cpu_seconds

from linksim import blocks


def array_problem(devices: int, antennas: int, trials: int, tones: int = 64) -> blocks.DesignProblem:
    """The paper's uplink at each antenna, without sensing limits."""
    ofdm, rng = blocks.Numerology(tones, tones // 4), np.random.default_rng(0)
    paths = blocks.draw_fading(blocks.uniform_profile(8, ofdm), (trials, devices, antennas), rng)
    return blocks.DesignProblem(ofdm, blocks.frequency_response(paths, ofdm), [10] * devices, 0.01, antennas=antennas)


def array_mse(problem: blocks.DesignProblem, design: blocks.Transceivers) -> np.ndarray:
    weights = 1 if problem.weights is None else problem.weights[:, None]
    variance = 0 if problem.response_error_variance is None else problem.response_error_variance
    aligned = np.einsum("...an,...kan->...kn", design.aggregator, problem.response) * design.precoder
    noise = problem.noise_mw + (variance * np.abs(design.precoder) ** 2).sum(-2)
    each = (np.abs(aligned - weights) ** 2).sum(-2) + noise * (np.abs(design.aggregator) ** 2).sum(-2)
    return each[..., problem.ofdm.used].mean(-1) / problem.devices**2


def gaps() -> None:
    sizes, columns = [(5, 2), (5, 4), (5, 8), (20, 4), (20, 8)], {}
    for devices, antennas in sizes:
        problem = array_problem(devices, antennas, trials=20)
        bound = blocks.design_transceivers(problem).lower_bound
        for method in ("optimal", "sca", "two-phase", "opas", "epa"):
            mse = array_mse(problem, blocks.design_transceivers(problem, method))
            columns.setdefault(method, []).append(100 * np.mean(mse / bound - 1))
        columns.setdefault("optimal (ms)", []).append(
            1e3 * cpu_seconds(partial(blocks.design_transceivers, problem)) / 20
        )
    print_table("Mean % above the certified bound", {"K, L": [f"{k}, {a}" for k, a in sizes], **columns})


def against_clarabel() -> None:
    problem, rows = array_problem(5, 4, trials=20), []
    for trial, price in enumerate(blocks.design_transceivers(problem).dual[:7]):
        began = time.process_time()
        inside = conic_tone_pass(replace(problem, response=problem.response[trial]), price)
        whole, ours = time.process_time() - began, cpu_seconds(partial(blocks.design_transceivers, problem)) / 20
        rows.append([whole / ours, inside / ours])
    columns = {"timed": ["with CVXPY", "inside Clarabel alone"], "over one design": np.median(rows, 0)}
    print_table("One pass of Clarabel over the tones, at K = 5 and L = 4", columns)


if __name__ == "__main__":
    with threadpool_limits(1):
        gaps()
        against_clarabel()
