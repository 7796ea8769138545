"""The quasi-Newton search, against finite differences and against the search for few devices."""

import numpy as np
import pytest
from benchmark_design import noise_only_problem, one_trial, reference_problem
from design.helpers import bound_over_limit, mse_of, power_of, with_paper_floor

import linksim
from linksim._design.methods import design_transceivers
from linksim._design.optimal import limited_search
from linksim._design.optimal.radar_scaling import scale_problem
from linksim._design.scaling import scale_uplink
from linksim._design.solvers.lagrangian import Lagrangian, Penalty
from linksim._design.solvers.operating_point import LOBES

CASES = {
    "coupled velocity": lambda: reference_problem(0, 10, 2.5, devices=26, trials=3),
    "coupled range": lambda: reference_problem(0, 0.3, 100, devices=26, trials=3),
    "range": lambda: noise_only_problem(0, range_gain=2, devices=26, trials=3),
    "whole budget": lambda: with_paper_floor(noise_only_problem(0, 1, 1, devices=26, trials=3), 1.0),
}


@pytest.mark.parametrize("matched", [False, True])
def test_the_gradient_equals_finite_differences(rng, matched):
    problem = reference_problem(0, 1e-3, 1e-2, trials=1, devices=3, tones=8)
    batch, _ = scale_problem(scale_uplink(problem), rng.uniform(0, 50, (1, 3, 8)), problem.sensing)
    lagrangian = Lagrangian(batch._replace(matched=matched, aim=rng.uniform(0.3, 2, 3)), 0)
    limits = (np.arange(LOBES) > 0)[:, None]
    penalty = Penalty(rng.uniform(1, 5, (LOBES, 3)) * limits, np.full((LOBES, 3), 2.0), 1e3 * limits, 0.01)
    amplitude, direction = rng.uniform(0.1, 0.3, (3, 8)), rng.standard_normal((3, 8))
    before, after = (lagrangian.at(amplitude + step * direction, penalty).value for step in (-1e-6, 1e-6))
    here = lagrangian.at(amplitude, penalty)
    assert here.value > here.cost + 1
    assert np.vdot(here.gradient, direction) == pytest.approx((after - before) / 2e-6, rel=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("case", CASES)
def test_it_meets_the_limits_at_about_the_cost_of_sqp(case, monkeypatch):
    problem = CASES[case]()
    design = design_transceivers(problem, history=True)
    monkeypatch.setattr(limited_search, "MANY_DEVICES", 1000)
    by_sqp = design_transceivers(problem)
    assert design.feasible.all()
    assert (power_of(design) <= problem.power_mw * (1 + 1e-12)).all()
    assert (mse_of(problem, design) > 1.005 * design.mse_without_limits).all()
    assert mse_of(problem, design).mean() < 1.05 * mse_of(problem, by_sqp).mean()
    np.testing.assert_allclose([steps.mse[-1] for steps in design.history], mse_of(problem, design))


def test_a_trial_does_not_depend_on_its_batch():
    problem = CASES["coupled velocity"]()
    np.testing.assert_array_equal(
        design_transceivers(one_trial(problem, 2)).precoder, design_transceivers(problem).precoder[2]
    )


def test_limits_out_of_reach_are_marked_and_the_others_hold():
    limits = np.r_[np.full(10, 0.03), np.full(20, 30.0)]  # one device could have the first, but not ten
    problem = reference_problem(0, 100, limits, devices=30, trials=1)
    design = design_transceivers(problem)
    np.testing.assert_array_equal(design.feasible, bound_over_limit(problem, design.precoder) <= 1 + 1e-6)
    assert not design.feasible[0, :10].all()
    assert design.feasible[0, 10:].all()


@pytest.mark.long
def test_the_receiver_delivers_a_design_whose_sidelobes_bind():
    changes = {"devices.count": 28, "design.max_range_mse_m2": 1, "design.max_velocity_mse_m2s2": 1.3}
    result = linksim.run("paper", changes=changes, trials=12, workers=1)
    assert result["feasible"].all()
    for name, unit, square in (("range", "m", "m2"), ("velocity", "mps", "m2s2")):
        errors = (result[f"{name}_estimate_{unit}"] - result[f"{name}_{unit}"]) ** 2
        ratio = errors / result[f"{name}_mse_predicted_{square}"]
        assert ratio.mean() == pytest.approx(1, abs=3.5 * np.sqrt(2 / ratio.size))
