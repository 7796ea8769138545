"""Weighted sums against a conic solver, devices that sit out, and channel inversion against its closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from benchmark_design import one_trial, reference_problem
from conic_oracle import conic_alternation, conic_optimum
from design.helpers import bound_over_limit, mse_of, power_of
from scipy import special

import linksim
from linksim._design.methods import METHODS
from linksim.blocks import DesignProblem, Numerology, design_transceivers

pytestmark = pytest.mark.filterwarnings("error")
WEIGHTS = np.array([0.1, 0.5, 1, 1.2, 2.2])


@pytest.mark.parametrize("error", [None, [[0.05]]])
@pytest.mark.parametrize("weights", [WEIGHTS, [1e-3, 1, 1, 1, 30], [1, 0, 2, 0, 2]])
def test_the_weighted_optimum_is_the_conic_solvers(weights, error):
    problem = one_trial(reference_problem(3, trials=1), 0)
    problem = replace(problem, sensing=None, weights=weights, response_error_variance=error)
    design = design_transceivers(problem)
    assert mse_of(problem, design) == pytest.approx(conic_optimum(problem).mse, rel=1e-5)
    assert design.lower_bound == pytest.approx(mse_of(problem, design), rel=1e-7)
    unweighted = design_transceivers(replace(problem, weights=None))
    assert mse_of(problem, unweighted) > 2 * mse_of(problem, design)


@pytest.mark.long
def test_with_limits_the_weighted_design_is_no_worse_than_a_conic_alternation():
    problem = replace(one_trial(reference_problem(0, trials=1, tones=16, range_m2=20.0), 0), weights=WEIGHTS)
    design = design_transceivers(problem)
    assert 0.99 < bound_over_limit(problem, design.precoder).max() <= 1 + 1e-6
    assert design.lower_bound <= mse_of(problem, design) <= conic_alternation(problem).mse * 1.01


def test_the_papers_methods_keep_their_order_with_weights():
    problem = replace(reference_problem(1, trials=5), sensing=None, weights=WEIGHTS)
    optimal, two_phase, sca, opas, epa = (mse_of(problem, design_transceivers(problem, m)) for m in list(METHODS)[:5])
    assert ((optimal <= two_phase) & (two_phase <= sca * (1 + 1e-9)) & (sca < opas) & (opas < epa)).all()
    assert (two_phase < 1.05 * optimal).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_device_of_weight_zero_is_as_if_it_were_not_there(method):
    whole, kept = replace(reference_problem(2, trials=2), weights=[1, 0, 1, 1, 0]), [0, 2, 3]
    sensing, each = whole.sensing, ("echo_gain", "max_range_mse_m2", "max_velocity_mse_m2s2")
    sensing = replace(
        sensing,
        coupling=sensing.coupling[..., kept, :, :][..., kept, :],
        **{name: (getattr(sensing, name) * np.ones(5))[..., kept] for name in each},
    )
    fewer = DesignProblem(whole.ofdm, whole.response[:, kept], whole.power_mw[..., kept], whole.noise_mw, sensing)
    design = design_transceivers(whole, method)
    np.testing.assert_allclose(design.precoder[:, kept], design_transceivers(fewer, method).precoder, rtol=1e-9)
    assert not design.precoder[:, [1, 4]].any() and design.feasible[:, [1, 4]].all()


def test_inversion_aligns_everything_at_the_level_of_the_neediest_device():
    problem = replace(reference_problem(0, trials=6), sensing=None, weights=WEIGHTS)
    design = design_transceivers(problem, "inversion")
    level = (problem.power_mw / (WEIGHTS**2 * (np.abs(problem.response) ** -2.0).sum(-1))).min(-1)
    np.testing.assert_allclose(design.aggregator[:, None] * problem.response * design.precoder / WEIGHTS[:, None], 1)
    np.testing.assert_allclose(mse_of(problem, design), problem.noise_mw / level / 25)
    np.testing.assert_allclose((power_of(design) / problem.power_mw).max(-1), 1)


@pytest.mark.parametrize("threshold", [0.02, 0.3])
def test_truncated_inversion_has_the_closed_form_of_rayleigh_fading(threshold, rng):
    """A share 1 - exp(-g) of the values is lost, and the rest take the power E1(g) for each unit of level."""
    tones, noise_mw = 2**15, 0.02
    response = rng.normal(size=(4, 3, tones, 2)) @ [1, 1j] / np.sqrt(2)
    problem = DesignProblem(Numerology(tones, 0), response, [tones] * 3, noise_mw)
    design = design_transceivers(problem, "truncated-inversion", threshold=threshold)
    wanted = (3 * (1 - np.exp(-threshold)) + noise_mw * special.exp1(threshold)) / 9
    assert mse_of(problem, design).mean() == pytest.approx(wanted, rel=0.015)


def test_without_a_threshold_the_best_one_is_taken():
    problem = replace(one_trial(reference_problem(4, trials=1, tones=16), 0), sensing=None, weights=WEIGHTS)
    errors = [
        mse_of(problem, design_transceivers(problem, "truncated-inversion", threshold=gain))
        for gain in np.abs(problem.response.ravel()) ** 2
    ]
    assert mse_of(problem, design_transceivers(problem, "truncated-inversion")) == pytest.approx(min(errors))
    assert min(errors) < mse_of(problem, design_transceivers(problem, "inversion"))


def test_a_scenario_sets_the_threshold_and_measures_what_is_predicted():
    changes = {"design.method": "truncated-inversion", "design.truncation_db": -10}
    result = linksim.run("paper", changes=changes, trials=20, save="design")
    np.testing.assert_array_equal(result["precoder"] == 0, np.abs(result["uplink_response"]) ** 2 < 0.1)
    assert result.summary["aircomp"]["agreement"] == "agrees"
    with pytest.warns(linksim.LinksimWarning, match="design.truncation_db has no effect"):
        linksim.design("paper", changes=changes | {"design.method": "inversion"}, trials=1)


def test_a_history_numbers_the_devices_as_the_problem_does():
    problem = replace(one_trial(reference_problem(0, devices=3), 0), weights=[0, 1, 1])
    (steps,) = design_transceivers(problem, "two-phase", history=True).history
    assert set(steps.device) == {-1, 1, 2}
