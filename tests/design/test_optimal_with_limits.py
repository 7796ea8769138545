from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from benchmark_design import noise_only_problem, one_trial, reference_problem, uplink_problem
from conic_oracle import conic_alternation
from design.helpers import bound_over_limit, certified_bound, mse_of, power_of, with_paper_floor

from linksim._design.limits import reachable_limits
from linksim._design.methods import design_transceivers

CASES = {
    "reference": reference_problem,
    "coupled velocity": partial(reference_problem, velocity_m2s2=0.5),
    "coupled range": partial(reference_problem, range_m2=0.05),
    "power floor": partial(noise_only_problem, velocity_gain=0.95),
    "range": partial(noise_only_problem, range_gain=1.5),
    "range near its reach": partial(noise_only_problem, range_gain=2.5),
}


@pytest.mark.parametrize("case", CASES)
def test_lands_on_the_limits_above_its_lower_bound(case):
    problem = CASES[case](0, trials=48)
    design, unlimited = design_transceivers(problem), design_transceivers(replace(problem, sensing=None))
    binds = bound_over_limit(problem, unlimited.precoder).max(-1) > 1
    tightest = bound_over_limit(problem, design.precoder).max(-1)
    assert binds.sum() >= 10
    assert design.feasible.all()
    assert (tightest <= 1 + 1e-11).all()
    assert (tightest[binds] > 0.995).all()
    assert (design.lower_bound <= mse_of(problem, design) * (1 + 1e-12)).all()
    np.testing.assert_array_equal(design.precoder[~binds], unlimited.precoder[~binds])


@pytest.mark.long
@pytest.mark.parametrize("case", CASES)
def test_is_no_worse_than_alternating_with_the_conic_solver(case):
    problem = CASES[case](1, trials=2)
    mse = mse_of(problem, design_transceivers(problem))
    for index in range(2):
        trial = one_trial(problem, index)
        conic = conic_alternation(trial, tolerance=1e-4, max_rounds=60)
        assert bound_over_limit(trial, np.sqrt(conic.tone_power_mw)).max() < 1 + 1e-4
        assert mse[index] <= 1.005 * conic.mse


def test_finds_the_design_that_gives_a_faded_tone_to_one_device():
    problem = one_trial(reference_problem(0), 5)  # here every route from a smooth spectrum ends 4% higher
    assert mse_of(problem, design_transceivers(problem)) <= 1.005 * conic_alternation(problem, 1e-4).mse


@pytest.mark.parametrize("error", [None, np.full((5, 1), 0.02)])
def test_range_limits_tighten_a_certificate_that_users_can_check(error):
    problem = one_trial(noise_only_problem(2, range_gain=2.5), 0)
    ofdm = replace(problem.ofdm, null_subcarriers=(-32, 0))
    problem = replace(problem, ofdm=ofdm, response_error_variance=error)
    design = design_transceivers(problem)
    assert design.lower_bound == pytest.approx(certified_bound(problem, design), rel=1e-8)
    assert 1.3 * design_transceivers(replace(problem, sensing=None)).lower_bound < design.lower_bound
    assert design.lower_bound < mse_of(problem, design) < 1.15 * design.lower_bound


@pytest.mark.parametrize("share", [0.3, 0.95, 1.0])
@pytest.mark.parametrize("size", [{}, {"devices": 2, "tones": 3}])
def test_under_the_papers_floor_it_is_never_worse_than_two_phase(share, size):
    problem = uplink_problem(3, trials=32, **size)
    spread = np.logspace(0, -1, problem.devices)[:, None]
    problem = with_paper_floor(replace(problem, response=problem.response * spread), share)
    design = design_transceivers(problem)
    assert (mse_of(problem, design) <= mse_of(problem, design_transceivers(problem, "two-phase")) * (1 + 1e-12)).all()
    assert (power_of(design) >= share * 10 * (1 - 1e-9)).all()
    assert design.feasible.all()


def test_a_floor_costs_little_above_the_lower_bound():
    problem = with_paper_floor(uplink_problem(4), 0.95)
    design = design_transceivers(problem)
    assert mse_of(problem, design).sum() < 1.03 * design.lower_bound.sum()


def test_limits_just_inside_the_reachable_ones_are_met():
    problem = noise_only_problem(5, range_gain=1.0)
    by_range, by_velocity = reachable_limits(problem.ofdm, problem.power_mw, problem.sensing, shaped=True)
    sensing = replace(problem.sensing, max_range_mse_m2=1.002 * by_range, max_velocity_mse_m2s2=by_velocity)
    assert design_transceivers(replace(problem, sensing=sensing)).feasible.all()


def test_one_hopeless_device_sends_at_full_power_and_spoils_no_other():
    problem = noise_only_problem(6, velocity_gain=0.9)
    problem = replace(problem, sensing=replace(problem.sensing, echo_gain=np.array([1e-4, 1, 1, 1, 1])))
    design = design_transceivers(problem)
    assert (design.feasible == [False, True, True, True, True]).all()
    np.testing.assert_allclose(power_of(design)[:, 0], 10, rtol=1e-3)
    assert mse_of(problem, design).sum() < 1.05 * design.lower_bound.sum()


def test_best_effort_beats_equal_power_at_both_tasks():
    problem = noise_only_problem(7, range_gain=4.0)
    design, equal = design_transceivers(problem), design_transceivers(problem, "epa")
    assert not design.feasible.any()
    assert (bound_over_limit(problem, design.precoder) < 0.6 * bound_over_limit(problem, equal.precoder)).all()
    assert mse_of(problem, design).mean() < mse_of(problem, equal).mean()
    assert (design.lower_bound <= mse_of(problem, design)).all()


def test_limits_that_cannot_hold_together_get_the_best_effort():
    # Two devices on one tone that hear each other as loudly as their own echoes cannot both have an SINR of 2.
    problem = noise_only_problem(8, velocity_gain=0.2, devices=2, tones=1)
    problem = replace(problem, sensing=replace(problem.sensing, coupling=(1 - np.eye(2))[..., None]))
    design = design_transceivers(problem)
    assert not design.feasible.all(-1).any()
    assert (design.lower_bound <= mse_of(problem, design)).all()
    equal = design_transceivers(problem, "epa")
    ours, theirs = (np.minimum(1 / bound_over_limit(problem, each.precoder), 1).sum(-1) for each in (design, equal))
    assert ((ours > theirs) | (mse_of(problem, design) < mse_of(problem, equal))).all()
    assert mse_of(problem, design).mean() < mse_of(problem, equal).mean()


def test_history_runs_through_both_phases():
    problem = reference_problem(9, velocity_m2s2=0.5, trials=4)
    design = design_transceivers(problem, history=True)
    unlimited = design_transceivers(replace(problem, sensing=None)).lower_bound
    for steps, bound in zip(design.history, unlimited, strict=True):
        assert set(steps.phase) == {1, 2}
        assert steps.mse[steps.phase == 1][-1] == pytest.approx(bound, rel=1e-8)
