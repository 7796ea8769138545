"""What holds for every method."""

from dataclasses import replace

import numpy as np
import pytest
from benchmark_design import one_trial, reference_problem
from design.helpers import bound_over_limit, extreme_problems, mse_of, power_of
from hypothesis import given, settings
from hypothesis import strategies as st

from linksim._base.errors import InputError
from linksim._design.limits import reachable_limits
from linksim._design.methods import METHODS, design_transceivers
from linksim._design.problem import SensingLimits

pytestmark = pytest.mark.filterwarnings("error")


@st.composite
def extreme_limited_problems(draw):
    problem, rng = draw(extreme_problems()), np.random.default_rng(draw(st.integers(0, 2**32)))
    devices, tones = problem.response.shape
    width = draw(st.sampled_from([0, 1, tones]))
    coupling = 10 ** rng.uniform(-14, -9, (devices, devices, width)) * (1 - np.eye(devices))[..., None]
    echo_gain, each = 1e-11 * rng.choice([0, 0.1, 1, 1, 10], devices), np.ones(devices)
    bound = draw(st.sampled_from(["exact", "paper"]))
    sensing = SensingLimits(bound, echo_gain, 1e-11, each, each, coupling if width else None)
    by_range, by_velocity = (
        np.where(np.isfinite(least), least, 1.0) * rng.choice([0.5, 1.1, 3, 10, np.inf], devices)
        for least in reachable_limits(problem.ofdm, problem.power_mw, sensing, shaped=True)
    )
    radar_noise, uplink_noise = (draw(st.sampled_from([1, 1, 0])) * noise for noise in (1e-11, problem.noise_mw))
    sensing = replace(sensing, noise_mw=radar_noise, max_range_mse_m2=by_range, max_velocity_mse_m2s2=by_velocity)
    ofdm = replace(problem.ofdm, symbols=draw(st.sampled_from([50, 50, 1])))
    return replace(problem, ofdm=ofdm, noise_mw=uplink_noise, sensing=sensing)


@pytest.mark.long
@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(extreme_limited_problems())
def test_extremes_give_finite_designs_within_the_budgets(problem):
    for method in METHODS:
        design = design_transceivers(problem, method)
        assert design.precoder.dtype == design.aggregator.dtype == np.complex128
        assert np.isfinite(mse_of(problem, design))
        assert (power_of(design) <= problem.power_mw).all()
        assert not design.precoder[:, ~problem.ofdm.used].any()
        assert not design.aggregator[~problem.ofdm.used].any()
        if method == "optimal":
            assert 0 <= design.lower_bound <= mse_of(problem, design) * (1 + 1e-12)
            assert np.isfinite(design.dual).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("limits", [{}, {"range_m2": 0.01}, {"velocity_m2s2": 0.1}, {"tones": 13, "range_m2": 4.0}])
def test_a_trial_does_not_depend_on_its_batch(method, limits):
    problem = reference_problem(0, trials=7, **limits)
    together = design_transceivers(problem, method)
    for index in range(7):
        alone = design_transceivers(one_trial(problem, index), method, history=True)
        for name in ("precoder", "aggregator", "feasible", "lower_bound", "dual", "range_dual"):
            if getattr(alone, name) is not None:
                np.testing.assert_array_equal(getattr(together, name)[index], getattr(alone, name))


@pytest.mark.parametrize("method", METHODS)
def test_feasible_and_history_describe_the_returned_design(method):
    problem = reference_problem(1, velocity_m2s2=np.array([0.02, 0.5, 1, 1, 9]))
    design = design_transceivers(problem, method, history=True)
    np.testing.assert_array_equal(design.feasible, bound_over_limit(problem, design.precoder) <= 1 + 1e-6)
    assert 0 < design.feasible.mean() < 1
    np.testing.assert_allclose([steps.mse[-1] for steps in design.history], mse_of(problem, design), rtol=1e-8)
    assert design_transceivers(problem, method).history is None


@pytest.mark.parametrize("method", METHODS)
def test_leading_axes_broadcast(method):
    problem = reference_problem(2, trials=3)
    stacked = design_transceivers(replace(problem, response=problem.response[:2, None]), method, history=True)
    assert stacked.feasible.shape == (2, 3, 5)
    assert len(stacked.history) == 6
    single = design_transceivers(replace(one_trial(problem, 2), response=problem.response[1]), method)
    np.testing.assert_array_equal(stacked.precoder[1, 2], single.precoder)


def test_an_unknown_method_is_refused():
    with pytest.raises(InputError, match="Did you mean two-phase"):
        design_transceivers(reference_problem(0), "two_phase")
