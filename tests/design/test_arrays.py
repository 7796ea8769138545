"""Designs for an access point with several antennas: the certificate, the conic solver, and the other methods."""

from dataclasses import replace

import numpy as np
import pytest
from benchmark_arrays import array_mse, array_problem
from benchmark_design import reference_problem
from conic_oracle import conic_array_bound
from design.helpers import bound_over_limit, extreme_problems, power_of
from hypothesis import given, settings
from hypothesis import strategies as st

from linksim._design.methods import METHODS
from linksim.blocks import DesignProblem, Numerology, best_aggregator, design_transceivers

pytestmark = pytest.mark.filterwarnings("error")


def checked_certificate(problem, design):
    """The bound as the manual states it, after checking its conditions."""
    price, dual = design.dual[..., None], design.tone_dual
    weights = np.ones((problem.devices, 1)) if problem.weights is None else problem.weights[:, None]
    assert (dual >= 0).all() and (price * dual <= weights**2).all()
    outer = np.einsum("...kn,...kan,...kbn->...nab", dual, problem.response, problem.response.conj())
    assert np.linalg.eigvalsh(outer).max() <= problem.noise_mw
    total = (2 * weights * np.sqrt(price * dual) - price * dual).sum((-2, -1)) - design.dual @ problem.power_mw
    return total / (problem.ofdm.used_count * problem.devices**2)


def test_two_devices_on_their_own_antennas():
    problem = DesignProblem(Numerology(1, 0), np.eye(2)[..., None], [1, 1], 0.1, antennas=2)
    assert array_mse(problem, design_transceivers(problem)) == pytest.approx(1 / 22, rel=1e-4)


@pytest.mark.parametrize("antennas", [2, 4, 8])
def test_five_devices_end_within_one_percent_of_a_certificate_that_holds(antennas):
    problem = array_problem(5, antennas, trials=20)
    design = design_transceivers(problem)
    np.testing.assert_allclose(checked_certificate(problem, design), design.lower_bound, rtol=1e-9)
    gap = array_mse(problem, design) / design.lower_bound - 1
    assert gap.min() >= 0 and gap.mean() < 0.01


@pytest.mark.parametrize("weights", [None, [0.2, 1, 0, 1, 3]])
@pytest.mark.parametrize("antennas", [2, 4])
def test_the_certificate_is_the_relaxation_that_a_conic_solver_finds(antennas, weights):
    problem = array_problem(5, antennas, trials=1, tones=16)
    problem = replace(problem, response=problem.response[0], weights=weights)
    design, conic = design_transceivers(problem), conic_array_bound(problem)
    assert conic * 0.998 <= checked_certificate(problem, design) <= conic * (1 + 1e-5)
    assert array_mse(problem, design) <= 1.03 * conic


def test_twenty_devices_end_far_below_the_alternation():
    problem = array_problem(20, 8, trials=2)
    design = design_transceivers(problem)
    assert (array_mse(problem, design) < 1.2 * design.lower_bound).all()
    assert (array_mse(problem, design_transceivers(problem, "sca")) > 1.5 * design.lower_bound).all()


def test_copies_of_one_antenna_give_the_design_of_one_with_less_noise():
    single = replace(reference_problem(0, trials=3), sensing=None)
    copies = replace(single, response=np.stack([single.response * 1j**a for a in range(3)], -2), antennas=3)
    wanted = design_transceivers(replace(single, noise_mw=single.noise_mw / 3)).lower_bound
    np.testing.assert_allclose(array_mse(copies, design_transceivers(copies)), wanted, rtol=1e-5)


def test_sensing_limits_hold_and_cost_accuracy():
    problem = replace(array_problem(5, 4, trials=6), sensing=reference_problem(0, trials=6, range_m2=0.05).sensing)
    design = design_transceivers(problem)
    assert design.feasible.all() and 0.99 < bound_over_limit(problem, design.precoder).max() <= 1 + 1e-6
    assert (array_mse(problem, design) > 1.01 * design.mse_without_limits).all()


def test_knowing_of_the_channels_error_helps():
    problem = replace(array_problem(5, 4, trials=4), response_error_variance=[[0.03]])
    naive = design_transceivers(replace(problem, response_error_variance=None))
    assert (array_mse(problem, design_transceivers(problem)) < array_mse(problem, naive)).all()


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gains_from_the_array_and_does_not_depend_on_its_batch(method):
    problem = replace(array_problem(5, 4, trials=3), sensing=reference_problem(0, trials=1).sensing)
    design, single = design_transceivers(problem, method, history=True), problem.response[:, :, 0]
    mse = array_mse(problem, design)
    np.testing.assert_allclose([steps.mse[-1] for steps in design.history], mse, rtol=1e-6)
    alone = design_transceivers(replace(problem, response=single, antennas=1), method, history=True)
    assert mse.mean() < 0.6 * np.mean([steps.mse[-1] for steps in alone.history])
    second = design_transceivers(replace(problem, response=problem.response[1:2]), method)
    np.testing.assert_allclose(second.precoder[0], design.precoder[1], atol=1e-9)
    refitted = replace(design, aggregator=best_aggregator(problem, design.precoder))
    assert (array_mse(problem, refitted) <= mse * (1 + 1e-9)).all()


@pytest.mark.long
@settings(max_examples=60)
@given(extreme_problems(), st.integers(2, 5), st.sampled_from([1, 1, 0]), st.booleans())
def test_extremes_give_finite_designs_within_the_budgets(single, antennas, noisy, alike):
    response = np.stack([np.roll(single.response, a * (not alike), -1) * 1j**a for a in range(antennas)], -2)
    problem = replace(single, response=response, antennas=antennas, noise_mw=single.noise_mw * noisy)
    for method in reversed(METHODS):
        design = design_transceivers(problem, method)
        assert np.isfinite(array_mse(problem, design)) and (power_of(design) <= problem.power_mw).all()
    assert 0 <= design.lower_bound <= array_mse(problem, design) * (1 + 1e-9)
