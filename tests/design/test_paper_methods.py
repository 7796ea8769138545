from dataclasses import replace

import numpy as np
import pytest
from benchmark_design import one_trial, uplink_problem
from conic_oracle import conic_linearised_step
from design.helpers import mse_of, power_of, with_paper_floor
from scipy.optimize import brentq

from linksim._design.aggregator import best_aggregator
from linksim._design.baselines.alternation import linearised_step
from linksim._design.methods import METHODS, design_transceivers

PAPER_METHODS = list(METHODS)[1:5]


def floored(share, seed=0):
    problem = one_trial(uplink_problem(seed), 0)
    return with_paper_floor(replace(problem, response=problem.response * np.logspace(0.5, -0.5, 5)[:, None]), share)


def test_epa_spreads_the_budget_and_cancels_the_phase():
    problem = uplink_problem(0)
    design = design_transceivers(problem, "epa")
    np.testing.assert_allclose(design.precoder, np.sqrt(10 / 64) * np.exp(-1j * np.angle(problem.response)))
    np.testing.assert_allclose(design.aggregator, best_aggregator(problem, design.precoder))


def test_opas_follows_its_numpy_twin():
    problem = floored(0.3)
    design = design_transceivers(problem, "opas", history=True)
    gain, size = np.abs(problem.response), np.full((5, 64), np.sqrt(10 / 64))
    for mse in design.history[0].mse:
        weight = (gain * size).sum(0) / (((gain * size) ** 2).sum(0) + 0.01)
        size = np.clip(1 / (weight * gain), np.sqrt(3 / 64), np.sqrt(10 / 64))
        assert mse == pytest.approx((((weight * gain * size - 1) ** 2).sum(0) + 0.01 * weight**2).mean() / 25)
    np.testing.assert_allclose(np.abs(design.precoder), size)
    np.testing.assert_allclose(design.aggregator, weight)


@pytest.mark.parametrize("floor", [0.0, 0.2, 0.95, 0.9999])
@pytest.mark.parametrize("scale", [0.3, 5.0, 40.0])
@pytest.mark.parametrize("dead_tones", [0, 2])
def test_the_sca_step_equals_the_conic_solver(floor, scale, dead_tones):
    through = scale * np.random.default_rng(1).rayleigh(size=16)
    through[:dead_tones] = 0
    size = np.empty(16)
    linearised_step(through, np.ones(16), floor, 0.0, size)
    ours, conic = (((through * x - 1) ** 2).sum() for x in (size, conic_linearised_step(through, floor)))
    assert ours == pytest.approx(conic, rel=1e-5, abs=1e-7)
    assert size @ size <= 1 + 1e-9
    assert size.sum() >= np.sqrt(16 * floor) * (1 - 1e-9)


@pytest.mark.parametrize("share", [0.5, 0.95, 1.0])
def test_the_refinement_reaches_each_devices_optimum_at_the_fixed_aggregator(share):
    problem = floored(share)
    design = design_transceivers(problem, "two-phase")
    np.testing.assert_array_equal(design.aggregator, design_transceivers(problem, "sca").aggregator)
    through = np.abs(design.aggregator * problem.response)
    for g, size in zip(through, np.abs(design.precoder), strict=True):
        power = np.clip((g**-2).sum(), share * 10, 10)
        price = brentq(lambda nu, g, p: ((g / (g**2 + nu)) ** 2).sum() - p, -(g**2).min() * (1 - 1e-9), 1e6, (g, power))
        best = ((g**2 / (g**2 + price) - 1) ** 2).sum()
        assert ((g * size - 1) ** 2).sum() == pytest.approx(best, abs=1e-6 * 64 * 25 * mse_of(problem, design))


def test_two_phase_falls_in_two_phases_and_device_by_device():
    (steps,) = design_transceivers(floored(0.95), "two-phase", history=True).history
    assert (np.diff(steps.mse) <= 1e-12 * steps.mse[1:]).all()
    assert (steps.device[steps.phase == 1] == -1).all()
    assert (np.diff(steps.device) >= 0).all()
    assert set(steps.device[steps.phase == 2]) == set(range(5))
    assert steps.mse[-1] < 0.99 * steps.mse[steps.phase == 1][-1]


def test_the_methods_rank_as_in_the_paper_and_keep_the_floor():
    problem = with_paper_floor(uplink_problem(2), 0.8)
    designs = [design_transceivers(problem, method) for method in list(METHODS)[:5]]
    assert (np.diff([mse_of(problem, design).mean() for design in designs]) > 0).all()
    assert min(power_of(design).min() for design in designs) >= 8 * (1 - 1e-9)


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_the_channel_error_is_ignored(method):
    problem = floored(0.5)
    aware = design_transceivers(replace(problem, response_error_variance=np.ones((5, 1))), method)
    np.testing.assert_array_equal(aware.aggregator, design_transceivers(problem, method).aggregator)
