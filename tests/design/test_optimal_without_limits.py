from dataclasses import replace

import numpy as np
import pytest
from benchmark_design import uplink_problem
from conic_oracle import conic_optimum
from design.helpers import certified_bound, extreme_problems, mse_of
from hypothesis import given, settings

from linksim._design.methods import design_transceivers
from linksim._design.problem import DesignProblem
from linksim._waveform.numerology import Numerology


def test_two_devices_on_one_tone():
    problem = DesignProblem(Numerology(1, 0), np.array([[1], [0.5j]]), np.ones(2), 0.1)
    design = design_transceivers(problem)
    assert mse_of(problem, design) == pytest.approx(1 / 14, rel=1e-9)
    assert design.lower_bound == pytest.approx(1 / 14, rel=1e-9)
    np.testing.assert_allclose(np.abs(design.precoder[:, 0]) ** 2, [0.49, 1], rtol=1e-7)


@pytest.mark.long
@settings(max_examples=250, derandomize=True, deadline=None, database=None)
@given(extreme_problems())
def test_equals_the_conic_solver_and_its_own_certificate(problem):
    design = design_transceivers(problem)
    mse = mse_of(problem, design)
    assert mse == pytest.approx(conic_optimum(problem, tolerance=1e-10).mse, rel=1e-6, abs=0)
    assert mse * (1 - 1e-7) <= design.lower_bound <= mse * (1 + 1e-12)
    assert design.lower_bound == pytest.approx(certified_bound(problem, design), rel=1e-9, abs=0)


def test_a_hundred_devices_on_1024_tones_are_certified():
    problem = uplink_problem(0, trials=1, devices=100, tones=1024)
    design = design_transceivers(problem)
    np.testing.assert_allclose(mse_of(problem, design), design.lower_bound, rtol=1e-8)


def test_knowing_the_channel_error_lowers_the_measured_error():
    naive = uplink_problem(1, trials=1)
    aware = replace(naive, response_error_variance=np.full((5, 1), 0.1))
    rng = np.random.default_rng(2)
    true = naive.response + np.sqrt(0.05) * rng.standard_normal((2000, 5, 64, 2)).view(complex)[..., 0]
    design = design_transceivers(aware)
    measured, unaware = (mse_of(replace(naive, response=true), each) for each in (design, design_transceivers(naive)))
    standard_error = measured.std() / np.sqrt(len(measured))
    assert abs(measured.mean() - design.lower_bound[0]) < 4 * standard_error
    assert unaware.mean() > measured.mean() + 20 * standard_error


def test_without_noise_only_dead_tones_and_channel_errors_remain():
    problem = replace(uplink_problem(3, trials=1), noise_mw=0.0)
    assert mse_of(problem, design_transceivers(problem)) < 1e-15
    problem.response[0, 1, :3] = 0
    problem = replace(problem, response_error_variance=np.full((5, 1), 0.01))
    design = design_transceivers(problem)
    expected = (0.01 / (np.abs(problem.response) ** 2 + 0.01)).mean() / 5
    np.testing.assert_allclose([mse_of(problem, design), design.lower_bound], expected, rtol=1e-6)
